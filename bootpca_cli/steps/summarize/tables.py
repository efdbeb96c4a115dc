"""The tables of a summary: the components, the scores, and what went in. None needs a voxel."""

import math

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.tables.table import Table, is_missing
from bootpca_cli.messages import working
from bootpca_cli.pipeline.mapping.columns import (
    ColumnValues,
    by_component,
    component_names,
    long_form,
    score_interval_columns,
    spread_columns,
)
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.resampling.score_spreads import columns_by_image
from bootpca_cli.stats.bootstrap import regions
from bootpca_cli.stats.bootstrap.scores import ImageInfluence, ReplicateScores, by_volume, eblups
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.corrected.eigenvalues import eigenvalue_interval, explained_interval
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.pls.validation import correlation
from bootpca_cli.stats.stability import variability as stability
from bootpca_cli.steps.options.summarize import SummaryOptions

_DRAWS_SHOWN = 30
_ROWS_AT_ONCE = 256
_COORDINATES_SHOWN = 15


def components(boot: Bootstrapped, spikes: Spikes, level: float, corrected: bool) -> ColumnValues:
    """Build the columns of components.tsv on each component's variance and direction."""
    sample = boot.sample
    replicates = boot.replicates
    k = replicates.k
    ratio = sample.explained[:k]
    columns: ColumnValues = {"component": range(1, k + 1)}
    for name, estimate, replicated in (
        ("eigenvalue", sample.eigenvalues[:k], replicates.eigenvalues),
        ("explained_ratio", ratio, replicates.explained),
        ("cumulative_ratio", np.cumsum(ratio), np.cumsum(replicates.explained, axis=1)),
    ):
        spread = Spread.of(estimate, replicated, level)
        columns |= spread_columns(name, spread)
        columns[f"{name}_percent_bias"] = spread.percent_bias
    if corrected:
        intervals = {"eigenvalue": eigenvalue_interval, "explained_ratio": explained_interval}
        for name, interval in intervals.items():
            headings = [f"{name}_corrected{suffix}" for suffix in ("", "_lower", "_upper")]
            columns |= dict(zip(headings, interval(sample, spikes, level), strict=True))
        if filled := boot.store.provenance.get("filled"):  # which inflated the total variance
            ratios = np.array([columns[name] for name in headings]) / (1 - filled["variance_added"])
            columns |= dict(zip(headings, np.minimum(ratios, 1), strict=True))

    cones = regions.cone_cosines(replicates.cosines, level)
    variances = regions.rotation_variances(replicates.a, sample.rank)
    norms = np.full(k, np.nan)
    if not boot.conditional:
        norms = regions.subspace_thresholds(replicates.a, level)
    return columns | {
        "cone_cosine": cones,
        "cone_degrees": regions.degrees(cones),
        "subspace_norm": norms,
        "variability": stability.variability(replicates.cosines),
        "rotation_share": regions.rotation_share(variances),
    }


def spectrum(boot: Bootstrapped) -> ColumnValues:
    """Build spectrum.tsv, with a row for every eigenvalue that was computed."""
    eigenvalues = boot.sample.eigenvalues
    return {
        "component": range(1, len(eigenvalues) + 1),
        "eigenvalue": eigenvalues,
        "explained_ratio": boot.sample.explained,
    }


def replicate_eigenvalues(boot: Bootstrapped) -> ColumnValues:
    """Build replicate_eigenvalues.tsv, with a row for each replicate."""
    eigenvalues = boot.replicates.eigenvalues
    return {"replicate": range(len(eigenvalues)), **by_component(eigenvalues)}


def rotation(boot: Bootstrapped, level: float) -> ColumnValues:
    """Build rotation.tsv: the spread of the replicates' weights on the sample's components."""
    a = boot.replicates.a
    rank = boot.sample.rank
    identity = np.eye(rank, a.shape[2])
    spreads = []
    for start in range(0, rank, _ROWS_AT_ONCE):
        rows = slice(start, min(start + _ROWS_AT_ONCE, rank))
        spreads.append(Spread.of(identity[rows], a[:, rows], level))
    return long_form(Spread.joined(spreads), {"on_component": range(1, rank + 1)}, "sample", 1)


def rotation_draws(boot: Bootstrapped) -> ColumnValues:
    """Build rotation_draws.tsv: the first replicates' weights on the leading components."""
    shown = min(max(_COORDINATES_SHOWN, boot.replicates.k + 2), boot.sample.rank)
    a = boot.replicates.a[:_DRAWS_SHOWN, :shown]
    replicate, on_component, component = (index.ravel() for index in np.indices(a.shape))
    return {
        "replicate": replicate,
        "component": component + 1,
        "on_component": on_component + 1,
        "weight": a.ravel(),
    }


