"""The record of what an output was made from. It lies in an HDF5 file, or in JSON beside others."""

import hashlib
import json
import math
import os
import platform
import sys
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli import windows
from bootpca_cli.declaration import Flag, Options, parameters
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.names import resolve
from bootpca_cli.io.text import printable
from bootpca_cli.messages import recorded, warn
from bootpca_cli.paths import PathLike, as_list, is_in_memory, with_slashes
from bootpca_cli.version import __version__, source_id

Stored = Mapping[str, Any]  # a record as it was read back


class UpToDate(Exception):
    """Ends a step whose output is already what it would write."""

    def __init__(self, output: Path) -> None:
        super().__init__(output)
        self.output = output


class OutOfDate(Exception):
    """Ends a dry run, at the point where its step would start to work."""


def plain(value: Any) -> Any:
    """Convert a value to what strict JSON can hold. NaN and infinity become None."""
    if type(value) in (str, int) or (type(value) is float and math.isfinite(value)):
        return value  # first, since a record may have several for each of 100,000 images
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def write_json(path: Path, record: Mapping[str, Any]) -> None:
    """Write a record as strict JSON, with the same bytes on every system."""
    path.write_text(json.dumps(plain(record), indent=2) + "\n", "utf-8", newline="\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a record, and refuse a file that is none of bootpca's."""
    check_readable(path)
    try:
        record = json.loads(path.read_text("utf-8"))
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("program") != "bootpca":
        raise BootpcaError(f"{path}: damaged, or not written by bootpca. Run its command again.")
    return record


def _file_state(path: PathLike) -> list[int]:
    """Return a file's size, times of writing and of change, and inode; nothing if it is absent."""
    try:
        status = os.stat(path)
    except OSError:
        return []
    if sys.platform == "win32":
        changed = windows.change_time(Path(path))  # st_ctime is the time of creation there
    else:
        changed = status.st_ctime_ns
    return [status.st_size, status.st_mtime_ns, changed, status.st_ino]


def _is_unchanged(path: PathLike, state: list[int]) -> bool:
    """Compare a file with an earlier state, but for the inode, which a remount can renumber."""
    return _file_state(path)[:3] == state[:3]


def _versions() -> dict[str, str]:
    """Return the versions of bootpca, Python and those of the main libraries that are loaded."""
    versions = {"bootpca": __version__, "python": platform.python_version()}
    for name in ("numpy", "nibabel", "h5py"):
        if module := sys.modules.get(name):
            versions[name] = module.__version__
    return versions


@dataclass
class Record:
    """What an output is being made from. It tells whether an earlier output is up to date."""

    settings: dict[str, Any] = field(default_factory=dict)
    if_changed: bool = False  # whether an output that is up to date is left as it is
    dry_run: bool = False  # whether an output that is out of date is left as it is, too
    whole: "Record | None" = None  # the command's, where it writes several outputs
    inputs: dict[str, list[int]] = field(default_factory=dict)  # each file's state, when first met
    upstream: dict[str, Stored] = field(default_factory=dict)  # of the HDF5 files that it uses
    origin: str = ""  # a digest of all else that the output follows from
    command_line: str = ""  # as it could be typed
    facts: dict[str, Any] = field(default_factory=dict)  # found in planning, for later steps

    def part(self, *groups: Options, **settings: Any) -> "Record":
        """Return the record of one output, with these options and the files that they name."""
        record = Record(
            settings, self.if_changed, self.dry_run, whole=self, command_line=self.command_line
        )
        for group in groups:
            record._add_options(group)
        return record

    def _add_options(self, group: Options) -> None:
        """Take in the flags that bear on a result, and the input files that they name."""
        for parameter in parameters(type(group)):
            if not isinstance(parameter.about, Flag) or parameter.section == "Running":
                continue
            value = getattr(group, parameter.name)
            if parameter.name != "output":
                self.settings.setdefault(parameter.name, value)
            if parameter.names_files and not parameter.about.written:
                names = as_list(value)
                images = resolve(names)[0]
                self.read(name for name in names if is_in_memory(name) or os.path.isfile(name))
                self.read(path for image in images for path in (image.header, image.data))

    def read(self, paths: Iterable[PathLike]) -> None:
        """Note these files as inputs. Call it before reading them, so a change is never missed."""
        names = [with_slashes(Path(path)) for path in paths]
        new_names = [name for name in names if name not in self.inputs]
        self.inputs |= {name: _file_state(name) for name in new_names}
        if self.whole:
            self.whole.read(new_names)

    def follow(self, path: Path, stored: Stored) -> None:
        """Note an HDF5 file as an input, whose warnings then carry over.

        It counts by the record stored in it, which survives moving.
        """
        self.upstream[with_slashes(path)] = stored
        if self.whole:
            self.whole.follow(path, stored)

    def is_input(self, path: Path) -> bool:
        """Say whether a file is an input of this output, or of one that it follows from."""
        state = _file_state(path)
        if not state:
            return False
        upstream_inputs = [stored.get("inputs", {}) for stored in self.upstream.values()]
        if any(state in inputs.values() for inputs in (self.inputs, *upstream_inputs)):
            return True
        return state in map(_file_state, self.upstream)

    def settle(self, *described: Any) -> None:
        """Work out `origin`, once the work is planned.

        `described` is what planning found that bears on the result, beside the files and settings.
        The warnings so far count too, since the output would carry them.
        """
        context = [source_id(), os.environ.get("FSLOUTPUTTYPE"), [*self.upstream.values()]]
        if any(map(is_in_memory, self.inputs)):  # an object may have changed in any way
            context.append(uuid.uuid4().hex)
        text = json.dumps(plain([context, recorded(), described]), sort_keys=True)
        self.origin = hashlib.sha256(text.encode()).hexdigest()[:32]

    def is_up_to_date(self, stored: Stored) -> bool:
        """Say whether the work would give the output that has this record."""
        if stored.get("origin") != self.origin or stored.get("settings") != plain(self.settings):
            return False
        earlier_inputs = stored["inputs"]
        if not self.inputs.keys() <= earlier_inputs.keys():
            return False
        return all(_is_unchanged(name, state) for name, state in earlier_inputs.items() if state)

    def begin_work(self) -> None:
        """Call it on finding that the output is out of date. A dry run ends here."""
        if self.dry_run:
            raise OutOfDate

    def reuse(self, stored: Stored) -> None:
        """Do what the work would have done, but for the writing: note its inputs, and warn."""
        self.read(stored["inputs"])
        for warning in stored["warnings"]:
            if warning not in (*self._upstream_warnings, *map(printable, recorded())):
                warn(warning)

    @property
    def _upstream_warnings(self) -> list[str]:
        return [
            warning for stored in reversed(self.upstream.values()) for warning in stored["warnings"]
        ]

    def _commands(self) -> list[str]:
        """Return the commands that led to this output, each once."""
        if self.command_line.startswith("bootpca run "):  # it stands for every step
            return [self.command_line]
        earlier = [line for stored in self.upstream.values() for line in stored.get("commands", ())]
        return list(dict.fromkeys([*earlier, self.command_line]))

    def stored(self) -> dict[str, Any]:
        """Return the record in the form in which it is written."""
        warnings = map(printable, [*self._upstream_warnings, *recorded()])
        files = {name: state for name, state in self.inputs.items() if not is_in_memory(name)}
        return {
            "program": "bootpca",
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": _versions(),
            "source_id": source_id(),
            "settings": plain(self.settings),
            "warnings": list(dict.fromkeys(warnings)),
            "commands": self._commands(),
            **self.facts,
            "origin": self.origin,
            "inputs": files | dict.fromkeys(self.upstream),
        }
