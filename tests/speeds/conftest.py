import pytest

import oracle


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        path = tmp_path / name
        path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        return path

    return write


@pytest.fixture
def updated(tmp_path):
    """Return a copy of a drawn town, updated. The town's own file stays as it is."""

    def updated(town, **options):
        path = tmp_path / "updated.oracle"
        oracle.update(town.path, path, **options)
        return type(town)(path, oracle.Oracle.open(path), town.positions, town.way_ids)

    return updated
