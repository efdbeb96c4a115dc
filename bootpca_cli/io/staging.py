"""Safe writing: an output is only ever replaced by a complete one.

Files are written in a hidden folder beside their place, flushed, and renamed. A command that
fills a folder keeps a ledger there of the files it wrote, and replaces or removes no others.
"""

import ctypes
import errno
import json
import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from isal import isal_zlib

from bootpca_cli.errors import BootpcaError, format_size, listing
from bootpca_cli.io.claims import claim
from bootpca_cli.signals import uninterrupted

# Where a command collects the files that it read, for --save-inputs.
files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)
_START_WRITING = 2
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Staging:
    """Hands out temporary paths, and remembers which are to be kept, in order."""

    def __init__(self, folder: Path, temporary: Path, inputs: Iterable[Path]) -> None:
        self.folder = folder
        self.names: list[str] = []
        self.inputs: list[Path] = []
        self._temporary = temporary
        self._inputs: set[tuple[int, int] | None] = set()
        self.protect(inputs)

    def protect(self, inputs: Iterable[Path]) -> None:
        paths = list(inputs)
        self.inputs += paths
        self._inputs |= {_identity(path) for path in paths} - {None}
        if (collected := files_read.get()) is not None:
            collected += paths

    def path(self, name: str) -> Path:
        if self.is_input(name):
            raise BootpcaError(
                f"{self.folder / name} is an input, and would be overwritten. Choose another -o."
            )
        refuse_folder(self.folder / name)
        self.names.append(name)
        return self.staged(name)

    def staged(self, name: str) -> Path:
        return self._temporary / name

    def scratch(self, name: str) -> Path:
        return self._temporary / f".{name}"

    def is_input(self, name: str) -> bool:
        return _identity(self.folder / name) in self._inputs

    def require_space(self, size: int, what: str) -> None:
        free = shutil.disk_usage(self._temporary).free
        if size > free:
            raise BootpcaError(
                f"{self.folder}: too little disk space for {what}: it needs {format_size(size)}, "
                f"and there is room for {format_size(free)}. Free some, or choose another -o."
            )

    def flush(self) -> None:
        """After a power cut, a rename could otherwise outlive the contents that it names."""
        for name in self.names:
            flush(self._temporary / name)
        flush(self._temporary)

    def publish(self) -> None:
        for name in self.names:
            os.replace(self._temporary / name, self.folder / name)


def file_checksum(path: Path) -> int:
    found = 0
    with open(path, "rb") as file:
        while piece := file.read(1 << 20):
            found = isal_zlib.crc32(piece, found)
    return found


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
    if (
        start := getattr(ctypes.CDLL(None), "sync_file_range", None)
        if sys.platform == "linux"
        else None
    ):

        def run() -> None:
            # Unlike fsync this consumes no error, so the flush that counts will still see any.
            with suppress(OSError), open(path, "rb") as file:
                start(file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _START_WRITING)

        threading.Thread(target=run, daemon=True).start()


def refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise BootpcaError(f"{path} is a folder. Give -o the name of a file.")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


@contextmanager
def claimed(folder: Path, names: Sequence[str], output: Path) -> Iterator[Path]:
    """Claim these names in a folder that is made if need be. Faults are put down to `output`."""
    existed = folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with claim(folder, names) as temporary:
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
def staged_file(output: Path, inputs: Iterable[Path]) -> Iterator[Staging]:
    """Stage files beside `output`, and rename them if the block ends well."""
    with claimed(output.parent, [output.name], output) as temporary:
        staging = Staging(output.parent, temporary, inputs)
        yield staging
        staging.flush()
        with uninterrupted():
            staging.publish()
            flush(staging.folder)


def _ledger(folder: Path, command: str) -> Path:
    return folder / f".bootpca-{command}"


def own_files(folder: Path, command: str) -> set[str]:
    """From the ledger, and from the command's JSON record, which survives `cp DIR/*`."""
    own: set[str] = set()
    for record in (_ledger(folder, command), folder / f"{command}.json"):
        with suppress(OSError, ValueError, KeyError, TypeError):
            content = json.loads(record.read_text("utf-8"))
            if content["program"] == "bootpca":
                own |= {name for name in content["files"] if name == Path(name).name}
    return own


def check_free(folder: Path, command: str, names: Sequence[str]) -> None:
    own = own_files(folder, command)
    if foreign := [name for name in names if name not in own and os.path.lexists(folder / name)]:
        raise BootpcaError(
            f"{folder}: holds {listing(foreign)}, which this command did not write and will not "
            "overwrite. Move that away, or choose another -o."
        )


@dataclass(frozen=True)
class Companions:
    """What changes at the same moment as a folder's own files."""

    files: Sequence[Path]  # finished files, which move into the folder
    outdated: Callable[[], None]  # removes what would show the earlier ones


_companions: ContextVar[Companions | None] = ContextVar("companions", default=None)


@contextmanager
def accompanied(files: Sequence[Path], outdated: Callable[[], None]) -> Iterator[None]:
    """A folder that is staged within this block is published with these companions."""
    token = _companions.set(Companions(files, outdated))
    try:
        yield
    finally:
        _companions.reset(token)


@contextmanager
def staged_folder(folder: Path, command: str, inputs: Iterable[Path]) -> Iterator[Staging]:
    """Stage a folder's files. The last one staged marks the folder as complete."""
    with claimed(folder, [f"{command}.json"], folder) as temporary:
        staging = Staging(folder, temporary, inputs)
        yield staging
        check_free(folder, command, staging.names)
        earlier, others = (
            own_files(folder, command),
            _companions.get() or Companions((), lambda: None),
        )
        for label, files in (("during", earlier | set(staging.names)), ("after", staging.names)):
            content = json.dumps({"program": "bootpca", "files": sorted(files)})
            staging.scratch(label).write_text(content, "utf-8")
        for path in (staging.scratch("during"), staging.scratch("after"), *others.files):
            flush(path)
        staging.flush()
        with uninterrupted():
            # The marker goes first and returns last, and every old file goes before a new one
            # comes. So whatever SIGKILL leaves is part of one analysis, and is seen as unfinished.
            os.replace(staging.scratch("during"), _ledger(folder, command))
            others.outdated()
            for name in (*staging.names[-1:], *earlier, *(path.name for path in others.files)):
                if name not in earlier or not staging.is_input(name):
                    (folder / name).unlink(missing_ok=True)
            flush(folder)
            for path in others.files:
                os.replace(path, folder / path.name)
            staging.publish()
            os.replace(staging.scratch("after"), _ledger(folder, command))
            flush(folder)


def clear_folder(folder: Path, command: str) -> None:
    """Remove what the command wrote there earlier, a report before its figures."""
    for name in sorted(own_files(folder, command), key=lambda name: not name.endswith(".html")):
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        _ledger(folder, command).unlink()
        folder.rmdir()
