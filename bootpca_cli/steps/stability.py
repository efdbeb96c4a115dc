"""The `stability` step: how many components can be kept without splitting a tie."""

from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing, series
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import svd_file
from bootpca_cli.messages import note
from bootpca_cli.pipeline.mapping.columns import ColumnValues
from bootpca_cli.pipeline.mapping.draft import folder_draft
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.pipeline.resampling.diagnostics import diagnose, safe_cuts
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.pipeline.resampling.replicate import checked_replicates
from bootpca_cli.pipeline.resampling.schemes import (
    resampled_sample,
    scheme_and_table,
    warn_of_reduction,
)
from bootpca_cli.stats.bootstrap.replicates import resample_ranks
from bootpca_cli.stats.bootstrap.resampling import count_draws
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.stability.ties import Ties
from bootpca_cli.stats.stability.variability import analytic_measure, tied_lower_bound, variability
from bootpca_cli.steps.options.questions import required_output
from bootpca_cli.steps.options.stability import Stability
from bootpca_cli.steps.questions import question_step

_DEFAULT_K = 20


@question_step(Stability)
def stability(options: Stability, record: Record) -> Path:
    """Write stability.tsv and the variability plot.

    By default `k` is 20, or as many components as the data can give.
    """
    from bootpca_cli.report.commands.stability import variability_plot
    from bootpca_cli.report.plots.style import save

    output = required_output(options.output)
    k = options.k
    replicates = options.replicates
    design = SchemeOptions.of(options)
    store = svd_file.load(Path(options.svd))
    limits.check_job(_DEFAULT_K if k is None else k, replicates, options.seed, store.sample.n)

    with folder_draft(options, output, "stability", store, record) as draft:
        scheme, table = scheme_and_table(store.cohort, design)
        dependence = notice_dependence(store, scheme, design.independent, table)
        sample = resampled_sample(store, scheme)
        counts = count_draws([scheme.draw(options.seed, b) for b in range(replicates)], sample.n)
        k = k or _default_k(sample, counts)
        warn_of_reduction(store.cohort, k)
        solved = checked_replicates(draft.engine, sample, counts, k, store.path)
        diagnostics = diagnose(draft.engine, sample, scheme, solved.a, bool(dependence))

        cosines = solved.cosines
        ties = Ties.of(diagnostics.sample)
        bartlett_cuts = (np.flatnonzero(ties.safe_cut[:k]) + 1).tolist()
        cuts = safe_cuts(diagnostics)
        columns: ColumnValues = {
            "component": range(1, k + 1),
            "variability": variability(cosines),
            "variability_se": cosines.std(axis=0, ddof=1) / np.sqrt(replicates),
            "eigenvalue": sample.eigenvalues[:k],
            "explained_ratio": sample.explained[:k],
            "cumulative_ratio": np.cumsum(sample.explained)[:k],
            "analytic": analytic_measure(sample.spectrum, k),
            "bartlett_statistic": np.append(ties.statistic, np.nan)[:k],
            "bartlett_p": np.append(ties.p_values, np.nan)[:k],
            "group": ties.groups[:k],
            "group_size": ties.sizes[:k],
            "lower_bound": [tied_lower_bound(size) for size in ties.sizes[:k]],
            "safe_cut": np.isin(np.arange(k) + 1, cuts),
            "bulk": np.arange(k) >= diagnostics.groups.bulk_start,
        }
        draft.table("stability.tsv", columns)
        draft.facts = {"k": k, "safe_cuts": cuts}
        figure = variability_plot(draft.written("stability.tsv"), sample.images)
        save(figure, draft.staging.path("stability.png"))

    full_rank = min(sample.p, sample.dof)  # keeping all is no cut
    listed = listing([cut for cut in cuts if cut < full_rank], 20) or f"none up to {k}"
    note(f"Safe numbers of components to keep: {listed}.")
    unsafe_cuts = [cut for cut in bartlett_cuts if cut not in (*cuts, full_rank)]
    if unsafe_cuts and not dependence:
        note(
            f"The gap after {series(unsafe_cuts)} passes Bartlett's test, but the components "
            "before it are not stable together."
        )
    return output


def _default_k(sample: Sample, counts: Array) -> int:
    """Choose as many components as the sample and every resample can give, up to the default."""
    lowest_rank = int(resample_ranks(sample, counts)[0])
    available = sample.rank if sample.complete else sample.rank - 1
    return max(1, min(_DEFAULT_K, available, lowest_rank))
