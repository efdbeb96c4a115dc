"""Reads gzip at ISA-L's speed, with zlib's tolerance of stray bytes after the last member."""

import io
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from isal import igzip

_PIECE_BYTES = 1 << 16


class GzipReader(ExitStack):
    """A stream of a gzip file's inflated content. It is opened by a `with` statement."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._position = 0  # in the inflated content, after the last call that worked
        self._trimmed = False  # whether the stray bytes have been cut off

    def __enter__(self) -> Self:
        self._stream: Any = self._inflating(self._path)
        return self

    def _inflating(self, file: Any) -> Any:
        """Open a stream, and return its buffer, whose readinto does not copy each piece."""
        stream = self.enter_context(igzip.open(file, "rb"))
        return getattr(stream, "_buffer", stream)

    def read(self, size: int = -1) -> Any:
        """Return up to `size` bytes, or by default all that are left."""
        return self._tolerantly(lambda: self._stream.read(size))

    def readinto(self, buffer: Any) -> Any:
        """Read into a buffer, and return how many bytes came."""
        return self._tolerantly(lambda: self._stream.readinto(buffer))

    def seek(self, offset: int, whence: int = 0) -> Any:
        """Move to a position in the inflated content."""
        return self._tolerantly(lambda: self._stream.seek(offset, whence))

    def _tolerantly(self, action: Callable[[], Any]) -> Any:
        """Act on the stream. If stray bytes make that fail, try again without them."""
        try:
            result = action()
        except (EOFError, igzip.BadGzipFile):
            if self._trimmed:
                raise
            length = _members_length(self._path)
            if not length:
                raise
            with open(self._path, "rb") as file:
                members = io.BytesIO(file.read(length))
            self._stream = self._inflating(members)
            self._trimmed = True
            self._stream.seek(self._position)
            result = action()
        self._position = self._stream.tell()
        return result


def _members_length(path: Path) -> int:
    """Return where the whole gzip members end, or 0 if a member is damaged."""
    with open(path, "rb") as file:
        while file.read(2) == b"\x1f\x8b":
            file.seek(-2, io.SEEK_CUR)
            member = zlib.decompressobj(wbits=31)
            while not member.eof:
                if not (piece := file.read(_PIECE_BYTES)):
                    return 0
                try:
                    member.decompress(piece)
                except zlib.error:
                    return 0
            length = file.seek(-len(member.unused_data), io.SEEK_CUR)
    return length
