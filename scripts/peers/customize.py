"""Times routingkit-cch's customization. This runs under the peers' interpreter, not ours.

It reads the graph from the .npz file that it is given, and prints the seconds.
"""

import statistics
import sys
import time

import numpy as np
import routingkit_cch as cch


def main() -> None:
    given = {name: array.tolist() for name, array in np.load(sys.argv[1]).items()}
    tail, head = given["tail"], given["head"]
    order = cch.compute_order_inertial(len(given["lat"]), tail, head, given["lat"], given["lon"])
    metric = cch.CCHMetric(cch.CCH(order, tail, head, False), given["cost"])
    times = []
    for _ in range(5):
        started = time.perf_counter()
        metric.reset(given["cost"])
        times.append(time.perf_counter() - started)
    print(statistics.median(times))


if __name__ == "__main__":
    main()
