"""The HTTP interface: requests, routes, replies and their description."""
