"""How well a pattern tells two groups apart, in the images that a replicate left out.

bootpca's own. Only images left out of the same replicate are compared. Pooling over replicates
would bias the result, since leaving out a patient lowers that replicate's odds of being one.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array

FALSE_POSITIVE_RATES = np.linspace(0, 1, 101)
_TIE_DIGITS = 9


def _curve(values: Array, cases: Array) -> tuple[Array, Array]:
    """The corners of the ROC curve, in which ties make a slope."""
    places = np.unique(-values.round(_TIE_DIGITS), return_inverse=True)[1]
    false, true = (np.append(0, np.cumsum(np.bincount(places, own))) for own in (1 - cases, cases))
    return false / false[-1], true / true[-1]


def area(values: Array, cases: Array) -> float:
    """The chance that a case (1) has a larger value than a reference image (0)."""
    false, true = _curve(values, cases)
    return float(np.trapezoid(true, false))


@dataclass(frozen=True)
class Roc:
    """A row for each replicate that left out images of both groups."""

    areas: Array  # (b,)
    curves: Array  # (b, rates): the true positive rate at each of FALSE_POSITIVE_RATES

    @classmethod
    def out_of_bag(cls, predictions: Array, counts: Array, cases: Array) -> "Roc":
        areas, curves = [], []
        for values, out in zip(predictions, (counts == 0) & ~np.isnan(predictions), strict=True):
            if 0 < cases[out].sum() < out.sum():
                false, true = _curve(values[out], cases[out])
                areas.append(np.trapezoid(true, false))
                curves.append(np.interp(FALSE_POSITIVE_RATES + 1e-13, false, true))
        return cls(np.array(areas), np.reshape(curves, (len(areas), len(FALSE_POSITIVE_RATES))))


def z_scores(values: Array, own: Array, counts: Array) -> Array:
    """Values (B, m) against the mean and SD of `own` (B, n), each counted `counts` (B, n) times."""
    own, total = np.where(counts > 0, own, 0), counts.sum(axis=1, keepdims=True)
    total = np.where(total > 1, total, np.nan)
    mean = np.sum(counts * own, axis=1, keepdims=True) / total
    sd = np.sqrt(np.sum(counts * (own - mean) ** 2, axis=1, keepdims=True) / (total - 1))
    return np.asarray((values - mean) / np.where(sd > 1e-9 * np.abs(mean), sd, np.nan))
