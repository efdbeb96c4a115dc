"""Whether each of bootpca's claims holds in one cohort from a known population."""

import zlib

import numpy as np

from benchmarks.populations import POPULATIONS, WITH_FAILURES
from bootpca_cli.stats.bootstrap import regions
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.eigenvalues import explained_interval
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.subspace import Subspace, varimax, varimax_moments
from bootpca_cli.stats.linalg import procrustes
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.simulation.trial import Trial, covers

K, LEVEL, REPLICATES, PERMUTATIONS = 3, 0.95, 100, 99
_ZERO = 1e-12


def strongest(maps):
    """The largest tenth of each map's non-zero values."""
    sizes = np.abs(maps)
    return np.array([row >= np.quantile(row[row > _ZERO], 0.9) for row in sizes])


def strong_coverage(maps, stem, truth):
    hits = covers((maps[f"{stem}_lower"], maps[f"{stem}_upper"]), truth)
    return hits.mean(axis=1, where=strongest(truth))


def draw(name, n, seed):
    """The centred data, their decomposition, and the generator that made them."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, seed])
    data = WITH_FAILURES[name].draw(rng, n)
    data -= data.mean(axis=0)
    return data, from_gram(data @ data.T, np.full((n, 1), n**-0.5), data.shape[1]), rng


def family_wise(trial, correction, tile, seed):
    """The components' family-wise p values (K, w), by the test that `run` would choose."""
    if not correction.units.dependent:
        null = thresholds.ScorePermutations.of(
            trial.sample, correction, trial.scheme, seed, PERMUTATIONS
        )
    else:
        null = Flips.of(correction.unit_count, seed, PERMUTATIONS)
    maps = Corrected(correction, null).maps(tile)
    rows = enumerate(zip(maps["_corrected_t"], maps[LARGEST], strict=True))
    return np.array([thresholds.family_wise(null.comparable(t, j), most) for j, (t, most) in rows])


def _thresholds(trial, correction, data, t, truth, seed):
    p, null = thresholds.p_values(t, correction.dof[:, None]), np.abs(truth) < _ZERO
    family = family_wise(trial, correction, data, seed)
    found = np.array([thresholds.false_discovery(row) for row in p]) <= 0.05
    return {
        "fwe": ((family <= 0.05) & null).any(axis=1),
        "power": np.mean(family <= 0.05, axis=1, where=strongest(truth)),
        "fdr": (found & null).sum(axis=1) / np.maximum(found.sum(axis=1), 1),
    }


def _components(trial, data, truth, overlap, seed):
    sample, spikes, a = trial.sample, trial.diagnostics.spikes, trial.replicates.a
    signs = np.where(np.diag(overlap[:K, :K]) < 0, -1, 1)
    loadings, units = truth.components[:K] * signs[:, None], overlap[:, :K] * signs
    correction = Correction.of(sample, spikes, LEVEL)
    maps, eigenvalues = Corrected(correction).maps(data), truth.eigenvalues[:K]
    hits = covers((maps["_corrected_lower"], maps["_corrected_upper"]), loadings)
    plain = covers(trial.loadings(data, ["percentile"])["percentile"], loadings)
    ellipses = [regions.Ellipsoid.of(a[:, :, j], j, LEVEL) for j in range(K)]
    varying = np.ptp(data, axis=0) > 0
    found = {
        "strong": hits.mean(axis=1, where=strongest(loadings)),
        "signal": hits.mean(axis=1, where=(np.abs(loadings) > _ZERO) & varying),
        "null": hits.mean(axis=1, where=np.abs(loadings) <= _ZERO),
        "percentile_strong": plain.mean(axis=1, where=strongest(loadings)),
        "eigenvalue": covers(trial.eigenvalues["corrected"], eigenvalues),
        "explained": covers(
            explained_interval(sample, spikes, LEVEL)[1:], eigenvalues / truth.total
        ),
        "cone": np.diag(units[:K]) >= regions.cone_cosines(trial.replicates.cosines, LEVEL),
        "ellipse": [
            each.widened_distance(units[:, j])
            <= np.quantile(each.widened_distance(a[:, :, j]), LEVEL)
            for j, each in enumerate(ellipses)
        ],
    }
    found |= _thresholds(trial, correction, data, maps["_corrected_t"], loadings, seed)
    return [
        {"verdict": each.verdict} | {name: values[j] for name, values in found.items()}
        for j, each in enumerate(trial.diagnostics.components)
    ]


