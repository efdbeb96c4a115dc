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
    present: Array  # (n,): each image's finite, non-zero voxels
    costs: Array  # (n,): the voxels that it alone keeps out of the mask


def warn_of_cropped(
    labels: Sequence[str], coverage: ImageCoverage, kept: int, passed_over: Array | bool = False
) -> Array:
    found = flags.cropped(coverage.present, coverage.costs, kept) & ~np.asarray(passed_over)
    usual = max(float(np.median(coverage.present)), 1)
    if named := [
        f"{labels[row]} ({coverage.present[row] / usual:.0%} of the usual voxels"
        + (f"; the mask loses {cost:,} to it)" if (cost := coverage.costs[row]) else ")")
        for row in np.flatnonzero(found).tolist()
    ]:
        warn(f"Cropped, or misaligned: {listing(named)}. {_ADVICE}")
    return np.asarray(found)


def screen(
    labels: Sequence[str],
    figures: Sequence[ImageStatistics],
    zeros: Array,
    columns: int,
    coverage: ImageCoverage,
    kept: int,
    kinds: Sequence[str],
) -> dict[str, Any]:
    """The columns of input_checks.tsv. `zeros` counts, of the `columns`; `kinds` are looked for."""
    mean, sd, finite = (np.array([own[i] for own in figures], float) for i in range(3))
    found: dict[str, Array] = {}
    if 2 * np.median(zeros) > columns:  # a lesion may be small, or lie outside the mask
        kinds = [kind for kind in kinds if kind not in ("blank", "cropped")]
    if columns >= flags.FEWEST_VALUES:
        blank = found["blank"] = ~(sd > 0) & (sd > 0).any() & ("blank" in kinds)
        if blank.any():
            named = listing([labels[row] for row in np.flatnonzero(blank).tolist()])
            warn(f"Blank, with one value throughout the mask: {named}. {_ADVICE}")
        if "mis-scaled" in kinds:
            # The root mean square of the non-zero values, which cropping leaves as it is.
            with np.errstate(all="ignore"):
                squares = (finite * mean**2 + (finite - 1) * sd**2) / (finite - zeros)
            found["mis-scaled"] = _mis_scaled(labels, np.where(blank, np.nan, np.sqrt(squares)))
        if "duplicate" in kinds:
            found["duplicate"] = _duplicates(labels, figures)
    if "cropped" in kinds:
        found["cropped"] = warn_of_cropped(labels, coverage, kept, found.get("blank", False))
    return {
        "mean": [float(f"{value:.6g}") for value in mean],
        "sd": [float(f"{value:.6g}") for value in sd],
        "zero_share": (zeros + columns - finite) / columns,
        "mask_cost": coverage.costs,
        "flags": [
            ", ".join(kind for kind, own in found.items() if own[row]) for row in range(len(labels))
        ],
    }


def _mis_scaled(labels: Sequence[str], sizes: Array) -> Array:
    ratios = flags.scale_ratios(sizes)
    if named := [f"{labels[i]} ({own:.3g} times)" for i, own in enumerate(ratios) if own != 1]:
        warn(f"On another scale than the rest: {listing(named)}. {_ADVICE}")
    return np.asarray(ratios != 1)


def _duplicates(labels: Sequence[str], figures: Sequence[ImageStatistics]) -> Array:
    """Every copy but the first."""
    firsts: dict[int, int] = {}
    copies = {
        row: first
        for row, own in enumerate(figures)
        if own.sd > 0 and (first := firsts.setdefault(own.signature, row)) != row
    }
    # A name that was given twice has had its own warning.
    if named := [f"{labels[a]} = {labels[b]}" for a, b in copies.items() if labels[a] != labels[b]]:
        warn(f"The same values under two names: {listing(named)}. {_ADVICE}")
    return np.isin(np.arange(len(labels)), list(copies))


def warn_of_swamping(name: str, matrix: Observations) -> None:
    values, variances = matrix.values, np.zeros(len(matrix.variables))
    mean = values.mean(axis=0, dtype=np.float64)
    with np.errstate(over="ignore"):
        for start in range(0, len(values), _ROWS_AT_ONCE):
            variances += np.square(values[start : start + _ROWS_AT_ONCE] - mean).sum(axis=0)
    if not len(large := flags.swamping(variances)):
        return
    names = [matrix.variables[i] for i in large]
    share = np.floor(1000 * variances[large].sum() / variances.sum()) / 1000
    warn(
        f"{name}: {min(share, 0.999):.1%} of the variance or more is in "
        f"{listing(names)}, so the leading components will show "
        "little else. If the units differ, add --unit-variance. If these are totals, leave them "
        f"out with --exclude-columns {shlex.quote(','.join(names))}."
    )
