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
    settings, sample, sums = store.provenance["settings"], scoring.sample, scoring.sums
    if isinstance(source, Stack):
        kinds = ["blank", "cropped", "mis-scaled"]
    else:  # answers on a scale of a few points may well be all alike
        kinds = ["blank", "mis-scaled"] * bool((source.values.astype(float) % 1).any())
    if settings["log"]:  # which turns other units into a shift, and so into "far"
        kinds = kinds[:1]
    if store.preparation.shift is not None:
        sums = replace(sums, squares=np.maximum(sums.squares - sums.totals**2 / sample.p, 0))
    leverage = np.sum(scoring.design**2, axis=1)
    if not ((new := scoring.new.reduction) and sample.reduction):
        return out_of_distribution.unlike(
            sample, sums, scoring.coordinates, leverage, scoring.new.flat, kinds
        )
    # A longer run has larger rows. A run is flagged as a whole.
    scale = np.median(sample.reduction.volumes) / new.volumes
    raw = sums.raw_squares * np.append(np.ones(sample.n), scale)
    sums, scores = replace(sums, squares=sums.squares * scale, raw_squares=raw), scoring.coordinates
    found = out_of_distribution.unlike(
        sample, sums, scores * np.sqrt(scale[:, None]), leverage, scoring.new.flat, kinds
    )
    worst = np.sort(found.reshape(-1, new.count))[:, -1]
    return np.where(new.of_most_rows(found != ""), worst[new.runs], "")


def covariate_flags(cohort: Cohort, table: Table | None, labels: list[str]) -> list[list[str]]:
    found: list[list[str]] = [[] for _ in labels]
    for coding in cohort.covariates:
        assert table
        name = coding["name"]
        if "levels" in coding:
            levels = table.levels(table.find(name), labels)
            odd, flag = ~np.isin(levels, coding["levels"]), f"new {name}"
        else:
            known = design_columns(cohort.table, [coding], cohort.labels) + coding["centre"]
            new = design_columns(table, [coding], labels) + coding["centre"]
            odd, flag = out_of_distribution.outside(known, new)[:, 0], f"{name} out of range"
        for row in np.flatnonzero(odd):
            found[row].append(flag)
    return found


def flags_column(labels: list[str], images: Array, covariates: list[list[str]]) -> list[str]:
    """And one warning of them all."""
    # A covariate far outside the range also throws the adjusted image far out.
    flags = [
        ", ".join([own] * bool(own and not (own == "far" and others)) + others)
        for own, others in zip(images.tolist(), covariates, strict=True)
    ]
    named: dict[str, list[str]] = defaultdict(list)
    for label, own in zip(labels, flags, strict=True):
        if own:
            named[own].append(label)
    if named:
        most = max(_MOST_NAMED // len(named), 2)
        shown = [f"{listing(who, most)} ({why})" for why, who in named.items()]
        warn(
            f"The scores of {sum(map(bool, flags))} of {len(flags)} are not to be trusted, as the "
            f"sample has nobody like them: {listing(shown, _MOST_NAMED)}. The column 'flags' "
            "marks them. Check their inputs, or leave them out with --exclude."
        )
    return flags
