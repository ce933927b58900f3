"""What large builds rely on: any number of cores, a check of memory, short lists, and hubs."""

import random
from functools import partial
from itertools import product

import numpy as np
import pytest

import oracle
from oracle import Point, _machine
from oracle.compact import apices, covers
from oracle.kernels.arrays import unpack
from oracle.planar.pieces import LEAF, Pieces
from oracle.store import container
from tests.support.methods import METHODS
from tests.support.random_maps import add_road, build_random, file_name, random_map
from tests.support.reference import Reference, check_ranking


def arrays_built(town, folder, method):
    build_random(town, folder, method)
    arrays = container.read(folder / file_name(town, method, 0.05)).arrays
    return {name: array.tobytes() for name, array in arrays.items()}


@pytest.mark.parametrize("method", METHODS)
def test_the_file_does_not_depend_on_the_number_of_cores(tmp_path, monkeypatch, method):
    town, files = random_map(3, side=14 if method == "compact" else 7), []
    monkeypatch.setattr(_machine, "_cpu_quotas", lambda root: [])
    for cores in (1, 2, 7):
        monkeypatch.setattr("os.sched_getaffinity", lambda _, n=cores: range(n), raising=False)
        files.append(arrays_built(town, tmp_path, method))
    assert files[0] == files[1] == files[2]


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    for name, text in files.items():
        path = tmp_path / "sys/fs/cgroup" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert _machine.core_count(tmp_path) == cores


def test_connections_that_cannot_fit_stop_the_build(tmp_path, monkeypatch):
    monkeypatch.setattr(covers, "free_bytes", lambda: 100)
    with pytest.raises(oracle.BuildError, match=r"memory.*larger epsilon"):
        build_random(random_map(1), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", [pytest.param(1, marks=pytest.mark.kernels), 2, 3])
def test_lists_of_arrivals_give_the_answers_of_whole_tables(tmp_path, monkeypatch, seed):
    town, built = random_map(seed), []
    for longest in (-1, 3, 1000):  # No lists, some, and nothing else.
        monkeypatch.setattr(apices, "longest_lists", partial(np.full_like, fill_value=longest))
        built.append(build_random(town, tmp_path))
    keys = [len(each._stored.arrays["method.apices.from.key"]) for each in built]
    assert keys[0] > keys[1] > keys[2] == 0
    points = [Point(node=node) for node in range(0, len(town.places), 3)]
    for label, direction in product(("rare", "some"), ("to", "from")):
        for options in ({}, {"k": 3}, {"exclude": f"{label}-0"}):
            asked = {"direction": direction, **options}
            whole, mixed, listed = (each.nearest_many(points, label, **asked) for each in built)
            assert whole == mixed == listed
            assert sum(bool(answer.results) for answer in whole) > len(points) / 10


def with_hub(seed, side, spokes):
    """Join one junction to others all over a map, as a ferry port might be."""
    town, rng = random_map(seed, side), random.Random(seed)
    hub, *others = rng.sample(sorted({road.nodes[0] for road in town.roads}), spokes + 1)
    for other in others:
        add_road(town, rng, hub, other, 0)
    return town, hub


@pytest.mark.parametrize("method", METHODS)
def test_the_bound_holds_with_a_hub(tmp_path, method):
    town, _ = with_hub(1, 8, 25)
    built, facilities = build_random(town, tmp_path, method), town.labelled(["some"])
    for direction in ("to", "from"):
        reference = Reference(town, direction)
        for node in range(len(town.places)):
            answer = built.nearest(Point(node=node), "some", k=2, direction=direction)
            check_ranking(answer.results, reference.facility_costs(node, facilities), 0.05, k=2)


@pytest.mark.parametrize("seed", range(4))
def test_a_hub_goes_into_a_separator_and_its_neighbours_do_not(tmp_path, seed):
    def separators(town):
        streets = build_random(town, tmp_path, leaf_vertices=30)._stored.network.streets
        arrays = container.read(tmp_path / file_name(town, "compact", 0.05)).arrays
        pieces = unpack(arrays, "method.pieces", Pieces)
        in_separator = np.repeat(pieces.right != LEAF, np.diff(pieces.first))
        busiest = np.bincount(streets.leg_tail).argmax()  # Here a junction is one vertex.
        return pieces.first_slot.max(), in_separator.sum(), in_separator[busiest]

    slots, total, _ = separators(random_map(seed, 30))
    hub_slots, hub_total, has_hub = separators(with_hub(seed, 30, 200)[0])
    assert has_hub
    assert hub_slots <= 1.25 * slots and hub_total <= 1.25 * total
