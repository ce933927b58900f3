"""Works out how a text file is encoded."""

import codecs
import re
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ("cp1252", "cp1250")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_SIGN_IN_WORD = re.compile(r"[A-Za-z][\xa1-\xac\xaf\xb1\xb3\xb5\xb9\xbc-\xbf\ufffd]+[a-z\xe0-\xff]")
_SAMPLE_LINE_CHARS = 4096
_STRAY_BYTES = "nearest-stray-bytes"


class Encoding(NamedTuple):
    name: str
    errors: str = "replace"
    doubt: str | None = None  # A warning for the user, if the encoding is a guess.


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_windows_1252)


def detect_encoding(path: Path) -> Encoding:
    with path.open("rb") as file:
        start = file.read(1024)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return Encoding(name)
    if 4 * start.count(0) > len(start):
        return Encoding("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be")
    if _is_utf8(path):
        return Encoding("utf-8-sig")

    # Latin-1 maps bytes to characters one to one, and text mode knows every kind of line end.
    with path.open(encoding="latin-1") as file:
        lines = iter(partial(file.readline, _SAMPLE_LINE_CHARS), "")
        sample = "".join(islice((line for line in lines if not line.isascii()), 500))
    return guess_encoding(sample.encode("latin-1"))


def guess_encoding(sample: bytes) -> Encoding:
    """Name the encoding of text that is not wholly UTF-8."""
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if 2 * broken <= sum(not letter.isascii() for letter in as_utf8):
        doubt = "is UTF-8 but for some bytes, which were read as Windows-1252"
        return Encoding("utf-8-sig", _STRAY_BYTES, doubt)
    page = _code_page(sample)
    return Encoding(page, doubt=f"is not UTF-8 and was read as code page {page}")


def _is_utf8(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8") as file:
            while file.read(1 << 20):
                pass
    except UnicodeDecodeError:
        return False
    return True


def _code_page(sample: bytes) -> str:
    """Guess a Windows code page. Non-ASCII bytes come singly in Latin scripts, else in runs."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
        from charset_normalizer import from_bytes

        if match := from_bytes(sample, cp_isolation=_OTHER_PAGES, threshold=0.5).best():
            return match.encoding
    return min(
        _LATIN_PAGES, key=lambda page: len(_SIGN_IN_WORD.findall(sample.decode(page, "replace")))
    )
