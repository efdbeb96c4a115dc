"""Reads the mask that a user gives: one for all the images, or one for each run."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io import bids
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.names import resolve
from bootpca_cli.io.sides import without_side
from bootpca_cli.messages import note, track, warn
from bootpca_cli.paths import Images, as_list

_ROUNDED = 0.01  # how far a whole number may have strayed in a scaled file
_MOST_OF_A_MASK = 0.7


def given_mask(path: Images, stack: Stack, resample: bool) -> tuple[Array, list[Path]]:
    """Return the mask's finite, non-zero voxels on the stack's grid, and the files read.

    4D runs may each have a mask, and keep what those share.
    """
    masks = _masks_of_runs(path, stack)
    if len(masks) < 2:
        return _one_mask(masks[0] if masks else path, stack, resample)
    shared = np.ones(stack.space.size, bool)
    files = []
    sizes = []
    for mask in track(masks, len(masks), "Reading masks"):
        inside, mask_files = _one_mask(mask, stack, resample)
        shared &= inside
        files += mask_files
        sizes.append(np.count_nonzero(inside))
    count = np.count_nonzero(shared)
    usual = np.median(sizes)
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
    """Return the runs' masks, each as its file or its hemispheres' files, or none if it is one.

    Masks that are named for other runs are passed over.
    """
    names, problems = resolve(as_list(path))
    all_3d = all(read.source.count == 1 for read in stack.reads)
    if problems or all_3d or len(names) < 2 or any(name.selector for name in names):
        return []
    if len(names) == 2 and len(stack.space.meshes) > 1 and "scalar.nii" not in names[0].given:
        return []  # a left and a right one, whatever their names
    files_of_mask = defaultdict(list)
    for name in names:
        files_of_mask[without_side(name.given)].append(name.given)
    runs = [bids.entities(without_side(file)) for file in dict.fromkeys(stack.files)]
    runs_of = defaultdict(list)  # by the subject, so that no mask is compared with every run
    for run in runs:
        runs_of[bids.normalised(run.get("sub", ""))].append(run)
    masks = []
    for mask_name, files in files_of_mask.items():
        entities = bids.entities(mask_name)
        subject = bids.normalised(entities.get("sub", ""))
        candidates = runs_of[subject] + runs_of[""] if subject else runs
        if any(bids.agree(entities, run) for run in candidates):
            masks.append(files)
    return masks


def _one_mask(path: Images, stack: Stack, resample: bool) -> tuple[Array, list[Path]]:
    remedy = "\n    --resample-mask resamples the mask, by nearest neighbour."
    values, files = read_on_grid(path, (stack.files[0], stack.space), resample, remedy)
    name = as_list(path)[0]
    mask = values != 0
    inside = values[mask]
    if not len(inside):
        raise BootpcaError(
            f"{name}: the mask is empty; no voxel on the images' grid is finite and non-zero."
        )
    low = inside.min()
    high = inside.max()
    if high - low > _ROUNDED and np.abs(inside - np.round(inside)).max() > _ROUNDED:
        warn(
            f"{name} looks like a probability map or an image, not a mask: its values run from "
            f"{low:.3g} to {high:.3g}, and all {len(inside):,} that are not zero count as inside. "
            "Threshold it first."
        )
    return mask, files
