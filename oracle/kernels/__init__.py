"""All that knows numba's ways: compiling, handles, heaps, keys and bundles of arrays."""