def _zeros_of_a_span(name, data, scheme, rng):
    """Faint voxels at which every component is 0. Each cluster is as extreme there as elsewhere."""
    if scheme.block_length:
        zeros = POPULATIONS[name].draw(rng, len(data))
    else:
        zeros = rng.choice([-1, 1], (len(data), 1))[scheme.clusters] * data
    return 1e-3 * (zeros - zeros.mean(axis=0))[:, ::2]


def span_thresholds(subspace, tile, truth, seed):
    """The family-wise error and the power, each as a mean over the maps of the basis (m, w)."""
    maps = subspace.maps(tile, Flips.of(subspace.correction.unit_count, seed, PERMUTATIONS))
    rows = zip(maps["_basis_t"], maps[f"_basis{LARGEST}"], strict=True)
    passed = np.array([thresholds.family_wise(*row) for row in rows]) <= 0.05
    return {
        "fwe": (passed & (np.abs(truth) < _ZERO).all(axis=0)).any(axis=1).mean(),
        "power": passed.mean(axis=1, where=strongest(truth)).mean(),
    }


def _span(trial, data, zeros, truth, overlap, m, rng, seed):
    """That of the first m components, and a regression on it."""
    sample, units, group = trial.sample, trial.diagnostics.spikes.units, range(m)
    true, own = truth.components[:m], sample.coordinates(data)[:m]
    rotation = varimax(varimax_moments(own), sample.eigenvalues[:m])
    nearest = procrustes(overlap[:m, :m]) @ true
    maps = Subspace.of(sample, units, group, LEVEL).maps(data)
    subspace = Subspace.of(sample, units, group, LEVEL, rotation)
    rotated = subspace.maps(data)
    padded_truth = np.pad(rotation.T @ nearest, ((0, 0), (0, zeros.shape[1])))
    least = regions.subspace_thresholds(trial.replicates.a, LEVEL)[m - 1]
    # The outcome follows each of the first four components, and they explain half of it.
    slopes = np.array([1, -0.7, 0.5, 0.5]) / np.sqrt(2 * truth.eigenvalues[:4])
    outcome = data @ (slopes @ truth.components[:4]) + rng.standard_normal(sample.n)
    pattern = Corrected(CorrectedPattern.of(sample, units, m, outcome, 0, LEVEL)).maps(data)
    return {
        "verdict": trial.diagnostics.span(group).verdict,
        "length": strong_coverage(maps, "", np.linalg.norm(true, axis=0)[None])[0],
        "basis": strong_coverage(maps, "_basis", nearest).mean(),
        "varimax": strong_coverage(rotated, "_basis", rotation.T @ nearest).mean(),
        "region": np.linalg.norm(overlap[:m, :m]) >= least,
        "pattern": strong_coverage(pattern, "_corrected", (slopes[:m] @ true)[None])[0],
        **span_thresholds(subspace, np.hstack([data, zeros]), padded_truth, seed),
    }


def measure(name, n, seed):
    """A row for each of the first K components, and one for the span of 2 or, in turn, of K."""
    population, (data, sample, rng) = POPULATIONS[name], draw(name, n, seed)
    truth = population.truth
    trial = Trial.of(sample, population.scheme(n), K, LEVEL, REPLICATES, seed)
    overlap = sample.coordinates(data @ truth.components.T)
    m = getattr(population, "tied", 0) or 2 + seed % 2
    zeros = _zeros_of_a_span(name, data, trial.scheme, rng)
    span = _span(trial, data, zeros, truth, overlap, m, rng, seed)
    return _components(trial, data, truth, overlap, seed), span
