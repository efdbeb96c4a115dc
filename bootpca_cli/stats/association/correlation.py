"""Pearson's correlation and correlation ratio, with the F test of least squares.

They are textbook measures. Setting them side by side, by adjusted R², is bootpca's own choice.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array


@dataclass(frozen=True)
class Association:
    """How closely each of K scores goes with one number, or with one set of groups."""

    values: Array  # (K,): r, or the correlation ratio
    images: int
    parameters: int  # 1 for a number, or the groups less 1

    @property
    def _residual_dof(self) -> int:
        return self.images - self.parameters - 1

    @property
    def adjusted_r_squared(self) -> Array:
        """The adjusted R² (K,), which is near 0 under chance however many groups there are."""
        return np.asarray(1 - (1 - self.values**2) * (self.images - 1) / self._residual_dof)

    @property
    def p(self) -> Array:
        """The p-value (K,) of the F test."""
        from scipy.special import betainc

        unexplained = (1 - self.values**2).clip(0)
        return np.asarray(betainc(self._residual_dof / 2, self.parameters / 2, unexplained))


def _standardised(columns: Array) -> Array:
    """Centre each column, and scale it to length 1 unless it is constant."""
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(lengths > 0, lengths, 1))


def with_number(scores: Array, number: Array) -> Association:
    """Correlate scores (n, K) with a number (n,)."""
    correlations = _standardised(number) @ _standardised(scores)
    return Association(correlations, images=len(scores), parameters=1)


def with_groups(scores: Array, codes: Array) -> Association:
    """Relate scores (n, K) to group codes (n,), which count from 0 and skip none."""
    sizes = np.bincount(codes)
    between = [np.sum(np.bincount(codes, each) ** 2 / sizes) for each in _standardised(scores).T]
    return Association(np.sqrt(between), images=len(scores), parameters=len(sizes) - 1)
