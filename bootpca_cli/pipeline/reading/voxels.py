"""Chooses the voxels to analyse: from a given mask, by a rule, or by default.

- Default: Finite and non-zero in every image.
- `-m MASK`: Its finite, non-zero voxels, less those that are not finite in some image (counted in a
  warning).
- `bootpca mask`, or the same flags of `run`: Finite in every image, non-zero in `--min-fraction` of
  them, with a mean above `--threshold`, and inside `--within`.
- With `--relative-threshold F`: Also above F times the image's own global mean, in `--min-fraction`
  of the images. The global mean is SPM's: that of the values above an eighth of the image's mean.
- With `--brain-mask`: Also in the brain. In MNI space that is the MNI152 template's. Elsewhere it
  is where the mean image reaches a tenth of its bright level, with holes filled, which may include
  the scalp.

The default mask of PET or of unmasked contrasts is the whole box. `--log` and `--unit-variance`
give its dark background as much weight as the brain, so they warn when that is over a tenth of it.

A file of scaled whole numbers often cannot hold an exact 0, so a value within half a step of 0
counts as 0. A probability map given as `-m` gets a warning, since all of its faint edge would
count.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError, counted, raise_all
from bootpca_cli.io import bids
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.images.stack import FileRead, Stack
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.names import resolve
from bootpca_cli.io.sides import without_side
from bootpca_cli.messages import note, track, warn
from bootpca_cli.paths import Images, as_list
from bootpca_cli.pipeline.cohort.opening import OpenedCohort
from bootpca_cli.pipeline.reading.bad_images import ImageCoverage
from bootpca_cli.pipeline.reading.brain import find_brain, global_mean
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.reading.storing import NO_VOXELS, read_tasks
from bootpca_cli.stats.screening.losses import SoleLosses

_ROUNDED = 0.01  # how far a whole number may have strayed in a scaled file
_MOST_OF_A_MASK = 0.7


@dataclass
class _Tally:
    finite: Array
    nonzero: Array
    total: Array | None
    problems: list[str] = field(default_factory=list)
    present: dict[int, int] = field(default_factory=dict)  # row: its finite, non-zero voxels
    sole: SoleLosses = field(default_factory=SoleLosses)

    @classmethod
    def empty(cls, size: int, summed: bool) -> "_Tally":
        return cls(
            np.ones(size, bool), np.zeros(size, np.int32), np.zeros(size) if summed else None
        )

    def add(self, finite: Array, nonzero: Array, total: Array | None) -> None:
        self.finite &= finite
        self.nonzero += nonzero
        if self.total is not None and total is not None:
            np.add(self.total, total, out=self.total, where=finite)


@dataclass(frozen=True)
class _Rule:
    size: int
    summed: bool  # whether the mean is needed
    relative: float | None
    unanimous: bool  # whether one image's zero rules a voxel out
    positive: bool  # whether a voxel without a log counts as not finite


def _tally(rule: _Rule, reads: Sequence[FileRead]) -> _Tally:
    tally = _Tally.empty(rule.size, rule.summed)
    for read in reads:
        try:
            for row, values in read.values():
                finite = np.isfinite(values)
                present = finite & (values != 0)
                tally.present[row] = int(np.count_nonzero(present))
                if rule.positive:
                    finite &= values > 0
                if rule.relative is not None:
                    present &= values > rule.relative * global_mean(values)
                tally.add(finite, present, values)
                tally.sole.add(row, ~(present if rule.unanimous else finite))
        except BootpcaError as error:
            tally.problems.append(str(error))
    return tally


@dataclass(frozen=True)
class VoxelChoice:
    """The voxels to store. Those that a later image rules out are stored too, and passed over."""

    mask: Array  # (space.size,) of bool
    files: list[Path]  # read to choose them
    default: bool = False  # whether a zero in any image rules a voxel out
    probes: Array = field(default_factory=lambda: NO_VOXELS)  # show if the first image is cropped
    coverage: ImageCoverage | None = None  # where every image was read to choose them

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.mask))


def given_mask(path: Images, stack: Stack, resample: bool) -> tuple[Array, list[Path]]:
    """The mask's finite, non-zero voxels on the stack's grid, and the files read.

    4D runs may each have a mask, and keep what those share.
    """
    if len(masks := _masks_of_runs(path, stack)) < 2:
        return _one_mask(masks[0] if masks else path, stack, resample)
    shared, files, sizes = np.ones(stack.space.size, bool), [], []
    for mask in track(masks, len(masks), "Reading masks"):
        own, read = _one_mask(mask, stack, resample)
        shared &= own
        files += read
        sizes.append(np.count_nonzero(own))
    count, usual = np.count_nonzero(shared), np.median(sizes)
    text = f"The {len(masks):,} masks share {count:,} voxels, and the usual one has {usual:,.0f}."
    advice = f"The smallest is {masks[np.argmin(sizes)][0]}. Check its run, or give one mask."
    if not count:
        raise BootpcaError(f"{text} {advice}")
    if count < _MOST_OF_A_MASK * usual:
        warn(f"{text} {advice}")
    else:
        note(text)
    return shared, files


def _masks_of_runs(path: Images, stack: Stack) -> list[list[str]]:
    """Each as its file, or its hemispheres' files. Those named for other runs are passed over."""
    (names, problems), pairs = resolve(as_list(path)), defaultdict(list)
    single = all(read.source.count == 1 for read in stack.reads)
    if problems or single or len(names) < 2 or any(name.selector for name in names):
        return []
    if len(names) == 2 and len(stack.space.meshes) > 1 and "scalar.nii" not in names[0].given:
        return []  # a left and a right one, whatever their names
    for name in names:
        pairs[without_side(name.given)].append(name.given)
    runs = [bids.entities(without_side(file)) for file in dict.fromkeys(stack.files)]
    named = ((bids.entities(key), own) for key, own in pairs.items())
    return [own for its, own in named if any(bids.agree(its, run) for run in runs)]


