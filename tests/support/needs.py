"""Things that a developer's machine may lack, but CI may not."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
SHARED_MAPS = ROOT.parent / "shared" / "maps"


def need(condition, reason):
    """Skip the test with the reason unless the condition holds. In CI, fail instead."""
    if condition:
        return
    if os.environ.get("CI"):
        pytest.fail(f"CI must run every test: {reason}")
    pytest.skip(reason)


def shared_map(name):
    path = SHARED_MAPS / name
    need(path.is_file(), f"the real extract ../shared/maps/{name} is absent")
    return path
