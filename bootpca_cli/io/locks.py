"""A hidden folder in which a command prepares its outputs, and which tells others that it does.

Shared disks often lack file locks. So a command first makes its own folder, which lists the names
that it will write, and then looks for others that list the same. On one machine, the system says if
the owner lives. Others go by a lock where the disk has them, and else by the list's time, which a
thread keeps touching.

Each command leaves a claim in the folder, and renews it every two seconds. On the same machine a
claim holds for as long as its process exists, even a suspended one. From another machine it is void
after 30 seconds of silence, unless the disk shows that its owner still holds a lock on it.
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
from typing import BinaryIO

from bootpca_cli import windows
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import note
from bootpca_cli.paths import relative_path

_PREFIX, _LIST, _LOCK = ".bootpca-partial-", ".claims", ".lock"
_BEAT, _RECENT, _DEAD, _ABANDONED = 2, 6, 30, 86400  # seconds
_ATTEMPTS = 4
_held: ContextVar[tuple[Path, ...]] = ContextVar("held", default=())


class LockedError(BootpcaError):
    """Another command is writing the same output."""


def _machine() -> str:
    """Containers can share a host name, yet not see each other's processes."""
    try:
        space = str(os.stat("/proc/self/ns/pid").st_ino)
    except OSError:
        space = ""
    return re.sub(r"\W", "_", socket.gethostname()) + f".{space}"


def _owner(place: Path) -> tuple[str, str]:
    machine, _, rest = place.name.removeprefix(_PREFIX).partition("-")
    return machine, rest.partition("-")[0]


def _started(process: int) -> str:
    """Its start, which tells it from a later process of that number, or "dead".

    It is empty where the system does not say, as on macOS.
    """
    if sys.platform == "win32":
        return windows.process_start(process)
    try:
        with suppress(PermissionError):  # a colleague's
            os.kill(process, 0)
    except ProcessLookupError:
        return "dead"
    with suppress(OSError):
        state, *fields = Path(f"/proc/{process}/stat").read_bytes().rpartition(b") ")[2].split()
        return "dead" if state == b"Z" else fields[18].decode()
    return ""


def _lock(file: BinaryIO, exclusive: bool) -> bool | None:
    """False if another process holds it, even a suspended one. None if there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _is_locked(place: Path) -> bool | None:
    """Whether its owner still holds its lock. None if the disk cannot tell."""
    if sys.platform == "win32":
        return windows.is_in_use(place / _LOCK)  # there, to have a file open is to lock it
    with suppress(OSError), open(place / _LOCK, "rb") as file:
        taken = _lock(file, exclusive=False)
        return None if taken is None else not taken
    return None


def _lives(place: Path) -> bool | None:
    """None if only its silence can tell."""
    machine, process = _owner(place)
    number, _, started = process.partition(".")
    if machine == _machine() and number.isdigit():
        now = _started(int(number))
        if now == "dead" or (now and started):
            return now == started
        # Some process has that number, but after a restart it may be any. The owner has the lock.
        return None if _is_locked(place) is False else True
    return True if _is_locked(place) else None


def _read(place: Path, own: Path) -> tuple[set[str], float]:
    """The names that it claims, and the seconds since its last sign of life by the disk's clock."""
    (own / _LIST).touch()
    now = (own / _LIST).stat().st_mtime
    try:
        with open(place / _LIST, "rb") as file:  # opening makes NFS look afresh
            return set(os.fsdecode(file.read()).split("\0")), now - os.fstat(file.fileno()).st_mtime
    except OSError:
        with suppress(OSError):
            return set(), now - place.stat().st_mtime
        return set(), 0


def _rival(own: Path, names: Collection[str]) -> tuple[Path, str] | None:
    """A live claim to one of the names. What dead owners left is removed on the way."""
    mine = {place.name for place in (own, *_held.get())}
    wanted = {name.casefold() for name in names}
    for place in own.parent.glob(f"{_PREFIX}*"):
        if place.name in mine:
            continue
        lives, (locked, age) = _lives(place), _read(place, own)
        # Many disks take names that differ only in case for one.
        contested = sorted(name for name in locked if name.casefold() in wanted)
        if contested and lives is None and _RECENT < age < _DEAD:
            note(f"Waiting up to {_DEAD - age:.0f} s to see if an earlier command is still alive.")
            while _RECENT < age < _DEAD:
                time.sleep(0.5)
                locked, age = _read(place, own)
        if lives is False or (not lives and age >= (_DEAD if contested else _ABANDONED)):
            shutil.rmtree(place, ignore_errors=True)
        elif contested and locked:
            return place, contested[0]
    return None


def _take(own: Path, names: Collection[str]) -> None:
    for attempt in range(_ATTEMPTS):
        (own / _LIST).write_bytes(os.fsencode("\0".join(names)))
        if not (rival := _rival(own, names)):
            return
        # Two that start together see each other. Both step back, and one returns first.
        (own / _LIST).write_bytes(b"")
        time.sleep(random.uniform(0, 0.05 * (attempt + 1)))
    assert rival
    machine, process = _owner(rival[0])
    raise LockedError(
        f"{relative_path(own.parent / rival[1])} is being written by another bootpca (process "
        f"{process.partition('.')[0]} on {machine.partition('.')[0]}), which may be suspended. "
        "Wait for it, end it, or choose another -o."
    )


def _keep_alive(own: Path, done: threading.Event) -> None:
    while not done.wait(_BEAT):
        with suppress(OSError):
            os.utime(own / _LIST)


@contextmanager
def lock_outputs(folder: Path, names: Collection[str]) -> Iterator[Path]:
    """A new hidden folder inside `folder`. Claims that enclose this one are no rivals to it."""
    prefix = f"{_PREFIX}{_machine()}-{os.getpid()}.{_started(os.getpid())}-"
    own = Path(tempfile.mkdtemp(prefix=prefix, dir=folder)).absolute()
    done, token = threading.Event(), _held.set((*_held.get(), own))
    try:
        with suppress(OSError):  # some disks have no modes
            own.chmod(folder.stat().st_mode & 0o7777 | 0o700)  # colleagues must see the claim too
        with open(own / _LOCK, "wb") as lock:
            _lock(lock, exclusive=True)
            _take(own, names)
            threading.Thread(target=_keep_alive, args=(own, done), daemon=True).start()
            yield own
    finally:
        done.set()
        _held.reset(token)
        shutil.rmtree(own, ignore_errors=True)
