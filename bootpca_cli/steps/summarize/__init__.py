"""The `summarize` step: from boot.h5 to images and tables, in one more pass over the data."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.records import Record, read_json
from bootpca_cli.io.store import boot_file
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.pipeline.inference.driver import infer
from bootpca_cli.pipeline.mapping.draft import folder_draft
from bootpca_cli.pipeline.resampling.options import IndependentOption
from bootpca_cli.pipeline.resampling.schemes import require_complete
from bootpca_cli.report.words.wording import say_verdicts
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.steps.options.questions import required_output
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.options.summarize import Summarize, SummaryOptions
from bootpca_cli.steps.questions import question_step
from bootpca_cli.steps.summarize.components import Components


@question_step(Summarize)
def summarize(options: Summarize, record: Record) -> Path:
    """Write the summary folder for a boot.h5."""
    output = required_output(options.output)
    boot = boot_file.load(Path(options.boot), options.svd)
    write_summary(options, boot, record, keep_figures=_summarises(output, boot))
    say_verdicts(output, "summary")
    return output


def _summarises(folder: Path, boot: Bootstrapped) -> bool:
    """Say whether the folder already holds a summary of these replicates."""
    try:
        return read_json(folder / "summary.json").get("boot_content_id") == boot.content_id
    except BootpcaError:
        return False


def check_design(
    options: SummaryOptions, scheme: Scheme, k: int, conditional: bool, centred: bool
) -> None:
    """Make the checks that need no voxel's value, so that `run` can ask before the long read."""
    options.refuse_pairings(
        k=k, blocks=bool(scheme.block_length), conditional=conditional, centred=centred
    )


def write_summary(
    options: Summarize | Run,
    boot: Bootstrapped,
    command_record: Record,
    companions: Sequence[Path] = (),
    keep_figures: bool = False,
    announced: int = 0,
) -> None:
    """Analyse the components, and write the folder.

    `companions` are finished files, which move into the folder together with the summary.
    `announced` is the most memory that the user has been told of so far.
    """
    k = boot.replicates.k
    check_design(options, boot.scheme, k, boot.conditional, boot.sample.centred)
    options.check_exports(len(boot.replicates.a))
    if options.ellipse_axes:
        require_complete(boot.sample, boot.store.path, "--ellipse-axes")
    # Without --tfce, the mesh that `run` was given is for its figures alone.
    settings = replace(SummaryOptions.of(options), mesh=options.mesh if options.tfce else None)
    obstacle = options.obstacle(conditional=boot.conditional, centred=boot.sample.centred)
    settings = settings.with_defaults(obstacle)
    record = command_record.part(settings, IndependentOption.of(options))
    record.follow(boot.path, boot.provenance)
    output = required_output(options.output)
    with folder_draft(options, output, "summary", boot.store, record) as draft:
        draft.engine.announced = announced
        draft.staging.companions = companions
        draft.staging.outdated = [] if keep_figures else [(output / "figures", "render")]
        components = Components(boot, settings, options.independent, options)
        infer(components, draft, settings)
