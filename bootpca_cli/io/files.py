"""Opening input files: what is wrong with one, and its bytes whatever its name says."""

import bz2
import ctypes
import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, cast

from isal import isal_zlib

from bootpca_cli import windows
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.gzipped import GzipReader

_MOST_INFLATION = {"": 1, "gzip": 1032, "bzip2": 46_000_000, "zstd": 33_000}
_FAULTS: tuple[type[Exception], ...] = (OSError, cast(Any, isal_zlib.error))
_POINTERS = {
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`.",
    b"/annex/objects/": "a git-annex pointer, not the data. Run `datalad get` or `git annex get`.",
}


def check_readable(path: Path) -> bytes:
    """Return the file's first bytes, or say why it has none worth reading."""
    try:
        if path.is_fifo():  # what is read from a pipe to look at it would be lost
            raise BootpcaError(f"{path}: a pipe, which can be read only once. Save it to a file.")
        with open(path, "rb") as file:
            start = file.read(64)
    except OSError as error:
        raise BootpcaError(f"{path}: {_why_unreadable(path, error)}") from None
    if not start:
        raise BootpcaError(f"{path}: the file is empty. Copy or make it again.")
    for signature, cause in _POINTERS.items():
        if start.startswith(signature):
            raise BootpcaError(f"{path}: {cause}")
    return start


def _why_unreadable(path: Path, error: OSError) -> str:
    if os.path.isdir(path):  # Windows calls this a lack of permission
        return "a folder, not a file. Name the files inside it."
    impossible_name = sys.platform == "win32" and error.errno == errno.EINVAL  # as with * or ?
    if error.errno != errno.ENOENT and not impossible_name:
        return f"cannot be read ({error.strerror})."
    if not os.path.islink(path):
        return "no such file. Check the name and the folder."
    target = os.readlink(path)
    remedy = "Run `datalad get` or `git annex get`." if "annex" in target else "Mend the link."
    return f"a dangling link to {target}. {remedy}"


def open_movable(path: Path) -> BinaryIO:
    """Open a file for unbuffered reading, in such a way that it can be renamed meanwhile."""
    if sys.platform == "win32":
        return windows.open_movable(path)
    return open(path, "rb", buffering=0)


def compression(path: Path) -> str:
    """Tell by a file's content how it is compressed: "gzip", "bzip2", "zstd", or "" for not."""
    start = check_readable(path)
    if start[:3] == b"\x1f\x8b\x08":
        return "gzip"
    if start[:4] == b"\x28\xb5\x2f\xfd":
        return "zstd"
    if start[:3] == b"BZh" and start[4:10] == b"1AY&SY":
        return "bzip2"
    return ""


def capacity(path: Path) -> int:
    """Return the most bytes that the file could hold once inflated."""
    return _MOST_INFLATION[compression(path)] * path.stat().st_size


def _import_zstd(path: Path) -> Any:
    name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
    try:
        return import_module(name)
    except ImportError:
        raise BootpcaError(
            f"{path}: reading Zstandard needs `pip install backports.zstd`."
        ) from None


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """Open a file's inflated content. A fault in reading becomes an error that names the file."""
    kind = compression(path)
    opener: Any = bz2.open if kind == "bzip2" else open
    faults = _FAULTS
    if kind == "zstd":
        zstd = _import_zstd(path)
        opener = zstd.open
        faults = (*_FAULTS, zstd.ZstdError)
    try:
        with GzipReader(path) if kind == "gzip" else opener(path, "rb") as stream:
            yield cast(BinaryIO, stream)
    except EOFError:
        raise BootpcaError(
            f"{path}: truncated; the file ends before its data do. Copy or make it again."
        ) from None
    except faults as error:
        cause = f"corrupt {kind} data" if kind else "cannot be read"
        raise BootpcaError(f"{path}: {cause} ({error}). Copy or make it again.") from None


def fill(stream: Any, buffer: Any) -> None:
    """Read exactly as many bytes as a contiguous buffer holds."""
    view = memoryview(buffer).cast("B")
    while view.nbytes:
        count = stream.readinto(view)
        if not count:
            raise EOFError
        view = view[count:]


def linux_call(name: str) -> Any:
    """Return a function of Linux's C library that `os` lacks, or None where there is none."""
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def preallocate(path: Path) -> None:
    """Give a sparse file its disk blocks at once, where the file system can.

    Scattered writes are then twice as fast. Where it cannot, os.posix_fallocate would instead fall
    back to writing every block.
    """
    if fallocate := linux_call("fallocate64"):
        with open(path, "r+b") as file:
            fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(path.stat().st_size))


def write_all(file: Any, buffer: Any) -> None:
    """Write a whole contiguous buffer to an unbuffered file, which may take less at a time."""
    view = memoryview(buffer).cast("B")
    while view.nbytes:
        view = view[file.write(view) :]
