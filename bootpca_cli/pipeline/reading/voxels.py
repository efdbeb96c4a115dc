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
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError, counted, listing, raise_all
from bootpca_cli.io.edges import has_any_edge
from bootpca_cli.io.images.stack import FileRead, Stack
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.spaces import Space
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.cohort.opening import OpenedCohort
from bootpca_cli.pipeline.reading.bad_images import ImageCoverage
from bootpca_cli.pipeline.reading.brain import find_brain, global_mean
from bootpca_cli.pipeline.reading.masks import given_mask
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.reading.storing import NO_VOXELS, read_tasks
from bootpca_cli.stats.screening.losses import SoleLosses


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
        """The number of voxels to store."""
        return int(np.count_nonzero(self.mask))


def choose_voxels(
    engine: Engine, opened: OpenedCohort, options: SvdOptions, masking: MaskOptions
) -> VoxelChoice:
    """Choose the voxels to store. A matrix keeps its variables, but for those that a run lacks."""
    voxels = _choose_by_options(engine, opened, options, masking)
    if not (opened.runs and (uncovered := opened.runs.uncovered)):
        return voxels
    mask = voxels.mask.copy()
    mask[list(uncovered)] = False
    in_words = uncovered_in_words(opened.space, uncovered)
    if not mask.any():
        raise BootpcaError(
            f"Every region is n/a or constant in some run: {in_words}. Leave the worst runs out "
            "with --exclude."
        )
    warn(
        f"Left out for everyone, as they are n/a or constant in some run: {in_words}. To keep "
        "them, leave out those runs with --exclude."
    )
    return replace(voxels, mask=mask)


def uncovered_in_words(space: Space, uncovered: Mapping[int, Sequence[str]]) -> str:
    """Name the regions that some files lack, and then the files that lack most."""
    names = space.region_names
    regions = ", ".join(names[region] for region in sorted(uncovered))
    losses = Counter(file for files in uncovered.values() for file in files)
    culprits = [f"{file} ({count:,})" for file, count in losses.most_common()]
    return f"{regions}; most in {listing(culprits, 3)}"


def lacking_edges_in_words(space: Space, is_lacking: Array) -> str:
    """Name the regions that have lost all their edges, and count the edges."""
    lost = ", ".join(compress(space.region_names, ~has_any_edge(~is_lacking)))
    edges = f"{counted(int(np.count_nonzero(is_lacking)), 'edge')} that some connectomes lack"
    return f"{edges}, with all those of {lost}" if lost else edges


def _choose_by_options(
    engine: Engine, opened: OpenedCohort, options: SvdOptions, masking: MaskOptions
) -> VoxelChoice:
    stack = opened.source
    may_lack = options.fill_missing or 0
    if isinstance(stack, Stack) and stack.space.has_edges and masking.min_fraction:
        return compute_mask(engine, stack, masking, resample=False, may_lack=may_lack)
    if not isinstance(stack, Stack) or stack.space.is_table:
        return VoxelChoice(np.ones(opened.space.size, bool), [])
    if may_lack and not options.mask:
        # A zero is a gap, as it is for the default mask, unless --min-fraction takes it for data.
        zero_is_gap = masking.min_fraction is None
        if zero_is_gap:
            masking = replace(masking, min_fraction=1 - may_lack)
        computed = compute_mask(engine, stack, masking, options.resample_mask, may_lack=may_lack)
        return replace(computed, default=zero_is_gap)
    if options.mask:
        mask, files = given_mask(options.mask, stack, options.resample_mask)
        if files[-1].resolve() in {path.resolve() for path in stack.inputs}:
            warn(f"The mask, {files[-1]}, is also among the images.")
        if not options.smooth_within_mask:
            return VoxelChoice(mask, files)
        masking = MaskOptions(min_fraction=0, within=options.mask)
    # The mask must be final before anything is smoothed within it.
    if masking.makes_mask or options.smooth_within_mask:
        positive = options.smooth_within_mask and options.log
        computed = compute_mask(engine, stack, masking, options.resample_mask, positive)
        if options.mask and (lost := np.count_nonzero(mask) - computed.count):
            cause = "not finite or not positive" if positive else "not finite"
            warn(f"The mask loses {counted(int(lost), 'voxel')} that some image has {cause}.")
        return computed
    return _default_voxels(stack)


