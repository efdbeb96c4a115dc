"""The `project` step: scores, with intervals, for new images prepared as the sample was."""

from pathlib import Path

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import UsageError, counted
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.overwriting import starts_as
from bootpca_cli.io.records import Record
from bootpca_cli.io.staging import staged_results
from bootpca_cli.io.store import boot_file, pattern_file
from bootpca_cli.io.store.pattern_file import Pattern
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.messages import note
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.stats.screening.out_of_distribution import has_ranges
from bootpca_cli.steps.options.project import Project
from bootpca_cli.steps.project.checks import covariate_flags, flags_column, image_flags
from bootpca_cli.steps.project.new_images import NewImages, design_rows, open_new, store_new
from bootpca_cli.steps.project.scoring import Scoring, bytes_for

_SCORES = starts_as(rb"image\t[^\n]*\t(pc1|expression|lv1_brain)_mean\t")


@recorded_step(Project)
def project(options: Project, record: Record) -> Path:
    """Write a table of the new images' scores and their bootstrap intervals."""
    output, given = Path(options.output), Path(options.boot)
    if split_extension(output.name)[1]:
        raise UsageError(f"-o {output} names an image; the scores are a table, as in scores.tsv.")
    kept = pattern_file.find(given)
    made = pattern_file.load(kept, options.svd) if kept else boot_file.load(given, options.svd)
    store, sample = made.store, made.sample
    blocks = made.by_run if isinstance(made, Pattern) else made.scheme.block_length > 0
    chosen = open_new(store, blocks, options)
    source, labels = chosen.source, chosen.labels
    design, runs = design_rows(store, sample, blocks, chosen)
    record.read([kept or given, *chosen.inputs])
    record.follow(store.path, store.provenance)
    record.settle(labels)
    with staged_results(output, "", record, _SCORES) as staging, open_engine(options) as engine:
        path = staging.path(output.name)
        engine.require(bytes_for(sample, len(design)), f"Projecting {len(design):,} images")
        stored = store_new(engine, staging, store, chosen)
        new = NewImages(*stored, design, sample, store.preparation)
        data, ranged = PreparedData.of(store), store.space.is_table and has_ranges(sample)
        scoring = Scoring(engine, data, sample, new, design, runs, options.level, ranged)
        if not isinstance(made, Pattern):
            columns = scoring.components(made)
        elif made.command == "regress":
            columns = scoring.regression(made)
        else:
            columns = scoring.latent_variables(made)
        covariates = covariate_flags(store.cohort, chosen.table, labels)
        flags = flags_column(labels, image_flags(store, source, scoring), covariates)
        write_tsv(path, {"image": labels, **columns, "flags": flags})
    note(f"Wrote {output}: {counted(len(labels), 'row')}.")
    return output
