"""How much of the machine this process may use: affinity, and a container's limits."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# What a worker needs for an ordinary photograph, with room to spare.
_BYTES_PER_WORKER = 256 * 2**20
# Parameters of glibc's mallopt.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_KEPT_BYTES, _KEPT_BYTES_WITH_MANY_THREADS = 32 * 2**20, 2**18


def default_workers(root: Path = Path("/")) -> int:
    return max(1, int(min(usable_cpus(root), usable_memory(root) / _BYTES_PER_WORKER)))


def usable_cpus(root: Path = Path("/")) -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [cpus or 1]
    for group in _control_groups(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            numbers = _numbers(group, names)
            if len(numbers) == 2 and min(numbers) > 0:
                quotas.append(math.ceil(numbers[0] / numbers[1]))
    return min(quotas)


def usable_memory(root: Path = Path("/")) -> float:
    """The memory limit in bytes, or infinity if the system does not say."""
    sizes = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _control_groups(root, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            sizes += _numbers(group, [name])
    return min(size for size in sizes if size > 0)


def can_fork() -> bool:
    """True on Linux while this process has a single thread.

    The child of any other process could wait for ever on a lock of a thread that it lacks, as it
    does in OpenCV's thread pool. On macOS, system libraries make forking unsafe in any case.
    """
    try:
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def keep_freed_memory(has_many_threads: bool = False) -> None:
    """Have glibc reuse one image's buffers for the next.

    By default it hands them back to the kernel, and faulting them in again costs a quarter of
    the time on photographs of under a megapixel. But each thread keeps its own, so with many
    threads only small buffers are kept.
    """
    if sys.platform == "linux":
        import ctypes

        kept = _KEPT_BYTES_WITH_MANY_THREADS if has_many_threads else _KEPT_BYTES
        with suppress(AttributeError, OSError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, kept)
            mallopt(_M_TRIM_THRESHOLD, 2 * kept)
            # This keeps a thread's heap from being unmapped and mapped again for each image.
            mallopt(_M_TOP_PAD, 2 * kept)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and all above it, since any of them may set the limit."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers == "" or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controllers and controller)
            own = Path(path.lstrip("/"))
            yield from (mount / level for level in (own, *own.parents))


def _numbers(group: Path, names: list[str]) -> list[int]:
    """The numbers in these files, or none if one is missing or says "max"."""
    try:
        return [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
