"""The `mask` step, and reading a mask that the user gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, raise_all
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.images.stack import FileRead, Images, Stack, open_stack
from bootpca_cli.io.images.writers import MapSet, named_format, write_maps
from bootpca_cli.io.names import resolve
from bootpca_cli.io.staging import refuse_folder, staged_file
from bootpca_cli.messages import note, recording
from bootpca_cli.steps.engine import Compute, Engine, open_engine
from bootpca_cli.steps.ingest import read_tasks
from bootpca_cli.steps.options import MaskOptions, take


@dataclass
class _Tally:
    finite: Array
    nonzero: Array
    total: Array | None
    problems: list[str]

    @classmethod
    def empty(cls, size: int, summed: bool) -> "_Tally":
        return cls(
            np.ones(size, bool), np.zeros(size, np.int32), np.zeros(size) if summed else None, []
        )

    def add(self, finite: Array, nonzero: Array, total: Array | None) -> None:
        self.finite &= finite
        self.nonzero += nonzero
        if self.total is not None and total is not None:
            np.add(self.total, total, out=self.total, where=finite)


def _tally(shared: tuple[int, bool], reads: Sequence[FileRead]) -> _Tally:
    tally = _Tally.empty(*shared)
    for read in reads:
        try:
            for _, values in read.values():
                tally.add(np.isfinite(values), values != 0, values)
        except BootpcaError as error:
            tally.problems.append(str(error))
    return tally


def given_mask(path: PathLike, stack: Stack, resample: bool) -> tuple[Array, list[Path]]:
    """The mask's finite, non-zero voxels on the stack's grid, and the files read."""
    remedy = "\n    --resample-mask resamples the mask, by nearest neighbour."
    values, files = read_on_grid(path, (stack.files[0], stack.space), resample, remedy)
    if not values.any():
        raise BootpcaError(
            f"{path}: the mask is empty; no voxel on the images' grid is finite and non-zero."
        )
    return values != 0, files


def compute_mask(
    engine: Engine, stack: Stack, options: MaskOptions, resample: bool
) -> tuple[Array, list[Path]]:
    within, files = (
        given_mask(options.within, stack, resample) if options.within else (np.True_, [])
    )
    size, summed = stack.space.size, options.threshold is not None
    held = size * (5 + 8 * summed)
    tally = _Tally.empty(size, summed)
    each = stack.volume_bytes + 2 * size + 2 * held
    for part in engine.map(
        _tally, (size, summed), read_tasks(stack, engine), "Masking", each, held
    ):
        tally.add(part.finite, part.nonzero, part.total)
        tally.problems += part.problems
    raise_all(tally.problems)
    needed = math.ceil(options.min_fraction * stack.n - 1e-9)
    chosen = within & tally.finite & (tally.nonzero >= needed)
    if tally.total is not None and options.threshold is not None:
        chosen &= tally.total / stack.n > options.threshold
    if not chosen.any():
        raise BootpcaError(
            f"The mask is empty: of {np.count_nonzero(tally.finite):,} voxels that are finite in "
            f"{stack.files[0]} and all the other images, none passes. Lower --threshold or "
            "--min-fraction, or check --within."
        )
    return chosen, files


def _check_replaceable(output: Path, name: str) -> None:
    """Refuse an -o that names a subject's image, as when a shell pattern follows -o."""
    refuse_folder(output)
    try:
        source = open_source(resolve([output.with_name(name)])[0][0])
        levels = np.unique(next(source.read([0])))
    except (BootpcaError, IndexError):
        return
    if source.count > 1 or len(levels) > 2:
        raise BootpcaError(
            f"{output} exists and is not a mask, so it will not be overwritten. Choose another -o."
        )


def mask(
    images: Images | None,
    output: PathLike,
    *,
    image_list: PathLike | None = None,
    resample_mask: bool = False,
    format: str | None = None,
    **options: Any,
) -> Path:
    """Write the voxels that are finite in every image and non-zero in enough of them."""
    own, compute, output = take(MaskOptions, options), Compute(**options), Path(output)
    with recording(), open_engine(compute) as engine:
        stack = open_stack(images, image_list)
        stem, form = named_format(stack.space, output.name, format)
        _check_replaceable(output, stem + form.extension)
        chosen, files = compute_mask(engine, stack, own, resample_mask)
        with staged_file(output, stack.inputs + files) as staging:
            paths = [staging.path(name) for name in form.names(stem)]
            write_maps(paths, form, stack.space, chosen, mask_map(chosen))
    written = output.with_name(paths[-1].name)
    note(f"Wrote {written}: {np.count_nonzero(chosen):,} voxels.")
    return written


def mask_map(chosen: Array) -> MapSet:
    ones = np.ones(np.count_nonzero(chosen), np.uint8)
    return MapSet("mask", ["mask"], lambda _: ones, series=False, dtype=np.uint8)
