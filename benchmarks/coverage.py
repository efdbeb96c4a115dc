"""How often bootpca's intervals and thresholds hold, on images whose components are known.

Usage: python -m benchmarks.coverage [grid|held-out] [SCALE]
SCALE multiplies the number of cohorts. Every figure, with its Monte Carlo error, goes to
docs/calibration/<name>.tsv, and a digest is printed.
"""

import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import designs
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.stats.corrected import loadings as corrected
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.spikes import Spikes, eigenvalue_interval
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.simulation.trial import Trial, covers

RESULTS = Path(__file__).parents[1] / "docs/calibration"
KINDS = ("moment", "percentile", "corrected")
VOXELS_FOR_THE_BOOTSTRAP = 500
TARGETS = {"corrected_signal": (0.93, 0.97), "eigenvalue_corrected": (0.92, 1), "fwe": (0, 0.075)}


def _interval_measures(kind, ends, truth, signal):
    hits, (lower, upper) = covers(ends, truth), ends
    return {
        f"{kind}_signal": hits.mean(axis=1, where=signal),
        f"{kind}_null": hits.mean(axis=1, where=~signal),
        f"{kind}_width": (upper - lower).mean(axis=1),
        f"{kind}_power": np.mean(lower * upper > 0, axis=1, where=signal),
    }


def _eigenvalue_measures(kind, ends, truth):
    return {
        f"eigenvalue_{kind}": covers(ends, truth),
        f"eigenvalue_{kind}_width": (ends[1] - ends[0]) / truth,
    }


def _threshold_measures(sample, plan, loadings, t, signal, seed, permutations):
    directions = thresholds.permuted_scores(
        sample, plan.k, np.zeros(sample.n, int), seed, permutations
    )
    largest = thresholds.largest_correlations(plan, directions, loadings)
    p = thresholds.p_values(t, plan.freedom[:, None])
    family = (
        np.array(
            [thresholds.family_wise(*each, sample.freedom) for each in zip(p, largest, strict=True)]
        )
        <= 0.05
    )
    discovered = np.array([thresholds.false_discovery(each) for each in p]) <= 0.05
    return {
        "fwe": (family & ~signal).any(axis=1),
        "fwe_power": family.mean(axis=1, where=signal),
        "fdr": (discovered & ~signal).sum(axis=1) / np.maximum(discovered.sum(axis=1), 1),
        "fdr_power": discovered.mean(axis=1, where=signal),
    }


def _cohort(design, seed, replicates, permutations):
    """Each measure of one cohort, as (k,). With no replicates, only the corrected ones."""
    rng = np.random.default_rng([zlib.crc32(repr(design).encode()), seed])
    data, (eigenvalues, components), k = design.draw(rng), design.truth, design.k
    data -= data.mean(axis=0)
    sample = from_gram(data @ data.T, np.full((design.n, 1), design.n**-0.5), design.p)
    spikes = Spikes.of(sample, k)
    plan = corrected.Correction.of(sample, spikes, 0.95)
    loadings = plan.weights @ data
    truth = components * np.sign(np.vecdot(components, loadings[:k]))[:, None]
    maps, signal = corrected.intervals(plan, loadings), np.abs(design.planted[:k]) > 1e-12
    found = {"identifiable": spikes.identifiable, "noise_share": spikes.noise_share}
    if replicates:
        some = rng.permutation(design.p)[:VOXELS_FOR_THE_BOOTSTRAP]
        trial = Trial.of(
            sample, data[:, some], k, KINDS[:2], 0.95, replicates, int(rng.integers(2**62))
        )
        for kind, ends in trial.loadings.items():
            found |= _interval_measures(kind, ends, truth[:, some], signal[:, some])
        found |= _eigenvalue_measures("percentile", trial.eigenvalues["percentile"], eigenvalues)
    found |= _interval_measures(
        "corrected", (maps["_corrected_lower"], maps["_corrected_upper"]), truth, signal
    )
    found |= _eigenvalue_measures(
        "corrected", eigenvalue_interval(sample, spikes, 0.95), eigenvalues
    )
    return found | _threshold_measures(
        sample, plan, loadings, maps["_corrected_t"], signal, seed, permutations
    )


def measure(design, cohorts, replicates=200, permutations=199):
    """A row for each component. The first fifth of the cohorts, or 60, are also bootstrapped.

    A component is clear if the product calls it identifiable in most cohorts. Its figures are then
    over the cohorts in which it does; those of other components are over all cohorts.
    """
    found = [
        _cohort(design, seed, replicates * (seed < max(60, cohorts // 5)), permutations)
        for seed in range(cohorts)
    ]
    values = {
        name: np.array([each[name] for each in found if name in each], float) for name in found[0]
    }
    rows = []
    for k, passed in enumerate(values.pop("identifiable").T > 0):
        clear = bool(passed.mean() > 0.5)
        counted = passed | (not clear)
        row = {
            "n": design.n,
            "p": design.p,
            "variances": " ".join(map(str, design.variances)),
            "noise": design.noise,
            "scores": design.scores,
        }
        row |= {
            "component": k + 1,
            "identifiable": round(passed.mean(), 3),
            "clear": clear,
            "cohorts": counted.sum(),
        }
        for name, each in values.items():
            own = each[counted[: len(each)], k]
            row[name], row[f"{name}_se"] = (
                own.mean().round(4),
                (own.std(ddof=1) / np.sqrt(len(own))).round(4),
            )
        rows.append(row)
    return rows


def _measure_scaled(scale, design):
    return measure(
        design, round(scale * (1500 if design.n <= 30 else 800 if design.n <= 100 else 400))
    )


def _span(rows, name, scale=100):
    values = [scale * row[name] for row in rows]
    return f"{np.median(values):.1f} ({min(values):.1f} to {max(values):.1f})"


def digest(rows):
    clear = [row for row in rows if row["clear"]]
    groups = {f"n = {n}": [row for row in clear if row["n"] == n] for n in (30, 100, 352)}
    groups = {name: group for name, group in groups.items() if group} or {"Clear": clear}
    if unclear := [row for row in rows if not row["clear"]]:
        groups["Not clear"] = unclear
    print(
        "| | "
        + " | ".join(f"{name} ({len(group)} components)" for name, group in groups.items())
        + " |"
    )
    print("| --- " * (len(groups) + 1) + "|")
    for name in (name for name in list(rows[0])[9:] if not name.endswith("_se")):
        print(f"| {name} | " + " | ".join(_span(group, name) for group in groups.values()) + " |")
    for row in clear:
        for name, (low, high) in TARGETS.items():
            if not low <= row[name] <= high:
                print(
                    f"Missed: {name} {row[name]:.3f} ± {row[name + '_se']:.3f} at",
                    *list(row.items())[:7],
                )


def main(name="grid", scale=1):
    chosen = {"grid": designs.grid, "held-out": designs.held_out}[name]()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        rows = [
            row
            for found in pool.map(partial(_measure_scaled, float(scale)), chosen)
            for row in found
        ]
    RESULTS.mkdir(exist_ok=True)
    write_tsv(
        RESULTS / f"{name}.tsv", {column: [row[column] for row in rows] for column in rows[0]}
    )
    digest(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
