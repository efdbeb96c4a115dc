"""Safe writing: an output is only ever replaced by a complete one.

Files are written in a hidden folder beside their place, then renamed. A command that fills a
folder keeps a ledger there of the files it wrote, and replaces or removes no others.
"""

import errno
import json
import os
import re
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bootpca_cli.errors import BootpcaError, listing

_PREFIX = ".bootpca-partial-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Staging:
    """Hands out temporary paths, and remembers which are to be kept, in order."""

    def __init__(self, folder: Path, temporary: Path, inputs: Iterable[Path]) -> None:
        self.folder = folder
        self.names: list[str] = []
        self._temporary = temporary
        self._inputs: set[tuple[int, int] | None] = set()
        self.protect(inputs)

    def protect(self, inputs: Iterable[Path]) -> None:
        self._inputs |= {_identity(path) for path in inputs} - {None}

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
                f"{self.folder}: too little disk space for {what}: it needs {size / 2**20:,.0f} "
                f"MiB and {free / 2**20:,.0f} MiB are free. Free some, or choose another -o."
            )

    def publish(self) -> None:
        for name in self.names:
            os.replace(self._temporary / name, self.folder / name)


def refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise BootpcaError(f"{path} is a folder. Give -o the name of a file.")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _owner() -> str:
    return _PREFIX + re.sub(r"\W", "_", socket.gethostname()) + "-"


def _sweep(folder: Path) -> None:
    """Remove what killed processes of this machine left behind."""
    for leftover in folder.glob(_owner() + "*") if os.name == "posix" else ():
        try:
            os.kill(int(leftover.name.removeprefix(_owner()).split("-")[0]), 0)
        except ProcessLookupError:
            shutil.rmtree(leftover, ignore_errors=True)
        except (PermissionError, ValueError):
            continue


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM while files are being renamed."""
    arrived: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, lambda received, _: arrived.append(received))
        for number in ((signal.SIGINT, signal.SIGTERM) if main else ())
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def _staged(folder: Path, inputs: Iterable[Path], output: Path) -> Iterator[Staging]:
    existed, temporary = folder.exists(), None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _sweep(folder)
        temporary = Path(
            tempfile.mkdtemp(prefix=f"{_owner()}{os.getpid()}-", dir=folder)
        ).absolute()
        yield Staging(folder, temporary, inputs)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        remedy = "Free some disk space" if error.errno in _NO_ROOM else "Check the folder"
        raise BootpcaError(
            f"{output}: cannot be written ({cause}). {remedy}, or choose another -o."
        ) from None
    finally:
        with _uninterrupted():
            if temporary:
                shutil.rmtree(temporary, ignore_errors=True)
            if not existed:
                with suppress(OSError):
                    folder.rmdir()


@contextmanager
def staged_file(output: Path, inputs: Iterable[Path]) -> Iterator[Staging]:
    """Stage files beside `output`, and rename them if the block ends well."""
    with _staged(output.parent, inputs, output) as staging:
        yield staging
        with _uninterrupted():
            staging.publish()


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


@contextmanager
def staged_folder(folder: Path, command: str, inputs: Iterable[Path]) -> Iterator[Staging]:
    """Stage a folder's files. The last one staged marks the folder as complete."""
    with _staged(folder, inputs, folder) as staging:
        yield staging
        check_free(folder, command, staging.names)
        earlier = own_files(folder, command)
        stale = [name for name in earlier - set(staging.names) if not staging.is_input(name)]
        for label, files in (("during", earlier | set(staging.names)), ("after", staging.names)):
            content = json.dumps({"program": "bootpca", "files": sorted(files)})
            staging.scratch(label).write_text(content, "utf-8")
        with _uninterrupted():
            # Without the marker, a folder that SIGKILL left half replaced is seen as unfinished.
            os.replace(staging.scratch("during"), _ledger(folder, command))
            for name in (*staging.names[-1:], *stale):
                (folder / name).unlink(missing_ok=True)
            staging.publish()
            os.replace(staging.scratch("after"), _ledger(folder, command))


def clear_folder(folder: Path, command: str) -> None:
    """Remove what the command wrote there earlier."""
    for name in own_files(folder, command):
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        _ledger(folder, command).unlink()
        folder.rmdir()
