"""Times a matrix by routingkit-cch. This runs under the peers' interpreter, not ours.

It reads the graph, the sources and the targets from the .npz file that it is given, and prints the
seconds. They include the lists that the binding makes of the costs.
"""

import statistics
import sys
import time

import numpy as np
import routingkit_cch as cch


def main() -> None:
    given = {name: array.tolist() for name, array in np.load(sys.argv[1]).items()}
    ends = given["tail"], given["head"]
    order = cch.compute_order_inertial(len(given["lat"]), *ends, given["lat"], given["lon"])
    metric, times = cch.CCHMetric(cch.CCH(order, *ends, False), given["cost"]), []
    for _ in range(5):
        started = time.perf_counter()
        pinned = cch.CCHOneToMany(metric, given["targets"])
        for source in given["sources"]:
            pinned.distances_from(source)
        times.append(time.perf_counter() - started)
    print(statistics.median(times))


if __name__ == "__main__":
    main()
