"""Which new images lie where the sample has nobody. The limits are bootpca's own."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.screening.flags import FEWEST_VALUES, far_limit, scale_ratios

_MARGINS = 1.5, 2.5  # the least and the most, as times the sample's own extreme
_SCORE_SDS, _SCORE_MARGIN = 8.0, 3.5
_EVEN_TAIL, _LONG_TAIL = 0.55, 15.0
_MOST_SCORES, _IMAGES_A_SCORE = 10, 10
_SMALL_SAMPLE, _ALWAYS_FAR = 35, 6.0
_CROPPED = 0.05  # of the mask
_FEWEST_FOR_RANGE, _MOST_VARIABLES, _VARIABLE_RANGES = 10, 1000, 3.0


@dataclass
class Sums:
    """Over voxels, for the sample's n images and then the m new ones. Tiles' sums add up."""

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
        """Each pair is the sample's tile (n, w) and the new one (m, w). `zero` is (n + m, w)."""
        (sample, new), n = prepared, len(raw[0])
        gaps = np.zeros(len(zero), int)
        if zero.any():
            lacking = zero[:n].sum(axis=0)
            gaps = np.append(zero[:n, lacking == 1].sum(1), zero[n:, lacking == 0].sum(1))
        strays = outside(*raw, _VARIABLE_RANGES).sum(axis=1) if ranged else np.zeros(len(new), int)
        sizes = np.concatenate([np.einsum("ij,ij->i", own, own, dtype=float) for own in raw])
        squares, present = np.einsum("ij,ij->i", new, new), zero.shape[1] - zero.sum(axis=1)
        return cls(sample @ new.T, new.sum(axis=1), squares, sizes, present, gaps, strays)

    def __iadd__(self, other: Self) -> Self:
        for name in (field.name for field in fields(self)):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        return self


def has_ranges(sample: Sample) -> bool:
    """Whether a matrix's variables are few enough to be judged one by one."""
    return sample.p <= _MOST_VARIABLES and sample.n >= _FEWEST_FOR_RANGE


def _caution(n: int) -> float:
    """A small sample shows little of its population's spread."""
    return 1 + (_SMALL_SAMPLE / n) ** 2


def outside(known: Array, new: Array, ranges: float = 0.5) -> Array:
    """(m, w): values that lie so many ranges beyond those of the sample (n, w). The room is
    greater if the sample is small, and on the side of a long tail."""
    low, middle, high = np.percentile(known.astype(float), [0, 50, 100], axis=0, method="linear")
    tail = np.where(new > middle, high - middle, middle - low)
    room = high - low + _LONG_TAIL * np.maximum(tail - _EVEN_TAIL * (high - low), 0)
    beyond = np.maximum(low - new, new - high)
    return np.asarray((beyond > ranges * _caution(len(known)) * room) & (high > low))


def _above(known: Array, new: Array) -> Array:
    """Sizes (m,) that are far from the sample's (n,), and well past its last ordinary one."""
    faulty = scale_ratios(known) != 1  # if many are, they are part of the population
    logs = np.log(known[(known > 0) & ~(faulty & (faulty.mean() < 0.05))])
    if len(logs) < 3:
        return np.zeros(len(new), bool)
    middle, last = np.median(logs), logs.max()
    spread = min(far_limit(logs) * _caution(len(logs)), np.log(_ALWAYS_FAR))
    margin = np.clip(last - middle, *np.log(_MARGINS)) * (1 + 20 / len(logs))
    return np.asarray(new > np.exp(max(middle + spread, last + min(margin, np.log(_ALWAYS_FAR)))))


def _far(sample: Sample, squares: Array, scores: Array, leverage: Array) -> Array:
    """From the mean, along a leading component, or from the space that those span."""
    k = min(_MOST_SCORES, sample.n // _IMAGES_A_SCORE, sample.rank)
    # A fit shrinks the residual of its own image, and adds its error to that of a new one.
    left = 1 - np.sum(sample.design**2, axis=1)
    weights = np.where(left > 1e-6, divide(np.ones(sample.n), left), 0)
    known = sample.image_squares * weights, sample.scores(k) ** 2 * weights[:, None]
    new = squares / (1 + leverage), scores[:, :k] ** 2 / (1 + leverage[:, None])
    found = _above(np.sqrt(known[0]), np.sqrt(new[0]))
    limits = np.maximum(_SCORE_SDS**2 * known[1].mean(0), _SCORE_MARGIN**2 * known[1].max(0))
    found |= (new[1] > limits).any(axis=1)
    if sample.rank >= 2 * k + FEWEST_VALUES:
        own, theirs = (np.sqrt(np.maximum(a - b.sum(axis=1), 0)) for a, b in (known, new))
        found |= _above(
            own, theirs * (1 - 2 * k / sample.n)
        )  # components fit their own sample best
    return found


def unlike(
    sample: Sample, sums: Sums, scores: Array, leverage: Array, flat: Array, kinds: list[str]
) -> Array:
    """(m,): each new image's fault, or "". `scores` are on the sample's components, `flat` says
    who has one value throughout, and `kinds` are looked for."""
    n, p = sample.n, sample.p
    sizes = np.sqrt(divide(sums.raw_squares, sums.present.astype(float)))
    inverse = divide(np.ones(len(sizes)), sizes)
    larger = _above(sizes[:n], sizes[n:])
    smaller = _above(inverse[:n], inverse[n:])
    dense = p >= FEWEST_VALUES and 2 * np.median(sums.present[:n]) > p  # unlike lesion maps
    found = {
        "blank": flat & dense,
        "cropped": (
            sums.gaps[n:] > max(_CROPPED * p, 3 * np.percentile(sums.gaps[:n], 90, method="linear"))
        )
        & dense,
        "mis-scaled": (larger | smaller) & dense,
    }
    found = {kind: own for kind, own in found.items() if kind in kinds}
    found["far"] = _far(sample, sums.squares, scores, leverage) | (sums.strays > 0)
    return np.select(list(found.values()), list(found), "")
