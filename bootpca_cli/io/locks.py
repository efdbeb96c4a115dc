"""Locks on outputs: a hidden folder in which a command prepares them, and which tells others so.

Shared disks often lack file locks. So a command first makes its lock folder, with a list of the
names that it will write, and then looks for other lock folders that list the same. It renews the
list's time every two seconds.

On the same machine a lock holds for as long as its process exists, even a suspended one. From
another machine it is void after 30 seconds of silence, unless the disk shows that its owner still
has a file lock in the folder.

The libraries filelock, portalocker, fasteners and flufl.lock each offer file locks, which some
disks lack, or marker files, which either outlast an owner killed on another machine or expire under
one that is only suspended. None weighs the process, the file lock and the silence together, and
none would remove the half-written files of a dead owner, which here go with its lock.
"""

import os
import random
import re
import shutil
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bootpca_cli import windows
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import note
from bootpca_cli.paths import relative_path

_FOLDER_PREFIX = ".bootpca-partial-"
_NAMES_FILE = ".claims"  # the locked names, with NUL between them
_LOCK_FILE = ".lock"

_HEARTBEAT_SECONDS = 2
_RECENT_SECONDS = 6  # an owner that has been silent no longer than this is taken to be alive
_DEAD_SECONDS = 30  # a silence after which a lock on a wanted name is removed
_ABANDONED_SECONDS = 86400  # a silence after which any lock is removed
_ATTEMPTS = 4

_enclosing_locks: ContextVar[tuple[Path, ...]] = ContextVar("enclosing_locks", default=())


class LockedError(BootpcaError):
    """Another command is writing the same output."""


class _Owner(NamedTuple):
    """The process that made a lock folder, as the folder's name gives it."""

    machine: str
    process_id: str
    start: str  # empty where the system does not say

    @classmethod
    def of(cls, lock_folder: Path) -> "_Owner":
        machine, _, rest = lock_folder.name.removeprefix(_FOLDER_PREFIX).partition("-")
        process = rest.partition("-")[0]
        process_id, _, start = process.partition(".")
        return cls(machine, process_id, start)


def _machine() -> str:
    """Name this machine. Containers can share a host name, yet not see each other's processes."""
    try:
        namespace = str(os.stat("/proc/self/ns/pid").st_ino)
    except OSError:
        namespace = ""
    host = re.sub(r"\W", "_", socket.gethostname())
    return f"{host}.{namespace}"


def _process_start(process_id: int) -> str:
    """Return when a process began, which tells it from a later one of that number, or "dead".

    The result is empty where the system does not say, as on macOS.
    """
    if sys.platform == "win32":
        return windows.process_start(process_id)
    try:
        with suppress(PermissionError):  # it is another user's
            os.kill(process_id, 0)
    except ProcessLookupError:
        return "dead"
    with suppress(OSError):
        status = Path(f"/proc/{process_id}/stat").read_bytes()
        state, *fields = status.rpartition(b") ")[2].split()  # what follows the program's name
        return "dead" if state == b"Z" else fields[18].decode()
    return ""


def _try_file_lock(file: BinaryIO, exclusive: bool) -> bool | None:
    """Take the system's lock on a file, without waiting, and say whether that worked.

    The result is False if another process has it, even a suspended one, and None if the disk has
    no locks.
    """
    if sys.platform == "win32":
        return None
    import fcntl

    mode = fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _has_file_lock(lock_folder: Path) -> bool | None:
    """Say whether the owner still has its file lock, or return None if the disk cannot tell."""
    if sys.platform == "win32":
        return windows.is_in_use(lock_folder / _LOCK_FILE)  # there, to open a file is to lock it
    with suppress(OSError), open(lock_folder / _LOCK_FILE, "rb") as file:
        was_free = _try_file_lock(file, exclusive=False)
        return None if was_free is None else not was_free
    return None


def _owner_is_alive(lock_folder: Path) -> bool | None:
    """Say whether the owner is alive, or return None if only its silence can tell."""
    owner = _Owner.of(lock_folder)
    if owner.machine == _machine() and owner.process_id.isdigit():
        start = _process_start(int(owner.process_id))
        if start == "dead" or (start and owner.start):
            return start == owner.start
        # Some process has that number, but after a restart it may be any. The owner has the lock.
        return None if _has_file_lock(lock_folder) is False else True
    return True if _has_file_lock(lock_folder) else None


