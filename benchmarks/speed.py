"""Times whole bootpca processes on jobs of the paper's size. See docs/performance.md.

Usage: python -m benchmarks.speed [main] [commands] [threads] [replicates] [vbm] [paper] [peer]
"""

import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks import yardsticks
from benchmarks.cohorts import WORK, cohort, load
from bootpca_cli.engine.resources import default_threads
from bootpca_cli.stats.bootstrap.replicates import ReplicateProblem, solve
from bootpca_cli.stats.linalg import project_out, wishart
from bootpca_cli.stats.pca.sample import from_gram

N, K, B = 352, 3, 1000
SIZES = (30_000, 300_000, 2_979_666)
PLAIN = "--intervals", "moment,percentile"
THREADS = min(2, default_threads())
OUTPUT = WORK / "output"
# A child's peak memory starts from its parent's, so a small process starts each one.
_LAUNCHER = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True); print(time.perf_counter() - start,"
    "resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def launch(*arguments, source=None):
    """Seconds, peak MiB, and the seconds of each stage, for one Python process."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=True, cwd=source)
    seconds, peak = map(float, result.stdout.split()[-2:])
    lines = result.stderr.splitlines()
    stages = {line.split(":")[0]: float(line.split()[-2]) for line in lines if line.endswith(" s")}
    unit = 2**20 if sys.platform == "darwin" else 2**10
    notes = [line for line in lines if "--memory" in line]
    return {
        "seconds": round(seconds, 2),
        "MiB": round(peak / unit),
        "stages": stages,
        "notes": notes,
    }


def timed_run(*options, threads=THREADS, source=None):
    """`source` is a folder whose bootpca_cli is run in place of this one."""
    shutil.rmtree(OUTPUT, ignore_errors=True)
    command = "-m", "bootpca_cli", "run", *options, "-o", OUTPUT, "-v", "--threads", threads
    return launch(*command, source=source)


def bootpca(n, p, *options, threads=THREADS):
    """The paper's job, which has the plain intervals alone."""
    paths, mask = cohort(n, p)
    return timed_run(*paths, "-m", mask, "--no-render", *PLAIN, *options, threads=threads)


def show(label, result):
    print(f"{label}: {json.dumps(result)}", flush=True)
    return result


def median_of(results, key):
    return sorted(results, key=key)[len(results) // 2]


def _against_floor(p):
    """The floor is measured beside each run, since a shared machine's speed drifts."""
    result = bootpca(N, p)
    floor = yardsticks.floor(cohort(N, p)[0], p, K, B, THREADS)
    return result | {
        "floor": {name: round(value, 2) for name, value in floor.items()},
        "over floor": round(result["seconds"] / sum(floor.values()), 2),
    }


def main_study():
    series = {"bootpca": [], "Floor": [], "bootSVD": [], "Naive (extrapolated)": []}
    for p in SIZES:
        runs = [show(f"p = {p:,}", _against_floor(p)) for _ in range(3)]
        series["bootpca"].append(np.median([run["seconds"] for run in runs]))
        series["Floor"].append(np.median([sum(run["floor"].values()) for run in runs]))
        if p <= SIZES[1]:
            data = load(*cohort(N, p))
            series["bootSVD"].append(yardsticks.bootsvd_seconds(data, K, B, THREADS))
            series["Naive (extrapolated)"].append(yardsticks.naive_seconds(data, B, THREADS))
            del data
    series["Naive (extrapolated)"].append(series["Naive (extrapolated)"][-1] * SIZES[2] / SIZES[1])
    show("Median seconds", series)
    plot(series)


def commands_study():
    """On the svd.h5 of the largest size, made within a small budget."""
    show("--memory 256M", bootpca(N, SIZES[2], "--memory", "256M"))
    for method in ("asymptotic", "bootstrap", "approx-jackknife"):
        options = OUTPUT / "svd.h5", "-o", OUTPUT, "--method", method, "-v", "--threads", THREADS
        show(f"fixed-effects {method}", launch("-m", "bootpca_cli", "fixed-effects", *options))
    show("coverage", launch("-m", "bootpca_cli", "coverage", OUTPUT / "svd.h5", "-o", OUTPUT))
    show("The interpreter alone", launch("-c", "import bootpca_cli.steps.run"))
    show("--help", launch("-m", "bootpca_cli", "--help"))


def threads_study():
    for _ in range(2):
        one, two = (bootpca(N, SIZES[1], threads=threads)["seconds"] for threads in (1, 2))
        show("Threads", {"one": one, "two": two, "ratio": round(one / two, 2)})


def plot(series):
    figure = Figure(figsize=(5.5, 3.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Voxels", ylabel="Seconds")
    for (name, seconds), look in zip(series.items(), ("o-", ".:", "s-", "^--"), strict=True):
        if all(seconds):
            axes.plot(SIZES[: len(seconds)], seconds, look, label=name)
    axes.set_title(f"n = {N}, B = {B}, K = {K}, {THREADS} threads")
    figure.legend(frameon=False, loc="outside lower center", ncols=4, fontsize=9)
    figure.savefig(WORK / "speed.png", dpi=130)


def _dense(gram, counts):
    drawn = np.flatnonzero(counts)
    root = np.sqrt(counts[drawn])
    matrix = gram[np.ix_(drawn, drawn)] * np.outer(root, root)
    mean = (root / np.linalg.norm(root))[:, None]
    matrix = project_out(mean, project_out(mean, matrix).T)
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=[len(drawn) - K, len(drawn) - 1])
    return values[::-1], drawn, root[:, None] * vectors[:, ::-1]


def replicate_study(n=2000, count=64, compared=8):
    """One thread each. The noise has a total variance of 1, over 100,000 voxels."""
    spectra = {
        "separated": [1, 0.3, 0.1],
        "three tied": [0.3] * 3,
        "tie across K": [0.3] * 5,
        "weak": [0.01, 0.005, 0.002],
        "pure noise": [0],
    }
    rng, mean = np.random.default_rng(0), np.full((n, 1), n**-0.5)
    for name, variances in spectra.items():
        scores = np.linalg.qr(project_out(mean, rng.standard_normal((n, len(variances)))))[
            0
        ] * np.sqrt(n * np.array(variances))
        gram = project_out(
            mean, project_out(mean, scores @ scores.T + wishart(rng, n, 1e5) / 1e5).T
        )
        problem, counts = (
            ReplicateProblem.of(from_gram(gram, mean, 10**5), K),
            rng.multinomial(n, np.full(n, 1 / n), count),
        )
        ratios = []
        with threadpool_limits(1):
            for _ in range(3):
                start = time.perf_counter()
                found = solve(problem, counts)
                middle = time.perf_counter()
                dense = [_dense(gram, row) for row in counts[:compared]]
                ratios.append(((middle - start) / count, (time.perf_counter() - middle) / compared))
        ours, theirs = median_of(ratios, lambda pair: pair[1] / pair[0])
        error = max(
            np.abs(np.abs(problem.scores[drawn].T @ vectors / np.sqrt(values)) - np.abs(a)).max()
            for (values, drawn, vectors), a in zip(dense, found.a, strict=False)
        )
        show(
            f"n = {n}, {name}",
            {
                "ms": round(1e3 * ours, 1),
                "dense ms": round(1e3 * theirs, 1),
                "ratio": round(theirs / ours, 1),
                "difference in A": f"{error:.0e}",
            },
        )


def paper_study():
    """The largest size of the main study alone, as for trying other processor settings."""
    for _ in range(3):
        show(f"p = {SIZES[2]:,}", _against_floor(SIZES[2]))


def peer_study():
    """Likewise the comparison with bootSVD."""
    ours = np.median([bootpca(N, SIZES[1])["seconds"] for _ in range(3)])
    show(
        "Seconds",
        {
            "bootpca": ours,
            "bootSVD": yardsticks.bootsvd_seconds(load(*cohort(N, SIZES[1])), K, B, THREADS),
        },
    )


def vbm_study():
    paths, mask = cohort(100, 500_000)
    results = [
        timed_run(*paths, "-m", mask, "--intervals", "percentile,corrected") for _ in range(3)
    ]
    show("n = 100, p = 500,000, with figures", median_of(results, lambda result: result["seconds"]))


if __name__ == "__main__":
    studies = {
        "main": main_study,
        "commands": commands_study,
        "threads": threads_study,
        "replicates": replicate_study,
        "vbm": vbm_study,
    }
    parts = {"paper": paper_study, "peer": peer_study}
    show(
        "Machine",
        {"CPUs": os.cpu_count(), "threads": THREADS, "BLAS kernel": yardsticks.blas_kernel()},
    )
    for study in sys.argv[1:] or studies:
        (studies | parts)[study]()
    shutil.rmtree(OUTPUT, ignore_errors=True)
