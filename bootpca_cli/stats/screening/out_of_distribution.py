"""Which new images are out of the sample's distribution. The limits are bootpca's own."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.screening.flags import FEWEST_VALUES, far_limit, scale_ratios

_SMALL_SAMPLE = 35  # images, at which the limits are doubled
_CROPPED_SHARE = 0.05  # of the mask

# Sizes and distances
_MARGINS = 1.5, 2.5  # the least and the most, as times the sample's own extreme
_ALWAYS_FAR = 6.0  # the largest factor that is asked

# Scores
_SCORE_SDS = 8.0
_SCORE_MARGIN = 3.5  # times the sample's own extreme
_MOST_SCORES = 10
_IMAGES_PER_SCORE = 10

# Single variables
_FEWEST_FOR_RANGE = 10  # images
_MOST_VARIABLES = 1000
_VARIABLE_RANGES = 3.0
_EVEN_TAIL = 0.55  # of the range, from the median to an end
_LONG_TAIL = 15.0  # times what a tail has beyond that is added to the range


@dataclass
class NewImageSums:
    """Sums over voxels, for the sample's n images and then the m new ones. Tiles' sums add up."""

    products: Array  # (n, m), of the prepared images
    totals: Array  # (m,), prepared
    squares: Array  # (m,), prepared
    raw_squares: Array  # (n + m,), before anything is regressed out
    present: Array  # (n + m,): voxels that are not zero
    gaps: Array  # (n + m,): zeros where the rest of the sample has none
    strays: Array  # (m,): variables far outside the sample's range

    @classmethod
    def of(
        cls, prepared: tuple[Array, Array], raw: tuple[Array, Array], zero: Array, ranged: bool
    ) -> Self:
        """Sum over one tile. Each pair is the sample's tile (n, w) and the new one (m, w).

        `zero` (n + m, w) marks the zeros, and `ranged` says whether to check each variable's range.
        """
        sample, new = prepared
        raw_sample, raw_new = raw
        n = len(raw_sample)
        gaps = np.zeros(len(zero), int)
        if zero.any():
            zeros_in_sample = zero[:n].sum(axis=0)
            sample_gaps = zero[:n, zeros_in_sample == 1].sum(axis=1)
            new_gaps = zero[n:, zeros_in_sample == 0].sum(axis=1)
            gaps = np.append(sample_gaps, new_gaps)
        strays = np.zeros(len(new), int)
        if ranged:
            strays = outside(raw_sample, raw_new, _VARIABLE_RANGES).sum(axis=1)
        raw_squares = [np.einsum("ij,ij->i", tile, tile, dtype=float) for tile in raw]
        return cls(
            products=sample @ new.T,
            totals=new.sum(axis=1),
            squares=np.einsum("ij,ij->i", new, new),
            raw_squares=np.concatenate(raw_squares),
            present=zero.shape[1] - zero.sum(axis=1),
            gaps=gaps,
            strays=strays,
        )

    def __iadd__(self, other: Self) -> Self:
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name) + getattr(other, field.name))
        return self


def has_ranges(sample: Sample) -> bool:
    """Say whether a matrix's variables are few enough to be judged one by one."""
    return sample.p <= _MOST_VARIABLES and sample.n >= _FEWEST_FOR_RANGE


def _small_sample_inflation(n: int) -> float:
    """Return the factor that widens a limit, as a small sample shows little of the true spread."""
    return 1 + (_SMALL_SAMPLE / n) ** 2


def outside(known: Array, new: Array, ranges: float = 0.5) -> Array:
    """Say which new values (m, w) lie so many ranges beyond those of the sample (n, w).

    More is allowed if the sample is small, and on the side of a long tail.
    """
    low, middle, high = np.percentile(known.astype(float), [0, 50, 100], axis=0, method="linear")
    span = high - low
    tail = np.where(new > middle, high - middle, middle - low)
    widened_span = span + _LONG_TAIL * np.maximum(tail - _EVEN_TAIL * span, 0)
    allowed = ranges * _small_sample_inflation(len(known)) * widened_span
    excess = np.maximum(low - new, new - high)
    return np.asarray((excess > allowed) & (high > low))


