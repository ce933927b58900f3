"""Streams JSON through ijson: quickly if it is strict, and else with exporters' slips put right."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any, TextIO

import ijson  # type: ignore[import-untyped]

from oracle.tools.tables import limits

Event = tuple[str, Any]

BLOCK_CHARS = 1 << 16
_NAN = "-0E-99999"  # A spelling of zero that nobody uses.
# Exporters write these though JSON has no such words. \x1e parts the documents of a text sequence.
_STAND_INS = {"NaN": _NAN, "Infinity": "1e999", "\x1e": " "}
_TOKEN = re.compile(
    r"""(?:
        (?P<sound> (?:  # As long a stretch as needs no mending.
            [^"NI\x1e0-9]++ | (?<![0-9]) [0-9]{1,4300}+ (?=[^0-9])
            | " (?: [^"\\\x00-\x1f]++ | \\ (?!u[dD][89a-fA-F]) . )*+ "
        )++ )
        | " (?: [^"\\]++ | \\. )*+ " | NaN | Infinity | \x1e
        | (?P<too_long> (?<!\d) \d{4301} )  # For Python's `int`, and ijson does not check.
        | (?P<cut> ".* | [NI][a-z]{0,6}\Z | (?<!\d) \d++\Z )  # The next block has the rest.
    )""",
    re.DOTALL | re.VERBOSE,
)
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f]|\\u[dD][89a-fA-F]")
# ijson raises for a lone second half of a pair, but misreads a lone first half.
_LONE_SURROGATE = re.compile(r"\\ud[89ab]..(?:[^\\]|\\[^u]|\\u[^d]|\\ud[^c-f])", re.IGNORECASE)
_PAIR_CHARS = 12


class JsonLimitError(Exception):
    """Its arguments are what is too large, the limit and its unit."""


class Events:
    """The events of a text, in order. A fault raises ValueError.

    Unless `is_careful`, so does anything that needs mending, and the fault's line is not known.
    """

    def __init__(self, file: TextIO, *, is_careful: bool) -> None:
        self._file, self._is_careful = file, is_careful
        self._chars_read = self._value_start = 0
        self.line = 1
        self.stream = chain.from_iterable(self._event_lists())

    def begin_value(self) -> None:
        """Count the limit on size from here."""
        self._value_start = self._chars_read

    def _read(self) -> str:
        # An unfinished token is read anew with each block, so blocks grow with the value.
        so_far = self._chars_read - self._value_start
        if so_far > limits.MAX_ROW_CHARS:
            raise JsonLimitError("a feature", limits.MAX_ROW_CHARS, "characters")
        block = self._file.read(max(BLOCK_CHARS, so_far // 16))
        self._chars_read += len(block)
        return block

    def _plain_parts(self) -> Iterator[bytes]:
        before = ""
        while block := self._read():
            if _LONE_SURROGATE.search(before + block):
                raise ValueError("ijson misreads half of a surrogate pair")
            before = (before + block)[-_PAIR_CHARS:]
            yield block.encode()

    def _mended_parts(self) -> Iterator[bytes]:
        """ijson does not say where a fault is, so it gets a line at a time."""
        for block in _mended(iter(self._read, "")):
            for part in block.encode().splitlines(keepends=True):
                yield part
                self.line += part.endswith(b"\n")

    def _event_lists(self) -> Iterator[list[Event]]:
        events = ijson.sendable_list()
        # `use_float` refuses integers beyond 64 bits.
        parser = ijson.basic_parse_coro(
            events, multiple_values=True, use_float=not self._is_careful
        )
        try:
            for part in self._mended_parts() if self._is_careful else self._plain_parts():
                parser.send(part)
                yield _with_floats(events) if self._is_careful else events
                events.clear()
            parser.close()
            yield _with_floats(events)
        except (ijson.JSONError, ArithmeticError) as error:
            raise ValueError(str(error).partition("\n")[0].rstrip(".")) from error
        finally:
            with suppress(ijson.JSONError):  # A parser that is left in mid-text complains.
                parser.close()

    def value(self, first: Event, depth: int = 0) -> Any:
        """Return the value that begins with an event."""
        kind, value = first
        if kind not in ("start_map", "start_array"):
            return value
        if depth == limits.MAX_DEPTH:
            raise JsonLimitError("nesting", limits.MAX_DEPTH, "levels")
        stream = self.stream
        if kind == "start_array":
            items: list[Any] = []
            for event in stream:
                if event[0] == "end_array":
                    break
                items.append(self.value(event, depth + 1) if event[1] is None else event[1])
            return items
        members = {}
        for kind, key in stream:
            if kind == "end_map":
                break
            event = next(stream)
            members[key] = self.value(event, depth + 1) if event[1] is None else event[1]
        return members


def _with_floats(events: list[Event]) -> list[Event]:
    return [("number", _float(each[1])) if type(each[1]) is Decimal else each for each in events]


def _float(number: Decimal) -> float:
    return math.nan if not number and str(number) == _NAN else float(number)


def _mended(blocks: Iterator[str]) -> Iterator[str]:
    """Yield the text with exporters' slips put right, since ijson takes only strict JSON."""
    cut = ""

    def mend(match: re.Match[str]) -> str:
        nonlocal cut
        token = match[0]
        if match.lastgroup == "sound":
            return token
        if match.lastgroup == "too_long":
            return "?"  # ijson will report it, on its line.
        if match.lastgroup == "cut":
            cut = token
            return ""
        if token not in _STAND_INS and _CONTROL_OR_SURROGATE.search(token):
            with suppress(ValueError):  # Left for ijson to report.
                text = json.loads(token, strict=False).encode(errors="replace").decode()
                return json.dumps(text) + "\n" * token.count("\n")  # Later lines keep their number.
        return _STAND_INS.get(token, token)

    for block in blocks:
        text, cut = cut + block, ""
        yield _TOKEN.sub(mend, text)
    if cut.startswith('"'):
        raise ValueError("a string is not closed")
    yield cut
