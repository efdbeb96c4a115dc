"""Names the new people for whom the sample cannot speak.

The column `flags` says why.

- `blank`, `mis-scaled`: Has one value throughout, or is far larger or smaller than the sample's.
- `cropped`: Is zero in over 5% of the mask, at voxels where no image of the sample is.
- `far`: Lies well beyond the whole sample in its distance from the mean, along a leading component,
  or away from those components. In a matrix of up to 1,000 variables, one variable is enough.
- `age out of range`: Has a covariate over half the sample's range outside it. A small or skewed
  sample allows more.
- `new site`: Has a category that the sample had not. It is given the sample's mean effect.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.store.svd_file import Cohort, Store
from bootpca_cli.io.tables.matrices import Observations
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.cohort.covariates import design_columns
from bootpca_cli.stats.screening import out_of_distribution
from bootpca_cli.steps.project.scoring import Scoring

_MOST_NAMED = 10


def image_flags(store: Store, source: Stack | Observations, scoring: Scoring) -> Array:
    """Return the flag that each new image gets for its values, or "" if it is like the sample."""
    sample = scoring.sample
    new = scoring.new
    sums = scoring.sums
    kinds = _kinds_to_check(store, source)
    if store.preparation.shift is not None:
        sums = replace(sums, squares=np.maximum(sums.squares - sums.totals**2 / sample.p, 0))
    leverage = np.sum(scoring.design**2, axis=1)
    if not (new.reduction and sample.reduction):
        return out_of_distribution.unlike(
            sample, sums, scoring.coordinates, leverage, new.flat, kinds
        )

    # A longer run has larger rows. A run is flagged as a whole.
    reduction = new.reduction
    scale = np.median(sample.reduction.volumes) / reduction.volumes
    raw_squares = sums.raw_squares * np.append(np.ones(sample.n), scale)
    sums = replace(sums, squares=sums.squares * scale, raw_squares=raw_squares)
    row_flags = out_of_distribution.unlike(
        sample, sums, scoring.coordinates * np.sqrt(scale[:, None]), leverage, new.flat, kinds
    )
    run_flags = np.sort(row_flags.reshape(-1, reduction.count))[:, -1]
    return np.where(reduction.of_most_rows(row_flags != ""), run_flags[reduction.runs], "")


def _kinds_to_check(store: Store, source: Stack | Observations) -> list[str]:
    """List the flags besides `far` that make sense for these data."""
    if not isinstance(source, Stack) and not (source.values.astype(float) % 1).any():
        return []  # answers on a scale of a few points may well be all alike
    if store.provenance["settings"]["log"]:
        return ["blank"]  # a logarithm turns other units into a shift, and so into "far"
    if isinstance(source, Stack):
        return ["blank", "cropped", "mis-scaled"]
    return ["blank", "mis-scaled"]


def covariate_flags(cohort: Cohort, table: Table | None, labels: list[str]) -> list[list[str]]:
    """Return each new image's flags for covariates that are out of range, or of a new category."""
    flags: list[list[str]] = [[] for _ in labels]
    for coding in cohort.covariates:
        assert table
        name = coding["name"]
        if "levels" in coding:
            levels = table.levels(table.find(name), labels)
            is_unusual = ~np.isin(levels, coding["levels"])
            flag = f"new {name}"
        else:
            as_it_is = [{"name": name, "centre": 0}]
            known = design_columns(cohort.table, as_it_is, cohort.labels)
            new = design_columns(table, as_it_is, labels)
            is_unusual = out_of_distribution.outside(known, new)[:, 0]
            flag = f"{name} out of range"
        for row in np.flatnonzero(is_unusual):
            if flag not in flags[row]:  # a covariate may have several powers
                flags[row].append(flag)
    return flags


def flags_column(labels: list[str], of_images: Array, of_covariates: list[list[str]]) -> list[str]:
    """Join each image's flags into one cell, and give one warning of all the flagged images."""
    cells = []
    for image_flag, flags in zip(of_images.tolist(), of_covariates, strict=True):
        # A covariate far outside the range also throws the adjusted image far out.
        is_explained = image_flag == "far" and flags
        if image_flag and not is_explained:
            flags = [image_flag, *flags]
        cells.append(", ".join(flags))
    _warn_of_flagged(labels, cells)
    return cells


def _warn_of_flagged(labels: list[str], cells: list[str]) -> None:
    labels_by_reason: dict[str, list[str]] = defaultdict(list)
    for label, reason in zip(labels, cells, strict=True):
        if reason:
            labels_by_reason[reason].append(label)
    if not labels_by_reason:
        return
    most = max(_MOST_NAMED // len(labels_by_reason), 2)
    shown = [f"{listing(names, most)} ({reason})" for reason, names in labels_by_reason.items()]
    warn(
        f"The scores of {sum(map(bool, cells))} of {len(cells)} are not to be trusted, as the "
        f"sample has nobody like them: {listing(shown, _MOST_NAMED)}. The column 'flags' "
        "marks them. Check their inputs, or leave them out with --exclude."
    )
