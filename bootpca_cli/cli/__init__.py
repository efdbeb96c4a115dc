"""The command line: each command parses, calls a step and prints."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from bootpca_cli.cli.base import StepCommand
from bootpca_cli.cli.commands import COMMANDS
from bootpca_cli.version import __version__


def _by_section(commands: Sequence[StepCommand]) -> dict[str, list[StepCommand]]:
    """Group commands by their heading in `--help`, keeping the order of both."""
    sections: dict[str, list[StepCommand]] = {}
    for command in commands:
        sections.setdefault(command.section, []).append(command)
    return sections


SECTIONS = _by_section(COMMANDS)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _expand_home(word: str) -> str:
    """Expand a leading ~, which Windows' shells leave to the program."""
    in_home = sys.platform == "win32" and word.startswith(("~/", "~\\"))
    return os.path.expanduser(word) if in_home else word


def _spare_the_collector() -> None:
    """Keep Python from searching the libraries' objects for garbage, as they load and at exit."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


class _Program(click.Group):
    """`bootpca` itself. It lists its commands in sections, and behaves alike on every system."""

    def main(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
            # A pipe or file on Windows has a code page, which lacks most letters.
            sys.stdout.reconfigure(errors="backslashreplace")
        # Left to find the words itself on Windows, Click would expand every pattern, even one
        # that is an option's single value. bootpca expands patterns where they mean files.
        if args is None:
            _spare_the_collector()
            args = [_expand_home(word) for word in sys.argv[1:]]
        return super().main(args, *more, **settings)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in SECTIONS.items():
            rows = [(str(command.name), command.get_short_help_str(80)) for command in commands]
            with formatter.section(title):
                formatter.write_dl(rows)


@click.group(
    "bootpca",
    cls=_Program,
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="bootpca")
def main() -> None:
    """How far to trust the principal components of a stack of brain images.

    \b
    Try it on a synthetic cohort:
      bootpca simulate -o cohort
      bootpca run cohort/sub-*.nii.gz -o results --table cohort/participants.tsv
      bootpca pls results --behaviour memory
    """
