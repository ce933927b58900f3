"""The source of an earlier release, for the benchmark to run beside today's."""

import io
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from scripts.bench.processes import ROOT

DEFAULT_COMMIT = "6a2967b"  # Release 0.2.0.
# Exports are kept between runs, and with them the kernels that numba has compiled.
_EXPORTS = ROOT / ".venv-peers" / "releases"


def _git(*arguments: str) -> bytes:
    try:
        return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise SystemExit(
            f"`git {' '.join(arguments)}` failed; give --baseline a commit that this clone has, "
            "or the folder of a checkout"
        ) from None


def checkout_of(baseline: str) -> Path:
    """Return the folder that `baseline` names, or else an export of that commit."""
    if (Path(baseline) / "oracle" / "__init__.py").is_file():
        return Path(baseline).resolve()
    commit = _git("rev-parse", "--verify", f"{baseline}^{{commit}}").decode().strip()
    export = _EXPORTS / commit
    if not export.exists():
        _EXPORTS.mkdir(parents=True, exist_ok=True)
        archive = _git("archive", "--format=zip", commit, "app", "oracle")
        # Renamed once it is whole, so that an interrupted export is never taken for a good one.
        with TemporaryDirectory(dir=_EXPORTS) as folder, ZipFile(io.BytesIO(archive)) as files:
            files.extractall(Path(folder, commit))
            Path(folder, commit).rename(export)
    return export
