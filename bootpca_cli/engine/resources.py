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

_OWN_CGROUPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_THREAD_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",  # Grid Engine
    "NCPUS",  # PBS Professional
    "PBS_NUM_PPN",  # Torque
    "LSB_DJOB_NUMPROC",  # LSF
    "OMP_NUM_THREADS",
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


def _variable(name: str) -> int:
    """Its first whole number, or 0."""
    text = os.environ.get(name, "").split(",")[0].strip()
    try:
        return max(int(text, 16 if text.startswith("0x") else 10), 0)
    except ValueError:
        return 0


def _cgroup_numbers(controller: str, *files: str) -> Iterator[list[int]]:
    """What these files hold in this process's control group, and in each one above it."""
    try:
        lines = [line.split(":", 2) for line in os.fsdecode(_OWN_CGROUPS.read_bytes()).splitlines()]
    except OSError:
        return
    for _, controllers, path in lines:
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # "max" is no limit
                text = " ".join(
                    (_CGROUPS / controllers / group / name).read_text("ascii") for name in files
                )
                yield [int(word) for word in text.split()]


def default_threads() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [
        *_cgroup_numbers("cpu", "cpu.max"),
        *_cgroup_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    limits = [math.ceil(quota / period) for quota, period in quotas]
    return min(
        count for count in (allowed or 1, *limits, *map(_variable, _THREAD_VARIABLES)) if count > 0
    )


def memory_limit() -> float:
    """In bytes. Grid Engine, PBS and LSF set their limits on the process or its control group."""
    limits = [
        size
        for name in ("memory.max", "memory.limit_in_bytes")
        for (size,) in _cgroup_numbers("memory", name)
    ]
    processors = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK") or 1
    limits += [
        _variable("SLURM_MEM_PER_NODE") << 20,
        _variable("SLURM_MEM_PER_CPU") * processors << 20,
    ]
    limits.append(_variable("LSB_CG_MEMLIMIT"))
    if sys.platform == "win32":
        limits.append(windows.physical_memory())
    else:
        import resource

        kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS
        limits += [resource.getrlimit(kind)[0] for kind in kinds]
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    return min((size for size in limits if size > 0), default=math.inf)


def _allocator_function(name: str) -> Callable[..., int] | None:
    """One of glibc's; None with another C library."""
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, where no other can use it."""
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
