"""Two groups of one sample, each decomposed alone, and their matching components. bootpca's own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.groups import TiedGroups
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import project_out, weighted_basis
from bootpca_cli.stats.pca.sample import Sample, from_rows

_SOUGHT_PAST_K = 5
Pair = tuple[range, range]  # components of the reference group and of the other, counted from 0


@dataclass(frozen=True)
class Group:
    """One of the two groups, with the decomposition of its images alone."""

    rows: Array  # (n,): its images among the whole sample's, in the order of their units
    sample: Sample
    units: Array  # (n,): each image's independent unit, numbered over both groups

    @cached_property
    def scheme(self) -> Scheme:
        """The group is resampled as one stratum, with its units as the clusters."""
        clusters = np.unique(self.units, return_inverse=True)[1]
        return Scheme(np.zeros(len(self.rows), int), clusters)

    @property
    def unit_slice(self) -> slice:
        """This slice picks the group's units out of those of both groups."""
        return slice(int(self.units.min()), int(self.units.max()) + 1)

    def project(self, tile: Array, count: int | None = None) -> Array:
        """Return U'X (count, w) for a tile of the whole sample. The group's mean and fit vanish."""
        return np.asarray(self.sample.u[:, :count].T.astype(tile.dtype) @ tile[self.rows])


def split(whole: Sample, is_other: Array, clusters: Array) -> tuple[Group, Group]:
    """Decompose the reference group and the other, given each image's group and cluster (n,).

    The whole sample's scores have the data's Gram matrix, so no voxel is read. Units are numbered
    so that those of the reference alone come first, and those of both next.
    """
    all_clusters = range(clusters.max() + 1)
    in_reference = np.isin(all_clusters, clusters[~is_other])
    in_other = np.isin(all_clusters, clusters[is_other])
    cluster_order = np.argsort(in_other.astype(int) - in_reference, kind="stable")
    units = np.argsort(cluster_order)[clusters]

    def group(images: Array) -> Group:
        rows = images[np.argsort(units[images], kind="stable")]
        # The whole sample's fit lies in the span of the group's own, and so leaves no trace.
        design = weighted_basis(whole.design[rows])
        design = design[:, design.any(axis=0)]
        scores = project_out(design, whole.u[rows] * whole.d)
        return Group(rows, from_rows(scores, design, whole.p), units[rows])

    return group(np.flatnonzero(~is_other)), group(np.flatnonzero(is_other))


def shared_ties(groups: tuple[Group, Group], k: int) -> list[range]:
    """Return the runs of components that start before K, between gaps that both groups have."""
    reference_cuts, other_cuts = (
        TiedGroups.of(group.sample.with_lost_fitted(), k, Units.of(group.scheme)).cuts
        for group in groups
    )
    runs = TiedGroups(sorted(set(reference_cuts) & set(other_cuts))).closed
    return [run for run in runs if len(run) > 1 and run.start < k]


def match(whole: Sample, groups: tuple[Group, Group], k: int, spans: list[range]) -> list[Pair]:
    """Pair each of the reference's first K components, and each span, with the other's nearest.

    The closest are matched first, and none twice. A span takes as many consecutive components.
    """
    # The last direction that a group has is left over, and no finding.
    candidates = max(k, min(k + _SOUGHT_PAST_K, groups[1].sample.rank - 1))
    reference, other = (
        group.project(whole.scores(), count) / group.sample.d[:count, None]
        for group, count in zip(groups, (k, candidates), strict=True)
    )
    squared_cosines = (reference @ other.T) ** 2

    unmatched = squared_cosines.copy()
    partners = {}
    for _ in range(k):
        component, partner = divmod(int(unmatched.argmax()), candidates)
        partners[component] = partner
        unmatched[component] = -1
        unmatched[:, partner] = -1
    pairs = [(range(j, j + 1), range(partners[j], partners[j] + 1)) for j in sorted(partners)]

    for span in spans:
        overlaps = np.convolve(squared_cosines[span].sum(axis=0), np.ones(len(span)), "valid")
        first = int(overlaps.argmax())
        pairs.append((span, range(first, first + len(span))))
    return pairs
