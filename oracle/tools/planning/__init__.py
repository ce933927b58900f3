"""`nearest plan`: facility location, or where to put new sites.

`plan` runs the steps: `proposals` suggests candidates, `survey` finds their costs by road, `goals`
chooses among them with `solver`, and `report`, `rows` and `chart` present the result.
"""