def _one_mask(path: Images, stack: Stack, resample: bool) -> tuple[Array, list[Path]]:
    remedy = "\n    --resample-mask resamples the mask, by nearest neighbour."
    values, files = read_on_grid(path, (stack.files[0], stack.space), resample, remedy)
    chosen, name = values != 0, as_list(path)[0]
    inside = values[chosen]
    if not len(inside):
        raise BootpcaError(
            f"{name}: the mask is empty; no voxel on the images' grid is finite and non-zero."
        )
    low, high = inside.min(), inside.max()
    if high - low > _ROUNDED and np.abs(inside - np.round(inside)).max() > _ROUNDED:
        warn(
            f"{name} looks like a probability map or an image, not a mask: its values run from "
            f"{low:.3g} to {high:.3g}, and all {len(inside):,} that are not zero count as inside. "
            "Threshold it first."
        )
    return chosen, files


def compute_mask(
    engine: Engine, stack: Stack, options: MaskOptions, resample: bool, positive: bool = False
) -> VoxelChoice:
    within, files = (
        given_mask(options.within, stack, resample) if options.within else (np.True_, [])
    )
    if options.brain_mask and stack.space.kind != "volume":
        raise UsageError(f"--brain-mask needs volumes, and {stack.files[0]} is surface data.")
    size, summed, n = stack.space.size, options.threshold is not None or options.brain_mask, stack.n
    needed = math.ceil(options.min_fraction * n - 1e-9)
    held = size * (6 + 8 * summed)
    tally = _Tally.empty(size, summed)
    each = stack.volume_bytes * (1 + 2 * bool(options.relative_threshold)) + 3 * size + 2 * held
    shared = _Rule(size, summed, options.relative_threshold, needed == n, positive)
    for part in engine.map(_tally, shared, read_tasks(stack, engine), "Masking", each, held):
        tally.add(part.finite, part.nonzero, part.total)
        tally.problems += part.problems
        tally.present |= part.present
        tally.sole.absorb(part.sole)
    raise_all(tally.problems)
    if options.brain_mask and tally.total is not None:
        within = within & _brain(stack, tally.total / n)
    chosen = within & tally.finite & (tally.nonzero >= needed)
    without_one = within & (tally.nonzero >= math.ceil(options.min_fraction * (n - 1) - 1e-9))
    if tally.total is not None and options.threshold is not None:
        chosen &= tally.total / n > options.threshold
        without_one &= tally.total / max(n - 1, 1) > options.threshold
    present = np.array([tally.present[row] for row in range(n)])
    coverage = ImageCoverage(present, tally.sole.counts(n, without_one))
    if not chosen.any():
        worst = int(coverage.costs.argmax())
        blame = f" Without {stack.labels[worst]}, {coverage.costs[worst]:,} would."
        lower = "--threshold or " * (options.threshold is not None)
        lower += "--relative-threshold or " * (options.relative_threshold is not None)
        raise BootpcaError(
            f"The mask is empty: of {np.count_nonzero(tally.finite):,} voxels that are finite in "
            f"{stack.files[0]} and all the other images, none passes."
            f"{blame if coverage.costs[worst] else ''} Lower "
            f"{lower}--min-fraction{', or check --within' * bool(files)}."
        )
    return VoxelChoice(chosen, files, coverage=coverage)


