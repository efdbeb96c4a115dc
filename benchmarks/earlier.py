"""Times the jobs that people wait for, in turn with an earlier release. See docs/performance.md.

Usage: python -m benchmarks.earlier [default] [publish] [bca] [table] [series] [leading] [paper]
Each figure is the median of three runs, or of BOOTPCA_BENCH_RUNS.
"""

import os
import shutil
import sys

import numpy as np

from benchmarks import yardsticks
from benchmarks.cohorts import cohort, regional_series, runs, tall_table
from benchmarks.differences.sources import earlier_source
from benchmarks.many_images import SERIES, local_cluster
from benchmarks.speed import OUTPUT, SIZES, THREADS, B, K, N, show, timed_run

RELEASE = "7ccee1a"
REPEATS = int(os.environ.get("BOOTPCA_BENCH_RUNS", 3))


def _images(p, *options):
    paths, mask = cohort(N, p)
    return *paths, "-m", mask, *options


def _series():
    values, sheet = regional_series(200, 150, 200)
    design = "--runs", "series", "--centre-runs", "--cluster", "series"
    return "--matrix", values, "--table", sheet, *design, "-k", 5


JOBS = {
    "default": lambda: _images(SIZES[1]),
    "publish": lambda: _images(
        SIZES[1], "--intervals", "percentile,corrected", "--permutations", 1000
    ),
    "bca": lambda: _images(SIZES[1], "--intervals", "bca"),
    "table": lambda: ("--matrix", tall_table(40_000, 400)),
    "series": _series,
    "leading": lambda: (*runs(40, 250, 20480), *SERIES, "--leading", 200),
    "paper": lambda: _images(SIZES[2]),
}


def _one_round(name, options):
    yield "earlier", timed_run(*options, source=earlier_source(RELEASE))
    yield "now", timed_run(*options)
    if name == "leading":
        with local_cluster() as (address, _):
            yield "Dask", timed_run(*options, "--scheduler", address)
    if p := {"default": SIZES[1], "paper": SIZES[2]}.get(name):
        parts = yardsticks.floor(cohort(N, p)[0], p, K, B, THREADS)
        yield "floor", {"seconds": round(sum(parts.values()), 2), "stages": parts}


def main(names):
    for name in names:
        options, seconds = (*JOBS[name](), "--no-render"), {}
        for _ in range(REPEATS):
            for kind, result in _one_round(name, options):
                seconds.setdefault(kind, []).append(show(f"{name}, {kind}", result)["seconds"])
        medians = {kind: np.median(own) for kind, own in seconds.items()}
        ratios = {f"{kind} / now": round(own / medians["now"], 2) for kind, own in medians.items()}
        show(f"{name}, medians", medians | ratios)
    shutil.rmtree(OUTPUT, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1:] or JOBS)
