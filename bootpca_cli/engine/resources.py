"""The processors and memory that this process may use."""

import os


def format_size(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 10 * 2**30 else f"{size / 2**20:,.0f} MiB"


def default_threads() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    values = (
        os.environ.get(name, "").split(",")[0]
        for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")
    )
    return min([allowed or 1, *(int(value) for value in values if value.isdigit() and int(value))])


def machine_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return float("inf")
