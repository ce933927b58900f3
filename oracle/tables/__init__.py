"""Reads tables of points as people really save them: CSV, TSV, XLSX and GeoJSON."""
