"""What `bootpca coverage` predicts from one cohort, against the coverage in its population.

Usage: python -m benchmarks.predicted_coverage
"""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import bootpca_cli
from benchmarks.cohort_measures import REPLICATES, draw
from benchmarks.coverage import write_rows
from benchmarks.populations import POPULATIONS
from bootpca_cli.io.tables.tsv import read_tsv, write_tsv
from bootpca_cli.stats.simulation.trial import Trial, covers

KINDS = "percentile", "corrected"
CASES = ["1/j", "weak spikes", "unequal scales", "outliers", "twins", "repeated scans", "AR 0.5"]


def _predicted(name, n, seed, cohorts):
    scheme = POPULATIONS[name].scheme(n)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        np.save("data.npy", draw(name, n, seed)[0])
        write_tsv(Path("units.tsv"), {"unit": scheme.clusters})
        bootpca_cli.svd(None, "svd.h5", matrix="data.npy", table="units.tsv")
        design = (
            {"cluster": "unit"}
            if scheme.clustered
            else {"block_length": scheme.block_length or None}
        )
        bootpca_cli.coverage(
            "svd.h5", "out", k=1, cohorts=cohorts, replicates=REPLICATES, threads=1, **design
        )
        table = read_tsv(Path("out/coverage.tsv"))
    return dict(zip(table["interval"], table.numbers("coverage_strong"), strict=True))


def _real(name, n, seed):
    """As the command counts it: over the largest tenth of all loadings."""
    (data, sample, _), population = draw(name, n, seed), POPULATIONS[name]
    truth = population.truth.components[:1]
    truth = truth * np.sign(sample.coordinates(data @ truth.T)[0])
    strong = np.abs(truth) >= np.quantile(np.abs(truth), 0.9)
    trial = Trial.of(sample, population.scheme(n), 1, 0.95, REPLICATES, seed)
    return {
        kind: covers(ends, truth)[strong].mean()
        for kind, ends in trial.loadings(data, KINDS).items()
    }


def compare(name, n, samples=8, cohorts=12):
    """For the first component's strongest loadings, whatever its verdict."""
    predicted = [_predicted(name, n, seed, cohorts) for seed in range(samples)]
    real = [_real(name, n, seed) for seed in range(samples * cohorts)]
    row = {"population": name, "n": n}
    for kind in KINDS:
        row[f"{kind}_predicted"] = np.mean([each[kind] for each in predicted]).round(3)
        row[f"{kind}_real"] = np.mean([each[kind] for each in real]).round(3)
    return row


if __name__ == "__main__":
    rows = [compare(name, 150) for name in CASES]
    write_rows("predicted", rows)
    print(*rows, sep="\n")
