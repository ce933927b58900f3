"""What a released client relies on still holds. A later release may only add to it."""

import gzip
import json
from itertools import groupby

import pytest
import shapely

from tests.formats.record import FOLDER, ask, surface

# A later release may reword an error's `detail`, and a later Python its `title`. Format 2's
# recordings have the words all the same, so emptying this shows which of them have changed.
REWORDABLE = ("detail", "title")
# From format 2 on, a reply that had none of these may not gain one: they change what it means.
REMARKS = ("note", "skipped", "error")
_FRINGE = 150 / 111_000  # Degrees. Land that is this far from every road belongs to no band.


def recorded(kind):
    for path in sorted(FOLDER.glob(f"*-{kind}.jsonl*")):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        yield from map(json.loads, data.splitlines())


def breaks(old, new, where="", never_added=()):
    """Yield each way in which `new` does more than add to `old`. Texts and numbers are exact."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key not in new:
                yield f"{where}.{key} is gone"
            elif not _is_reworded(key, value, new[key]):
                yield from breaks(value, new[key], f"{where}.{key}", never_added)
        for key in never_added:
            if key not in old and new.get(key):
                yield f"{where}.{key} was absent, and is {new[key]!r}"
    elif where.endswith(".required"):
        yield from (f"{where} now has {name}" for name in new if name not in old)
    elif where.endswith("_in_order"):
        if new[: len(old)] != old:
            yield f"{where} was {old}, and is {new}"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from breaks(*pair, f"{where}[{index}]", never_added)
    elif old != new or type(old) is not type(new):
        yield f"{where} was {old!r}, and is {new!r}"


def _is_reworded(key, old, new):
    if old is True:  # Format 1's recordings say only that there was a text.
        return key in ("detail", "title") and isinstance(new, str)
    if key == "message":  # OSRM's words stay, and advice may follow them.
        return new.startswith(old)
    return key in REWORDABLE and isinstance(old, str) and isinstance(new, str)


def restore_outlines(old, new):
    """Put back each catchment's recorded outline, if the new one is the same but for its fringe.

    Release 0.2.0 drew the open land beside a band's roads by the other bands that were asked for.
    """
    features = (each["body"].get("features", ()) for each in (old, new))
    for was, now in zip(*features, strict=False):
        if "geometry" not in was:
            continue
        one, other = (shapely.geometry.shape(each["geometry"]) for each in (was, now))
        if one.buffer(_FRINGE).covers(other) and other.buffer(_FRINGE).covers(one):
            now["geometry"] = was["geometry"]
            now["properties"]["area_km2"] = was["properties"]["area_km2"]


SESSIONS = [
    pytest.param(file, settings, list(exchanges), id="-".join([file, *settings][:2]))
    for (file, settings), exchanges in groupby(
        recorded("replies"), lambda exchange: (exchange["file"], exchange["settings"])
    )
]


@pytest.mark.parametrize(("file", "settings", "exchanges"), SESSIONS)
def test_recorded_requests_get_their_recorded_replies(file, settings, exchanges):
    replies = ask(file, settings, [exchange["request"] for exchange in exchanges])
    for exchange, reply in zip(exchanges, replies, strict=True):
        if exchange["request"].get("http", "").startswith("GET /areas") and reply.get("body"):
            restore_outlines(exchange["reply"], reply)
    never_added = () if file.startswith("1-") else REMARKS
    found = [
        "\n  ".join([_shown(exchange["request"]), *faults[:5]])
        for exchange, reply in zip(exchanges, replies, strict=True)
        if (faults := list(breaks(exchange["reply"], reply, "reply", never_added)))
    ]
    count = len(found)
    assert count == 0, "\n".join([f"{count} of {len(replies)} replies differ", *found[:20]])


def _shown(request):
    return json.dumps({key: value for key, value in request.items() if key != "files"})


def test_released_names_arguments_and_flags_remain():
    today, entries = surface(), list(recorded("surface"))
    assert entries
    assert SESSIONS
    found = [
        fault
        for entry in entries
        for fault in breaks(entry["offers"], today.get(entry["name"]), entry["name"])
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        ({"a": [{"b": 1}]}, {"a": [{"b": 1, "c": 2}], "d": 3}, False),
        ({"a": [{"b": 1}]}, {"a": [{"b": 2}]}, True),
        ({"a": None}, {}, True),
        ({"a": 1}, {"a": True}, True),
        ({"a": [1]}, {"a": [1, 2]}, True),
        ({"fields_in_order": ["a"]}, {"fields_in_order": ["a", "b"]}, False),
        ({"fields_in_order": ["a"]}, {"fields_in_order": ["b", "a"]}, True),
        ({"required": ["a"]}, {"required": []}, False),
        ({"required": ["a"]}, {"required": ["a", "b"]}, True),
    ],
)
def test_only_additions_pass(old, new, is_break):
    assert any(breaks(old, new)) == is_break


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        ({"a": [{}]}, {"a": [{"note": "too far"}]}, True),
        ({"a": [{}]}, {"a": [{"note": None, "skipped": [], "b": 1}]}, False),
        ({"note": "too far"}, {"note": "too far away"}, True),
        ({"duration_s": 1.001}, {"duration_s": 1.002}, True),
        ({"detail": "too far"}, {"detail": "too far away"}, False),
        ({"detail": "too far"}, {"detail": None}, True),
    ],
)
def test_notes_and_numbers_are_held_exactly(old, new, is_break):
    assert any(breaks(old, new, never_added=REMARKS)) == is_break
