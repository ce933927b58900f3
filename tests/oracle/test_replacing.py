"""Replacing a file: links, owners, and what a killed writer leaves."""

import os
import sys

import pytest

from oracle._files import replacing
from oracle.store.container import replace_file
from oracle.tools.tables.output.columns import Column
from oracle.tools.tables.output.writer import write_table

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="links, owners and locks of POSIX")


def _write_table(path):
    with write_table(path, [Column("new", "text")]):
        pass


@pytest.fixture(params=[lambda path: replace_file(path, [b"new"]), _write_table])
def write(request):
    return request.param


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    return path


def test_a_link_stays_and_its_target_is_replaced(write, old, tmp_path):
    (link := tmp_path / "link.csv").symlink_to(old.name)
    write(link)
    assert link.is_symlink() and old.read_text().strip() == "new"


def test_the_owner_and_the_mode_stay(write, old):
    owner = (1234, 4321) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(old, *owner)
    old.chmod(0o640)
    write(old)
    assert (old.stat().st_uid, old.stat().st_gid, old.stat().st_mode & 0o777) == (*owner, 0o640)


def test_a_dead_writers_draft_is_cleared_and_a_live_ones_is_not(write, old, tmp_path):
    for name in (".out.csv.0123abcd.part", ".other.csv.0123abcd.part"):
        (tmp_path / name).write_text("half")
    with replacing(old) as draft:
        draft.write_text("slow")
        write(old)
    assert old.read_text() == "slow"
    assert {each.name for each in tmp_path.iterdir()} == {old.name, ".other.csv.0123abcd.part"}
