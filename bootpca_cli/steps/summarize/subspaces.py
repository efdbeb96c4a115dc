"""The maps and the table of groups of tied components."""

from functools import partial

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.inference.analysis import NoiseCorrected, RelatedMaps, SignFlips
from bootpca_cli.pipeline.mapping.columns import ColumnValues, span_name
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData
from bootpca_cli.stats.corrected.maps import Null
from bootpca_cli.stats.corrected.subspace import Subspace, varimax, varimax_moments
from bootpca_cli.stats.corrected.verdict import Diagnostics, largest_angles
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.summarize.verdicts import assessment_columns

_MOST_ROTATED = 20
_BASIS_SUFFIXES = ("", "_lower", "_upper", "_t")


def span_maps(
    draft: Draft, diagnostics: Diagnostics, options: SummaryOptions, seed: int, by_default: bool
) -> tuple[list[RelatedMaps], dict[str, Array]]:
    """Add subspaces.tsv. Return the maps that are still to be computed, and their weights.

    Those are each basis map's weights (K,) on the sample's components, by the map's name.
    """
    sample = diagnostics.sample
    groups = _chosen_groups(options, diagnostics, by_default)
    rotated = [group for group in groups if _is_rotated(sample, group, options.varimax, by_default)]
    rotations = _varimax_rotations(draft, sample, rotated) if rotated else {}
    maps = []
    weights = {}
    units = diagnostics.spikes.units
    for group in groups:
        rotation = rotations.get(group)
        subspace = Subspace.of(sample, units, group, options.level, rotation, draft.dtype)
        maps.append(_related_maps(subspace, seed))
        on_components = np.eye(diagnostics.spikes.k)[:, group] @ subspace.weights(sample)
        for name, column in zip(maps[-1].names, on_components.T, strict=True):
            weights[f"subspace_{span_name(group)}_{name}"] = column
    assessments = [diagnostics.span(group) for group in groups]
    if groups or (options.subspace and not by_default):
        columns: ColumnValues = {
            "components": [span_name(group) for group in groups],
            "explained_ratio": [sample.explained[group].sum() for group in groups],
            "degrees": [
                np.quantile(largest_angles(diagnostics.a, group), options.level, method="linear")
                for group in groups
            ],
            "basis": ["varimax" if group in rotations else "principal" for group in groups],
        }
        draft.table("subspaces.tsv", columns | assessment_columns(assessments))
    return maps, weights


def _chosen_groups(
    options: SummaryOptions, diagnostics: Diagnostics, by_default: bool
) -> list[range]:
    """Return the groups that --subspace names, with the tied ones that `auto` finds."""
    groups = options.spans
    k = diagnostics.spikes.k
    if "auto" in options.subspace:
        tied = [group for group in diagnostics.groups.closed if len(group) > 1 and group.start < k]
        groups += [group for group in tied if group.stop <= k]
        beyond = [group for group in tied if group.stop > k]
        if beyond and not by_default:  # by default, the advice on K says it
            warn(
                f"--subspace auto leaves out components {span_name(beyond[0])}, which go past K = "
                f"{k}. Bootstrap with -k {beyond[0].stop}."
            )
        elif not (tied or by_default):
            note("--subspace auto found no group of tied components that ends at a gap.")
    return sorted(set(groups), key=lambda group: (group.start, group.stop))


def _related_maps(subspace: Subspace, seed: int) -> RelatedMaps:
    """Plan one group's maps: each voxel's length in the subspace, and a basis, with intervals."""
    size = len(subspace.group)
    stem = f"subspace_{span_name(subspace.group)}"
    names = [f"basis{j + 1}" for j in range(size)]
    columns = {suffix: ["length"] for suffix in ("", "_lower", "_upper")}
    columns |= {f"_basis{suffix}": names for suffix in _BASIS_SUFFIXES}

    def plan(null: Null | None) -> FurtherMaps:
        compute = partial(subspace.maps, null=null)
        return FurtherMaps(stem, compute, columns, 5 + 2 * size, null.count if null else 0)

    flips = SignFlips(subspace.correction.unit_count, seed)
    corrected = NoiseCorrected(subspace, flips, _BASIS_SUFFIXES, "_t")
    return RelatedMaps(f"{stem}_basis", names, corrected, plan)


def _is_rotated(sample: Sample, group: range, varimax_wanted: bool, by_default: bool) -> bool:
    """Check a group, and say whether its basis is to be rotated."""
    if len(group) == min(sample.p, sample.dof):
        raise UsageError(
            f"--subspace {span_name(group)} is every direction that the data have, so it says "
            "nothing."
        )
    if varimax_wanted and len(group) > _MOST_ROTATED:
        limit = f"--varimax rotates at most {_MOST_ROTATED} components together"
        if not by_default:
            raise UsageError(f"{limit}.")
        note(f"The basis of components {span_name(group)} is not rotated, as {limit}.")
        return False
    return varimax_wanted


def _varimax_rotations(draft: Draft, sample: Sample, groups: list[range]) -> dict[range, Array]:
    """Find each group's varimax rotation, in one pass over the voxels."""
    k = max(group.stop for group in groups)
    weights = (sample.u[:, :k] / sample.d[:k]).T
    task_bytes = 8 * sum(len(group) ** 2 for group in groups) * TILE_VOXELS
    data = PreparedData.of(draft.store)
    moments = data.total(draft.engine, _tile_moments, (weights, groups), "Varimax", task_bytes)
    rotations = {}
    for group in groups:
        pairs = len(group) ** 2
        of_group, moments = np.split(moments, [(pairs + 1) * pairs])
        rotations[group] = varimax(of_group.reshape(-1, pairs), sample.eigenvalues[group])
    return rotations


def _tile_moments(plan: tuple[Array, list[range]], _: slice, tile: Array) -> Array:
    """Give a tile's moments of all the groups, end to end."""
    weights, groups = plan
    loadings = weights @ tile
    return np.concatenate([varimax_moments(loadings[group]).ravel() for group in groups])
