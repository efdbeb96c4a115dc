"""Lets a command take the folder that `run` wrote, in place of its svd.h5 or boot.h5.

The command then has that run's design. With no -o it writes a subfolder that is named after its
question. Last, the folder's report is drawn again as it was drawn before.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from bootpca_cli.declaration import Keywords, step
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.records import Record, read_json
from bootpca_cli.io.store import hdf5
from bootpca_cli.messages import note, recording, warn
from bootpca_cli.paths import with_slashes
from bootpca_cli.pipeline.objects import admit_objects
from bootpca_cli.pipeline.recording import with_record
from bootpca_cli.pipeline.resampling.dependence import as_typed
from bootpca_cli.steps.options.questions import Question, required_output
from bootpca_cli.steps.options.render import Render
from bootpca_cli.steps.render import render

Asked = TypeVar("Asked", bound=Question)
_UNITS = ("cluster", "cluster_by_file", "block_length", "independent")
_TABLE = ("table", "id_column", "stack", "missing", "numeric")


def question_step(
    kind: Callable[Keywords, Asked],
) -> Callable[[Callable[[Asked, Record], Path]], Callable[Keywords, Path]]:
    """Decorate a step as `recorded_step` does, and let it take a results folder."""

    def decorate(function: Callable[[Asked, Record], Path]) -> Callable[Keywords, Path]:
        @wraps(function)
        def answer(options: Asked, record: Record) -> Path:
            output = function(options, record)
            if not options.render:
                _note_stale_report(output)
            return output

        recorded = with_record(answer)

        @wraps(function)
        def ask(options: Asked) -> Path:
            folder = Path(getattr(options, options.STORE))
            if not folder.is_dir():
                required_output(getattr(options, "output", None))
                return recorded(replace(options, render=False))
            options = _in_folder(options, folder)
            output = required_output(getattr(options, "output", None)).resolve()
            is_in_report = folder.resolve() in (output, output.parent)
            options = replace(options, render=options.render and is_in_report)
            written = recorded(options)
            if options.render and not getattr(options, "dry_run", False):
                _draw_again(folder, options)
            return written

        return step(kind, admit_objects)(ask)

    return decorate


def _note_stale_report(folder: Path) -> None:
    """Say so if the folder, or the one that it lies in, has a report from before its results."""
    reports = (place / "figures" / "report.html" for place in (folder, folder.parent))
    if report := next(filter(Path.exists, reports), None):
        note(f"{report} does not show these results until `bootpca render` is run.")


def _in_folder(options: Asked, folder: Path) -> Asked:
    """Spell the options out: the folder's file, the design of its run, and the output."""
    store = folder / f"{options.STORE}.h5"
    if not store.exists():
        raise BootpcaError(
            f"{folder}: has no {store.name}. Give the folder that `run` wrote, or name the file."
        )
    changes: dict[str, Any] = {options.STORE: with_slashes(store)}
    if options.STORE == "svd":  # a boot.h5 brings its own design
        changes |= _inherited_design(options, folder)
    if not getattr(options, "output", None):
        changes["output"] = with_slashes(folder / options.subfolder)
    return replace(options, **changes)


def _inherited_design(options: Question, folder: Path) -> dict[str, Any]:
    """Take from the folder's boot.h5 how its images were resampled, unless the options say so."""
    boot_path = folder / "boot.h5"
    if not boot_path.exists() or any(getattr(options, name, None) for name in _UNITS):
        return {}
    with hdf5.reading(boot_path, "boot") as boot, hdf5.reading(folder / "svd.h5", "svd") as svd:
        if boot.attrs["svd_content_id"] != svd.attrs["content_id"]:
            return {}
        settings = boot.record()["settings"]
        svd_table = svd.record()["settings"].get("table")
    taken = {field.name for field in fields(options)}
    names = [*_UNITS, "strata"] if options.HAS_RUNS_STRATA else _UNITS
    design = {
        name: settings[name]
        for name in names
        if settings.get(name) and name in taken and not getattr(options, name)
    }
    if getattr(options, "strata", None):
        design.pop("block_length", None)  # they do not go together, and it is then warned of
    if design:
        flags = " ".join(as_typed(name, value) for name, value in design.items())
        note(f"The design is that of {boot_path}: {flags}.")
    if settings.get("table") != svd_table and not getattr(options, "table", None):
        design |= {name: settings[name] for name in _TABLE if settings.get(name)}
    return design


def _draw_again(folder: Path, options: Question) -> None:
    """Draw the report with the choices that it was last drawn with, if they still serve."""
    running: dict[str, Any] = {"if_changed": options.if_changed, "memory": options.memory}
    choices = _earlier_choices(folder)
    with recording():  # the command's own warnings are in its record already
        try:
            render(folder, **running, **choices)
        except BootpcaError as error:
            if not choices:
                raise
            warn(f"The report is drawn with the default figures, as the earlier ones fail. {error}")
            render(folder, **running)


def _earlier_choices(folder: Path) -> Mapping[str, Any]:
    """Read the options of the folder's last `render` that were not defaults."""
    settings: Mapping[str, Any] = {}
    with suppress(BootpcaError):
        settings = read_json(folder / "figures" / "render.json")["settings"]
    choices = {}
    for field in fields(Render):
        value = settings.get(field.name)
        value = tuple(value) if isinstance(value, list) else value
        if value and value != field.default:
            choices[field.name] = value
    return choices
