"""Reads an atlas and its regions' names, and puts it on the cohort's grid.

An atlas holds a whole number for each region, and 0 elsewhere. `.annot`, `.label.gii` and
`.dlabel.nii` files bring their own names. If two hemispheres' files use the same numbers, the right
one's are raised by 1000 (or a higher power of ten), and shared names get `lh.` and `rh.`. An
`.annot` whose entry 0 is a real region is counted from 1.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, series
from bootpca_cli.io.images.regrid import finite_values, on_grid, open_single
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.sides import structure_side
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.matrices import table_maps
from bootpca_cli.messages import note
from bootpca_cli.paths import Images, as_list, readable
from bootpca_cli.pipeline.mapping.region_names import (
    RIGHT_OFFSET,
    Regions,
    check_names,
    with_listed_names,
)

_MOST_REGIONS = 20_000


@dataclass(frozen=True)
class LabelMap:
    """An atlas as it was read: each voxel's label, the regions' names, and their files."""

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
    """Read an atlas and its regions' names, and put it on the grid of the `reference`.

    For a matrix the atlas is a table, whose labels are read for the variables in `mask`.
    """
    space = reference[1]
    source = as_list(path)[0]
    stack = None
    if space.is_table:
        files = [Path(source)]
        _, maps = table_maps(readable(source), space, mask)
        values = np.zeros(space.size)
        values[slice(None) if mask is None else mask] = maps[0]
    else:
        stack = open_single(path, space)
        values = finite_values(stack)
        files = stack.inputs
    numbers = np.round(values)
    labels = _labels(numbers)
    if np.abs(values - numbers).max() > 0.01 or not 0 < len(labels) <= _MOST_REGIONS:
        raise BootpcaError(
            f"{source}: not an atlas of the mask. It must hold whole numbers, one for each of 1 to "
            f"{_MOST_REGIONS:,} regions, and 0 elsewhere."
        )

    parts = _regions_of_files(stack, numbers, space.side) if stack else [Regions("", labels, {})]
    name_lists = [readable(name_list) for name_list in as_list(names_path)]
    if name_lists:
        parts = with_listed_names(name_lists, parts)
    names = parts[0].names
    if stack:
        if names_path and not parts[0].side:  # one file's labels may serve both sides
            for mesh in stack.space.meshes:
                on_mesh = Regions(structure_side(mesh.name), _labels(numbers[mesh.span]), {})
                check_names(series(name_lists), on_mesh, names)
        if halves := stack.space.halves:
            names = _set_apart(parts[0], parts[1], numbers[halves[0].size :])
        remedy = "\n    --resample-atlas resamples the atlas, by nearest neighbour."
        numbers = on_grid(stack, numbers, reference, resample, remedy)
    return LabelMap(numbers.astype(np.int64), names, [*files, *map(Path, name_lists)])


def _labels(numbers: Array) -> list[int]:
    return [int(number) for number in np.unique(numbers) if number]


def _regions_of_files(stack: Stack, numbers: Array, side: str) -> list[Regions]:
    """List each file's labels and names. One that does not say its side has the images' `side`."""
    source = stack.reads[0].source
    volume = next(iter(stack.reads[0].rows))
    if source.regions:
        numbers[numbers < 0] = 0  # FreeSurfer's mark for no region
    files = source.halves or [source]
    parts = []
    for file, file_numbers in zip(files, np.split(numbers, [files[0].space.size]), strict=False):
        names = file.regions[volume] if file.regions else {}
        parts.append(Regions(file.space.side or side, _labels(file_numbers), names))
    return parts


def _set_apart(left: Regions, right: Regions, right_numbers: Array) -> dict[int, str]:
    """Join both hemispheres' names. If they share labels, the right one's are raised in place."""
    if not set(left.labels) & set(right.labels):
        return {
            label: part.names[label]
            for part in (left, right)
            for label in part.labels
            if label in part.names
        }
    offset = max(RIGHT_OFFSET, 10 ** len(str(max(left.labels))))
    right_numbers[right_numbers != 0] += offset
    note(f"Both hemispheres use the same labels, so {offset} was added to those of the right.")
    left_names = {label: left.names.get(label, str(label)) for label in left.labels}
    right_names = {label + offset: right.names.get(label, str(label)) for label in right.labels}
    if set(left_names.values()) & set(right_names.values()):
        left_names = {label: f"lh.{name}" for label, name in left_names.items()}
        right_names = {label: f"rh.{name}" for label, name in right_names.items()}
    return left_names | right_names
