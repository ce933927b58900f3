"""The memory and the cores that a build is given."""

import ctypes
import math
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from oracle._errors import BuildError

Task = TypeVar("Task")
Result = TypeVar("Result")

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


def release_memory() -> None:
    """Hand freed memory back. glibc keeps it, though the large arrays to come cannot use it."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # musl has no such call, and needs none.
            ctypes.CDLL(None).malloc_trim(0)


def require(needed_bytes: float, room_bytes: float, advice: str) -> None:
    """Stop a build that will not fit, before the kernel's out-of-memory killer does."""
    if needed_bytes > room_bytes:
        free = f"the {room_bytes / 1e6:,.0f} MB of memory that are free"
        raise BuildError(f"this map needs more than {free}{advice}")


def _cpu_quotas(root: Path) -> Iterator[int]:
    """Yield the cores that the container may keep busy, by cgroup version 2 and version 1."""
    folder = root / "sys/fs/cgroup"
    for quota, period in (
        (_number(folder / "cpu.max"), _number(folder / "cpu.max", r"\d+ ")),
        (_number(folder / "cpu/cpu.cfs_quota_us"), _number(folder / "cpu/cpu.cfs_period_us")),
    ):
        if quota and period:
            yield math.ceil(quota / period)


def core_count(root: Path = Path("/")) -> int:
    """Return how many cores this process is given."""
    given = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([given or 1, *_cpu_quotas(root)])


def in_parallel(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Yield the results in order, with a thread for each core. An error drops the tasks to come."""
    pool = ThreadPoolExecutor(core_count())
    try:
        yield from pool.map(work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)
