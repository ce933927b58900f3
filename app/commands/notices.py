"""Shows what the library says while it downloads."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from app.commands.terminal import remark


class _DownloadRemarks(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        remark(record.getMessage())


@contextmanager
def download_notices() -> Iterator[None]:
    logger, handler = logging.getLogger("oracle.download"), _DownloadRemarks()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
