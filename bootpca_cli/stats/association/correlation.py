"""Pearson's correlation and correlation ratio, with the F test of least squares.

They are textbook measures. Setting them side by side, by adjusted R², is bootpca's own choice.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array


@dataclass(frozen=True)
class Association:
    values: Array  # (K,): r, or the correlation ratio
    images: int
    parameters: int  # 1 for a number, or the groups less 1

    @property
    def beyond_chance(self) -> Array:
        """Adjusted R², which is near 0 under chance however many groups there are."""
        left = self.images - self.parameters - 1
        return np.asarray(1 - (1 - self.values**2) * (self.images - 1) / left)

    @property
    def p(self) -> Array:
        from scipy.special import betainc

        left = self.images - self.parameters - 1
        return np.asarray(betainc(left / 2, self.parameters / 2, (1 - self.values**2).clip(0)))


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return np.asarray(centred / np.where(lengths > 0, lengths, 1))


def with_number(scores: Array, number: Array) -> Association:
    """For scores (n, K) and a number (n,)."""
    return Association(_standardised(number) @ _standardised(scores), len(scores), 1)


def with_groups(scores: Array, codes: Array) -> Association:
    """For scores (n, K) and group codes (n,), which count from 0 and skip none."""
    sizes = np.bincount(codes)
    between = [np.sum(np.bincount(codes, each) ** 2 / sizes) for each in _standardised(scores).T]
    return Association(np.sqrt(between), len(scores), len(sizes) - 1)
