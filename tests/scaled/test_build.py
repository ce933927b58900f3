"""Whole builds: real maps, odd maps, too little memory, and arrays that do not fit together."""

import subprocess
import sys

import numpy as np
import pytest

import oracle
from oracle._machine import free_bytes
from oracle.kernels.arrays import InconsistentError
from oracle.scaled import construct, method
from tests.scaled.cases import make_case, plane_map
from tests.support.needs import shared_map
from tests.support.random_maps import RandomMap, Road, build_random, random_map
from tests.support.reference import cost_of

MEMINFO = {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable:    8000 kB\n"}
LIMITS = "Max data size  {}  unlimited  bytes\nMax address space  {}  unlimited  bytes\n"
STATUS = {"proc/self/status": "VmSize:\t  1000 kB\nVmData:\t   500 kB\n"}
VERSION_2 = {
    "proc/self/cgroup": "0::/pod/build\n",
    "sys/fs/cgroup/pod/build/memory.max": "max\n",
    "sys/fs/cgroup/pod/memory.max": "5000\n",
    "sys/fs/cgroup/pod/memory.stat": "anon_thp 7\nanon 1000\nfile 3500\n",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu,cpuacct:/job\n4:memory:/not/mounted/here\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000\n",
    "sys/fs/cgroup/memory/memory.stat": "total_cache 900\ntotal_rss 500\n",
}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, np.inf),
        (MEMINFO | {"proc/self/limits": LIMITS.format("unlimited", "unlimited")}, 8_192_000),
        (MEMINFO | VERSION_2, 4000),
        (MEMINFO | VERSION_1, 2500),
        (STATUS | {"proc/self/limits": LIMITS.format(600_000, "unlimited")}, 88_000),
        (STATUS | {"proc/self/limits": LIMITS.format("unlimited", 1_224_000)}, 100_000),
    ],
)
def test_free_memory_is_what_the_tightest_limit_leaves(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    assert free_bytes(tmp_path) == expected


@pytest.mark.parametrize(("share_free", "latest"), [(0.1, 0.1), (1.0, 0.5)])
def test_a_build_that_cannot_fit_stops_early(monkeypatch, share_free, latest):
    case, progress = make_case("plane", 1), [0.0]
    stored_bytes = sum(array.nbytes for array in case.arrays.values())
    monkeypatch.setattr(construct, "free_bytes", lambda: share_free * stored_bytes)

    with pytest.raises(oracle.BuildError, match="`compact` or a larger epsilon"):
        method.build(case.problem, progress.append)
    assert max(progress) < latest


@pytest.mark.parametrize("paces", [(0, 0), (5, None)])
@pytest.mark.parametrize("nodes", [[0, 1], [0, 1, 2, 0]])
def test_a_map_of_one_road_and_no_facility_builds(tmp_path, nodes, paces):
    places = [(0, 0), (0, 1000), (1000, 0)][: len(set(nodes))]
    town = RandomMap(0, places, [Road(nodes, [10] * (len(nodes) - 1), paces)])
    built = build_random(town, tmp_path, "scaled", 0.1)

    assert cost_of(built.distance(oracle.Point(node=0), oracle.Point(node=1))) == 10 * paces[0]


@pytest.mark.parametrize("epsilon", [1e-9, 0.1])
def test_turn_rules_and_private_roads_pass_verify(tmp_path, epsilon):
    town = random_map(3, rule_count=25, private_share=0.15)
    result = build_random(town, tmp_path, "scaled", epsilon).verify(samples=15)

    assert result.failures == [] and result.routes_checked > 50


@pytest.mark.slow
def test_a_large_asymmetric_plane_map_passes_verify(tmp_path):
    town = plane_map(9, side=45)
    town.facilities = {f"at-{node}": ([node], ("clinic",), 0) for node in range(0, 2025, 97)}
    result = build_random(town, tmp_path, "scaled", 0.1).verify(samples=100)

    assert result.failures == [] and result.routes_checked > 500


def test_an_index_out_of_range_in_any_array_is_refused():
    case = make_case("plane", 1)
    plain_numbers = ("cost", "along", "alpha", "error", "label", "facility")
    for name, array in case.arrays.items():
        if not name.endswith(tuple(f".{field}" for field in plain_numbers)):
            changed = array.copy()
            changed.flat[-1] = 10**9
            with pytest.raises((InconsistentError, LookupError, ValueError)):
                method.load(case.arrays | {name: changed}, case.graphs, case.epsilon)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["monaco", "harrisburg", "liechtenstein"])
def test_a_real_map_builds_in_8_gb_and_passes_verify(tmp_path, name):
    output = tmp_path / "map.oracle"
    script = (
        "import resource, sys, oracle\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (8 * 10**9, 8 * 10**9))\n"
        "oracle.build(sys.argv[1], sys.argv[2], method='scaled', epsilon=0.1)"
    )
    subprocess.run(
        [sys.executable, "-c", script, shared_map(f"{name}.osm.pbf"), output], check=True
    )
    result = oracle.Oracle.open(output).verify()
    output.unlink()

    assert result.failures == [] and result.routes_checked > 300
