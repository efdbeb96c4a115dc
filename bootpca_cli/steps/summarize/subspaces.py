"""The maps and the table of groups of tied components."""

from functools import partial

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.mapping.columns import ColumnValues, span_name
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps, on_exact_tile
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData
from bootpca_cli.stats.corrected.subspace import Subspace, varimax, varimax_moments
from bootpca_cli.stats.corrected.verdict import Diagnostics, largest_angles
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.summarize.verdicts import assessment_columns

_MOST_ROTATED = 20


def subspace_maps(
    draft: Draft, diagnostics: Diagnostics, options: SummaryOptions
) -> list[FurtherMaps]:
    """Add subspaces.tsv, and return the maps that are still to be computed."""
    sample = diagnostics.sample
    groups = _chosen_groups(options, diagnostics)
    maps = [_group_maps(draft, diagnostics, group, options) for group in groups]
    assessments = [diagnostics.span(group) for group in groups]
    if options.subspace:
        columns: ColumnValues = {
            "components": [span_name(group) for group in groups],
            "explained_ratio": [sample.explained[group].sum() for group in groups],
            "degrees": [
                np.quantile(largest_angles(diagnostics.a, group), options.level, method="linear")
                for group in groups
            ],
            "basis": ["varimax" if options.varimax else "principal"] * len(groups),
        }
        draft.table("subspaces.tsv", columns | assessment_columns(assessments))
    return maps


def _chosen_groups(options: SummaryOptions, diagnostics: Diagnostics) -> list[range]:
    """Return the groups that --subspace names, with the tied ones that `auto` finds."""
    groups = options.spans
    k = diagnostics.spikes.k
    if "auto" in options.subspace:
        tied = [group for group in diagnostics.groups.closed if len(group) > 1 and group.start < k]
        groups += [group for group in tied if group.stop <= k]
        if beyond := [group for group in tied if group.stop > k]:
            warn(
                f"--subspace auto leaves out components {span_name(beyond[0])}, which go past K = "
                f"{k}. Bootstrap with -k {beyond[0].stop}."
            )
        elif not tied:
            note("--subspace auto found no group of tied components that ends at a gap.")
    return sorted(set(groups), key=lambda group: (group.start, group.stop))


def _group_maps(
    draft: Draft, diagnostics: Diagnostics, group: range, options: SummaryOptions
) -> FurtherMaps:
    """Plan one group's maps: each voxel's length in the subspace, and a basis, with intervals."""
    sample = diagnostics.sample
    if len(group) == min(sample.p, sample.dof):
        raise UsageError(
            f"--subspace {span_name(group)} is every direction that the data have, so it says "
            "nothing."
        )
    rotation = _varimax_rotation(draft, sample, group) if options.varimax else None
    subspace = Subspace.of(sample, diagnostics.spikes.units, group, options.level, rotation)
    names = [f"basis{j + 1}" for j in range(len(group))]
    columns = {suffix: ["length"] for suffix in ("", "_lower", "_upper")}
    columns |= {f"_basis{suffix}": names for suffix in ("", "_lower", "_upper", "_t")}
    compute = partial(on_exact_tile, subspace.maps)
    return FurtherMaps(f"subspace_{span_name(group)}", compute, columns, 5 + 2 * len(group))


def _varimax_rotation(draft: Draft, sample: Sample, group: range) -> Array:
    """Find a group's varimax rotation, in one pass over the voxels."""
    if len(group) > _MOST_ROTATED:
        raise UsageError(f"--varimax rotates at most {_MOST_ROTATED} components together.")
    weights = (sample.u[:, group] / sample.d[group]).T
    task_bytes = 8 * len(group) ** 2 * TILE_VOXELS
    data = PreparedData.of(draft.store)
    moments = data.total(draft.engine, _tile_moments, weights, "Varimax", task_bytes)
    return varimax(moments, sample.eigenvalues[group])


def _tile_moments(weights: Array, _: slice, tile: Array) -> Array:
    return varimax_moments(weights @ tile)
