"""Times the jobs that people wait for, in turn with an earlier release. See docs/performance.md.

Usage: python -m benchmarks.earlier [JOB...] [KERNELS...]

It runs the jobs of `JOBS` with each instruction set that this processor has, or those named. For
avx2, the BLAS and NumPy of both releases are held to AVX2 too. Each time is the median of three
runs, or of BOOTPCA_BENCH_RUNS.
"""

import os
import shutil
import sys
from contextlib import contextmanager
from unittest.mock import patch

import nibabel as nib
import numpy as np

from benchmarks import yardsticks
from benchmarks.cohorts import WORK, behaviours, cohort, regional_series, runs, tall_table
from benchmarks.differences.sources import earlier_source
from benchmarks.many_images import SERIES
from benchmarks.speed import PLAIN, SIZES, THREADS, B, K, N, launch, show
from bootpca_cli.kernels import library

RELEASE = "e0e3a42"
REPEATS = int(os.environ.get("BOOTPCA_BENCH_RUNS", 3))
HELD_TO_AVX2 = {
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}
CORRECTED = "--intervals", "moment,percentile,corrected", "--permutations", 1000


def _images(n, p, *options):
    paths, mask = cohort(n, p)
    return "run", *paths, "-m", mask, *options


def _plain(p, *options):
    return _images(N, p, "--no-render", *options)


def _pls():
    paths, mask = cohort(N, SIZES[1])
    svd = WORK / "pls-svd.h5"
    launch("-m", "bootpca_cli", "svd", *paths, "-m", mask, "-o", svd)
    return "pls", svd, "--table", behaviours(paths, mask), "--behaviour", "a,b,c,d,e", *CORRECTED


def _series():
    values, sheet = regional_series(200, 150, 200)
    design = "--runs", "series", "--centre-runs", "--cluster", "series"
    return "run", "--matrix", values, "--table", sheet, *design, "-k", 5, "--no-render"


JOBS = {
    "plain": lambda: _plain(SIZES[1], *PLAIN),
    "paper": lambda: _plain(SIZES[2], *PLAIN),
    "corrected": lambda: _plain(SIZES[1], *CORRECTED),
    "tfce": lambda: _plain(SIZES[1], *CORRECTED, "--tfce"),
    "vbm": lambda: _images(100, 500_000, "--intervals", "percentile,corrected"),
    "bca": lambda: _plain(SIZES[1], "--intervals", "bca"),
    "pls": _pls,
}
# Each release writes its own defaults in these. They run only with the fastest kernels.
OTHER_JOBS = {
    "default": lambda: _plain(SIZES[1]),
    "table": lambda: ("run", "--matrix", tall_table(40_000, 400), "--no-render"),
    "series": _series,
    "leading": lambda: ("run", *runs(40, 250, 20480), *SERIES, "--leading", 200, "--no-render"),
}


@contextmanager
def _using(kernels):
    held = HELD_TO_AVX2 if kernels == "avx2" and "avx512" in library.available() else {}
    with patch.dict(os.environ, {"BOOTPCA_KERNELS": kernels, **held}):
        yield


def _timed(kind, command):
    folder = WORK / f"output-{kind}"
    shutil.rmtree(folder, ignore_errors=True)
    source = earlier_source(RELEASE) if kind == "earlier" else None
    options = "-o", folder, "-v", "--threads", THREADS
    return launch("-m", "bootpca_cli", *command, *options, source=source)


def _differences():
    """The most that any map differs between the releases, over its largest value.

    A rounding can move a count of null draws by one, so for those maps of p values it is the share
    of the voxels that changed.
    """
    changes = {"largest difference": 0.0, "share of p values changed": 0.0}
    for path in (WORK / "output-earlier").glob("*.nii.gz"):
        paths = path, WORK / "output-now" / path.name
        earlier, now = (nib.load(each).get_fdata(dtype=np.float32) for each in paths)
        if "_fwe_" in path.name or "_tfce_" in path.name:
            kind, change = "share of p values changed", np.mean(now != earlier)
        else:
            kind, change = "largest difference", np.abs(now - earlier).max() / np.abs(earlier).max()
        changes[kind] = max(changes[kind], float(f"{change:.1e}"))
    return changes


def compare(name, command, kernels):
    label = f"{name}, {kernels}"
    results = {"earlier": [], "now": []}
    floors = []
    for _ in range(REPEATS):
        for kind, so_far in results.items():
            with _using(kernels):
                so_far.append(show(f"{label}, {kind}", _timed(kind, command)))
        if name == "paper" and kernels == library.available()[0]:
            parts = yardsticks.floor(cohort(N, SIZES[2])[0], SIZES[2], K, B, THREADS)
            floors.append(sum(show(f"{label}, floor", parts).values()))
    medians = {
        f"{unit} {kind}": float(np.median([result[unit] for result in of_kind]))
        for unit in ("seconds", "MiB")
        for kind, of_kind in results.items()
    }
    medians["times faster"] = round(medians["seconds earlier"] / medians["seconds now"], 2)
    if floors:
        medians["over the floor"] = round(medians["seconds now"] / np.median(floors), 2)
    show(f"{label}, medians", medians | _differences())
    for kind in results:
        shutil.rmtree(WORK / f"output-{kind}")


def main(words):
    jobs = JOBS | OTHER_JOBS
    if unknown := set(words) - {*jobs, *library.available()}:
        raise SystemExit(f"{unknown}: neither a job nor kernels that can run here.")
    fastest = library.available()[0]
    usual = [name for name in library.available() if name.startswith("avx")] or [fastest]
    for kernels in [word for word in words if word not in jobs] or usual:
        default_jobs = jobs if kernels == fastest else JOBS
        for name in [word for word in words if word in jobs] or default_jobs:
            compare(name, jobs[name](), kernels)


if __name__ == "__main__":
    main(sys.argv[1:])
