"""Safe writing: an output is only ever replaced by a complete one.

Files are written in a hidden folder beside their destination, flushed, and renamed.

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
from bootpca_cli.io.records import Record, Stored, UpToDate, write_json
from bootpca_cli.signals import uninterrupted

_START_WRITING = 2  # SYNC_FILE_RANGE_WRITE
_PATIENCE_SECONDS = 2  # for a virus scanner or an indexer to let go of a file
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass
class Staging:
    """Hands out temporary paths, and remembers which are to be kept, in order."""

    folder: Path
    _lock_folder: Path
    record: Record
    names: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # what the command adds to its record
    companions: Sequence[Path] = ()  # finished files, which move in at the same moment
    outdated: Sequence[tuple[Path, str]] = ()  # folders and owners of what goes at that moment

    def path(self, name: str) -> Path:
        """Add a file to the outputs, and return where to write it for now."""
        self.refuse_inputs([name])
        refuse_folder(self.folder / name)
        self.names.append(name)
        return self.staged(name)

    def refuse_inputs(self, names: Sequence[str]) -> None:
        """Refuse to write any of these names that is an input of the analysis."""
        if name := next(filter(self.is_input, names), None):
            raise BootpcaError(
                f"{self.folder / name} is an input of this analysis, and would be overwritten. "
                "Copy it to another name and use that, or choose another -o."
            )

    def staged(self, name: str) -> Path:
        """Return where the output of this name lies until it is published."""
        return self._lock_folder / name

    def scratch(self, name: str) -> Path:
        """Return a path for a working file, which will not be kept."""
        return self._lock_folder / f".{name}"

    def is_input(self, name: str) -> bool:
        """Say whether the file of this name in the folder is an input of the analysis."""
        return self.record.is_input(self.folder / name)

    def require_space(self, size: int, what: str) -> None:
        """Refuse to go on unless the disk has room for `size` bytes."""
        free = shutil.disk_usage(self._lock_folder).free
        if size > free:
            raise BootpcaError(
                f"{self.folder}: too little disk space for {what}: it needs {format_size(size)}, "
                f"and there is room for {format_size(free)}. Free some, or choose another -o."
            )

    def publish(self) -> None:
        """Rename the outputs into the folder.

        They are flushed first, or after a power cut a name could outlive its contents.
        """
        for path in (*map(self.staged, self.names), self._lock_folder):
            flush(path)
        require_closed(self.folder / name for name in self.names)
        require_closed(map(self.staged, self.names))
        with uninterrupted():
            for name in self.names:
                os.replace(self.staged(name), self.folder / name)
            flush(self.folder)


def flush(path: Path) -> None:
    """Make a file or folder reach the disk. Some file systems cannot flush a folder, or at all."""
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
    sync_file_range = linux_call("sync_file_range")
    if not sync_file_range:
        return

    def start_writing() -> None:
        # Unlike fsync this consumes no error, so the flush that counts will still see any.
        with suppress(OSError), open(path, "rb") as file:
            sync_file_range(file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _START_WRITING)

    threading.Thread(target=start_writing, daemon=True).start()


def require_closed(paths: Iterable[Path]) -> None:
    """Refuse files that are open, which Windows cannot move, before any other is touched."""
    if sys.platform == "win32":
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while paths := list(filter(windows.is_in_use, paths)):
            if time.monotonic() > deadline:
                raise BootpcaError(
                    f"{listing(paths)}: open in another program, so it cannot be replaced. Close "
                    "it there, or choose another -o."
                )
            time.sleep(0.1)


def refuse_folder(path: Path) -> None:
    """Refuse a folder where a file is to be written."""
    if path.is_dir():
        raise BootpcaError(f"{path} is a folder. Give -o the name of a file.")


@contextmanager
def locked(folder: Path, names: Sequence[str], output: Path) -> Iterator[Path]:
    """Lock these names in a folder that is made if need be, and provide the lock folder.

    A fault of the disk within the block is reported as one in writing `output`.
    """
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with lock_outputs(folder, names) as lock_folder:
            yield lock_folder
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
    with locked(output.parent, [output.name], output) as lock_folder:
        require_closed([output])
        staging = Staging(output.parent, lock_folder, record)
        yield staging
        staging.publish()


@contextmanager
def staged_results(
    output: Path, command: str, record: Record, is_replaceable: Callable[[Path], bool] | None = None
) -> Iterator[Staging]:
    """Stage a command's files in the folder `output`, and last its record `<command>.json`.

    With no command, `output` is one file, and its record is hidden beside it.
    """
    if command:
        folder = output
        owner = command
        marker = f"{command}.json"
    else:
        folder = output.parent
        owner = overwriting.ALONE + output.name
        marker = output.name
    with locked(folder, [marker], output) as lock_folder:
        if record.if_changed and (earlier := _reusable_record(folder, owner, record)):
            record.reuse(earlier)
            raise UpToDate(output)
        record.begin_work()
        if command:
            overwriting.check_free(folder, owner, [marker])
        _require_results_closed(folder, owner)
        staging = Staging(folder, lock_folder, record)
        yield staging
        _stage_record(staging, marker if command else None)
        overwriting.check_free(folder, owner, staging.names, is_replaceable)
        _replace_results(staging, owner)


def _reusable_record(folder: Path, owner: str, record: Record) -> Stored | None:
    """Return the owner's earlier record, if that is up to date and all its files are intact."""
    copies = overwriting.records_of(folder, owner)
    if not copies or not record.is_up_to_date(copies[0]):
        return None
    earlier = copies[0]
    intact = all(overwriting.is_intact(folder, name, earlier) for name in earlier.get("files", ()))
    return earlier if intact else None


