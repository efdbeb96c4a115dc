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
    """Return the false and true positive rates at the ROC curve's corners. Ties make a slope."""
    ranks = np.unique(-values.round(_TIE_DIGITS), return_inverse=True)[1]
    false_positives = np.append(0, np.cumsum(np.bincount(ranks, 1 - cases)))
    true_positives = np.append(0, np.cumsum(np.bincount(ranks, cases)))
    return false_positives / false_positives[-1], true_positives / true_positives[-1]


def area(values: Array, cases: Array) -> float:
    """Return the AUC: the chance that a case (1) has a larger value than a reference image (0)."""
    false_rates, true_rates = _curve(values, cases)
    return float(np.trapezoid(true_rates, false_rates))


@dataclass(frozen=True)
class Roc:
    """Out-of-bag ROC curves, with a row for each replicate that left out images of both groups."""

    areas: Array  # (b,)
    curves: Array  # (b, rates): the true positive rate at each of FALSE_POSITIVE_RATES

    @classmethod
    def out_of_bag(cls, predictions: Array, counts: Array, cases: Array) -> "Roc":
        """Trace the curves, from predictions and counts (B, n), and which images are cases (n,)."""
        areas = []
        curves = []
        scored = (counts == 0) & ~np.isnan(predictions)
        for values, left_out in zip(predictions, scored, strict=True):
            if 0 < cases[left_out].sum() < left_out.sum():
                false_rates, true_rates = _curve(values[left_out], cases[left_out])
                areas.append(np.trapezoid(true_rates, false_rates))
                # Where the curve rises vertically, the small shift takes the top of the rise.
                curves.append(np.interp(FALSE_POSITIVE_RATES + 1e-13, false_rates, true_rates))
        return cls(np.array(areas), np.reshape(curves, (len(areas), len(FALSE_POSITIVE_RATES))))


def z_scores(values: Array, reference: Array, counts: Array) -> Array:
    """Standardise values (B, m) by the mean and SD of the reference (B, n) in each replicate.

    Each reference value is counted `counts` (B, n) times. Where they do not vary, z is NaN.
    """
    reference = np.where(counts > 0, reference, 0)
    total = counts.sum(axis=1, keepdims=True)
    total = np.where(total > 1, total, np.nan)
    mean = np.sum(counts * reference, axis=1, keepdims=True) / total
    sd = np.sqrt(np.sum(counts * (reference - mean) ** 2, axis=1, keepdims=True) / (total - 1))
    return np.asarray((values - mean) / np.where(sd > 1e-9 * np.abs(mean), sd, np.nan))