def _default_voxels(stack: Stack) -> VoxelChoice:
    """Choose the first image's finite, non-zero voxels, and as probes those that another adds."""
    in_first = _has_values(stack, 0)
    if not in_first.any():
        raise BootpcaError(
            f"{stack.labels[0]}: has no finite, non-zero voxel, so the default mask is empty. "
            "Leave it out with --exclude, or give -m."
        )
    # The second of one file is soon read. Of many files, the last is the less alike.
    other_row = stack.n - 1 if stack.reads[-1].source.count == 1 else 1
    try:
        in_other = _has_values(stack, other_row)
    except BootpcaError:  # it will be listed with any others that cannot be read
        in_other = in_first
    return VoxelChoice(in_first, [], default=True, probes=np.flatnonzero(in_other & ~in_first))


def _has_values(stack: Stack, row: int) -> Array:
    values = stack.image(row)
    return np.asarray(np.isfinite(values) & (values != 0))


@dataclass
class _Tally:
    """What the images that have been read so far hold at each voxel."""

    gaps: Array  # how many of them are not finite
    nonzero: Array  # how many have a value that counts
    total: Array | None  # the sum of the finite values, if the mean is needed
    problems: list[str] = field(default_factory=list)
    present: dict[int, int] = field(default_factory=dict)  # row: its finite, non-zero voxels
    sole_losses: SoleLosses = field(default_factory=SoleLosses)

    @classmethod
    def empty(cls, size: int, summed: bool) -> "_Tally":
        total = np.zeros(size) if summed else None
        return cls(np.zeros(size, np.int32), np.zeros(size, np.int32), total)

    @property
    def finite(self) -> Array:
        """Whether all of them are finite."""
        return np.asarray(self.gaps == 0)

    def add(self, gaps: Array, nonzero: Array, total: Array | None) -> None:
        self.gaps += gaps
        self.nonzero += nonzero
        if self.total is not None and total is not None:
            np.add(self.total, total, out=self.total, where=np.isfinite(total))

    def absorb(self, other: "_Tally") -> None:
        self.add(other.gaps, other.nonzero, other.total)
        self.problems += other.problems
        self.present |= other.present
        self.sole_losses.absorb(other.sole_losses)


@dataclass(frozen=True)
class _Rule:
    """How each image is tallied."""

    size: int  # of the space
    summed: bool  # whether the mean is needed
    relative_threshold: float | None
    unanimous: bool  # whether one image's zero rules a voxel out
    positive: bool  # whether a voxel without a log counts as not finite


def _tally_files(rule: _Rule, reads: Sequence[FileRead]) -> _Tally:
    tally = _Tally.empty(rule.size, rule.summed)
    for read in reads:
        try:
            for row, values in read.values():
                finite = np.isfinite(values)
                present = finite & (values != 0)
                tally.present[row] = int(np.count_nonzero(present))
                if rule.positive:
                    finite &= values > 0
                if rule.relative_threshold is not None:
                    present &= values > rule.relative_threshold * global_mean(values)
                tally.add(~finite, present, values)
                tally.sole_losses.add(row, ~(present if rule.unanimous else finite))
        except BootpcaError as error:
            tally.problems.append(str(error))
    return tally


def _tally_stack(engine: Engine, stack: Stack, rule: _Rule) -> _Tally:
    tally_bytes = rule.size * (17 if rule.summed else 9)
    volumes = 3 if rule.relative_threshold else 1
    task_bytes = stack.volume_bytes * volumes + 3 * rule.size + 2 * tally_bytes
    tally = _Tally.empty(rule.size, rule.summed)
    tasks = read_tasks(stack, engine)
    for part in engine.map(_tally_files, rule, tasks, "Masking", task_bytes, tally_bytes):
        tally.absorb(part)
    raise_all(tally.problems)
    return tally


