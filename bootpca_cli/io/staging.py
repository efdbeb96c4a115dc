"""Safe writing: an output is only ever replaced by a complete one.

Files are written in a hidden folder beside their place, flushed, and renamed.

If a process is killed outright in the moment of renaming, `summary.json` is missing, and the files
that are there belong to one analysis.
"""

import ctypes
import errno
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bootpca_cli import windows
from bootpca_cli.errors import BootpcaError, format_size, listing
from bootpca_cli.io import overwriting
from bootpca_cli.io.files import linux_call
from bootpca_cli.io.locks import lock_outputs
from bootpca_cli.io.records import Record, UpToDate, write_json
from bootpca_cli.signals import uninterrupted

_START_WRITING = 2
_PATIENCE = 2  # seconds, for a virus scanner or an indexer to let go of a file
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass
class Staging:
    """Hands out temporary paths, and remembers which are to be kept, in order."""

    folder: Path
    _temporary: Path
    record: Record
    names: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # what the command adds to its record
    companions: Sequence[Path] = ()  # finished files, which move in at the same moment
    outdated: Sequence[tuple[Path, str]] = ()  # folders and owners of what goes at that moment

    def path(self, name: str) -> Path:
        self.refuse_inputs([name])
        refuse_folder(self.folder / name)
        self.names.append(name)
        return self.staged(name)

    def refuse_inputs(self, names: Sequence[str]) -> None:
        if name := next(filter(self.is_input, names), None):
            raise BootpcaError(
                f"{self.folder / name} is an input of this analysis, and would be overwritten. "
                "Copy it to another name and use that, or choose another -o."
            )

    def staged(self, name: str) -> Path:
        return self._temporary / name

    def scratch(self, name: str) -> Path:
        return self._temporary / f".{name}"

    def is_input(self, name: str) -> bool:
        return self.record.is_input(self.folder / name)

    def require_space(self, size: int, what: str) -> None:
        free = shutil.disk_usage(self._temporary).free
        if size > free:
            raise BootpcaError(
                f"{self.folder}: too little disk space for {what}: it needs {format_size(size)}, "
                f"and there is room for {format_size(free)}. Free some, or choose another -o."
            )

    def publish(self) -> None:
        """After a power cut, a rename could outlive the contents that it names, unless flushed."""
        for path in (*map(self.staged, self.names), self._temporary):
            flush(path)
        require_closed(self.folder / name for name in self.names)
        require_closed(map(self.staged, self.names))
        with uninterrupted():
            for name in self.names:
                os.replace(self.staged(name), self.folder / name)
            flush(self.folder)


def flush(path: Path) -> None:
    """A file or a folder. Some file systems cannot flush a folder, or at all."""
    try:
        descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF):
            raise


def start_flushing(path: Path) -> None:
    """Let a large file go to the disk while work goes on, so that its flush will be short."""
    if start := linux_call("sync_file_range"):

        def run() -> None:
            # Unlike fsync this consumes no error, so the flush that counts will still see any.
            with suppress(OSError), open(path, "rb") as file:
                start(file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _START_WRITING)

        threading.Thread(target=run, daemon=True).start()


def require_closed(paths: Iterable[Path]) -> None:
    """Windows cannot move or replace an open file. Find that out before any other is touched."""
    if sys.platform == "win32":
        deadline = time.monotonic() + _PATIENCE
        while paths := list(filter(windows.is_in_use, paths)):
            if time.monotonic() > deadline:
                raise BootpcaError(
                    f"{listing(paths)}: open in another program, so it cannot be replaced. Close "
                    "it there, or choose another -o."
                )
            time.sleep(0.1)


def refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise BootpcaError(f"{path} is a folder. Give -o the name of a file.")


@contextmanager
def locked(folder: Path, names: Sequence[str], output: Path) -> Iterator[Path]:
    """Claim these names in a folder that is made if need be. Faults are put down to `output`."""
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with lock_outputs(folder, names) as temporary:
            yield temporary
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some disk space" if error.errno in _NO_ROOM else "Check the folder"
        raise BootpcaError(
            f"{output}: cannot be written ({cause}). {remedy}, or choose another -o."
        ) from None
    finally:
        if not existed:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def staged_file(output: Path, record: Record) -> Iterator[Staging]:
    """Stage files that say by their content whose they are. Rename them if the block ends well."""
    with locked(output.parent, [output.name], output) as temporary:
        require_closed([output])
        staging = Staging(output.parent, temporary, record)
        yield staging
        staging.publish()


@contextmanager
def staged_results(
    output: Path, command: str, record: Record, is_replaceable: Callable[[Path], bool] | None = None
) -> Iterator[Staging]:
    """Stage a command's files in the folder `output`, and last its record `<command>.json`.

    With no command, `output` is one file, and its record is hidden beside it.
    """
    folder, owner = (
        (output, command) if command else (output.parent, overwriting.ALONE + output.name)
    )
    marker = f"{command}.json" if command else output.name
    with locked(folder, [marker], output) as temporary:
        for stored in overwriting.records_of(folder, owner)[: record.if_changed]:
            intact = (
                overwriting.is_intact(folder, name, stored) for name in stored.get("files", ())
            )
            if record.is_up_to_date(stored) and all(intact):
                record.reuse(stored)
                raise UpToDate(output)
        record.begin_work()
        overwriting.check_free(folder, owner, [marker] * bool(command))
        require_closed(
            folder / name for name in sorted(overwriting.files_written_by(folder, owner))
        )
        staging = Staging(folder, temporary, record)
        yield staging
        checksums = {
            name: overwriting.file_checksum(staging.staged(name)) for name in staging.names
        }
        places = [staging.scratch("after"), *([staging.path(marker)] if command else [])]
        stored = record.stored() | staging.facts | {"files": staging.names, "checksums": checksums}
        for place in places:
            write_json(place, stored)
        overwriting.check_free(folder, owner, staging.names, is_replaceable)
        _replace_results(staging, owner)


def _replace_results(staging: Staging, owner: str) -> None:
    """The record goes first and returns last, and every old file goes before a new one comes. So
    whatever SIGKILL leaves is part of one analysis, and is seen as unfinished."""
    folder, names, companions = staging.folder, staging.names, staging.companions
    earlier, hidden = (
        overwriting.files_written_by(folder, owner),
        overwriting.hidden_record(folder, owner),
    )
    during, after = staging.scratch("during"), staging.scratch("after")
    write_json(during, {"program": "bootpca", "files": sorted({*earlier, *names})})
    for path in (during, after, *companions, *map(staging.staged, names)):
        flush(path)
    stale = [names[-1], *(name for name in earlier if not staging.is_input(name))]
    replaced = {*stale, *names, *(path.name for path in companions), hidden.name}
    require_closed(folder / name for name in sorted(replaced))
    require_closed([*companions, *map(staging.staged, names)])
    for other, writer in staging.outdated:
        require_closed(other / name for name in sorted(overwriting.files_written_by(other, writer)))
    with uninterrupted():
        os.replace(during, hidden)
        for place in staging.outdated:
            overwriting.clear_folder(*place)
        for name in [*stale, *(path.name for path in companions)] * (len(names) > 1):
            (folder / name).unlink(missing_ok=True)
        flush(folder)
        for path in (*companions, *map(staging.staged, names)):
            os.replace(path, folder / path.name)
        os.replace(after, hidden)
        flush(folder)
