"""How the latent variables fare in images that had no part in them. bootpca's own.

Each training set has its own weights and SVD. Clusters, and stretches of a time series, are never
split. The signs of U and V flip together, so no figure for a whole latent variable needs them to
be matched to the sample's, which would let the held-out images in.

Held-out images are adjusted with the whole sample's covariate fit, and `--correlation` uses the
whole sample's SDs in the folds and halves. Neither step relates an image to its behaviours. In a
time series, the held-out stretches lie next to the others, so these figures are too high.

With strata, the held-out and split-half figures lose the strata's means, as the test does. The
saliences keep them, and a caveat says so. The interval of the held-out correlation is from each
cluster's influence, with the variance doubled because every person both trains and is held out.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator, members
from bootpca_cli.stats.corrected.loadings import t_quantile
from bootpca_cli.stats.corrected.saliences import LEAST_CLEARANCE, CorrectedSaliences
from bootpca_cli.stats.linalg import divide, project_out
from bootpca_cli.stats.pls.latent import Latent, Problem, cross_blocks, resample_weights

FOLDS = 10
REPEATS = 5  # of the cross-validation
SPLITS = 50  # into halves
STEADY_WEIGHTS = 0.9  # the mean cosine of the replicates' weights with the sample's
LARGE_MIXING = 0.2
AGREEING_HALVES = 0.5  # here about two thirds of the whole sample's map is signal
FEWEST_UNITS = 6
_STREAM = 18


def _units(scheme: Scheme) -> Array:
    """Label each image (n,), from 0, with the cluster or stretch that is held out whole."""
    if not scheme.block_length:
        return scheme.clusters
    units = np.empty(len(scheme.strata), int)
    for index, run in enumerate(members(scheme.strata)):
        units[run] = index * FOLDS + np.arange(len(run)) * FOLDS // len(run)
    return np.asarray(np.unique(units, return_inverse=True)[1])


def fold_count(scheme: Scheme) -> int:
    """Count the folds of the cross-validation. A small sample has one for each unit."""
    return min(FOLDS, len(np.unique(_units(scheme))))


def _partitions(scheme: Scheme, parts: int, times: int, seed: int) -> Array:
    """Draw the part that each image falls in (times, n). Each stratum is shared out evenly."""
    units = _units(scheme)
    strata = scheme.strata[np.unique(units, return_index=True)[1]]
    shuffle = generator(seed, parts, _STREAM).random((times, len(strata)))
    order = np.argsort(strata + shuffle, axis=1)
    return np.asarray((np.argsort(order, axis=1) % parts)[:, units])


def _fitted(problem: Problem, latent: Latent, counts: Array) -> tuple[Array, Array]:
    """Return U (b, rank, K) and V (b, m, K) from the images with counts (b, n) alone.

    Both are zero for a latent variable that those images lack.
    """
    cross = cross_blocks(problem, counts)
    values, v = resample_weights(cross @ cross.mT, latent, problem.contrasts is not None)
    present = values > 1e-6 * latent.singular_values
    return divide(cross.mT @ v, (values * present)[:, None]), v * present[:, None]


def correlation(first: Array, second: Array) -> Array:
    """Correlate, along the first axis, values whose mean or fit is already removed."""
    norms = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return np.asarray(np.sum(first * second, axis=0) / np.where(norms > 0, norms, np.nan))


@dataclass(frozen=True)
class CrossValidation:
    """Each image's brain and design scores, on latent variables that were fitted without it."""

    brain: Array  # (REPEATS, n, K)
    design: Array  # (REPEATS, n, K)
    units: Array  # (n,): the cluster or stretch that each image is held out with

    @classmethod
    def of(cls, problem: Problem, latent: Latent, scheme: Scheme, seed: int) -> "CrossValidation":
        """Hold out each of FOLDS folds in turn, in each of REPEATS partitions."""
        images = project_out(problem.model.nuisance, problem.images)
        predictors = problem.model.predictors
        brain, design = np.zeros((2, REPEATS, len(images), latent.k))
        for repeat, folds in enumerate(_partitions(scheme, FOLDS, REPEATS, seed)):
            test_sets = folds == np.unique(folds)[:, None]
            saliences, weights = _fitted(problem, latent, 1.0 - test_sets)
            for test_set, u, v in zip(test_sets, saliences, weights, strict=True):
                brain[repeat, test_set] = images[test_set] @ u
                design[repeat, test_set] = predictors[test_set] @ v
        return cls(brain, design, _units(scheme))

    @property
    def correlations(self) -> Array:
        """The held-out brain and design scores have these correlations (K,), over all repeats."""
        return correlation(np.vstack(list(self.brain)), np.vstack(list(self.design)))

    def by_column(self, predictors: Array, blocks: Array) -> Array:
        """Correlate the held-out brain scores with each predictor (n, m) in its cell: (m, K)."""
        norms = np.sqrt(blocks.T @ np.mean(self.brain**2, axis=0))
        norms *= np.linalg.norm(predictors, axis=0)[:, None]
        return np.asarray(predictors.T @ self.brain.mean(0) / np.where(norms > 0, norms, np.nan))

    def interval(self, level: float) -> tuple[Array, Array]:
        """Return the ends (K,) of the correlations' intervals.

        They are from each unit's influence, on Fisher's scale, with the variance doubled. A pair
        of people counts twice, once with each held out, which doubles it where there is no
        association; where there is, this errs on the wide side.
        """
        r = np.clip(self.correlations, -1 + 1e-12, 1 - 1e-12)
        x = divide(self.brain, np.sqrt(np.sum(self.brain**2, axis=(0, 1))))
        y = divide(self.design, np.sqrt(np.sum(self.design**2, axis=(0, 1))))
        count = int(self.units.max()) + 1
        influence = np.zeros((count, len(r)))
        np.add.at(influence, self.units, np.sum(x * y - r * (x * x + y * y) / 2, axis=0))
        se = np.sqrt(2 * np.sum(influence**2, axis=0) * count / (count - 1)) / (1 - r**2)
        margin = t_quantile(count - 1, level) * se
        return np.tanh(np.arctanh(r) - margin), np.tanh(np.arctanh(r) + margin)