def compute_mask(
    engine: Engine,
    stack: Stack,
    options: MaskOptions,
    resample: bool,
    positive: bool = False,
    may_lack: float = 0,
) -> VoxelChoice:
    """Read every image, and keep the voxels that pass the options' rules.

    If `positive`, a voxel must also be above 0 in every image. The share `may_lack` of the
    images need not be finite.
    """
    within: Array | np.bool_ = np.True_
    files: list[Path] = []
    if options.within:
        within, files = given_mask(options.within, stack, resample)
    if options.brain_mask and stack.space.kind != "volume":
        raise UsageError(f"--brain-mask needs volumes, and {stack.files[0]} is surface data.")
    n = stack.n
    needed = math.ceil(options.fraction * n - 1e-9)
    needed_without_one = math.ceil(options.fraction * (n - 1) - 1e-9)
    rule = _Rule(
        size=stack.space.size,
        summed=options.threshold is not None or options.brain_mask,
        relative_threshold=options.relative_threshold,
        unanimous=needed == n,
        positive=positive,
    )
    tally = _tally_stack(engine, stack, rule)

    if options.brain_mask and tally.total is not None:
        within = within & _brain_mask(stack, tally.total / n)
    is_lacking = tally.gaps > may_lack * n + 1e-9
    if stack.space.has_edges and is_lacking.any():
        warn(f"Left out for everyone: {lacking_edges_in_words(stack.space, is_lacking)}.")
    mask = within & ~is_lacking & (tally.nonzero >= needed)
    # An image costs the mask only those voxels that would pass without it.
    passes_without_one = within & (tally.nonzero >= needed_without_one)
    if tally.total is not None and options.threshold is not None:
        mask &= tally.total / np.maximum(n - tally.gaps, 1) > options.threshold
        passes_without_one &= tally.total / max(n - 1, 1) > options.threshold
    present = np.array([tally.present[row] for row in range(n)])
    coverage = ImageCoverage(present, tally.sole_losses.counts(n, passes_without_one))
    if not mask.any():
        raise BootpcaError(_why_empty(stack, tally, coverage, options, bool(files)))
    return VoxelChoice(mask, files, coverage=coverage)


def _why_empty(
    stack: Stack, tally: _Tally, coverage: ImageCoverage, options: MaskOptions, has_within: bool
) -> str:
    """Return the error message for rules that no voxel passes."""
    message = (
        f"The mask is empty: of {np.count_nonzero(tally.finite):,} voxels that are finite in "
        f"{stack.files[0]} and all the other images, none passes."
    )
    worst = int(coverage.costs.argmax())
    if coverage.costs[worst]:
        message += f" Without {stack.labels[worst]}, {coverage.costs[worst]:,} would."
    to_lower = []
    if options.threshold is not None:
        to_lower.append("--threshold")
    if options.relative_threshold is not None:
        to_lower.append("--relative-threshold")
    to_lower.append("--min-fraction")
    remedy = f"Lower {' or '.join(to_lower)}"
    if has_within:
        remedy += ", or check --within"
    return f"{message} {remedy}."


def _brain_mask(stack: Stack, mean: Array) -> Array:
    """Return which voxels of the whole space are in the brain, and say how it was found."""
    voxels = np.flatnonzero(mean)
    brain = find_brain(stack.space, voxels, mean[voxels]) if len(voxels) else None
    if not brain:
        raise BootpcaError(
            f"{stack.files[0]}: --brain-mask finds no brain, as the images are not in MNI space "
            "and their mean shows no anatomy. Give a mask with --within or -m."
        )
    note(f"The brain was taken from {brain.described}.")
    inside = np.zeros(len(mean), bool)
    inside[voxels] = brain.inside
    return inside


def mask_map(chosen: Array) -> MapSet:
    """Return the map `mask`, which is 1 at the chosen voxels."""
    ones = np.ones(np.count_nonzero(chosen), np.uint8)
    return MapSet("mask", ["mask"], lambda _: ones, series=False, dtype=np.uint8)
