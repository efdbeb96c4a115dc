"""What bootpca is compared with: the hardware's floor, the naive bootstrap, and bootSVD."""

import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from isal import igzip
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.cohorts import WORK


def timed(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def blas_kernel():
    return next(pool["architecture"] for pool in threadpool_info() if "architecture" in pool)


def product_rate(dtype, threads, products=12):
    """Operations a second, sustained over a few seconds of large matrix products."""
    matrix = np.random.default_rng(0).standard_normal((3000, 3000)).astype(dtype)
    with threadpool_limits(threads):
        out = matrix @ matrix
        seconds = timed(lambda: [np.matmul(matrix, matrix, out=out) for _ in range(products)])
    return products * 2 * 3000**3 / seconds


def _inflate(paths):
    buffer = bytearray(1 << 20)
    for path in paths:
        with igzip.open(path) as stream:
            while stream.readinto(buffer):
                pass


def floor(paths, p, k, replicates, threads):
    """Seconds to inflate the inputs, for p n^2 in float64, and for 2 K B p n in float32."""
    n = len(paths)
    with ThreadPoolExecutor(threads) as pool:
        inflate = timed(
            lambda: list(pool.map(_inflate, [paths[i::threads] for i in range(threads)]))
        )
    return {
        "inflate": inflate,
        "gram": p * n**2 / product_rate(np.float64, threads),
        "project": 2 * k * replicates * p * n / product_rate(np.float32, threads),
    }


def naive_seconds(data, replicates, threads, tried=2):
    """Extrapolated from a full SVD of a few re-centred resamples."""
    rng = np.random.default_rng(0)

    def one():
        resample = data[rng.integers(len(data), size=len(data))]
        np.linalg.svd((resample - resample.mean(axis=0)).T, full_matrices=False)

    with threadpool_limits(threads):
        return replicates * min(timed(one) for _ in range(tried))


def bootsvd_seconds(data, k, replicates, threads):
    """None where R or bootSVD is not installed. R's OpenBLAS is given NumPy's kernel."""
    probe = ["Rscript", "-e", "library(bootSVD)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    path = WORK / "matrix.f64"
    (data - data.mean(axis=0)).tofile(path)
    script = Path(__file__).with_name("time_bootsvd.R")
    settings = {"OPENBLAS_CORETYPE": blas_kernel(), "OPENBLAS_NUM_THREADS": str(threads)}
    command = ["Rscript", script, path, *map(str, (*data.shape, k, replicates))]
    try:
        printed = subprocess.check_output(command, env=os.environ | settings, text=True)
    finally:
        path.unlink()
    return float(printed.split()[-1])
