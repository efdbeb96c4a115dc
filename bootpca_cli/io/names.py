"""The one resolver for image names: globs, lists, missing extensions, pairs and volume numbers."""

import glob
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.selectors import split_selector
from bootpca_cli.io.text import read_lines
from bootpca_cli.paths import PathLike

_ZIPPED = ("", ".gz", ".bz2")
_PAIRS = {".hdr": ".img", ".head": ".brik"}
_SINGLES = (".nii", ".mgz", ".mgh", ".mnc", ".gii")
_EXTENSION = re.compile(r"(\.(?:nii|hdr|img|head|brik|mgh|mgz|mnc|gii))(\.gz|\.bz2)?$", re.I)


@dataclass(frozen=True)
class Name:
    """One image file, or header and data pair, as the user named it."""

    given: str
    header: Path
    data: Path
    volume: int | None = None  # from 0; None for all of them

    @property
    def extension(self) -> str:
        return split_extension(self.header.name)[1]


def split_extension(name: str) -> tuple[str, str]:
    """The stem, and the image extension in lower case without any compression suffix."""
    found = _EXTENSION.search(name)
    return (name[: found.start()], found[1].lower()) if found else (name, "")


def _with_extension(stem: str, extension: str) -> list[str]:
    forms = [
        stem + case(extension) + zipped_case(zipped)
        for zipped in _ZIPPED
        for case, zipped_case in ((str.lower,) * 2, (str.upper, str.lower), (str.upper,) * 2)
    ]
    # A file system that ignores case finds one file under several of these names.
    return list({form.lower(): form for form in forms[::-1] if os.path.lexists(form)}.values())[
        ::-1
    ]


def _partner(name: str, extension: str) -> Path:
    stem = split_extension(name)[0]
    found = _with_extension(stem, extension)
    if not found:
        raise BootpcaError(
            f"{name}: its other half, {stem}{extension}, is missing. Keep the two together."
        )
    alike = [form for form in found if Path(form).suffix.lower() == Path(name).suffix.lower()]
    return Path((alike or found)[0])


def _located(name: str, volume: int | None) -> Name:
    path, extension = Path(name), split_extension(name)[1]
    check_readable(path)
    for header, data in _PAIRS.items():
        if extension == header:
            return Name(name, path, _partner(name, data), volume)
        if extension == data:
            return Name(name, _partner(name, header), path, volume)
    return Name(name, path, path, volume)


def _completed(name: str) -> str | None:
    """The file that a name stands for, which FSL and AFNI give without its extension."""
    if os.path.lexists(name) and not os.path.isdir(name):
        return name
    stem = name.removesuffix(".")
    found = [form for ending in (*_SINGLES, *_PAIRS) for form in _with_extension(stem, ending)]
    if len(found) > 1:
        raise BootpcaError(f"{name}: ambiguous; it could be {listing(found)}. Add the extension.")
    return found[0] if found else None


def _files(name: str) -> tuple[list[str], int | None]:
    if file := _completed(name):
        return [file], None
    volume = None
    if (selection := split_selector(name)).volume is not None:
        if selection.volume < 0:
            raise BootpcaError(f"{name}: the number after a comma counts from 1, as in SPM.")
        if file := _completed(selection.file):
            return [file], selection.volume
        if not selection.bracketed:
            name, volume = selection.file, selection.volume
    if glob.has_magic(name):
        matches = sorted(glob.glob(name, recursive=True))
        if not matches:  # FSL's names have no extension
            longer = sorted(glob.glob(name + ".*", recursive=True))
            matches = [
                match
                for match in longer
                if fnmatch(split_extension(match)[0], name) and split_extension(match)[1]
            ]
        if not matches:
            raise BootpcaError(f"{name}: no file matches this pattern.")
        # A pattern such as `con_*` also finds the .mat and .json files beside the images.
        return [match for match in matches if split_extension(match)[1]] or matches, volume
    return [name], volume


def resolve(names: Sequence[PathLike]) -> tuple[list[Name], list[str]]:
    """The images that the names stand for, in order, and what is wrong with any of them."""
    images: list[Name] = []
    problems: list[str] = []
    halves: dict[tuple[str, int | None], str] = {}
    for given in (os.fspath(name) for name in names):
        try:
            files, volume = _files(given)
        except BootpcaError as error:
            problems.append(str(error))
            continue
        for file in files:
            if file.lower().endswith(".mat") and _with_extension(file[:-4], ".hdr"):
                continue  # SPM's orientation file, which is read with its pair
            try:
                image = _located(file, volume)
            except BootpcaError as error:
                problems.append(str(error))
                continue
            key, half = (os.path.abspath(image.data), volume), split_extension(file)[1]
            if image.header != image.data and halves.setdefault(key, half) != half:
                continue  # the other half of a pair that is already counted
            images.append(image)
    return images, problems


def read_list(path: Path) -> list[str]:
    """The names in a list file, each relative to the list's own folder."""
    names = []
    for _, line in read_lines(path):
        if sys.getfilesystemencoding() == "ascii":  # a batch job without a locale
            line = os.fsdecode(line.encode())
        name = _unquoted(line)
        if not os.path.lexists(path.parent / name):
            name = _unquoted(re.split(r"\s+#", line)[0].rstrip(",;\t "))
        if "\\" in name and not os.path.lexists(path.parent / name):
            name = name.replace("\\", "/")
        names.append(os.path.join(os.path.dirname(path), os.path.expanduser(name)))
    if not names:
        raise BootpcaError(f"{path}: the list names no image. Put one path on each line.")
    return names


def _unquoted(text: str) -> str:
    return text[1:-1].strip() if len(text) > 2 and text[0] == text[-1] in "\"'" else text
