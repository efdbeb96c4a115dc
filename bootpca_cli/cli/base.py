"""What every command shares: grouped help, messages on stderr, signals and exit codes."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click

import bootpca_cli
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.messages import logger, show_bars


class Option(click.Option):
    section = "Options"


def option(*names: str, **settings: Any) -> Option:
    plain = settings.get("default") is not None and not settings.get("is_flag")
    return Option(names, **{"show_default": plain, **settings})


def off_switch(flag: str, name: str, text: str) -> Option:
    return option(flag, name, flag_value=False, default=True, show_default=False, help=text)


def section(title: str, *options: Option) -> list[Option]:
    for member in options:
        member.section = title
    return list(options)


class CommaList(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "list"

    def __init__(self, item: Callable[[str], Any] = str) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return tuple(self.item(part.strip()) for part in value.split(",") if part.strip())
        except ValueError:
            self.fail(f"'{value}' is not a list of numbers separated by commas.", param, ctx)


class _Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Running"), []).append(record)
        for title in sorted(sections, key=lambda title: (title != "Options", title == "Running")):
            with formatter.section(title):
                formatter.write_dl(sections[title])


class _Stopped(BaseException):
    pass


def _stop(number: int, _: object) -> None:
    raise _Stopped(number)


class _Prefixed(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since a progress bar replaces it while it shows.
        print(
            "Warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr
        )


def call(step: str, values: dict[str, Any]) -> Any:
    """Run a step with the options that were given, and turn what goes wrong into an exit code."""
    quiet, verbose = values.pop("quiet", False), values.pop("verbose", False)
    logger.handlers = [_Prefixed()]
    logger.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    show_bars.set(sys.stderr.isatty() and not quiet)
    context = click.get_current_context()
    for number in (signal.SIGINT, signal.SIGTERM):
        context.call_on_close(partial(signal.signal, number, signal.signal(number, _stop)))
    arguments = {
        parameter.name
        for parameter in context.command.params
        if isinstance(parameter, click.Argument)
    }
    given = {
        name: value
        for name, value in values.items()
        if name in arguments or value not in (None, ())
    }
    try:
        return getattr(bootpca_cli, step)(**given)
    except UsageError as error:
        raise click.UsageError(str(error), context) from None
    except BootpcaError as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise click.ClickException("Out of memory. Lower --memory, --threads, -B or -k.") from None
    except _Stopped as stop:
        print("Interrupted. Earlier outputs are whole.", file=sys.stderr, flush=True)
        os._exit(128 + stop.args[0])  # without waiting for threads that are in a long read


def step_command(
    name: str,
    text: str,
    example: str,
    parameters: Sequence[click.Parameter],
    callback: Callable[..., Any] | None = None,
) -> click.Command:
    def run_step(**values: Any) -> None:
        call(name.replace("-", "_"), values)

    lines = "\n".join(f"  {line}" for line in example.splitlines())
    text = f"{text.strip()}\n\n\b\nExample:\n{lines}"
    return _Grouped(name, params=list(parameters), help=text, callback=callback or run_step)