def _too_large(sample_sizes: Array, new_sizes: Array) -> Array:
    """Say which sizes (m,) are far above the sample's (n,), and well past its last ordinary one."""
    ordinary = sample_sizes > 0
    mis_scaled = scale_ratios(sample_sizes) != 1
    if mis_scaled.mean() < 0.05:  # if more are, they are part of the population
        ordinary &= ~mis_scaled
    logs = np.log(sample_sizes[ordinary])
    if len(logs) < 3:
        return np.zeros(len(new_sizes), bool)
    middle = np.median(logs)
    largest = logs.max()
    spread = min(far_limit(logs) * _small_sample_inflation(len(logs)), np.log(_ALWAYS_FAR))
    margin = np.clip(largest - middle, *np.log(_MARGINS)) * (1 + 20 / len(logs))
    margin = min(margin, np.log(_ALWAYS_FAR))
    return np.asarray(new_sizes > np.exp(max(middle + spread, largest + margin)))


def _far(sample: Sample, squares: Array, scores: Array, leverage: Array) -> Array:
    """Say which new images are far from the mean, along a leading component, or from their span."""
    k = min(_MOST_SCORES, sample.n // _IMAGES_PER_SCORE, sample.rank)
    # A fit shrinks the residual of its own image, and adds its error to that of a new one.
    shrinkage = 1 - np.sum(sample.design**2, axis=1)
    weights = np.where(shrinkage > 1e-6, divide(np.ones(sample.n), shrinkage), 0)
    sample_squares = sample.image_squares * weights
    sample_score_squares = sample.scores(k) ** 2 * weights[:, None]
    new_squares = squares / (1 + leverage)
    new_score_squares = scores[:, :k] ** 2 / (1 + leverage[:, None])

    far = _too_large(np.sqrt(sample_squares), np.sqrt(new_squares))
    score_limits = np.maximum(
        _SCORE_SDS**2 * sample_score_squares.mean(axis=0),
        _SCORE_MARGIN**2 * sample_score_squares.max(axis=0),
    )
    far |= (new_score_squares > score_limits).any(axis=1)
    if sample.rank >= 2 * k + FEWEST_VALUES:
        sample_residuals = np.sqrt(np.maximum(sample_squares - sample_score_squares.sum(axis=1), 0))
        new_residuals = np.sqrt(np.maximum(new_squares - new_score_squares.sum(axis=1), 0))
        # Components fit their own sample best.
        far |= _too_large(sample_residuals, new_residuals * (1 - 2 * k / sample.n))
    return far


def unlike(
    sample: Sample,
    sums: NewImageSums,
    scores: Array,
    leverage: Array,
    flat: Array,
    kinds: list[str],
) -> Array:
    """Name each new image's fault (m,), or give "" where it has none.

    `scores` are on the sample's components, and `flat` says which images have one value throughout.
    "far" is always looked for, and "blank", "cropped" and "mis-scaled" if they are in `kinds`.
    """
    n = sample.n
    p = sample.p
    sizes = np.sqrt(divide(sums.raw_squares, sums.present.astype(float)))
    inverse_sizes = divide(np.ones(len(sizes)), sizes)
    larger = _too_large(sizes[:n], sizes[n:])
    smaller = _too_large(inverse_sizes[:n], inverse_sizes[n:])
    most_gaps = max(_CROPPED_SHARE * p, 3 * np.percentile(sums.gaps[:n], 90, method="linear"))
    dense = p >= FEWEST_VALUES and 2 * np.median(sums.present[:n]) > p  # unlike lesion maps
    # An image is given the first fault that it has.
    faults = {
        "blank": flat & dense,
        "cropped": (sums.gaps[n:] > most_gaps) & dense,
        "mis-scaled": (larger | smaller) & dense,
    }
    faults = {kind: flagged for kind, flagged in faults.items() if kind in kinds}
    faults["far"] = _far(sample, sums.squares, scores, leverage) | (sums.strays > 0)
    return np.select(list(faults.values()), list(faults), "")
