"""The command line: one file a command, which parses, calls a step and prints."""

import click

from bootpca_cli.cli import (
    bootstrap,
    coverage,
    fixed_effects,
    info,
    mask,
    pls,
    project,
    regress,
    render,
    run,
    simulate,
    stability,
    summarize,
    svd,
)
from bootpca_cli.version import __version__

SECTIONS = {
    "Start here": [run.command, simulate.command],
    "The steps of `run`": [
        mask.command,
        svd.command,
        bootstrap.command,
        summarize.command,
        render.command,
    ],
    "Further analyses": [
        stability.command,
        coverage.command,
        project.command,
        regress.command,
        pls.command,
        fixed_effects.command,
        info.command,
    ],
}


class _Sectioned(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(str(command.name), command.get_short_help_str(80)) for command in commands]
                )


@click.group(
    "bootpca",
    cls=_Sectioned,
    commands=[command for commands in SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="bootpca")
def main() -> None:
    """How far to trust the principal components of a stack of brain images.

    \b
    Try it on a synthetic cohort:
      bootpca simulate -o cohort
      bootpca run cohort/sub-*.nii.gz -o results
    """
