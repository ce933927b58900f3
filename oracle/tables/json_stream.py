"""Walks through JSON text of any size, holding one value at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any, TextIO

BLOCK_CHARS = 1 << 16
_NEXT_TOKEN = re.compile(r"[^\s\x1e]")  # \x1e parts the documents of a JSON text sequence.
_NUMBER_TAIL = 3  # A number that is cut off, as in "1e+", can decode short of the cut.


class JsonStream:
    """Each ValueError names the line."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._decoder = json.JSONDecoder(strict=False)
        self._text = ""
        self._at = 0
        self._lines_dropped = 0

    def _read_more(self) -> bool:
        more = self._file.read(max(BLOCK_CHARS, len(self._text) - self._at))
        if more:
            self._lines_dropped += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more, 0
        return bool(more)

    def _error(self, reason: str, at: int) -> ValueError:
        line = self._lines_dropped + self._text.count("\n", 0, at) + 1
        return ValueError(f"{reason}: line {line}")

    def peek(self) -> str:
        """Return the next character that is not a space, or "" at the end."""
        while not (token := _NEXT_TOKEN.search(self._text, self._at)):
            if not self._read_more():
                return ""
        self._at = token.start()
        return token[0]

    def take(self, sign: str) -> None:
        if self.peek() != sign:
            raise self._error(f"Expecting {sign!r}", self._at)
        self._at += 1

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                if not self._read_more():
                    raise self._error(error.msg, error.pos) from error
                continue
            if end + _NUMBER_TAIL <= len(self._text) or not self._read_more():
                self._at = end
                return value

    def _entries(self, opening: str, closing: str) -> Iterator[None]:
        self.take(opening)
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self.take(",")
                yield
        self.take(closing)

    def items(self) -> Iterator[Any]:
        """Yield the values of the array that comes next."""
        return (self.value() for _ in self._entries("[", "]"))

    def members(self) -> Iterator[str]:
        """Yield the keys of the object that comes next. The caller reads each one's value."""
        for _ in self._entries("{", "}"):
            key = str(self.value())
            self.take(":")
            yield key
