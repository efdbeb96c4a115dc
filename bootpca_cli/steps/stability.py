"""The `stability` step: how many components can be kept without splitting a tie."""

from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.errors import listing, series
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import svd_file
from bootpca_cli.messages import note
from bootpca_cli.pipeline.mapping.columns import Columns
from bootpca_cli.pipeline.mapping.draft import folder_draft
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.pipeline.resampling.diagnostics import diagnose
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.pipeline.resampling.replicate import checked_replicates
from bootpca_cli.pipeline.resampling.schemes import (
    resampled_sample,
    scheme_and_table,
    warn_of_reduction,
)
from bootpca_cli.stats.bootstrap.replicates import resample_ranks
from bootpca_cli.stats.bootstrap.resampling import count_draws
from bootpca_cli.stats.stability.ties import Ties
from bootpca_cli.stats.stability.variability import analytic_measure, tied_lower_bound, variability
from bootpca_cli.steps.options.stability import Stability

_DEFAULT_K = 20


@recorded_step(Stability)
def stability(options: Stability, record: Record) -> Path:
    """Write stability.tsv and the variability plot. `k` is 20, or as many as the data can give."""
    from bootpca_cli.report.commands.stability import variability_plot
    from bootpca_cli.report.plots.style import save

    k, replicates, seed, output = options.k, options.replicates, options.seed, options.output
    design, store = SchemeOptions.of(options), svd_file.load(Path(options.svd))
    limits.check_job(_DEFAULT_K if k is None else k, replicates, seed, store.sample.n)
    with folder_draft(options, output, "stability", store, record) as draft:
        scheme, table = scheme_and_table(store.cohort, design)
        dependence = notice_dependence(store, scheme, design.independent, table)
        sample = resampled_sample(store, scheme)
        counts = count_draws([scheme.draw(seed, b) for b in range(replicates)], sample.n)
        if not k:
            poorest = int(resample_ranks(sample, counts)[0])
            k = max(1, min(_DEFAULT_K, sample.rank - (not sample.complete), poorest))
        warn_of_reduction(store.cohort, k)
        drawn = checked_replicates(draft.engine, sample, counts, k, store.path)
        diagnostics = diagnose(draft.engine, sample, scheme, drawn.a, bool(dependence))
        cosines, ties, groups = drawn.cosines, Ties.of(diagnostics.sample), diagnostics.groups
        passed = (np.flatnonzero(ties.safe_cut[:k]) + 1).tolist()
        # The components before a safe cut would be called stable together.
        cuts = [
            c for c in passed if c in groups.cuts and diagnostics.span(range(c)).verdict == "stable"
        ]
        sizes, ratio = ties.sizes[:k], sample.explained
        columns: Columns = {
            "component": range(1, k + 1),
            "variability": variability(cosines),
            "variability_se": cosines.std(axis=0, ddof=1) / np.sqrt(replicates),
            "eigenvalue": sample.eigenvalues[:k],
            "explained_ratio": ratio[:k],
            "cumulative_ratio": np.cumsum(ratio)[:k],
            "analytic": analytic_measure(sample.spectrum, k),
            "bartlett_statistic": np.append(ties.statistic, np.nan)[:k],
            "bartlett_p": np.append(ties.p_values, np.nan)[:k],
            "group": ties.groups[:k],
            "group_size": sizes,
            "lower_bound": [tied_lower_bound(size) for size in sizes],
            "safe_cut": np.isin(np.arange(k) + 1, cuts),
            "bulk": np.arange(k) >= groups.bulk_start,
        }
        draft.table("stability.tsv", columns)
        draft.facts = {"k": k, "safe_cuts": cuts}
        figure = variability_plot(draft.written("stability.tsv"), sample.images)
        save(figure, draft.staging.path("stability.png"))
    whole = min(sample.p, sample.dof)  # keeping all is no cut
    listed = listing([cut for cut in cuts if cut < whole], 20) or f"none up to {k}"
    note(f"Safe numbers of components to keep: {listed}.")
    if not dependence and (narrow := [cut for cut in passed if cut not in (*cuts, whole)]):
        note(
            f"The gap after {series(narrow)} passes Bartlett's test, but the components before it "
            "are not stable together."
        )
    return Path(output)
