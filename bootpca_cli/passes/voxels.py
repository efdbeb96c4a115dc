"""Chooses the voxels to analyse: from a given mask, by a rule, or by default."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, raise_all
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.images.stack import FileRead, Stack
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.messages import warn
from bootpca_cli.passes.cohort import OpenedCohort
from bootpca_cli.passes.options.reading import MaskOptions, SvdOptions
from bootpca_cli.passes.reading import read_tasks
from bootpca_cli.paths import PathLike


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


def mask_map(chosen: Array) -> MapSet:
    ones = np.ones(np.count_nonzero(chosen), np.uint8)
    return MapSet("mask", ["mask"], lambda _: ones, series=False, dtype=np.uint8)


@dataclass(frozen=True)
class VoxelChoice:
    """The voxels to store. Those that a later image rules out are stored too, and passed over."""

    mask: Array  # (space.size,) of bool
    files: list[Path]  # read to choose them
    default: bool = False  # whether a zero in any image rules a voxel out

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.mask))


def choose_voxels(
    engine: Engine, opened: OpenedCohort, options: SvdOptions, masking: MaskOptions
) -> VoxelChoice:
    stack = opened.source
    if not isinstance(stack, Stack):
        return VoxelChoice(np.ones(opened.space.size, bool), [])
    if options.mask:
        chosen, files = given_mask(options.mask, stack, options.resample_mask)
        if files[-1].resolve() in {path.resolve() for path in stack.inputs}:
            warn(f"The mask, {options.mask}, is also among the images.")
        return VoxelChoice(chosen, files)
    if masking != MaskOptions():
        return VoxelChoice(*compute_mask(engine, stack, masking, options.resample_mask))
    first = stack.first()
    chosen = np.isfinite(first) & (first != 0)
    if not chosen.any():
        raise BootpcaError(
            f"{stack.labels[0]}: has no finite, non-zero voxel, so the default mask is empty. "
            "Leave it out, or give -m."
        )
    return VoxelChoice(chosen, [], default=True)
