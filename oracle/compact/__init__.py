"""The default method: one decomposition, with covers of each separator."""
