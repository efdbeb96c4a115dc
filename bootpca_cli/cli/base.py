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


def _section_place(title: str) -> int:
    return _SECTION_ORDER.index(title if title in _SECTION_ORDER else None)


class _Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Running"), []).append(record)
        for title in sorted(sections, key=_section_place):
            with formatter.section(title):
                formatter.write_dl(sections[title])


class _Stopped(BaseException):
    pass


def _stop(number: int, _: object) -> None:
    raise _Stopped(number)


def _stop_again(lost: Any) -> None:
    """Python drops an exception that is raised in a finaliser, and the stop would go with it."""
    if isinstance(lost.exc_value, _Stopped):
        threading.Timer(0.01, send_to_self, lost.exc_value.args).start()
    else:
        sys.__unraisablehook__(lost)


class _Prefixed(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since a progress bar replaces it while it shows.
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def call(step: str, declared: type[Options], values: dict[str, Any]) -> Any:
    """Run a step with the options that were given, and turn what goes wrong into an exit code."""
    quiet, verbose = values.pop("quiet", False), values.pop("verbose", False)
    logger.handlers = [_Prefixed()]
    logger.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    show_bars.set(sys.stderr.isatty() and not quiet)
    atexit.register(gc.freeze)  # spares a last search for garbage, which takes 0.1 s
    context = click.get_current_context()
    context.with_resource(handling_stops(_stop))
    context.call_on_close(partial(setattr, sys, "unraisablehook", sys.unraisablehook))
    sys.unraisablehook = _stop_again
    try:
        with recording():
            for each in parameters(declared):
                if isinstance(each.about, Flag) and isinstance(values.get(each.name), tuple):
                    values[each.name] = each.settle(values[each.name])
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


def step_command(
    name: str,
    text: str,
    example: str,
    declared: type[Options],
    without: Collection[str] = (),
    printing: Sequence[click.Parameter] = _REPORTING,
    callback: Callable[..., Any] | None = None,
) -> click.Command:
    """`without` names keywords that have no flag, and `printing` flags that have no keyword."""

    def run_step(**values: Any) -> None:
        call(name.replace("-", "_"), declared, values)

    lines = "\n".join(f"  {line}" for line in example.splitlines())
    text = f"{text.strip()}\n\n\b\nExample:\n{lines}"
    own = [click_parameter(each) for each in parameters(declared) if each.name not in without]
    return _Grouped(name, params=[*own, *printing], help=text, callback=callback or run_step)
