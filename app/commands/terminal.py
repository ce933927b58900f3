"""Terminal output. Text from maps and users is printed as text, never as markup or escapes."""

import logging
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, encoding: str | None = None) -> str:
    """Spell out control characters, and any that the terminal cannot encode."""
    encoding = encoding or "utf-8"
    text = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def say(line: str = "") -> None:
    """Print one line of a command's result."""
    print(printable(line, sys.stdout.encoding), flush=True)


def remark(line: str) -> None:
    """Print one line that is not part of the result."""
    print(printable(line, sys.stderr.encoding), file=sys.stderr, flush=True)


def complain(reason: str) -> None:
    remark(f"Error: {reason}")


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Give a function that takes the stage and the share done. Only a terminal shows the bar."""
    console = Console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("Starting", total=1.0)
        yield lambda stage, share: bar.update(task, description=printable(stage), completed=share)


class _DownloadRemarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())


@contextmanager
def download_notices() -> Iterator[None]:
    """Print what the library logs while it downloads a map."""
    logger, handler = logging.getLogger("oracle.download"), _DownloadRemarks()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
