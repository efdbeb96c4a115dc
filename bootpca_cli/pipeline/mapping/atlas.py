"""The means of the data over regions, or over pairs of networks."""

from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing, series
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.scratch import Scratch
from bootpca_cli.messages import warn
from bootpca_cli.paths import Images, as_list
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.label_maps import open_atlas
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.pca.sample import Sample


@dataclass(frozen=True)
class Atlas:
    """The R regions of an atlas that have voxels in the mask."""

    labels: Array  # (R,)
    names: list[str]
    sizes: Array  # (R,): voxels in the mask
    means: Array  # (n, R): of the prepared images
    coordinates: Array  # (R, rank): q'V, with q the averaging over a region


def _region_sums(shared: tuple[Scratch, int], span: slice, tile: Array) -> Array:
    """Sum a tile (n, w) over the voxels of each region, which gives (regions, n)."""
    voxel_regions, n_regions = shared
    present, positions = np.unique(voxel_regions.read(range(1), span)[0], return_inverse=True)
    sums = np.zeros((n_regions, len(tile)))
    sums[present] = (positions == np.arange(len(present))[:, None]) @ tile.T
    return sums


def read_atlas(
    draft: Draft, sample: Sample, path: Images, names_path: Images | None, resample: bool
) -> Atlas:
    """Read an atlas, and average the data over its regions. Its labels become the map `atlas`."""
    store = draft.store
    source = as_list(path)[0]
    atlas = open_atlas(path, names_path, store.reference, resample, store.mask)
    draft.record.read(atlas.files)
    inside = atlas.numbers[store.mask]
    if not inside.any():
        raise BootpcaError(f"{source}: not an atlas of the mask, as no region has a voxel in it.")
    if absent := np.setdiff1d(atlas.numbers[atlas.numbers != 0], inside).tolist():
        warn(f"{source}: region {listing(absent)} has no voxel in the mask, and is left out.")
    regions = average_regions(draft, sample, atlas.numbers, atlas.names)
    if names_path and (unnamed := [label for label in regions.labels if label not in atlas.names]):
        warn(f"{series(as_list(names_path))}: has no name for region {listing(unnamed)}.")
    if not store.space.is_table:
        _add_label_map(draft, inside)
    return regions


def average_regions(draft: Draft, sample: Sample, numbers: Array, names: dict[int, str]) -> Atlas:
    """Average the data over the variables that share a label (space.size,) other than 0."""
    store = draft.store
    inside = numbers[store.mask]
    labels, voxel_regions, sizes = np.unique(inside, return_inverse=True, return_counts=True)
    scratch = draft.scratch_rows("atlas", 1, np.int32)
    scratch.write_rows(0, voxel_regions[None])
    sums_bytes = 8 * len(labels) * sample.n
    sums = PreparedData.of(store).total(
        draft.engine, _region_sums, (scratch, len(labels)), "Averaging regions", sums_bytes
    )
    is_region = labels != 0
    means = (sums / sizes[:, None])[is_region].T
    region_names = [names.get(label, str(label)) for label in labels[is_region]]
    return Atlas(
        labels[is_region], region_names, sizes[is_region], means, sample.coordinates(means).T
    )


def _add_label_map(draft: Draft, inside: Array) -> None:
    """Add the map `atlas`, unless the user's own atlas lies in the folder under that name."""
    if not draft.is_taken("atlas"):
        labels = inside.astype(np.int32)
        draft.maps["atlas"] = MapSet("atlas", ["label"], lambda _: labels, False, np.int32)
