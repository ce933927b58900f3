"""What a build takes of the machine, and how it packs a file."""

import stat
from itertools import groupby

import numpy as np
import pytest

import oracle
from oracle import _machine
from oracle.building import resources
from oracle.building.shape.expand import reach_classes
from oracle.graph.model import graph_from_arcs
from oracle.graph.snap import size_class
from oracle.store import container
from tests.maps.asking import HOSPITAL, about, costs
from tests.speeds.test_seeded import answering_arrays
from tests.speeds.test_update import DRAWING, WAYS
from tests.support.random_maps import build_random, file_name, random_map


@pytest.fixture(scope="module")
def town(build_map):
    return build_map(DRAWING, WAYS, {"d": HOSPITAL})


def test_progress_rises_through_every_stage_to_1(town, tmp_path):
    told = []
    oracle.build(town.path.with_suffix(".osm"), tmp_path / "o", progress=lambda *a: told.append(a))
    stages, shares = zip(*told, strict=True)
    assert [stage for stage, _ in groupby(stages)] == [each.value[0] for each in resources.Stage]
    assert (shares[0], shares[-1]) == (0, 1) and np.diff(shares).min() > -1e-9


def test_a_build_that_cannot_fit_stops_before_it_cuts(town, tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "free_bytes", lambda: 100)
    source, told = town.path.with_suffix(".osm"), []
    with pytest.raises(oracle.BuildError, match=r"memory that are free.*smaller area"):
        oracle.build(source, tmp_path / "o", progress=lambda stage, share: told.append(stage))
    assert set(told) == {"Reading the map"} and not list(tmp_path.iterdir())


def test_a_ferry_that_makes_trips_too_long_is_named(build_map):
    ferry = {"highway": None, "route": "ferry", "duration": "150:00"}
    with pytest.raises(oracle.BuildError, match="way/1002"):
        build_map("a-b~~m~~c-d\n     e", {"ab": {}, "bmc": ferry, "cd": {}, "me": {}})


def test_the_file_does_not_depend_on_the_number_of_cores(tmp_path, monkeypatch):
    town, files = random_map(3, side=20, rule_count=20), []
    monkeypatch.setattr(_machine, "_cpu_quotas", lambda root: [])
    for cores in (1, 7):
        monkeypatch.setattr("os.sched_getaffinity", lambda pid, n=cores: range(n), raising=False)
        build_random(town, tmp_path)
        files.append(answering_arrays(tmp_path / file_name(town, "compact", 0.05)))
    assert files[0] == files[1]


def test_an_update_keeps_the_files_permissions(town, tmp_path):
    file = tmp_path / "private.oracle"
    oracle.update(town.path, file)
    file.chmod(0o640)
    oracle.update(file)
    assert stat.S_IMODE(file.stat().st_mode) == 0o640


@pytest.mark.parametrize("kind", [np.int32, np.int64, np.uint8, np.float64])
def test_a_squeezed_array_comes_back_whole(kind):
    extremes = np.iinfo(np.int32 if kind is np.float64 else kind)
    array = np.tile(np.array([extremes.min, extremes.max, 0, 7], kind), 10_000)
    stored = container.with_small_squeezed({"a": array, "large": np.tile(array, 40)})
    assert set(stored) == {"squeezed.a", "large"}
    back = container.unsqueezed(stored)["a"]
    assert back.dtype == kind and np.array_equal(back, array) and not back.flags.writeable


def test_a_file_with_squeezed_arrays_takes_new_speeds_and_lists(
    build_map, write, updated, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(container, "_SMALL_BYTES", range(1, 1000))
        patch.setattr(container, "_WORTHWHILE_SHARE", 1000)
        town = build_map(DRAWING, WAYS, {"d": HOSPITAL})
    assert "squeezed.facilities.heads" in container.read(town.path).arrays

    listed = write("list.csv", "id,lat,lon,label", "x,{},{},hospital".format(*town.positions["b"]))
    new = updated(town, model=write("m", "factor = 2"), facilities=listed)
    assert costs(new, new.node("a")) == {"x": about(20), "node/100": about(60)}
    assert "streets.node_id" not in container.read(new.path).arrays


@pytest.mark.parametrize("seed", range(5))
def test_reach_classes_against_the_transitive_closure(seed):
    rng, count = np.random.default_rng(seed), 40
    tail, head = rng.integers(count, size=(2, 55))
    length_cm = (10 ** rng.uniform(2, 7, len(tail))).astype(np.int32)
    graph = graph_from_arcs(count, tail, head, length_cm, 2 * np.arange(len(tail)))
    reaches = np.eye(count, dtype=bool)
    reaches[tail, head] = True
    reaches = np.linalg.matrix_power(reaches, count)
    together = reaches & reaches.T
    size = size_class((together[:, tail] & together[:, head]) @ length_cm / 200)

    entry = np.column_stack([head, np.full_like(head, -1)]).ravel()
    found = reach_classes(graph, entry, length_cm)

    assert found[:, 0].tolist() == [size[reaches[:, vertex]].max() for vertex in tail]
    assert found[:, 1].tolist() == [size[reaches[vertex]].max() for vertex in head]