def influence(boot: Bootstrapped) -> ColumnValues:
    """Build influence.tsv: each image's share of the components, and its distance from them."""
    images = ImageInfluence.of_images(boot.sample, boot.replicates.k)
    names = component_names(boot.replicates.k)
    return {
        "image": boot.store.cohort.labels,
        **{f"{name}_share": images.shares[:, j] for j, name in enumerate(names)},
        "dominates": [" ".join(np.array(names)[row]) for row in images.dominant],
        "residual": images.residual,
        "residual_z": images.residual_z,
        "outlier": images.outliers,
    }


def image_scores(sample: Sample, estimate: Array) -> Array:
    """Return the images' scores (images, K) on the components with coordinates `estimate`."""
    return sample.by_image(sample.scores_on(estimate[None])[0])


def write_scores(
    draft: Draft, boot: Bootstrapped, estimate: Array, a: Coordinates, options: SummaryOptions
) -> None:
    """Add scores.tsv and score_intervals.tsv, from the sample's and the replicates' coordinates."""
    sample = boot.sample
    replicates = boot.replicates
    labels = boot.store.cohort.labels
    scores = image_scores(sample, estimate)
    draft.table("scores.tsv", {"image": labels, **by_component(scores)})
    with draft.engine.threaded_algebra(sample.n), working("Refitting the scores"):
        replicate_scores = ReplicateScores.of(sample, a, replicates.counts)
    from_mean = options.z == "mean"

    def intervals(images: slice) -> ColumnValues:
        replicated = by_volume(sample.reduction, replicate_scores.of_images, images)
        columns = score_interval_columns(
            Spread.of(scores[images], replicated, options.level), from_mean
        )
        if not (options.procrustes or boot.conditional):  # an EBLUP belongs to an eigenvalue
            spread = Spread.of(
                *eblups(sample, replicates, scores[images], replicated), options.level
            )
            columns |= score_interval_columns(spread, from_mean, "_eblup")
        return columns

    resident_bytes = boot.nbytes + replicate_scores.stacked.nbytes + 16 * scores.nbytes
    per_image = len(a) * replicates.k
    columns = columns_by_image(draft.engine, intervals, len(scores), per_image, resident_bytes)
    with working("Writing the scores"):
        draft.table("score_intervals.tsv", {"image": labels, **columns})


def write_input_checks(draft: Draft) -> None:
    """Add input_checks.tsv, if the reading noted its figures, and any table as cohort.tsv."""
    cohort = draft.store.cohort
    if checks := draft.store.provenance.get("input_checks"):
        draft.table("input_checks.tsv", {"image": cohort.labels, **nulls_as_nan(checks)})
    if cohort.table:
        columns: dict[str, list[str] | list[object]] = {"image": cohort.labels}
        for column, name in enumerate(cohort.table.names):
            while name in columns:
                name += "_"
            columns[name] = _plain_cells(cohort.table, column)
        draft.table("cohort.tsv", columns)


def nulls_as_nan(columns: dict[str, list[object]]) -> ColumnValues:
    """Restore the missing values of columns that were stored as JSON."""
    return {
        name: [math.nan if value is None else value for value in values]
        for name, values in columns.items()
    }


def _plain_cells(table: Table, column: int) -> list[object]:
    """Return a column with its numbers as numbers, and NaN for each missing value.

    A column of codes with leading zeros stays text.
    """
    cells = table.cells(column)
    numbers = table.numbers_if_any(column)
    if numbers is None or any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells):
        return [math.nan if is_missing(cell) else cell for cell in cells]
    values: list[object] = []
    for cell, number in zip(cells, numbers.tolist(), strict=True):
        if number.is_integer() and abs(number) < 1e15:
            values.append(int(number))
        elif cell.isdigit():  # a float would lose some of its digits
            values.append(cell)
        else:
            values.append(number)
    return values


def image_means(draft: Draft, sample: Sample, estimate: Array) -> ColumnValues:
    """Build the columns on how far each component (rank, K) is a shift of the whole image."""
    maps = draft.maps["pc"]
    loading_sums = np.array([maps.row(j).sum(dtype=float) for j in range(len(maps.columns))])
    sums = project_out(sample.design, draft.store.image_sums[:, None])
    scores = sample.scores_on(estimate[None])[0]
    return {
        "flat_share": loading_sums**2 / sample.p,
        "mean_correlation": correlation(scores, np.broadcast_to(sums, scores.shape)),
    }
