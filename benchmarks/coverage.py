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
from bootpca_cli.io.tsv import write_tsv
from bootpca_cli.stats import corrected
from bootpca_cli.stats.calibration import Trial, covers
from bootpca_cli.stats.sample import from_gram

RESULTS = Path(__file__).parents[1] / "docs/calibration"
KINDS = ("moment", "percentile", "corrected")
VOXELS_FOR_INTERVALS = 500
TARGETS = {"corrected_signal": (0.93, 0.97), "eigenvalue_corrected": (0.92, 1), "fwe": (0, 0.075)}


def _thresholds(design, sample, data, spikes, seed, permutations):
    """Whether each voxel (k, p) passes at 5%, family-wise and by false discovery rate."""
    plan = corrected.Plan.of(sample, spikes, 0.95)
    loadings = plan.weights @ data
    directions = corrected.permuted_scores(
        sample, design.k, np.zeros(design.n, int), seed, permutations
    )
    largest = corrected.largest_correlations(plan, directions, loadings)
    p = corrected.p_values(
        corrected.intervals(plan, loadings)["_corrected_t"], plan.freedom[:, None]
    )
    family = [corrected.family_wise(*each, sample.freedom) for each in zip(p, largest, strict=True)]
    return np.array(family) <= 0.05, np.array(
        [corrected.false_discovery(each) for each in p]
    ) <= 0.05


def _cohort(design, seed, replicates, permutations):
    """Each measure of one cohort, as (k,)."""
    rng = np.random.default_rng([zlib.crc32(repr(design).encode()), seed])
    data, (eigenvalues, components) = design.draw(rng), design.truth
    data -= data.mean(axis=0)
    sample = from_gram(data @ data.T, np.full((design.n, 1), design.n**-0.5), design.p)
    signs = np.sign(np.vecdot(components @ data.T, sample.u.T[: design.k]))
    signal = np.abs(design.planted[: design.k]) > 1e-12
    some = rng.permutation(design.p)[:VOXELS_FOR_INTERVALS]
    trial = Trial.of(
        sample, data[:, some], design.k, KINDS, 0.95, replicates, int(rng.integers(2**62))
    )
    found = {"identifiable": trial.spikes.identifiable, "noise_share": trial.spikes.noise_share}
    for kind, (lower, upper) in trial.loadings.items():
        hits, own = covers((lower, upper), signs[:, None] * components[:, some]), signal[:, some]
        found[f"{kind}_signal"], found[f"{kind}_null"] = (
            hits.mean(axis=1, where=own),
            hits.mean(axis=1, where=~own),
        )
        found[f"{kind}_width"] = (upper - lower).mean(axis=1) * np.sqrt(design.p)
        found[f"{kind}_power"] = np.mean(lower * upper > 0, axis=1, where=own)
    for kind, (lower, upper) in trial.eigenvalues.items():
        found[f"eigenvalue_{kind}"] = covers((lower, upper), eigenvalues)
        found[f"eigenvalue_{kind}_width"] = (upper - lower) / eigenvalues
    family, discovered = _thresholds(design, sample, data, trial.spikes, seed, permutations)
    found["fwe"], found["fwe_power"] = (
        (family & ~signal).any(axis=1),
        family.mean(axis=1, where=signal),
    )
    found["fdr"] = (discovered & ~signal).sum(axis=1) / np.maximum(discovered.sum(axis=1), 1)
    found["fdr_power"] = discovered.mean(axis=1, where=signal)
    return found


def measure(design, cohorts, replicates=200, permutations=199):
    """A row for each component.

    A component is clear if the product calls it identifiable in most cohorts. Its figures are then
    over the cohorts in which it does; those of other components are over all cohorts.
    """
    found = [_cohort(design, seed, replicates, permutations) for seed in range(cohorts)]
    values = {name: np.array([each[name] for each in found], float) for name in found[0]}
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
            own = each[counted, k]
            row[name], row[f"{name}_se"] = (
                own.mean().round(4),
                (own.std(ddof=1) / np.sqrt(len(own))).round(4),
            )
        rows.append(row)
    return rows


def _measure_scaled(scale, design):
    return measure(
        design, round(scale * (1500 if design.n <= 30 else 800 if design.n <= 100 else 500))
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