def split_half(problem: Problem, latent: Latent, scheme: Scheme, seed: int) -> tuple[Array, Array]:
    """Return the mean cosines (K,) between two halves' saliences, and between their weights.

    Each is signed by the other. Without that, any two halves would agree by both resembling the
    first principal component; with it, chance gives zero.
    """
    by_split = []
    for half in _partitions(scheme, 2, SPLITS, seed):
        u, v = _fitted(problem, latent, np.array([half, 1 - half]))
        by_split.append([np.sum(u[0] * u[1], axis=0), np.sum(v[0] * v[1], axis=0)])
    cosines = np.array(by_split)  # (SPLITS, 2, K)
    usable = np.count_nonzero(cosines[:, 0], axis=0)
    signed = cosines * np.sign(cosines[:, ::-1])
    saliences, weights = np.sum(signed, axis=0) / np.where(usable, usable, np.nan)
    return saliences, weights


def mixing(drawn: Array, weights: Array, real: Array) -> Array:
    """Return the RMS part (K,) of each latent variable's replicates that lies along the others.

    `drawn` (B, m, K) are the replicates' weights, and `weights` (m, K) the sample's. Only the
    others that are `real` (K,) count.
    """
    others = real[:, None] & ~np.eye(len(real), dtype=bool)
    mean_squares = np.mean((weights.T @ drawn) ** 2, axis=0)
    return np.asarray(np.sqrt(np.sum(mean_squares * others, axis=0)))


def doubts(corrected: CorrectedSaliences) -> list[str]:
    """Name what is against the intervals of each latent variable, or give an empty string."""
    clear = (corrected.clearance >= LEAST_CLEARANCE) & (corrected.cosines >= STEADY_WEIGHTS)
    if_clear = np.where(corrected.effective_units < FEWEST_UNITS, "few_images", "")
    return list(map(str, np.where(clear, if_clear, "marginal")))


def verdict(
    alpha: float,
    p: float,
    cv_lower: float,
    halves: float,
    weights_cosine: float,
    mixed: float,
    doubt: str,
    *,
    corrected: bool,
) -> str:
    """Return the first of the checks that a latent variable fails, or "reliable".

    Corrected maps allow for mixing and for noise, so those checks are of the plain maps alone.
    """
    if np.isnan(p):
        return "untested"
    if p > alpha:
        return "noise"
    # The negated comparisons make a NaN fail its check.
    if not cv_lower > 0:
        return "unconfirmed"
    if not weights_cosine >= STEADY_WEIGHTS or (mixed > LARGE_MIXING and not corrected):
        return "rotates"
    if not corrected and not halves >= AGREEING_HALVES:
        return "noisy_map"
    return doubt or "reliable"
