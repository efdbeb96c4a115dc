"""regions.tsv: the mean loading of each region of an atlas, or of each pair of networks.

A mean over variables is itself a variable. So it has the corrected interval that a voxel would
have, and its family-wise p is from the same null draws, with the largest t over the table's rows.
"""

import numpy as np

from bootpca_cli.io.spaces import Space
from bootpca_cli.pipeline.connectomes.networks import NETWORKS, Networks
from bootpca_cli.pipeline.inference.analysis import NoiseCorrected, Replicated
from bootpca_cli.pipeline.mapping.atlas import Atlas, average_regions, read_atlas
from bootpca_cli.pipeline.mapping.columns import ColumnValues, long_form
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.parcels import is_brain_atlas
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected.regional import regional_inference
from bootpca_cli.steps.options.summarize import SummaryOptions


def write_regional_means(
    draft: Draft, maps: Replicated, corrected: NoiseCorrected | None, options: SummaryOptions
) -> None:
    """Add regions.tsv, if there are networks or an atlas on the data's own grid."""
    atlas = _regions(draft, maps, options)
    if not atlas:
        return
    estimate = atlas.coordinates @ maps.estimate
    spread = Spread.of(estimate, atlas.coordinates @ maps.replicates, options.level)
    keys: ColumnValues = {"label": atlas.labels, "name": atlas.names, "voxels": atlas.sizes}
    columns = long_form(spread, keys, "loading", 1, options.z == "mean")
    if corrected:
        null = corrected.null(draft.engine, options.draws) if options.draws else None
        found = regional_inference(corrected.source, null, atlas.means)
        columns |= {suffix[1:]: found[suffix].ravel() for suffix in corrected.suffixes}
        if null:
            columns["p_fwe"] = found["_p_fwe"].ravel()
    draft.table("regions.tsv", columns)


def _regions(draft: Draft, maps: Replicated, options: SummaryOptions) -> Atlas | None:
    space = draft.store.space
    if networks := networks_of(space, options):
        draft.table(NETWORKS, {"region": networks.regions, "network": networks.of_regions})
        numbers, names = networks.codes + 1, dict(enumerate(networks.names, start=1))
        if space.has_edges:
            numbers, names = networks.of_edges()
        return average_regions(draft, maps.sample, np.asarray(numbers), names)
    if options.atlas and not is_brain_atlas(options.atlas, space):
        return read_atlas(
            draft, maps.sample, options.atlas, options.atlas_names, options.resample_atlas
        )
    return None


def networks_of(space: Space, options: SummaryOptions) -> Networks | None:
    """Return the networks that were given, or for edges those that the regions' names give."""
    has_other_atlas = options.atlas and not is_brain_atlas(options.atlas, space)
    if options.networks or (space.has_edges and not has_other_atlas):
        return Networks.of(space.region_names, options.networks)
    return None
