"""The command line: each command parses, calls a step and prints."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from bootpca_cli.cli import commands, info
from bootpca_cli.version import __version__

SECTIONS = {
    "Start here": [commands.run, commands.simulate],
    "The steps of `run`": [
        commands.mask,
        commands.svd,
        commands.bootstrap,
        commands.summarize,
        commands.render,
    ],
    "Further analyses": [
        commands.stability,
        commands.coverage,
        commands.project,
        commands.regress,
        commands.pls,
        commands.compare,
        commands.fixed_effects,
        info.command,
    ],
}


def _with_home(word: str) -> str:
    """Windows' shells leave a leading ~ to the program."""
    in_home = sys.platform == "win32" and word.startswith(("~/", "~\\"))
    return os.path.expanduser(word) if in_home else word


class _Program(click.Group):
    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
            # A pipe or file on Windows has a code page, which lacks most letters.
            sys.stdout.reconfigure(errors="backslashreplace")
        # Left to find the words itself on Windows, Click would expand every pattern, even one
        # that is an option's single value. bootpca expands patterns where they mean files.
        words = list(map(_with_home, sys.argv[1:])) if args is None else args
        return super().main(words, *more, **settings)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, section in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(str(command.name), command.get_short_help_str(80)) for command in section]
                )


@click.group(
    "bootpca",
    cls=_Program,
    commands=[command for section in SECTIONS.values() for command in section],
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
