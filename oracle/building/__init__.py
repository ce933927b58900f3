"""Build time: from streets to the graph, its drawing, its pieces, their weights and the file."""
