"""Reads and writes users' tables: CSV, XLSX, GeoJSON, KML, Shapefile, GeoPackage and Parquet.

`reader` opens a file as a `table.Table`, `fields` finds its columns, `cells`, `addresses` and
`points` parse its values, and `output/` writes. The rest are the formats and what they share.
"""
