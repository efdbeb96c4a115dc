"""The images' scores with their intervals."""

from bootpca_cli.arrays import Array
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.messages import working
from bootpca_cli.pipeline.mapping.columns import Columns, by_component, score_interval_columns
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.resampling.score_spreads import columns_by_image
from bootpca_cli.stats.bootstrap.scores import ReplicateScores, by_volume, eblups
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.steps.options.summarize import SummaryOptions


def write_scores(
    draft: Draft,
    boot: Bootstrapped,
    estimate: Array,
    a: Coordinates,
    options: SummaryOptions,
) -> None:
    sample, labels, replicates = boot.sample, boot.store.cohort.labels, boot.replicates
    own = sample.by_image(sample.scores_on(estimate[None])[0])
    draft.table("scores.tsv", {"image": labels, **by_component(own)})
    with draft.engine.threaded_algebra(sample.n), working("Refitting the scores"):
        scores = ReplicateScores.of(sample, a, replicates.counts)
    level, from_mean = options.level, options.z == "mean"

    def intervals(images: slice) -> Columns:
        drawn = by_volume(sample.reduction, scores.of_images, images)
        columns = score_interval_columns(Spread.of(own[images], drawn, level), from_mean)
        if not (options.procrustes or boot.conditional):  # an EBLUP belongs to an eigenvalue
            spread = Spread.of(*eblups(sample, replicates, own[images], drawn), level)
            columns |= score_interval_columns(spread, from_mean, "_eblup")
        return columns

    held = boot.nbytes + scores.stacked.nbytes + 16 * own.nbytes
    found = columns_by_image(draft.engine, intervals, len(own), len(a) * replicates.k, held)
    with working("Writing the scores"):
        draft.table("score_intervals.tsv", {"image": labels, **found})
