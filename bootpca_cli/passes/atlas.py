"""An atlas on the cohort's grid, and its regions' means in the sample's span."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.scratch import ScratchRows
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.atlas_names import read_atlas_names
from bootpca_cli.io.tables.table import read_table
from bootpca_cli.messages import warn
from bootpca_cli.passes.folder import OutputFolder
from bootpca_cli.passes.prepared import PreparedData
from bootpca_cli.paths import PathLike
from bootpca_cli.stats.pca.sample import Sample

_MOST_REGIONS = 20_000


@dataclass(frozen=True)
class Atlas:
    labels: Array  # (R,)
    names: list[str]
    sizes: Array  # (R,): voxels in the mask
    coordinates: Array  # (R, rank): q'V, with q the averaging over a region


def _region_sums(shared: tuple[ScratchRows, int], span: slice, tile: Array) -> Array:
    regions, count = shared
    present, local = np.unique(regions.read(range(1), span)[0], return_inverse=True)
    sums = np.zeros((count, len(tile)))
    sums[present] = (local == np.arange(len(present))[:, None]) @ tile.T
    return sums


def read_atlas(
    folder: OutputFolder,
    sample: Sample,
    path: PathLike,
    names_path: PathLike | None,
    resample: bool,
) -> Atlas:
    store, remedy = (
        folder.store,
        "\n    --resample-atlas resamples the atlas, by nearest neighbour.",
    )
    if store.space.kind == "table":
        inside, files = table_maps(Path(path), store)[1][0], [Path(path)]
        everywhere = inside
    else:
        everywhere, files = read_on_grid(path, store.reference, resample, remedy)
        inside = everywhere[store.mask]
    folder.staging.protect([*files, *([Path(names_path)] if names_path else [])])
    labels, regions, sizes = np.unique(np.round(inside), return_inverse=True, return_counts=True)
    if (
        np.abs(inside - np.round(inside)).max() > 0.01
        or len(labels) > _MOST_REGIONS
        or not labels.any()
    ):
        raise BootpcaError(
            f"{path}: not an atlas of the mask. It must hold whole numbers, one for each of 1 to "
            f"{_MOST_REGIONS:,} regions, and 0 elsewhere."
        )
    if absent := np.setdiff1d(np.round(everywhere[everywhere != 0]), labels).astype(int).tolist():
        warn(f"{path}: region {listing(absent)} has no voxel in the mask, and is left out.")
    scratch = folder.scratch_rows("atlas", 1, np.int32)
    scratch.write_rows(0, regions[None])
    sums = PreparedData.of(store).total(
        folder.engine,
        _region_sums,
        (scratch, len(labels)),
        "Averaging regions",
        8 * len(labels) * sample.n,
    )
    real = labels != 0
    numbers = labels[real].astype(int)
    names = read_atlas_names(Path(names_path), int(everywhere.max().round())) if names_path else {}
    if names_path and (unnamed := [number for number in numbers if number not in names]):
        warn(f"{names_path}: has no name for region {listing(unnamed)}.")
    coordinates = sample.coordinates((sums / sizes[:, None]).T).T[real]
    return Atlas(
        numbers, [names.get(number, str(number)) for number in numbers], sizes[real], coordinates
    )


def table_maps(path: Path, store: Store) -> tuple[list[str], Array]:
    """Maps over a table's variables, laid out as pc.tsv is: the variable, then a column a map."""
    table, variables = read_table(path), json.loads(store.space.detail)
    rows = {name: row for row, name in enumerate(table.cells(0))}
    if absent := [name for name in variables if name not in rows]:
        raise BootpcaError(
            f"{path}: its first column lacks the variable {listing(absent)}. Lay it out as pc.tsv "
            "is."
        )
    table = table.take([rows[name] for name in np.array(variables)[store.mask]])
    if len(table.names) < 2:
        raise BootpcaError(f"{path}: has no column of values after the variables' names.")
    return table.names[1:], np.array([table.numbers(i) for i in range(1, len(table.names))])
