"""How many components to keep: the variability plot of Tu, Chen and Chen (2009)."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.sample import Sample

TIE_LEVEL = 0.05


def variability(cosines: Array) -> Array:
    """(K,): 1 - the mean |cosine| (B, K) between replicate and sample components."""
    return np.asarray(1 - cosines.mean(axis=0))


def analytic_measure(eigenvalues: Array, k: int) -> Array:
    """(k,): the sum over h of l_h l_k / (l_h - l_k)^2; infinite for an exact tie."""
    with np.errstate(divide="ignore"):
        terms = eigenvalues[:k, None] * eigenvalues / (eigenvalues[:k, None] - eigenvalues) ** 2
    np.fill_diagonal(terms, 0)
    return np.asarray(terms.sum(axis=1))


def tied_lower_bound(size: int) -> float:
    """The variability that a group of `size` equal eigenvalues gives at least (theorem 1c)."""
    return float(1 - np.mean(1 / np.sqrt(np.arange(1, size + 1))))


@dataclass(frozen=True)
class Ties:
    """Bartlett's test of l_j = l_(j+1), and the groups that its ties chain together."""

    statistic: Array  # (rank - 1,): chi-squared on 2 degrees of freedom

    @classmethod
    def of(cls, sample: Sample) -> "Ties":
        first, second = sample.eigenvalues[:-1], sample.eigenvalues[1:]
        return cls(-sample.freedom * np.log1p(-(((first - second) / (first + second)) ** 2)))

    @property
    def p_values(self) -> Array:
        return np.asarray(np.exp(-self.statistic / 2))

    @property
    def safe_cut(self) -> Array:
        """(rank,): whether keeping components 1 to j leaves every group whole."""
        return np.append(self.p_values < TIE_LEVEL, True)

    @property
    def groups(self) -> Array:
        """(rank,): each component's group, counted from 1."""
        return np.asarray(1 + np.append(0, np.cumsum(self.safe_cut[:-1])))

    @property
    def sizes(self) -> Array:
        """(rank,): the size of each component's group."""
        return np.asarray(np.bincount(self.groups)[self.groups])

    def group_of(self, component: int) -> tuple[int, int]:
        """The first and last component, counted from 1, of the group that holds this one."""
        same = np.flatnonzero(self.groups == self.groups[component - 1])
        return int(same[0]) + 1, int(same[-1]) + 1
