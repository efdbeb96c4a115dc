"""Where the spectrum has clear gaps, and how many images would open one. bootpca's own.

A gap in the spectrum is clear if no component above it has a tilt over 1/6 towards any below it.
Components between two clear gaps form a `group`: they are tied with one another, but stand apart
from the rest. After the last clear gap comes the bulk, in which the eigenvalues fall smoothly and
nothing stands apart. Gaps are sought up to 15 components past K.

`images_needed` is the size at which about four cohorts in five would find the component
identifiable. It is extrapolated from the gap, less what chance adds to a sample's gaps. If the gap
could be chance alone (p > 0.05), the figure is a lower bound, and `images_needed_is_lower_bound`
says so. No number of images separates a true tie. For a component that is already identifiable, the
figure is at most n.
"""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.spikes import MAX_TILT, Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca.sample import Sample

_SOUGHT_PAST_K = 15
# A gap over its SD is z = 1 / (2 tilt). For a true tie, z^2 is chi-squared on 2 degrees of freedom.
_TIED_Z_SQUARED = 2
_ESTIMABLE_Z_SQUARED = 6  # p = 0.05
_NEEDED_Z_SQUARED = 13.5  # it passes 1 / (2 MAX_TILT)^2 in four cohorts of five
_UPPER_Z = 2  # SDs; generous, as a bound is given only where the gap came out small


@dataclass(frozen=True)
class TiedGroups:
    """Runs of components between clear gaps. After the last such gap comes the bulk."""

    cuts: list[int]  # from 0 up: the numbers of leading components that end at a clear gap

    @classmethod
    def of(cls, sample: Sample, k: int, units: Units) -> "TiedGroups":
        """Find the clear gaps among the first k components, and some way past them."""
        # Towards the end of a sample's spectrum, eigenvalues lie far apart by chance.
        count = max(k, min(k + _SOUGHT_PAST_K, sample.rank, sample.dof // 3))
        variances = Spikes.of(sample, count, units).rotation_variance
        cuts = [0]
        for cut in range(1, count + 1):
            if variances[:cut, cut:].max(initial=0) <= MAX_TILT**2:
                cuts.append(cut)
        # Running out of directions is no gap, and a span of all that is left says nothing.
        if cuts[-1] == min(sample.p, sample.dof) and cuts[-1] - cuts[-2] > 1:
            cuts.pop()
        return cls(cuts)

    @property
    def bulk_start(self) -> int:
        """The bulk starts at this component, counted from 0."""
        return self.cuts[-1]

    def around(self, component: int) -> range | None:
        """Return the group of a component, both counted from 0, or None if it is in the bulk."""
        return next((group for group in self.closed if component in group), None)

    @property
    def closed(self) -> list[range]:
        """These are the groups before the bulk, each of which ends at a clear gap."""
        return [range(*ends) for ends in zip(self.cuts, self.cuts[1:], strict=False)]


def images_needed(spikes: Spikes, n: int) -> tuple[Array, Array]:
    """Estimate with how many images four cohorts in five would pass the rule for the tilt.

    Returns the counts (K,), and whether each is only a lower bound (K,), because the deciding gap
    may be chance.
    """
    variances = np.maximum(spikes.rotation_variance, 1e-300)
    observed_z_squared = 1 / (4 * variances)
    may_be_chance = observed_z_squared < _ESTIMABLE_Z_SQUARED
    true_z_squared = np.where(
        may_be_chance,
        (np.sqrt(observed_z_squared) + _UPPER_Z) ** 2,
        observed_z_squared - _TIED_Z_SQUARED,
    )

    # With f times the images z^2 grows by f / (1 - noise + noise / f), where noise is the share of
    # the neighbour's eigenvalue that more images would spread more thinly. That is solved for f.
    added_by_noise = (spikes.spectrum[: spikes.k] - spikes.eigenvalues)[:, None]
    noise = np.clip(divide(added_by_noise, spikes.spectrum), 0, 1)
    growth = _NEEDED_Z_SQUARED / true_z_squared
    half = growth * (1 - noise) / 2
    needed = n * (half + np.sqrt(half**2 + growth * noise)).max(axis=1)

    is_lower_bound = may_be_chance.any(axis=1)
    needed = np.where(spikes.identifiable | is_lower_bound, needed, np.maximum(needed, n + 1))
    needed = np.maximum(_rounded_up(needed), 3)
    needed = np.where(spikes.identifiable, np.minimum(needed, n), needed)
    return needed.astype(int), is_lower_bound


def _rounded_up(counts: Array) -> Array:
    """Round up to whole numbers with two significant digits."""
    step = 10.0 ** np.maximum(np.floor(np.log10(np.maximum(counts, 1))) - 1, 0)
    return np.asarray(np.ceil(counts / step) * step)
