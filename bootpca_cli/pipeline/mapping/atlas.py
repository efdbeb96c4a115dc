"""An atlas on the cohort's grid, and its regions' means in the sample's span.

An atlas holds a whole number for each region, and 0 elsewhere. `.annot`, `.label.gii` and
`.dlabel.nii` files bring their own names. If two hemispheres' files use the same numbers, the right
one's are raised by 1000 (or a higher power of ten), and shared names get `lh.` and `rh.`. An
`.annot` whose entry 0 is a real region is counted from 1.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing, series
from bootpca_cli.io.images.regrid import finite_values, on_grid, open_single
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.scratch import Scratch
from bootpca_cli.io.sides import structure_side
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.matrices import table_maps
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.region_names import (
    RIGHT_OFFSET,
    Regions,
    check_names,
    with_listed_names,
)
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.pca.sample import Sample

_MOST_REGIONS = 20_000


@dataclass(frozen=True)
class Atlas:
    labels: Array  # (R,)
    names: list[str]
    sizes: Array  # (R,): voxels in the mask
    coordinates: Array  # (R, rank): q'V, with q the averaging over a region


def _region_sums(shared: tuple[Scratch, int], span: slice, tile: Array) -> Array:
    regions, count = shared
    present, local = np.unique(regions.read(range(1), span)[0], return_inverse=True)
    sums = np.zeros((count, len(tile)))
    sums[present] = (local == np.arange(len(present))[:, None]) @ tile.T
    return sums


@dataclass(frozen=True)
class LabelMap:
    numbers: Array  # (space.size,) whole numbers; 0 is no region
    names: dict[int, str]
    files: list[Path]


def open_atlas(
    path: Images,
    names_path: Images | None,
    reference: tuple[str, Space],
    resample: bool,
    mask: Array | None = None,
) -> LabelMap:
    space, given, stack = reference[1], as_list(path)[0], None
    if space.is_table:
        values, files = np.zeros(space.size), [Path(given)]
        values[slice(None) if mask is None else mask] = table_maps(readable(given), space, mask)[1][
            0
        ]
    else:
        stack = open_single(path, space)
        values, files = finite_values(stack), stack.inputs
    whole = np.round(values)
    present = _labels(whole)
    if np.abs(values - whole).max() > 0.01 or not 0 < len(present) <= _MOST_REGIONS:
        raise BootpcaError(
            f"{given}: not an atlas of the mask. It must hold whole numbers, one for each of 1 to "
            f"{_MOST_REGIONS:,} regions, and 0 elsewhere."
        )
    parts = _own_regions(stack, whole, space.side) if stack else [Regions("", present, {})]
    lists = [readable(path) for path in as_list(names_path)]
    if lists:
        parts = with_listed_names(lists, parts)
    if stack and names_path and not parts[0].side:  # one file's labels may serve both sides
        for mesh in stack.space.meshes:
            found = Regions(structure_side(mesh.name), _labels(whole[mesh.span]), {})
            check_names(series(lists), found, parts[0].names)
    names = parts[0].names
    if stack:
        if halves := stack.space.halves:
            names = _set_apart(parts[0], parts[1], whole[halves[0].size :])
        remedy = "\n    --resample-atlas resamples the atlas, by nearest neighbour."
        whole = on_grid(stack, whole, reference, resample, remedy)
    return LabelMap(whole.astype(np.int64), names, [*files, *map(Path, lists)])


def _labels(numbers: Array) -> list[int]:
    return [int(number) for number in np.unique(numbers) if number]


def _own_regions(stack: Stack, numbers: Array, side: str) -> list[Regions]:
    """Each file's labels and names. One that does not say its side has the images' `side`."""
    source, volume = stack.reads[0].source, next(iter(stack.reads[0].rows))
    if source.regions:
        numbers[numbers < 0] = 0  # FreeSurfer's mark for no region
    files = source.halves or [source]
    return [
        Regions(file.space.side or side, _labels(own), file.regions[volume] if file.regions else {})
        for file, own in zip(files, np.split(numbers, [files[0].space.size]), strict=False)
    ]


def _set_apart(left: Regions, right: Regions, right_numbers: Array) -> dict[int, str]:
    """Both hemispheres' names. If they share labels, the right one's are raised in place."""
    offset, sides = 0, ("", "")
    if set(left.labels) & set(right.labels):
        offset = max(RIGHT_OFFSET, 10 ** len(str(max(left.labels))))
        right_numbers[right_numbers != 0] += offset
        note(f"Both hemispheres use the same labels, so {offset} was added to those of the right.")
        names = [{part.names.get(n, str(n)) for n in part.labels} for part in (left, right)]
        sides = ("lh.", "rh.") if names[0] & names[1] else sides
    return {
        n + shift: side + part.names.get(n, str(n))
        for part, side, shift in zip((left, right), sides, (0, offset), strict=True)
        for n in part.labels
        if offset or n in part.names
    }


def read_atlas(
    draft: Draft, sample: Sample, path: Images, names_path: Images | None, resample: bool
) -> Atlas:
    """Also leaves the labels in the folder, as the map `atlas`."""
    store, given = draft.store, as_list(path)[0]
    atlas = open_atlas(path, names_path, store.reference, resample, store.mask)
    draft.record.read(atlas.files)
    inside = atlas.numbers[store.mask]
    labels, regions, sizes = np.unique(inside, return_inverse=True, return_counts=True)
    if not labels.any():
        raise BootpcaError(f"{given}: not an atlas of the mask, as no region has a voxel in it.")
    if absent := np.setdiff1d(atlas.numbers[atlas.numbers != 0], labels).tolist():
        warn(f"{given}: region {listing(absent)} has no voxel in the mask, and is left out.")
    scratch = draft.scratch_rows("atlas", 1, np.int32)
    scratch.write_rows(0, regions[None])
    data, size = PreparedData.of(store), 8 * len(labels) * sample.n
    sums = data.total(draft.engine, _region_sums, (scratch, len(labels)), "Averaging regions", size)
    real = labels != 0
    numbers = labels[real]
    if names_path and (unnamed := [number for number in numbers if number not in atlas.names]):
        warn(f"{series(as_list(names_path))}: has no name for region {listing(unnamed)}.")
    if not store.space.is_table:
        _add_label_map(draft, inside)
    coordinates = sample.coordinates((sums / sizes[:, None]).T).T[real]
    names = [atlas.names.get(number, str(number)) for number in numbers]
    return Atlas(numbers, names, sizes[real], coordinates)


def _add_label_map(draft: Draft, inside: Array) -> None:
    """The user's own atlas may lie in the folder under this name, and then the map is skipped."""
    if not draft.is_taken("atlas"):
        labels = inside.astype(np.int32)
        draft.maps["atlas"] = MapSet("atlas", ["label"], lambda _: labels, False, np.int32)
