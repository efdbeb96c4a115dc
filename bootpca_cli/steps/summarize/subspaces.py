"""The maps and the table of groups of tied components."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.mapping.columns import Columns, span_name
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData
from bootpca_cli.stats.corrected.subspace import Subspace, varimax, varimax_moments
from bootpca_cli.stats.corrected.verdict import Diagnostics, largest_angles
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.summarize.verdicts import assessment_columns

_MOST_ROTATED = 20


def chosen_groups(options: SummaryOptions, diagnostics: Diagnostics) -> list[range]:
    groups, k = options.spans, diagnostics.spikes.k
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


def _moments(weights: Array, _: slice, tile: Array) -> Array:
    return varimax_moments(weights @ tile)


def _rotation(draft: Draft, sample: Sample, group: range) -> Array:
    if len(group) > _MOST_ROTATED:
        raise UsageError(f"--varimax rotates at most {_MOST_ROTATED} components together.")
    weights, size = (sample.u[:, group] / sample.d[group]).T, 8 * len(group) ** 2 * TILE_VOXELS
    moments = PreparedData.of(draft.store).total(draft.engine, _moments, weights, "Varimax", size)
    return varimax(moments, sample.eigenvalues[group])


def subspace_maps(
    draft: Draft, diagnostics: Diagnostics, options: SummaryOptions
) -> list[FurtherMaps]:
    """Writes subspaces.tsv, and returns the maps that are still to be computed."""
    sample, level, maps = diagnostics.sample, options.level, []
    groups = chosen_groups(options, diagnostics)
    for group in groups:
        if len(group) == min(sample.p, sample.dof):
            raise UsageError(
                f"--subspace {span_name(group)} is every direction that the data have, so it says "
                "nothing."
            )
        rotation = _rotation(draft, sample, group) if options.varimax else None
        subspace = Subspace.of(sample, diagnostics.spikes.units, group, level, rotation)
        names = [f"basis{j + 1}" for j in range(len(group))]
        columns = {end: ["length"] for end in ("", "_lower", "_upper")}
        columns |= {f"_basis{end}": names for end in ("", "_lower", "_upper", "_t")}
        maps.append(
            FurtherMaps(f"subspace_{span_name(group)}", subspace.maps, columns, 5 + 2 * len(group))
        )
    found, spans = [diagnostics.span(group) for group in groups], list(map(span_name, groups))
    if options.subspace:
        table: Columns = {
            "components": spans,
            "explained_ratio": [sample.explained[group].sum() for group in groups],
            "degrees": [
                np.quantile(largest_angles(diagnostics.a, group), level, method="linear")
                for group in groups
            ],
            "basis": ["varimax" if options.varimax else "principal"] * len(groups),
        }
        draft.table("subspaces.tsv", table | assessment_columns(found))
    return maps