def _brain(stack: Stack, mean: Array) -> Array:
    voxels, inside = np.flatnonzero(mean), np.zeros(len(mean), bool)
    if not (len(voxels) and (brain := find_brain(stack.space, voxels, mean[voxels]))):
        raise BootpcaError(
            f"{stack.files[0]}: --brain-mask finds no brain, as the images are not in MNI space "
            "and their mean shows no anatomy. Give a mask with --within or -m."
        )
    note(f"The brain was taken from {brain.described}.")
    inside[voxels] = brain.inside
    return inside


def mask_map(chosen: Array) -> MapSet:
    ones = np.ones(np.count_nonzero(chosen), np.uint8)
    return MapSet("mask", ["mask"], lambda _: ones, series=False, dtype=np.uint8)


def choose_voxels(
    engine: Engine, opened: OpenedCohort, options: SvdOptions, masking: MaskOptions
) -> VoxelChoice:
    stack = opened.source
    if not isinstance(stack, Stack) or stack.space.is_table:
        return VoxelChoice(np.ones(opened.space.size, bool), [])
    if options.mask:
        chosen, files = given_mask(options.mask, stack, options.resample_mask)
        if files[-1].resolve() in {path.resolve() for path in stack.inputs}:
            warn(f"The mask, {files[-1]}, is also among the images.")
        if not options.smooth_within_mask:
            return VoxelChoice(chosen, files)
        masking = MaskOptions(min_fraction=0, within=options.mask)
    # The mask must be final before anything is smoothed within it.
    if masking != MaskOptions() or options.smooth_within_mask:
        positive = options.smooth_within_mask and options.log
        found = compute_mask(engine, stack, masking, options.resample_mask, positive)
        if options.mask and (lost := np.count_nonzero(chosen) - found.count):
            cause = "not finite" + " or not positive" * positive
            warn(f"The mask loses {counted(int(lost), 'voxel')} that some image has {cause}.")
        return found
    chosen = _has_values(stack, 0)
    if not chosen.any():
        raise BootpcaError(
            f"{stack.labels[0]}: has no finite, non-zero voxel, so the default mask is empty. "
            "Leave it out with --exclude, or give -m."
        )
    try:
        # The second of one file is soon read. Of many files, the last is the less alike.
        other = _has_values(stack, stack.n - 1 if stack.reads[-1].source.count == 1 else 1)
    except BootpcaError:  # it will be listed with any others that cannot be read
        other = chosen
    return VoxelChoice(chosen, [], default=True, probes=np.flatnonzero(other & ~chosen))


def _has_values(stack: Stack, row: int) -> Array:
    values = stack.image(row)
    return np.asarray(np.isfinite(values) & (values != 0))
