"""What every command shares: grouped help, messages on stderr, signals and exit codes."""

import atexit
import gc
import logging
import os
import sys
import threading
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import click

import bootpca_cli
from bootpca_cli.cli.parameters import Option, click_parameter
from bootpca_cli.declaration import Flag, Options, parameters
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.messages import logger, recording, show_bars
from bootpca_cli.signals import handling_stops, send_to_self

_SECTION_ORDER = (
    "Options",
    "Choosing the cohort",
    "Making a mask",
    "Confounds",
    "Preparation, in this order",
    "A table in place of images",
    "Study design",
    "Resamples",
    "Intervals",
    None,  # any other heading
    "Image files",
    "Figures",
    "Running",
)
_SHOWS_ALL = "bootpca.help_all"
_FLAGS_WIDTH = 22


def _section_rank(title: str) -> int:
    return _SECTION_ORDER.index(title if title in _SECTION_ORDER else None)


class StepCommand(click.Command):
    """A command that has a section of `bootpca --help`, and lists its options in sections too.

    Its own `--help` shows the `usual` flags, and `--help-all` every one.
    """

    def __init__(self, name: str, section: str, usual: Sequence[str], **settings: Any) -> None:
        super().__init__(name, **settings)
        self.section = section
        self.usual = usual

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the usual options in their order, or else all of them under their headings."""
        if ctx.meta.get(_SHOWS_ALL):
            self._format_all_options(ctx, formatter)
            return
        by_flag = {flag: parameter for parameter in self.params for flag in parameter.opts}
        rows = (by_flag[flag].get_help_record(ctx) for flag in (*self.usual, "--help-all"))
        with formatter.section("Usual options"):
            formatter.write_dl([row for row in rows if row], col_max=_FLAGS_WIDTH)

    def _format_all_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (row := parameter.get_help_record(ctx)):
                title = getattr(parameter, "section", "Running")  # click's --help has none
                sections.setdefault(title, []).append(row)
        for title in sorted(sections, key=_section_rank):
            with formatter.section(title):
                formatter.write_dl(sections[title])


class _Stopped(BaseException):
    """A signal asked the job to stop. Its number is the argument."""


def _stop(number: int, _: object) -> None:
    raise _Stopped(number)


def _stop_again(unraisable: Any) -> None:
    """Repeat a stop that came during a finaliser, where Python drops every exception."""
    if isinstance(unraisable.exc_value, _Stopped):
        threading.Timer(0.01, send_to_self, unraisable.exc_value.args).start()
    else:
        sys.__unraisablehook__(unraisable)


def _catch_stops(context: click.Context) -> None:
    """Make a signal to stop raise `_Stopped`, until the command ends."""
    context.with_resource(handling_stops(_stop))
    context.call_on_close(partial(setattr, sys, "unraisablehook", sys.unraisablehook))
    sys.unraisablehook = _stop_again


class _StderrHandler(logging.Handler):
    """Prints each message to stderr, and marks the warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since a progress bar replaces it while it shows.
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _show_messages(quiet: bool, verbose: bool) -> None:
    logger.handlers = [_StderrHandler()]
    if quiet:
        logger.setLevel(logging.WARNING)
    elif verbose:
        logger.setLevel(logging.DEBUG)
    else:
        logger.setLevel(logging.INFO)
    show_bars.set(sys.stderr.isatty() and not quiet)


def call(step: str, declared: type[Options], values: dict[str, Any]) -> Any:
    """Run a step with the options that were given, and turn what goes wrong into an exit code."""
    _show_messages(quiet=values.pop("quiet", False), verbose=values.pop("verbose", False))
    atexit.register(gc.freeze)  # spares a last search for garbage, which takes 0.1 s
    context = click.get_current_context()
    _catch_stops(context)
    try:
        with recording():
            for parameter in parameters(declared):
                value = values.get(parameter.name)
                if isinstance(parameter.about, Flag) and isinstance(value, tuple):
                    values[parameter.name] = parameter.settle(value)
            return getattr(bootpca_cli, step)(**values)
    except UsageError as error:
        raise click.UsageError(str(error), context) from None
    except BootpcaError as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise click.ClickException("Out of memory. Lower --memory, --threads, -B or -k.") from None
    except _Stopped as stop:
        print("Interrupted. No output is half written.", file=sys.stderr, flush=True)
        os._exit(128 + stop.args[0])  # without waiting for threads that are in a long read


_REPORTING = (
    Option(["-q", "--quiet"], "Running", is_flag=True, help="Print only warnings and errors."),
    Option(["-v", "--verbose"], "Running", is_flag=True, help="Also print the time of each stage."),
)


def _show_all_help(context: click.Context, _: click.Parameter, is_wanted: bool) -> None:
    if is_wanted and not context.resilient_parsing:
        context.meta[_SHOWS_ALL] = True
        click.echo(context.get_help())
        context.exit()


_HELP_ALL = Option(
    ["--help-all"],
    "Running",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_all_help,
    help="Show every option, and exit.",
)


def step_command(
    name: str,
    *,
    section: str,
    text: str,
    example: str,
    options: type[Options],
    usual: str,
    without: Collection[str] = (),
    printing: Sequence[click.Parameter] = _REPORTING,
    callback: Callable[..., Any] | None = None,
) -> StepCommand:
    """Make the command that calls the step of this name, with a flag for each of its `options`.

    `section` is its heading in `bootpca --help`, and `text` and `example` make its own help,
    with the flags that `usual` lists.
    `without` names keywords that have no flag, and `printing` holds flags that have no keyword.
    A `callback` runs in place of the plain call of the step.
    """

    def run_step(**values: Any) -> None:
        call(name.replace("-", "_"), options, values)

    indented_example = "\n".join(f"  {line}" for line in example.splitlines())
    title = "Examples" if example.count("bootpca ") > 1 else "Example"
    step_parameters = [
        click_parameter(parameter)
        for parameter in parameters(options)
        if parameter.name not in without
    ]
    return StepCommand(
        name,
        section,
        usual.split(),
        params=[*step_parameters, *printing, _HELP_ALL],
        help=f"{text.strip()}\n\n\b\n{title}:\n{indented_example}",
        callback=callback or run_step,
    )
