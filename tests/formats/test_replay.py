"""What a released client relies on still holds. A later release may only add to it."""

import json
from itertools import groupby

import pytest

from tests.formats.record import FOLDER, ask, surface


def recorded(kind):
    paths = sorted(FOLDER.glob(f"*-{kind}.jsonl"))
    return [json.loads(line) for path in paths for line in path.read_text("utf-8").splitlines()]


def breaks(old, new, where=""):
    """Yield each way in which `new` does more than add to `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from breaks(value, new[key], f"{where}.{key}")
            else:
                yield f"{where}.{key} is gone"
    elif where.endswith(".required"):
        yield from (f"{where} now has {name}" for name in new if name not in old)
    elif where.endswith("_in_order"):
        if new[: len(old)] != old:
            yield f"{where} was {old}, and is {new}"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from breaks(*pair, f"{where}[{index}]")
    elif old != new or type(old) is not type(new):
        yield f"{where} was {old!r}, and is {new!r}"


SESSIONS = [
    pytest.param(file, settings, list(exchanges), id=file + ("-guarded" if settings else ""))
    for (file, settings), exchanges in groupby(
        recorded("replies"), lambda exchange: (exchange["file"], exchange["settings"])
    )
]


@pytest.mark.parametrize(("file", "settings", "exchanges"), SESSIONS)
def test_recorded_requests_get_their_recorded_replies(file, settings, exchanges):
    replies = ask(FOLDER / file, settings, [exchange["request"] for exchange in exchanges])
    found = [
        fault
        for exchange, reply in zip(exchanges, replies, strict=True)
        for fault in breaks(exchange["reply"], reply, f"{exchange['request']}: reply")
    ]
    assert not found, "\n".join(found)


def test_released_names_arguments_and_flags_remain():
    today, entries = surface(), recorded("surface")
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
