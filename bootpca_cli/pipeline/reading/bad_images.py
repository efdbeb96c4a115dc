"""Warns, by name, of images and variables that would become a component of their own.

A few columns in large units, such as `eTIV` among thicknesses, would be the leading components. A
warning names them if their SD is over ten times the median and twice the next, and they hold 80% of
the variance.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing
from bootpca_cli.io.tables.matrices import Observations
from bootpca_cli.messages import warn
from bootpca_cli.stats.screening import flags
from bootpca_cli.stats.screening.image_statistics import ImageStatistics

_ROWS_AT_ONCE = 1024
_ADVICE = "Check the input, or leave it out with --exclude."


@dataclass(frozen=True)
class ImageCoverage:
    """How much of the space each image covers, and what it costs the mask."""

    present: Array  # (n,): each image's finite, non-zero voxels
    costs: Array  # (n,): the voxels that it alone keeps out of the mask


def warn_of_cropped(
    labels: Sequence[str], coverage: ImageCoverage, kept: int, passed_over: Array | bool = False
) -> Array:
    """Warn of images that lack many voxels, and return whether each (n,) is one.

    `kept` is the size of the mask. Images that are `passed_over` have had another warning.
    """
    cropped = flags.cropped(coverage.present, coverage.costs, kept) & ~np.asarray(passed_over)
    usual = max(float(np.median(coverage.present)), 1)
    shown = []
    for row in np.flatnonzero(cropped).tolist():
        detail = f"{coverage.present[row] / usual:.0%} of the usual voxels"
        if cost := coverage.costs[row]:
            detail += f"; the mask loses {cost:,} to it"
        shown.append(f"{labels[row]} ({detail})")
    if shown:
        warn(f"Cropped, or misaligned: {listing(shown)}. {_ADVICE}")
    return np.asarray(cropped)


def screen(
    labels: Sequence[str],
    statistics: Sequence[ImageStatistics],
    zeros: Array,
    columns: int,
    coverage: ImageCoverage,
    kept: int,
    kinds: Sequence[str],
) -> dict[str, Any]:
    """Warn of these `kinds` of bad image, and return the columns of input_checks.tsv.

    `zeros` (n,) counts each image's zeros among the `columns` stored voxels, of which `kept` are
    analysed.
    """
    mean = np.array([image.mean for image in statistics], float)
    sd = np.array([image.sd for image in statistics], float)
    finite = np.array([image.finite for image in statistics], float)
    if 2 * np.median(zeros) > columns:  # a lesion may be small, or lie outside the mask
        kinds = [kind for kind in kinds if kind not in ("blank", "cropped")]

    flagged: dict[str, Array] = {}
    if columns >= flags.FEWEST_VALUES:
        blank = _blank(labels, sd) if "blank" in kinds else np.zeros(len(sd), bool)
        flagged["blank"] = blank
        if "mis-scaled" in kinds:
            # The root mean square of the non-zero values, which cropping leaves as it is.
            with np.errstate(all="ignore"):
                squares = (finite * mean**2 + (finite - 1) * sd**2) / (finite - zeros)
            flagged["mis-scaled"] = _mis_scaled(labels, np.where(blank, np.nan, np.sqrt(squares)))
        if "duplicate" in kinds:
            flagged["duplicate"] = _duplicates(labels, statistics)
    if "cropped" in kinds:
        flagged["cropped"] = warn_of_cropped(labels, coverage, kept, flagged.get("blank", False))
    return {
        "mean": [float(f"{value:.6g}") for value in mean],
        "sd": [float(f"{value:.6g}") for value in sd],
        "zero_share": (zeros + columns - finite) / columns,
        "mask_cost": coverage.costs,
        "flags": [
            ", ".join(kind for kind, is_flagged in flagged.items() if is_flagged[row])
            for row in range(len(labels))
        ],
    }


def _blank(labels: Sequence[str], sd: Array) -> Array:
    """Flag the images that do not vary, unless none does, and warn of them."""
    varies = sd > 0
    blank = ~varies & varies.any()
    if blank.any():
        shown = [labels[row] for row in np.flatnonzero(blank).tolist()]
        warn(f"Blank, with one value throughout the mask: {listing(shown)}. {_ADVICE}")
    return np.asarray(blank)


def _mis_scaled(labels: Sequence[str], sizes: Array) -> Array:
    """Flag the images whose values are far larger or smaller than the rest, and warn of them."""
    ratios = flags.scale_ratios(sizes)
    shown = [f"{labels[row]} ({ratio:.3g} times)" for row, ratio in enumerate(ratios) if ratio != 1]
    if shown:
        warn(f"On another scale than the rest: {listing(shown)}. {_ADVICE}")
    return np.asarray(ratios != 1)


def _duplicates(labels: Sequence[str], statistics: Sequence[ImageStatistics]) -> Array:
    """Flag every copy of an image but the first, and warn of them."""
    first_with_signature: dict[int, int] = {}
    original_of = {}
    for row, image in enumerate(statistics):
        if image.sd > 0:
            original = first_with_signature.setdefault(image.signature, row)
            if original != row:
                original_of[row] = original
    shown = [
        f"{labels[copy]} = {labels[original]}"
        for copy, original in original_of.items()
        if labels[copy] != labels[original]  # a name that was given twice has had its warning
    ]
    if shown:
        warn(f"The same values under two names: {listing(shown)}. {_ADVICE}")
    return np.isin(np.arange(len(labels)), list(original_of))


def warn_of_swamping(name: str, matrix: Observations) -> None:
    """Warn if a few columns in large units hold most of a matrix's variance."""
    values = matrix.values
    mean = values.mean(axis=0, dtype=np.float64)
    squares = np.zeros(len(matrix.variables))
    with np.errstate(over="ignore"):
        for start in range(0, len(values), _ROWS_AT_ONCE):
            squares += np.square(values[start : start + _ROWS_AT_ONCE] - mean).sum(axis=0)
    large = flags.swamping(squares)
    if not len(large):
        return
    names = [matrix.variables[column] for column in large]
    share = np.floor(1000 * squares[large].sum() / squares.sum()) / 1000
    warn(
        f"{name}: {min(share, 0.999):.1%} of the variance or more is in "
        f"{listing(names)}, so the leading components will show "
        "little else. If the units differ, add --unit-variance. If these are totals, leave them "
        f"out with --exclude-columns {shlex.quote(','.join(names))}."
    )
