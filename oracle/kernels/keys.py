"""A cost and a facility in one integer, so that the least key is the best answer.

Adding `cost << COST_SHIFT` extends a trip. Between equal costs the lower facility wins.
"""

from oracle.kernels.arrays import I64
from oracle.kernels.jit import helper, wide

COST_SHIFT = 28
FACILITY_MASK = (1 << COST_SHIFT) - 1
NO_KEY = 1 << 61  # This and all above it: out of reach. Two such keys still add without overflow.
NO_COST = NO_KEY >> COST_SHIFT


@helper
def key_of(cost: int, facility: int) -> int:
    return (wide(cost) << COST_SHIFT) + wide(facility)


@helper
def offer(best: I64, key: int) -> bool:
    """Put a key among the best, which ascend and name each facility once. True if it got in."""
    if key >= best[-1]:
        return False
    position = 0
    while position < len(best) - 1 and best[position] < NO_KEY:
        if best[position] & FACILITY_MASK == key & FACILITY_MASK:
            break
        position += 1
    if best[position] <= key:
        return False
    while position > 0 and best[position - 1] > key:
        best[position] = best[position - 1]
        position -= 1
    best[position] = key
    return True
