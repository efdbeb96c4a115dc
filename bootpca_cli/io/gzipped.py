"""gzip at ISA-L's speed, with zlib's tolerance of stray bytes after the last member."""

import io
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from isal import igzip

_PIECE = 1 << 16


class GzipReader(ExitStack):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._position, self._trimmed = path, 0, False

    def __enter__(self) -> Self:
        self._stream: Any = self._inflating(self._path)
        return self

    def _inflating(self, file: Any) -> Any:
        """GzipFile's own readinto makes a copy of each piece, and its buffer's does not."""
        stream = self.enter_context(igzip.open(file, "rb"))
        return getattr(stream, "_buffer", stream)

    def read(self, size: int = -1) -> Any:
        return self._tolerantly(lambda: self._stream.read(size))

    def readinto(self, buffer: Any) -> Any:
        return self._tolerantly(lambda: self._stream.readinto(buffer))

    def seek(self, offset: int, whence: int = 0) -> Any:
        return self._tolerantly(lambda: self._stream.seek(offset, whence))

    def _tolerantly(self, action: Callable[[], Any]) -> Any:
        try:
            result = action()
        except (EOFError, igzip.BadGzipFile):
            if self._trimmed or not (length := _members_length(self._path)):
                raise
            with open(self._path, "rb") as file:
                members = io.BytesIO(file.read(length))
            self._stream, self._trimmed = self._inflating(members), True
            self._stream.seek(self._position)
            result = action()
        self._position = self._stream.tell()
        return result


def _members_length(path: Path) -> int:
    """Where whole gzip members end and something else begins; 0 if a member is damaged."""
    with open(path, "rb") as file:
        while file.read(2) == b"\x1f\x8b":
            file.seek(-2, 1)
            member = zlib.decompressobj(wbits=31)
            while not member.eof:
                if not (piece := file.read(_PIECE)):
                    return 0
                try:
                    member.decompress(piece)
                except zlib.error:
                    return 0
            length = file.seek(-len(member.unused_data), 1)
    return length
