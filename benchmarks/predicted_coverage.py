"""What `bootpca coverage` predicts from one cohort, against the coverage in its population.

Usage: python -m benchmarks.predicted_coverage
"""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import bootpca_cli
from benchmarks.cohort_measures import REPLICATES, draw, measure
from benchmarks.coverage import write_rows
from benchmarks.populations import POPULATIONS
from bootpca_cli.io.tables.tsv import read_tsv, write_tsv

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


def compare(name, n, samples=6, cohorts=20):
    """For the first component's strongest loadings, whatever its verdict."""
    predicted = [_predicted(name, n, seed, cohorts) for seed in range(samples)]
    real = [measure(name, n, seed)[0][0] for seed in range(samples * cohorts)]
    row = {"population": name, "n": n}
    for kind, key in (("percentile", "percentile_strong"), ("corrected", "strong")):
        row[f"{kind}_predicted"] = np.mean([each[kind] for each in predicted]).round(3)
        row[f"{kind}_real"] = np.mean([each[key] for each in real]).round(3)
    return row


if __name__ == "__main__":
    rows = [compare(name, 150) for name in CASES]
    write_rows("predicted", rows)
    print(*rows, sep="\n")
