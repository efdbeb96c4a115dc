"""The processors and memory that this process may use: the machine's, or less under a limit."""

import ctypes
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from bootpca_cli import windows

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_THREAD_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",  # Grid Engine
    "NCPUS",  # PBS Professional
    "PBS_NUM_PPN",  # Torque
    "LSB_DJOB_NUMPROC",  # LSF
    "OMP_NUM_THREADS",
)
# The numbers of two of mallopt's settings, from malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def _environment_number(name: str) -> int:
    """Return the first whole number in an environment variable, or 0."""
    text = os.environ.get(name, "").split(",")[0].strip()
    base = 16 if text.startswith("0x") else 10
    try:
        return max(int(text, base), 0)
    except ValueError:
        return 0


def _cgroup_numbers(controller: str, *files: str) -> Iterator[list[int]]:
    """Yield the numbers in these files, for this process's control group and each one above it."""
    try:
        lines = os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        innermost = Path(path.lstrip("/"))
        for group in (innermost, *innermost.parents):
            folder = _CGROUPS / controllers / group
            with suppress(OSError, ValueError):  # "max" is no limit
                text = " ".join((folder / name).read_text("ascii") for name in files)
                yield [int(word) for word in text.split()]


def default_threads() -> int:
    """Return the fewest processors that the system, a control group or a scheduler allows."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [
        *_cgroup_numbers("cpu", "cpu.max"),
        *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    limits = [allowed or 1]
    limits += [math.ceil(quota / period) for quota, period in quotas]
    limits += [_environment_number(name) for name in _THREAD_VARIABLES]
    return min(count for count in limits if count > 0)


def memory_limit() -> float:
    """Return the most bytes that this process may use, or infinity if no limit is known.

    Grid Engine, PBS and LSF set their limits on the process or its control group.
    """
    limits = [
        size
        for name in ("memory.max", "memory.limit_in_bytes")
        for (size,) in _cgroup_numbers("memory", name)
    ]
    processors = (
        _environment_number("SLURM_CPUS_ON_NODE") or _environment_number("SLURM_CPUS_PER_TASK") or 1
    )
    limits += [
        _environment_number("SLURM_MEM_PER_NODE") * 2**20,  # Slurm counts in MiB
        _environment_number("SLURM_MEM_PER_CPU") * processors * 2**20,
        _environment_number("LSB_CG_MEMLIMIT"),
    ]
    if sys.platform == "win32":
        limits.append(windows.physical_memory())
    else:
        import resource

        kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS
        limits += [resource.getrlimit(kind)[0] for kind in kinds]
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min((size for size in limits if size > 0), default=math.inf)


def _allocator_function(name: str) -> Callable[..., int] | None:
    """Return a function of glibc's allocator, or None with another C library."""
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """Hand freed memory back to the system. glibc would keep it for the thread that freed it."""
    if trim := _allocator_function("malloc_trim"):
        trim(0)


@cache
def reuse_freed_memory() -> None:
    """Give glibc's allocator the limits that it would come to by itself.

    Dask starts its workers with far lower ones. Each array then gets fresh pages from the system,
    which takes a third of their time.
    """
    if mallopt := _allocator_function("mallopt"):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
