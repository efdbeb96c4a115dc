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


class Due(Exception):
    """Ends a dry run, at the point where its step would start to work."""


def plain(value: Any) -> Any:
    """A value that strict JSON can hold."""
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
    path.write_text(json.dumps(plain(record), indent=2) + "\n", "utf-8", newline="\n")


def read_json(path: Path) -> dict[str, Any]:
    check_readable(path)
    try:
        record = json.loads(path.read_text("utf-8"))
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("program") != "bootpca":
        raise BootpcaError(f"{path}: damaged, or not written by bootpca. Run its command again.")
    return record


def _state(path: PathLike) -> list[int]:
    """Its size, its two times, and last its inode, which some disks number anew when mounted."""
    try:
        found = os.stat(path)
    except OSError:
        return []
    if sys.platform == "win32":
        changed = windows.change_time(Path(path))  # st_ctime is the time of creation there
    else:
        changed = found.st_ctime_ns
    return [found.st_size, found.st_mtime_ns, changed, found.st_ino]


@dataclass
class Record:
    settings: dict[str, Any] = field(default_factory=dict)
    if_changed: bool = False  # whether an output that stands is left as it is
    dry_run: bool = False  # whether an output that does not stand is left as it is, too
    whole: "Record | None" = None  # the command's, where it writes several outputs
    inputs: dict[str, list[int]] = field(default_factory=dict)  # each file's state, when first met
    upstream: dict[str, Stored] = field(default_factory=dict)  # of the HDF5 files that it uses
    origin: str = ""  # a digest of all else that the output follows from
    command: str = ""  # as it could be typed
    facts: dict[str, Any] = field(default_factory=dict)  # found in planning, for later steps

    def part(self, *groups: Options, **settings: Any) -> "Record":
        """The record of one output, with these options and the files that they name."""
        own = Record(settings, self.if_changed, self.dry_run, self, command=self.command)
        for group in groups:
            for each in parameters(type(group)):
                if not isinstance(each.about, Flag) or each.section == "Running":
                    continue
                value = getattr(group, each.name)
                if each.name != "output":
                    own.settings.setdefault(each.name, value)
                if each.names_files and not each.about.written:
                    images = resolve(names := as_list(value))[0]
                    own.read(name for name in names if is_in_memory(name) or os.path.isfile(name))
                    own.read(path for image in images for path in (image.header, image.data))
        return own

    def read(self, paths: Iterable[PathLike]) -> None:
        """Call it before the reading, so that a change in the meantime is seen next time."""
        new = [name for name in map(with_slashes, map(Path, paths)) if name not in self.inputs]
        self.inputs |= {name: _state(name) for name in new}
        if self.whole:
            self.whole.read(new)

    def follow(self, path: Path, stored: Stored) -> None:
        """An HDF5 file counts by its own record, which survives moving. Its warnings carry over."""
        self.upstream[with_slashes(path)] = stored
        if self.whole:
            self.whole.follow(path, stored)

    def is_input(self, path: Path) -> bool:
        """Of this output, or of one that it follows from."""
        earlier = (stored.get("inputs", {}) for stored in self.upstream.values())
        states = (each for inputs in (self.inputs, *earlier) for each in inputs.values())
        own = _state(path)
        return bool(own) and (own in states or own in map(_state, self.upstream))

    def settle(self, *described: Any) -> None:
        """Once the work is planned: what was found in planning, beside the files and settings."""
        around = [source_id(), os.environ.get("FSLOUTPUTTYPE"), [*self.upstream.values()]]
        if any(map(is_in_memory, self.inputs)):  # an object may have changed in any way
            around.append(uuid.uuid4().hex)
        text = json.dumps(plain([around, recorded(), described]), sort_keys=True)
        self.origin = hashlib.sha256(text.encode()).hexdigest()[:32]

    def is_up_to_date(self, stored: Stored) -> bool:
        """Whether the work would give the output that has this record."""
        return (
            (stored.get("origin"), stored.get("settings")) == (self.origin, plain(self.settings))
            and self.inputs.keys() <= stored["inputs"].keys()
            and all(_state(name)[:3] == own[:3] for name, own in stored["inputs"].items() if own)
        )

    def begin_work(self) -> None:
        """Call it on finding that the output does not stand. A dry run ends here."""
        if self.dry_run:
            raise Due

    def reuse(self, stored: Stored) -> None:
        """Do what the work would have done, but for the writing: read its files, and warn."""
        self.read(stored["inputs"])
        for warning in stored["warnings"]:
            if warning not in (*self._inherited, *map(printable, recorded())):
                warn(warning)

    @property
    def _inherited(self) -> list[str]:
        return [
            warning for stored in reversed(self.upstream.values()) for warning in stored["warnings"]
        ]

    def stored(self) -> dict[str, Any]:
        loaded = filter(None, map(sys.modules.get, ("numpy", "nibabel", "h5py")))
        versions = {module.__name__: module.__version__ for module in loaded}
        earlier = [line for each in self.upstream.values() for line in each.get("commands", ())]
        earlier *= not self.command.startswith("bootpca run ")  # it stands for every step
        files = {name: state for name, state in self.inputs.items() if not is_in_memory(name)}
        return {
            "program": "bootpca",
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {"bootpca": __version__, "python": platform.python_version(), **versions},
            "source_id": source_id(),
            "settings": plain(self.settings),
            "warnings": list(dict.fromkeys(map(printable, [*self._inherited, *recorded()]))),
            "commands": list(dict.fromkeys([*earlier, self.command])),
            **self.facts,
            "origin": self.origin,
            "inputs": files | dict.fromkeys(self.upstream),
        }