def _disk_time(our_folder: Path) -> float:
    """Return the time by the disk's clock, which on a shared disk may not be this machine's."""
    (our_folder / _NAMES_FILE).touch()
    return (our_folder / _NAMES_FILE).stat().st_mtime


def _read_lock(lock_folder: Path, now: float) -> tuple[set[str], float]:
    """Return the names that are locked, and the seconds since the owner's last sign of life."""
    try:
        with open(lock_folder / _NAMES_FILE, "rb") as file:  # opening makes NFS look afresh
            names = set(os.fsdecode(file.read()).split("\0"))
            return names, now - os.fstat(file.fileno()).st_mtime
    except OSError:
        with suppress(OSError):
            return set(), now - lock_folder.stat().st_mtime
        return set(), 0


def _find_rival(our_folder: Path, names: Collection[str]) -> tuple[Path, str] | None:
    """Return a live lock folder that lists one of the names, with that name.

    What dead owners left is removed on the way.
    """
    ours = {folder.name for folder in (our_folder, *_enclosing_locks.get())}
    wanted = {name.casefold() for name in names}
    for other in our_folder.parent.glob(f"{_FOLDER_PREFIX}*"):
        if other.name in ours:
            continue
        alive = _owner_is_alive(other)
        locked_names, silence = _read_lock(other, _disk_time(our_folder))
        # Many disks take names that differ only in case for one.
        contested = sorted(name for name in locked_names if name.casefold() in wanted)
        if contested and alive is None and _RECENT_SECONDS < silence < _DEAD_SECONDS:
            remaining = _DEAD_SECONDS - silence
            note(f"Waiting up to {remaining:.0f} s to see if an earlier command is still alive.")
            while _RECENT_SECONDS < silence < _DEAD_SECONDS:
                time.sleep(0.5)
                locked_names, silence = _read_lock(other, _disk_time(our_folder))
        longest_silence = _DEAD_SECONDS if contested else _ABANDONED_SECONDS
        if alive is False or (alive is None and silence >= longest_silence):
            shutil.rmtree(other, ignore_errors=True)
        elif contested and locked_names:  # there are none if it ended while we waited
            return other, contested[0]
    return None


def _lock_names(our_folder: Path, names: Collection[str]) -> None:
    """List the names in our lock folder, or raise `LockedError` if another command has one."""
    for attempt in range(_ATTEMPTS):
        (our_folder / _NAMES_FILE).write_bytes(os.fsencode("\0".join(names)))
        rival = _find_rival(our_folder, names)
        if rival is None:
            return
        # Two that start together see each other. Both step back, and one returns first.
        (our_folder / _NAMES_FILE).write_bytes(b"")
        time.sleep(random.uniform(0, 0.05 * (attempt + 1)))
    assert rival
    rival_folder, name = rival
    owner = _Owner.of(rival_folder)
    host = owner.machine.partition(".")[0]
    raise LockedError(
        f"{relative_path(our_folder.parent / name)} is being written by another bootpca (process "
        f"{owner.process_id} on {host}), which may be suspended. "
        "Wait for it, end it, or choose another -o."
    )


def _keep_alive(our_folder: Path, done: threading.Event) -> None:
    while not done.wait(_HEARTBEAT_SECONDS):
        with suppress(OSError):
            os.utime(our_folder / _NAMES_FILE)


@contextmanager
def lock_outputs(folder: Path, names: Collection[str]) -> Iterator[Path]:
    """Lock these names in `folder`, and provide a new hidden folder there to prepare them in.

    Locks that enclose this one are no rivals to it. The hidden folder goes when the block ends.
    """
    prefix = f"{_FOLDER_PREFIX}{_machine()}-{os.getpid()}.{_process_start(os.getpid())}-"
    our_folder = Path(tempfile.mkdtemp(prefix=prefix, dir=folder)).absolute()
    done = threading.Event()
    token = _enclosing_locks.set((*_enclosing_locks.get(), our_folder))
    try:
        with suppress(OSError):  # some disks have no modes
            parent_mode = folder.stat().st_mode & 0o7777
            our_folder.chmod(parent_mode | 0o700)  # other users must see the lock too
        with open(our_folder / _LOCK_FILE, "wb") as lock_file:
            _try_file_lock(lock_file, exclusive=True)
            _lock_names(our_folder, names)
            threading.Thread(target=_keep_alive, args=(our_folder, done), daemon=True).start()
            yield our_folder
    finally:
        done.set()
        _enclosing_locks.reset(token)
        shutil.rmtree(our_folder, ignore_errors=True)