def _require_results_closed(folder: Path, owner: str) -> None:
    require_closed(folder / name for name in sorted(overwriting.files_written_by(folder, owner)))


def _stage_record(staging: Staging, visible_name: str | None) -> None:
    """Write the finished record: its hidden copy, and as the last output any visible one."""
    checksums = {name: overwriting.file_checksum(staging.staged(name)) for name in staging.names}
    paths = [staging.scratch("after")]
    if visible_name:
        paths.append(staging.path(visible_name))
    contents = {"files": staging.names, "checksums": checksums}
    stored = staging.record.stored() | staging.facts | contents
    for path in paths:
        write_json(path, stored)


def _replace_results(staging: Staging, owner: str) -> None:
    """Put the staged files in place of the owner's earlier ones.

    The record goes first and returns last, and every old file goes before a new one comes. So
    whatever SIGKILL leaves is part of one analysis, and is seen as unfinished. Meanwhile the hidden
    record lists both old and new files, so that the next run may replace either.
    """
    folder = staging.folder
    names = staging.names
    earlier_names = overwriting.files_written_by(folder, owner)
    hidden_record = overwriting.hidden_record(folder, owner)
    interim_record = staging.scratch("during")
    final_record = staging.scratch("after")
    write_json(interim_record, {"program": "bootpca", "files": sorted({*earlier_names, *names})})
    incoming = [*staging.companions, *map(staging.staged, names)]
    for path in (interim_record, final_record, *incoming):
        flush(path)

    outgoing = [names[-1]]  # the visible record, if there is one
    outgoing += [name for name in earlier_names if not staging.is_input(name)]
    outgoing += [path.name for path in staging.companions]
    require_closed(folder / name for name in sorted({*outgoing, *names, hidden_record.name}))
    require_closed(incoming)
    for outdated_folder, outdated_owner in staging.outdated:
        _require_results_closed(outdated_folder, outdated_owner)

    with uninterrupted():
        os.replace(interim_record, hidden_record)
        for outdated_folder, outdated_owner in staging.outdated:
            overwriting.clear_folder(outdated_folder, outdated_owner)
        if len(names) > 1:  # a lone file is replaced by its rename, and so is never missing
            for name in outgoing:
                (folder / name).unlink(missing_ok=True)
        flush(folder)
        for path in incoming:
            os.replace(path, folder / path.name)
        os.replace(final_record, hidden_record)
        flush(folder)
