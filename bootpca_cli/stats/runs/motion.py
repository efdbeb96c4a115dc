"""Head motion. Framewise displacement is that of Power et al. (2012); the rest is bootpca's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import members
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.runs.cleaning import Cleaning

_HEAD_RADIUS = 50  # mm
_NOTABLE_CORRELATION = 0.3
_ALPHA = 0.003  # of each of the three tests, for all the components together


def framewise_displacement(translations: Array, rotations: Array) -> Array:
    """Return the displacement (T,) in mm, from (T, 3) in mm and (T, 3) in radians.

    That of the first volume is NaN.
    """
    steps = np.abs(np.diff(np.hstack([translations, _HEAD_RADIUS * rotations]), axis=0))
    return np.append(np.nan, steps.sum(axis=1))


def head_series(displacement: Array, position: Array, cleaning: Cleaning | None) -> Array:
    """Return a run's displacement (T,) and position (T, 6) in mm as (T, 7), cleaned as it is.

    An artefact that follows them loses just what they lose. One that was fitted is 0.
    """
    known = np.isfinite(displacement)
    filled = np.where(known, displacement, displacement[known].mean() if known.any() else 0)
    series = np.column_stack([filled, position[:, :3], _HEAD_RADIUS * position[:, 3:]])
    return replace(cleaning, scale=None).clean(series).values if cleaning else series


@dataclass(frozen=True)
class Following:
    """How closely each of K scores follows a measure of the head."""

    correlations: Array  # (K,)
    notable: Array  # (K,): whether that is close, and beyond chance


@dataclass(frozen=True)
class MotionCheck:
    """How scores follow the head within runs."""

    displacement: Following  # by the score, or by its size where that follows more closely
    position: Following  # by the best blend of the six parameters, which is one for all the runs

    @classmethod
    def of(
        cls, scores: Array, displacement: Array, head: Array, runs: Array, dof: Array | None
    ) -> "MotionCheck":
        """Check scores (N, K) against the raw displacement (N,) and the `head_series` (N, 7).

        `dof` has the degrees of freedom that cleaning left each run. A jerk may push a score either
        way, so the score's size is checked too.
        """
        volumes = [rows for rows in members(runs) if np.isfinite(displacement[rows]).any()]
        if not volumes:
            unknown = Following(np.full(scores.shape[1], np.nan), np.zeros(scores.shape[1], bool))
            return cls(unknown, unknown)
        crowding = [1 if dof is None else len(rows) / dof[runs[rows[0]]] for rows in volumes]
        raw = np.nan_to_num(displacement)[:, None]
        signed = _following(scores, head[:, :1], volumes, crowding)
        sized = _following(np.abs(_centred(scores, volumes)), raw, volumes, [1] * len(volumes))
        by_size = sized.correlations > np.abs(signed.correlations)
        by_size = np.where(sized.notable == signed.notable, by_size, sized.notable)
        by_size &= sized.correlations > 0
        either = Following(
            np.where(by_size, sized.correlations, signed.correlations),
            np.where(by_size, sized.notable, signed.notable),
        )
        return cls(either, _following(scores, head[:, 1:], volumes, crowding))


def _centred(values: Array, volumes: Sequence[Array]) -> Array:
    centred = values.astype(float)
    for rows in volumes:
        centred[rows] -= centred[rows].mean(axis=0)
    return centred


def _following(
    scores: Array, measures: Array, volumes: Sequence[Array], crowding: Sequence[float]
) -> Following:
    """Correlate scores (N, K) with one measure (N, 1), or with the best blend of several (N, m).

    Each run's measures are scaled to the size of its score, so that it does not matter whether the
    runs were scaled. Chance is the variance of the products at all circular shifts in time, which
    allows for autocorrelation. It is raised by each run's `crowding`, its volumes for each degree
    of freedom.
    """
    from scipy.special import chdtrc

    k = scores.shape[1]
    m = measures.shape[1]
    scores = _centred(scores, volumes)
    measures = _centred(measures, volumes)
    products = np.zeros((k, m))
    measure_squares = np.zeros((k, m, m))
    chance = np.zeros((k, m, m))
    score_squares = np.zeros(k)
    for rows, run_crowding in zip(volumes, crowding, strict=True):
        run_measures = divide(measures[rows], np.asarray(np.linalg.norm(measures[rows])))
        squares = np.vecdot(scores[rows].T, scores[rows].T)
        spectra = np.fft.rfft(scores[rows], axis=0)[:, :, None]
        spectra = spectra.conj() * np.fft.rfft(run_measures, axis=0)[:, None, :]
        shifted = np.fft.irfft(spectra, len(rows), axis=0) * np.sqrt(squares)[:, None]  # (T, K, m)
        products += shifted[0]
        chance += np.einsum("tka,tkb->kab", shifted, shifted) * run_crowding / len(rows)
        measure_squares += squares[:, None, None] * (run_measures.T @ run_measures)
        score_squares += squares

    def quadratic(matrices: Array) -> Array:
        inverses = np.linalg.pinv(matrices, rtol=1e-9, hermitian=True)
        return np.asarray(np.einsum("ka,kab,kb->k", products, inverses, products))

    correlations = np.sqrt(divide(quadratic(measure_squares), score_squares).clip(0))
    if m == 1:
        correlations *= np.sign(products[:, 0])
    ranks = np.linalg.matrix_rank(chance, rtol=1e-9, hermitian=True)
    beyond_chance = chdtrc(np.maximum(ranks, 1), quadratic(chance)) < _ALPHA / k
    notable = beyond_chance & (np.abs(correlations) > _NOTABLE_CORRELATION)
    return Following(np.where(ranks > 0, correlations, np.nan), notable)
