"""What roads are called, as a column for their features."""

import numpy as np

from oracle.graph.names import Names, SignReader
from oracle.kernels.arrays import I64
from oracle.store.layout import Stored


def name_column(stored: Stored, edges: I64) -> dict[str, list[str | None]]:
    """Give each edge its name, or else its ref. A file without names has no such column."""
    names = stored.optional("names", Names)
    if names is None:
        return {}
    _, first, sign = np.unique(names.edge_sign[edges], return_index=True, return_inverse=True)
    signs = map(SignReader(names).of_edge, edges[first].tolist())
    called = [each.name or each.ref or None for each in signs]
    return {"name": [called[index] for index in sign.tolist()]}
