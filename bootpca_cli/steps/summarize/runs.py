"""The tables of a summary of fMRI runs: of the runs, of their volumes, and of their amplitudes."""

from collections.abc import Mapping

from bootpca_cli.arrays import Array
from bootpca_cli.pipeline.mapping.columns import ColumnValues, amplitude_columns
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.resampling.nesting import units_of_runs
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.steps.summarize.tables import nulls_as_nan


def write_runs(
    draft: Draft, scheme: Scheme, scores: Array, basis_scores: Mapping[str, Array]
) -> ColumnValues:
    """Add runs.tsv, volumes.tsv and amplitudes.tsv, and return their columns of components.tsv.

    `scheme` and the scores (N, K) have a row for each volume. `basis_scores` are those (N,) on the
    maps of the spans' bases, by name.
    """
    cohort = draft.store.cohort
    series = cohort.series
    check = cohort.motion_check(scores)
    if not (series and check):
        return {}
    draft.table("runs.tsv", nulls_as_nan(series.runs) | {"unit": units_of_runs(cohort, scheme)})
    volumes: ColumnValues = {
        "image": cohort.labels,
        "run": cohort.runs,
        "volume": series.numbers,
        "framewise_displacement": series.motion,
        "acquired_volume": series.places,
        "seconds": series.times,
    }
    draft.table("volumes.tsv", volumes)
    draft.table(
        "amplitudes.tsv", amplitude_columns(series.runs["file"], cohort.runs, scores, basis_scores)
    )
    return {
        "motion_correlation": check.displacement.correlations,
        "position_correlation": check.position.correlations,
    }
