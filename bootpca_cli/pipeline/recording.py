"""Gives a step its record, and serves Make from it: whether its output is due, and its inputs."""

import logging
import os
import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import TypeVar

from bootpca_cli.declaration import Flag, Keywords, Options, parameters, step
from bootpca_cli.engine.options import RuleOptions, StepOptions
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.overwriting import check_free, starts_as
from bootpca_cli.io.records import Due, Record, UpToDate
from bootpca_cli.io.staging import staged_file
from bootpca_cli.io.text import printable
from bootpca_cli.messages import note, silenced
from bootpca_cli.paths import as_list, is_in_memory
from bootpca_cli.pipeline.objects import admit_objects

Declared = TypeVar("Declared", bound=StepOptions)
_NAMES_SHOWN = 4
_INPUTS_HEADING = b"# Read by bootpca\n"
_STATUS_HEADING = b"# Written by bootpca, for Make\n"


def recorded_step(
    kind: Callable[Keywords, Declared],
) -> Callable[[Callable[[Declared, Record], Path]], Callable[Keywords, Path]]:
    """As `step`, for one that writes. Its record starts with its options, and their files."""

    def decorate(function: Callable[[Declared, Record], Path]) -> Callable[Keywords, Path]:
        @wraps(function)
        def with_record(options: Declared) -> Path:
            began = time.time()
            rule = options if isinstance(options, RuleOptions) else RuleOptions()
            command = _command_line(function.__name__, options)
            if_changed = options.if_changed or rule.dry_run
            record = Record(if_changed=if_changed, dry_run=rule.dry_run, command=command)
            record = record.part(options)
            if options.save_inputs:
                _check_replaceable(Path(options.save_inputs), _INPUTS_HEADING)
            if rule.save_status:
                _check_replaceable(Path(rule.save_status), _STATUS_HEADING)
            if rule.dry_run:
                output, up_to_date = _dry_run(function, options, record)
            else:
                output, up_to_date = _run(function, options, record), True
            if options.save_inputs and not rule.dry_run:
                _list_inputs(Path(options.save_inputs), record, began)
            if rule.save_status:
                _save_status(Path(rule.save_status), record, function.__name__, up_to_date)
            return output

        return step(kind, admit_objects)(with_record)

    return decorate


def _run(function: Callable[[Declared, Record], Path], options: Declared, record: Record) -> Path:
    try:
        return function(options, record)
    except UpToDate as found:
        note(f"{found.output} is up to date.")
        return found.output


def _dry_run(
    function: Callable[[Declared, Record], Path], options: Declared, record: Record
) -> tuple[Path, bool]:
    """Plan the step as a real run would. Returns its output, and whether that is up to date."""
    try:
        with silenced(logging.WARNING):
            function(options, record)
    except UpToDate as found:
        note(f"{found.output} is up to date.")
        return found.output, True
    except Due:
        note(f"`{function.__name__}` is due.")
    except BootpcaError as error:  # an earlier step may yet make what is missing
        note(f"`{function.__name__}` is due, and cannot run as things are. {error}")
    return Path(getattr(options, "output", None) or ""), False


def _save_status(path: Path, record: Record, step_name: str, up_to_date: bool) -> None:
    """Make reads its files again if one has been written, so an unchanged one is left alone."""
    content = _STATUS_HEADING
    if up_to_date:
        content += f"UP_TO_DATE += {step_name}\n".encode()
    if path.is_file() and path.read_bytes() == content:
        return
    with staged_file(path, record) as staging:
        staging.path(path.name).write_bytes(content)


def _command_line(step_name: str, options: Options) -> str:
    """The options that are not defaults and bear on the result. Long lists of files are cut."""
    arguments, flags = [], []
    for each in parameters(type(options)):
        value, flag = getattr(options, each.name), each.flags[0]
        items = list(value) if each.item else as_list(value) if each.several else [value]
        texts = [printable(str(item)) for item in items if item is not None]
        texts = list(map(shlex.quote, [",".join(texts)] if each.item and texts else texts))
        if not isinstance(each.about, Flag):
            arguments += texts if len(texts) <= _NAMES_SHOWN else [texts[0], "…", texts[-1]]
        elif value == each.default or each.section == "Running":
            continue
        elif isinstance(value, bool):
            flags.append(flag if value or each.default else flag.replace("--", "--no-"))
        else:
            flags += [f"{flag} {text}" for text in texts]
    line = " ".join(["bootpca", step_name.replace("_", "-"), *arguments, *flags])
    return line + "  # names in <> were objects in Python" * any(
        map(is_in_memory, shlex.split(line))
    )


def _check_replaceable(path: Path, heading: bytes) -> None:
    check_free(path.parent, "", [path.name], starts_as(heading))


def _list_inputs(path: Path, record: Record, began: float) -> None:
    """The list bears the time at which the command began, so a later change is newer."""
    _check_replaceable(path, _INPUTS_HEADING)  # the command itself may have written it
    with staged_file(path, record) as staging:
        names = (name for name in record.inputs | record.upstream if not is_in_memory(name))
        lines = (os.fsencode(name) + b"\n" for name in names)
        staging.path(path.name).write_bytes(b"".join([_INPUTS_HEADING, *lines]))
        with suppress(PermissionError):
            os.utime(staging.staged(path.name), (began, began))
