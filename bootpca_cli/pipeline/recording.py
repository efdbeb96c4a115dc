"""Gives a step its record, and serves Make from it: whether its output is due, and its inputs."""

import logging
import os
import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from bootpca_cli.declaration import Flag, Keywords, Options, Parameter, parameters, step
from bootpca_cli.engine.options import RuleOptions, StepOptions
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.overwriting import check_free, starts_as
from bootpca_cli.io.records import OutOfDate, Record, UpToDate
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
    """Decorate a step that writes files, as `step` does one that does not.

    The step gets a record as its second argument, which starts with its options and their files.
    """

    def decorate(function: Callable[[Declared, Record], Path]) -> Callable[Keywords, Path]:
        return step(kind, admit_objects)(with_record(function))

    return decorate


def with_record(function: Callable[[Declared, Record], Path]) -> Callable[[Declared], Path]:
    """Wrap a step so that it gets its record, and serves Make."""

    @wraps(function)
    def recorded(options: Declared) -> Path:
        began = time.time()
        rule = options if isinstance(options, RuleOptions) else RuleOptions()
        command = _command_line(function.__name__, options)
        if_changed = options.if_changed or rule.dry_run
        record = Record(if_changed=if_changed, dry_run=rule.dry_run, command_line=command)
        record = record.part(options)
        if options.save_inputs:
            _check_replaceable(Path(options.save_inputs), _INPUTS_HEADING)
        if rule.save_status:
            _check_replaceable(Path(rule.save_status), _STATUS_HEADING)
        if rule.dry_run:
            output, up_to_date = _dry_run(function, options, record)
        else:
            output = _run(function, options, record)
            up_to_date = True
        if options.save_inputs and not rule.dry_run:
            _list_inputs(Path(options.save_inputs), record, began)
        if rule.save_status:
            _save_status(Path(rule.save_status), record, function.__name__, up_to_date)
        return output

    return recorded


def _run(function: Callable[[Declared, Record], Path], options: Declared, record: Record) -> Path:
    try:
        return function(options, record)
    except UpToDate as skipped:
        note(f"{skipped.output} is up to date.")
        return skipped.output


def _dry_run(
    function: Callable[[Declared, Record], Path], options: Declared, record: Record
) -> tuple[Path, bool]:
    """Plan the step as a real run would. Returns its output, and whether that is up to date."""
    try:
        with silenced(logging.WARNING):
            function(options, record)
    except UpToDate as skipped:
        note(f"{skipped.output} is up to date.")
        return skipped.output, True
    except OutOfDate:
        note(f"`{function.__name__}` is due.")
    except BootpcaError as error:  # an earlier step may yet make what is missing
        note(f"`{function.__name__}` is due, and cannot run as things are. {error}")
    return Path(getattr(options, "output", None) or ""), False


def _save_status(path: Path, record: Record, step_name: str, up_to_date: bool) -> None:
    """Write the step's status for Make.

    Make reads its files again if one has been written, so an unchanged one is left alone.
    """
    content = _STATUS_HEADING
    if up_to_date:
        content += f"UP_TO_DATE += {step_name}\n".encode()
    if path.is_file() and path.read_bytes() == content:
        return
    with staged_file(path, record) as staging:
        staging.path(path.name).write_bytes(content)


def _command_line(step_name: str, options: Options) -> str:
    """Write the command with the options that are not defaults and that bear on the result.

    Long lists of files are cut short.
    """
    arguments = []
    flags = []
    for parameter in parameters(type(options)):
        value = getattr(options, parameter.name)
        flag = parameter.flags[0]
        words = _shell_words(parameter, value)
        if not isinstance(parameter.about, Flag):
            arguments += words if len(words) <= _NAMES_SHOWN else [words[0], "…", words[-1]]
        elif value == parameter.default or parameter.section == "Running":
            continue
        elif isinstance(value, bool):
            # A flag whose default is True has `--no-` in its name already.
            flags.append(flag if value or parameter.default else flag.replace("--", "--no-"))
        else:
            flags += [f"{flag} {word}" for word in words]
    line = " ".join(["bootpca", step_name.replace("_", "-"), *arguments, *flags])
    if any(map(is_in_memory, shlex.split(line))):
        line += "  # names in <> were objects in Python"
    return line


def _shell_words(parameter: Parameter, value: Any) -> list[str]:
    """Quote a value for the shell: a word for each file, or one for a list with commas."""
    if parameter.item:
        items = list(value or ())
    elif parameter.several:
        items = as_list(value)
    else:
        items = [value]
    texts = [printable(str(item)) for item in items if item is not None]
    if parameter.item and texts:
        texts = [",".join(texts)]
    return [shlex.quote(text) for text in texts]


def _check_replaceable(path: Path, heading: bytes) -> None:
    """Refuse to replace a file that does not start with this heading."""
    check_free(path.parent, "", [path.name], starts_as(heading))


def _list_inputs(path: Path, record: Record, began: float) -> None:
    """List the inputs for Make, dated when the command began so that a later change is newer."""
    _check_replaceable(path, _INPUTS_HEADING)  # the command itself may have written it
    with staged_file(path, record) as staging:
        names = (name for name in record.inputs | record.upstream if not is_in_memory(name))
        lines = (os.fsencode(name) + b"\n" for name in names)
        staging.path(path.name).write_bytes(b"".join([_INPUTS_HEADING, *lines]))
        with suppress(PermissionError):
            os.utime(staging.staged(path.name), (began, began))
