"""The level and the power of regions.tsv for pairs of networks. See docs/connectomes.md.

Usage: python -m benchmarks.network_pairs [COHORTS]
Each population is a pool of connectomes. Cohorts are drawn from it with replacement, so the truth
is the pool's own PCA. Beside each edge lies a faint one that is truly 0 in every component: the
same edge with a random sign for each person. The figures are over the components called stable.

- Simulated: 3,000 people with 100 volumes of 42 regions, in 6 networks of varying strength.
- Haxby: 108 overlapping windows of 40 volumes, with 42 blocks of the slice as regions, in 6 bands.
- Mice: the logs of the streamline counts of 32 mice, at 2,000 edges among 7 parts of the brain.
"""

import sys

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.populations import DATA, SOURCES
from bootpca_cli.io.tables.table import read_table
from bootpca_cli.pipeline.connectomes.networks import Networks
from bootpca_cli.stats.bootstrap.resampling import Scheme, indicators
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.regional import regional_inference
from bootpca_cli.stats.corrected.thresholds import ScorePermutations
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.simulation.trial import Trial, covers

K, LEVEL, REPLICATES, PERMUTATIONS = 2, 0.95, 100, 99
_SIX_NETWORKS = np.arange(42) // 7
_ABOVE = np.triu_indices(42, 1)


def resting_series(rng, networks, volumes):
    """One person's regions. People differ in a global signal, and in the first network."""
    count = networks.max() + 1
    strengths = 0.6 + rng.normal(size=count) * np.append(0.25, np.full(count - 1, 0.05))
    courses = rng.normal(size=(volumes, count)) * strengths
    everywhere = rng.normal(size=(volumes, 1)) * rng.uniform(0, 0.8)
    return courses[:, networks] + everywhere + rng.normal(size=(volumes, len(networks)))


def _pairs(networks):
    return Networks([], list(map(str, networks))).of_edges()[0]


def _fisher_z(runs):
    return np.arctanh([np.corrcoef(series.T)[_ABOVE] for series in runs]), _pairs(_SIX_NETWORKS)


def simulated():
    rng = np.random.default_rng(0)
    return _fisher_z(resting_series(rng, _SIX_NETWORKS, 100) for _ in range(3000))


def haxby():
    blocks = [part.mean(axis=1) for part in np.array_split(SOURCES["haxby"](), 42, axis=1)]
    runs = np.transpose(blocks).reshape(12, 121, 42)
    return _fisher_z(run[start : start + 40] for run in runs for start in range(0, 81, 10))


def mice():
    counts = np.load(DATA / "mouse_connectomes/connectomes.npz")["counts"]
    edges = counts[:, *np.triu_indices(counts.shape[1], 1)]
    regions = read_table(DATA / "mouse_connectomes/regions.tsv")
    usual = np.flatnonzero((edges > 0).mean(axis=0) >= 0.9)
    chosen = np.random.default_rng(0).choice(usual, 2000, replace=False)
    return np.log1p(edges[:, chosen], dtype=float), _pairs(regions.cells(2))[chosen]


def measures(pool, truth, averaging, n, seed):
    """For each stable component: coverage, that of the strongest quarter, any false pair, power."""
    rng = np.random.default_rng([n, seed])
    own = pool[rng.integers(len(pool), size=n)]
    data = np.hstack([own, 0.1 * rng.choice([-1, 1], (n, 1)) * own])
    data -= data.mean(axis=0)
    sample = from_gram(data @ data.T, np.full((n, 1), n**-0.5), data.shape[1])
    trial = Trial.of(sample, Scheme.independent(n), K, LEVEL, REPLICATES, seed)
    correction = Correction.of(sample, trial.diagnostics.spikes, LEVEL)
    null = ScorePermutations.of(sample, correction, trial.scheme, seed, PERMUTATIONS)
    edges, zeros = np.hsplit(data, 2)
    maps = regional_inference(correction, null, np.hstack([edges @ averaging, zeros @ averaging]))
    signs = np.sign(np.diag(sample.coordinates(edges @ truth.T)))
    means = signs[:, None] * truth @ averaging
    count = means.shape[1]
    covered = covers([maps[f"_corrected_{end}"][:, :count] for end in ("lower", "upper")], means)
    passed = maps["_p_fwe"] <= 0.05
    for k, component in enumerate(trial.diagnostics.components):
        strong = np.abs(means[k]) >= np.quantile(np.abs(means[k]), 0.75)
        if component.verdict == "stable":
            found = passed[k, :count][strong].mean()
            yield covered[k].mean(), covered[k, strong].mean(), passed[k, count:].any(), found


def study(population, n, cohorts, remove_mean=False):
    pool, pairs = population
    if remove_mean:
        pool = pool - pool.mean(axis=1, keepdims=True)
    pool = pool - pool.mean(axis=0)
    truth = np.linalg.svd(pool, full_matrices=False)[2][:K]
    members = indicators(np.unique(pairs, return_inverse=True)[1])
    averaging = members / members.sum(axis=0)
    return np.array(
        [row for seed in range(cohorts) for row in measures(pool, truth, averaging, n, seed)]
    )


def main(cohorts=300):
    header = "Edges", "n", "Stable", "Covered", "Strong covered", "Family-wise error", "Power"
    print(f"| {' | '.join(header)} |\n" + "| --- " * len(header) + "|")
    sources = {"Simulated": simulated} | ({"Haxby": haxby, "Mice": mice} if DATA.is_dir() else {})
    for name, source in sources.items():
        population = source()
        for n, remove_mean in ((50, False), (150, False), (150, True)):
            rows = study(population, n, int(cohorts), remove_mean)
            shares = [f"{share:.1%}" for share in rows.mean(axis=0)] if len(rows) else ["-"] * 4
            label = name + ", mean removed" * remove_mean
            print(f"| {label} | {n} | {len(rows)} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*sys.argv[1:])
