"""How users name files, and the objects that Python callers give in their place."""

import glob
import os
import re
from collections.abc import Iterable, Sequence, Sized
from pathlib import Path
from typing import Any, Protocol, Self, cast

PathLike = str | os.PathLike[str]


class _NibabelImage(Protocol):
    def to_filename(self, filename: Any) -> None: ...


class _NilearnImage(Protocol):
    @property
    def shape(self) -> Any: ...


class _NilearnMesh(Protocol):
    @property
    def n_vertices(self) -> Any: ...


# A path, or an image, mesh, array, data frame, dict or list in its place. Protocols describe them,
# since importing their classes would make `bootpca --help` slow.
Input = PathLike | _NibabelImage | _NilearnImage | _NilearnMesh | Sized
Images = Input | Iterable[Input]
Names = PathLike | Sequence[PathLike]


class InMemory:
    """Wraps an object that stands where a path would. Messages and records call it `<name>`."""

    def __init__(self, name: str, value: Any) -> None:
        self.name = name
        self.value = value  # a nibabel image, a `Table` or a `NamedArray`

    def __fspath__(self) -> str:
        return f"<{self.name}>"

    __str__ = __fspath__

    def __deepcopy__(self, _: object) -> Self:
        return self


Readable = Path | InMemory


def is_in_memory(name: PathLike) -> bool:
    """Say whether a name stands for an object, and so says nothing of whose data these are."""
    return bool(re.fullmatch(r"<[\w ]+>", os.fspath(name)))


def as_list(images: Images | None) -> list[PathLike]:
    """List the names in an option that takes one or several, once its objects are admitted."""
    if isinstance(images, str | os.PathLike):
        return [images]
    return list(cast(Iterable[PathLike], images or ()))


def readable(name: Input) -> Readable:
    """Return what a reader takes: a path, or the object that was admitted in its place."""
    return name if isinstance(name, InMemory) else Path(cast(PathLike, name))


def with_slashes(path: PathLike) -> str:
    """Write a path with / between its parts, which every system reads."""
    text = os.fspath(path)
    if text.startswith("\\\\?\\"):  # Windows takes such a path literally, and would not read /
        return text
    return text.replace(os.sep, "/")


def matching_paths(pattern: str) -> list[str]:
    """Return the paths that a pattern matches, spelt and ordered alike on every system.

    The order decides who is in each resample, and \\ would sort after the digits that / precedes.
    """
    return sorted(map(with_slashes, glob.glob(pattern, recursive=True)))


def relative_path(path: PathLike, start: PathLike = os.curdir) -> str:
    """Return the way from `start` to `path`, or the whole path if that is on another drive."""
    try:
        return with_slashes(os.path.relpath(path, start))
    except ValueError:
        return with_slashes(os.path.abspath(path))
