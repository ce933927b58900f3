"""Stop a build that will not fit, before the kernel's out-of-memory killer does."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from oracle._errors import BuildError

_CGROUP_FILES = {  # By the controller that /proc/self/cgroup names: version 2, then version 1.
    "": ("", "memory.max", "anon"),
    "memory": ("memory", "memory.limit_in_bytes", "total_rss"),
}


def _number(path: Path, before: str = "") -> int | None:
    """Return the number that follows the given start of a line, if the file and the line exist."""
    try:
        match = re.search(rf"^{before}\s*(\d+)", path.read_text(), re.MULTILINE)
    except OSError:
        return None
    return int(match[1]) if match else None


def _cgroup_room(root: Path) -> Iterator[int]:
    """Yield what is left under each limit of this process's group and of those above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            mount, limit_file, used_name = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                folder = root / "sys/fs/cgroup" / mount / level
                if (limit := _number(folder / limit_file)) is not None:
                    yield limit - (_number(folder / "memory.stat", used_name) or 0)


def _rlimit_room(root: Path) -> Iterator[int]:
    # The finished file is mapped while its arrays still exist, which takes addresses twice.
    for limit_name, used_name, copies in (
        ("address space", "VmSize", 2),
        ("data size", "VmData", 1),
    ):
        if (limit := _number(root / "proc/self/limits", f"Max {limit_name}")) is not None:
            used_kb = _number(root / "proc/self/status", f"{used_name}:") or 0
            yield (limit - 1024 * used_kb) // copies


def free_bytes(root: Path = Path("/")) -> float:
    """Return how much more this process can hold. Only Linux tells; elsewhere it is infinite."""
    available_kb = _number(root / "proc/meminfo", "MemAvailable:")
    machine = math.inf if available_kb is None else 1024 * available_kb
    return max(min([machine, *_cgroup_room(root), *_rlimit_room(root)]), 0)


def require(needed_bytes: float, room_bytes: float) -> None:
    if needed_bytes > room_bytes:
        raise BuildError(
            f"this map needs more than the {room_bytes / 1e6:,.0f} MB of memory that are free "
            "with the method `scaled`; use the method `compact` or a larger epsilon"
        )
