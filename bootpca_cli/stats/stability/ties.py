"""Bartlett's test of neighbouring eigenvalues, as in figure 2 of Tu et al. (2009)."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.pca.sample import Sample

TIE_LEVEL = 0.05


@dataclass(frozen=True)
class Ties:
    """Bartlett's test of l_j = l_(j+1), and the groups that its ties chain together."""

    statistic: Array  # (rank - 1,): chi-squared on 2 degrees of freedom

    @classmethod
    def of(cls, sample: Sample) -> "Ties":
        """Test each of the sample's eigenvalues against the next."""
        larger = sample.eigenvalues[:-1]
        smaller = sample.eigenvalues[1:]
        relative_gaps = (larger - smaller) / (larger + smaller)
        return cls(-sample.dof * np.log1p(-(relative_gaps**2)))

    @property
    def p_values(self) -> Array:
        """The p-value (rank - 1,) of each test."""
        return np.asarray(np.exp(-self.statistic / 2))

    @property
    def safe_cut(self) -> Array:
        """Whether keeping components 1 to j leaves every group whole, for each j: (rank,)."""
        return np.append(self.p_values < TIE_LEVEL, True)

    @property
    def groups(self) -> Array:
        """Each component's group (rank,), counted from 1."""
        return np.asarray(1 + np.append(0, np.cumsum(self.safe_cut[:-1])))

    @property
    def sizes(self) -> Array:
        """The size (rank,) of each component's group."""
        return np.asarray(np.bincount(self.groups)[self.groups])
