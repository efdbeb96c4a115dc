"""The `project` step: scores, with intervals, for new images prepared as the sample was."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bootpca_cli.arrays import Array
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import BootpcaError, UsageError, counted
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.overwriting import starts_as
from bootpca_cli.io.records import Record, read_json
from bootpca_cli.io.staging import staged_results
from bootpca_cli.io.store import boot_file, pattern_file
from bootpca_cli.io.store.pattern_file import Pattern
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.messages import note
from bootpca_cli.pipeline.decomposing.part import part_of
from bootpca_cli.pipeline.mapping.columns import amplitude_columns
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.stats.screening.out_of_distribution import has_ranges
from bootpca_cli.steps.options.project import Project
from bootpca_cli.steps.project.checks import covariate_flags, flags_column, image_flags
from bootpca_cli.steps.project.new_images import NewImages, design_rows, open_new, store_new
from bootpca_cli.steps.project.scoring import Scoring, bytes_for

_IS_SCORES_FILE = starts_as(rb"image\t[^\n]*\t(pc1|expression|lv1_brain)_mean\t")


@recorded_step(Project)
def project(options: Project, record: Record) -> Path:
    """Write a table of the new images' scores and their bootstrap intervals."""
    output = Path(options.output)
    if split_extension(output.name)[1]:
        raise UsageError(f"-o {output} names an image; the scores are a table, as in scores.tsv.")
    model_path = Path(options.boot)
    pattern_path = pattern_file.find(model_path)
    model: Pattern | boot_file.Bootstrapped
    if pattern_path:
        model = pattern_file.load(pattern_path, options.svd)
        if model.rows is not None:
            model = _of_its_part(model, model.rows, options)
        blocks = model.by_run
        if (model_path / "boot.h5").exists():
            note(f"The scores are on {pattern_path}. For the components, name its boot.h5.")
    else:
        if model_path.is_dir():
            model_path /= "boot.h5"
        model = boot_file.load(model_path, options.svd)
        blocks = model.scheme.block_length > 0
    store = model.store
    sample = model.sample

    chosen = open_new(store, blocks, options)
    labels = chosen.labels
    design, run_basis = design_rows(store, sample, blocks, chosen)
    record.read([pattern_path or model_path, *chosen.inputs])
    record.follow(store.path, store.provenance)
    basis_weights = {} if isinstance(model, Pattern) else _basis_weights(model)
    record.settle(labels, basis_weights)

    with (
        staged_results(output, "", record, _IS_SCORES_FILE) as staging,
        open_engine(options) as engine,
    ):
        path = staging.path(output.name)
        engine.require(bytes_for(sample, len(design)), f"Projecting {len(design):,} images")
        rows, scaling, flat, reduction = store_new(engine, staging, store, chosen)
        new = NewImages(rows, scaling, flat, reduction, design, sample, store.preparation)
        data = PreparedData.of(store)
        check_ranges = store.space.kind == "table" and has_ranges(sample)
        scoring = Scoring(engine, data, sample, new, design, run_basis, options.level, check_ranges)
        if not isinstance(model, Pattern):
            columns = scoring.components(model)
        elif model.command == "regress":
            columns = scoring.regression(model)
        else:
            columns = scoring.latent_variables(model)
        of_covariates = covariate_flags(store.cohort, chosen.table, labels)
        of_images = image_flags(store, chosen.source, scoring)
        flags = flags_column(labels, of_images, of_covariates)
        write_tsv(path, {"image": labels, **columns, "flags": flags})
        if chosen.runs and not isinstance(model, Pattern):
            scores = scoring.component_scores(model.replicates.k)
            basis_scores = {name: scores @ weights for name, weights in basis_weights.items()}
            files = chosen.runs.series.runs["file"]
            table = amplitude_columns(files, chosen.runs.numbers, scores, basis_scores)
            amplitudes = output.with_name(f"{output.stem}_amplitudes.tsv")
            write_tsv(staging.path(amplitudes.name), table)
            note(f"Each run's amplitudes are in {amplitudes}.")
    note(f"Wrote {output}: {counted(len(labels), 'row')}.")
    return output


def _of_its_part(pattern: Pattern, rows: Array, options: Project) -> Pattern:
    """Give a pattern the part of the cohort that it was found in."""
    with open_engine(options) as engine:
        part = part_of(engine, pattern.store, rows)
    is_flat = pattern.store.preparation.shift is not None
    return replace(pattern, store=part.without_flat_shift() if is_flat else part)


def _basis_weights(boot: boot_file.Bootstrapped) -> dict[str, list[float]]:
    """Read the maps of the spans' bases from a summary of these replicates beside them, if any."""
    with suppress(BootpcaError):
        summary = read_json(boot.path.with_name("summary.json"))
        if summary.get("boot_content_id") == boot.content_id:
            return dict(summary.get("basis_weights", {}))
    return {}
