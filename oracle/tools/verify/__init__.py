"""`nearest verify`: checks replies against a reference that shares no code with the queries.

`sampling` asks and judges, `positions` snaps points, `closures` joins those on closed roads,
`costs` runs Dijkstra, and `driving` follows a route over the graph.
"""
