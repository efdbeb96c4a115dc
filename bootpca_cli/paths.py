"""How users name files and images, and how objects that were given in memory are named."""

import glob
import os
import re
from collections.abc import Sequence

PathLike = str | os.PathLike[str]

Images = PathLike | Sequence[PathLike]

HELD_FOLDER = "bootpca-held-"  # starts the name of the folder where such objects are read from


def as_list(images: Images | None) -> list[PathLike]:
    return [images] if isinstance(images, str | os.PathLike) else list(images or ())


def with_slashes(path: PathLike) -> str:
    """The path with / between its parts, which every system reads."""
    text = os.fspath(path)
    return text if text.startswith("\\\\?\\") else text.replace(os.sep, "/")  # but a literal one


def matching_paths(pattern: str) -> list[str]:
    """What a pattern finds, spelt and ordered alike on every system.

    The order decides who is in each resample, and \\ would sort after the digits that / precedes.
    """
    return sorted(map(with_slashes, glob.glob(pattern, recursive=True)))


def relative_path(path: PathLike, start: PathLike = os.curdir) -> str:
    """The way from `start` to `path`, or the whole path where that is on another drive."""
    try:
        return with_slashes(os.path.relpath(path, start))
    except ValueError:
        return with_slashes(os.path.abspath(path))


def shown(text: str) -> str:
    """With <mask> or <images 3> for each temporary file that stands for an object."""
    if HELD_FOLDER not in text:
        return text
    from tempfile import gettempdir

    temporary = r"[/\\]".join(map(re.escape, gettempdir().split(os.sep)))
    folder = rf"(?:{temporary}|[^\s'\"(]*)[/\\]{HELD_FOLDER}\w+[/\\]"
    return re.sub(folder + r"(\w+(?: \d+)?(?: [lr]h)?)\.[a-z]+", r"<\1>", text)


def is_held(name: PathLike) -> bool:
    """Whether it stands for an object, and so says nothing of whose data these are."""
    return bool(re.fullmatch(r"<[\w ]+>", shown(os.fspath(name))))
