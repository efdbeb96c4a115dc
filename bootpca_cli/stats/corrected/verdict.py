"""Whether a component, or the span of a group, can be relied on. The rules are bootpca's own.

To be stable it must pass three: the formula for its tilt, what the replicates show, and leaving
out the outlying images.

The rule for the tilt is, for Gaussian data, about Bartlett's test against each neighbour at p =
0.01. The cone is not part of the rule, as it also holds noise that is spread thinly over all
directions, and holds it twice.

`outliers.txt` lists two kinds of image. One lies far from the span of the components, as
`influence.tsv` defines it, and still does so when up to five broad components past K are fitted
too. The other gives over a quarter of a component's variance, and more than Gaussian scores would
in 199 cohorts of 200.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.bootstrap.scores import ImageInfluence
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.corrected.groups import TiedGroups
from bootpca_cli.stats.corrected.spikes import MAX_TILT, Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.pca.sample import Sample

MIXING_WEIGHT = 0.3
MOST_SWAPS = 0.1
OUTLIER_SHARE = 0.25
OUTLIER_DEGREES = 15
_CHANCE_OF_DOMINATING = 0.005
_BROAD_PAST_K = 5


@dataclass(frozen=True)
class Suspects:
    """Images that lie far from the components' span, or give more of one than chance allows."""

    far: Array  # (n,) of bool
    dominant: Array  # (n, K) of bool
    shares: Array  # (K,): what they give together of each component's variance
    without: Array  # (rank, K): the components when they are left out

    @classmethod
    def of(cls, sample: Sample, k: int, solve: Callable[[Array], Array]) -> "Suspects":
        """Find the suspects. `solve` turns counts (1, n) into their components (1, rank, K)."""
        influence = ImageInfluence.of(sample, k)
        # A Gaussian score's share h has -(n - q - 3/2) log(1 - h) close to chi-squared on 1.
        z = NormalDist().inv_cdf(_CHANCE_OF_DOMINATING / (2 * sample.n))
        chance_share = -np.expm1(-(z**2) / max(sample.dof - 1.5, 1))
        dominant = influence.dominant & (influence.shares > chance_share)

        # An image is no outlier for having a high score on a broad component just past K.
        later = range(k, min(k + _BROAD_PAST_K, sample.rank // 3))
        broad = [j for j in later if np.max(sample.u[:, j] ** 2) < max(chance_share, OUTLIER_SHARE)]
        far = influence.outliers & ImageInfluence.of(sample, k, broad).outliers

        flagged = far | dominant.any(axis=1)
        counts = (~flagged)[None].astype(np.int32)
        without = solve(counts)[0] if flagged.any() else sample.identity(k)
        return cls(far, dominant, influence.shares[flagged].sum(axis=0), without)

    @property
    def flagged(self) -> Array:
        """These images (n,) are suspects of either kind."""
        return np.asarray(self.far | self.dominant.any(axis=1))


@dataclass(frozen=True)
class Assessment:
    """The verdict on one component or span, with the figures that it rests on."""

    verdict: str  # stable, outliers, noise, rotates or dependent
    partner: int  # the component outside that it mixes with most, counted from 0
    weight: float  # the root mean square weight on that one
    swaps: float  # the share of replicates that lie nearer to some component outside
    outlier_share: float
    outlier_degrees: float  # how far it turns when the suspects are left out
    tilt: float
    noise_share: float


def largest_angles(a: Array, group: range) -> Array:
    """Return the largest angles (...,), in degrees, between the group's span and the sample's.

    The components that span it are given by their coordinates a (..., rank, K).
    """
    within_span = a[..., group.start : group.stop, group.start : group.stop]
    least_cosines = np.linalg.svdvals(within_span)[..., -1]
    return np.asarray(np.degrees(np.arccos(np.minimum(least_cosines, 1))))


def _mixing(a: Array, group: range) -> tuple[int, float, float]:
    """Return the `partner`, `weight` and `swaps` of an `Assessment`, from a (B, rank, K)."""
    inside = slice(group.start, group.stop)
    squares_outside = np.einsum("bjk,bjk->bj", a[:, :, inside], a[:, :, inside])
    squares_outside[:, inside] = 0
    variances = a[:, :, inside].var(axis=0, ddof=1).sum(axis=1)
    variances[inside] = -1
    partner = int(variances.argmax())
    weight = float(np.sqrt(squares_outside[:, partner].mean()))
    least_square_inside = np.cos(np.radians(largest_angles(a, group))) ** 2
    swaps = float(np.mean(squares_outside.max(axis=1) >= least_square_inside))
    return partner, weight, swaps


@dataclass(frozen=True)
class Diagnostics:
    """The diagnostics of a bootstrap, from which any component or span can be assessed."""

    sample: Sample
    a: Array  # (B, rank, K): the replicates' coordinates
    spikes: Spikes
    groups: TiedGroups
    suspects: Suspects
    by_formula: bool  # False if earlier components are taken as known
    dependent: bool  # whether the images are, in a way that the resamples did not allow for

    @classmethod
    def of(
        cls,
        sample: Sample,
        scheme: Scheme,
        a: Coordinates,
        suspects: Suspects,
        by_formula: bool = True,
        dependent: bool = False,
    ) -> "Diagnostics":
        """Estimate the tilts and groups of the K components that the replicates `a` have."""
        units = Units.of(scheme)
        k = a.shape[2]
        spikes = Spikes.of(sample, k, units)
        groups = TiedGroups.of(sample, k, units)
        return cls(sample, a[:, : sample.rank], spikes, groups, suspects, by_formula, dependent)

    @cached_property
    def components(self) -> list[Assessment]:
        """Each of the K components is assessed alone."""
        return [self._assess(range(j, j + 1), self.spikes) for j in range(self.spikes.k)]

    def span(self, group: range) -> Assessment:
        """Assess the span of a group, counted from 0, within which rotation is no error."""
        return self._assess(group, Spikes.of(self.sample, group.stop, self.spikes.units, group))

    def _assess(self, group: range, spikes: Spikes) -> Assessment:
        inside = slice(group.start, group.stop)
        partner, weight, swaps = _mixing(self.a, group)

        outlier_share = float(self.suspects.shares[inside].mean())
        outlier_degrees = float(largest_angles(self.suspects.without, group))
        turned_by_outliers = outlier_share > OUTLIER_SHARE and outlier_degrees > OUTLIER_DEGREES

        # Components that are taken as known are no rivals, but the later ones still are.
        first_rival = 0 if self.by_formula else group.stop
        clear = spikes.rotation_variance[inside, first_rival:].max(initial=0) <= MAX_TILT**2

        if self.dependent:
            verdict = "dependent"
        elif self.suspects.dominant[:, inside].any() or turned_by_outliers:
            verdict = "outliers"
        elif clear and weight <= MIXING_WEIGHT and swaps <= MOST_SWAPS:
            verdict = "stable"
        else:
            in_bulk = self.groups.around(group.start) is None
            verdict = "noise" if in_bulk and spikes.noise_share[inside].min() > 0.5 else "rotates"
        return Assessment(
            verdict=verdict,
            partner=partner,
            weight=weight,
            swaps=swaps,
            outlier_share=outlier_share,
            outlier_degrees=outlier_degrees,
            tilt=float(spikes.tilt[inside].max()),
            noise_share=float(spikes.noise_share[inside].mean()),
        )
