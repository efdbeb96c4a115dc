"""The one resolver for image names: globs, lists, missing extensions, pairs and volume numbers.

A stem stands for its one image, and two candidates are an error. A pair of .img and .hdr counts
once. Patterns are expanded in alphabetical order. A list's names are relative to its folder, and
come after any given directly; `#` starts a comment. An image that is given twice is used twice,
with a warning.
"""

import glob
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from nibabel.filebasedimages import FileBasedImage

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.selectors import split_selector
from bootpca_cli.io.text import read_lines
from bootpca_cli.paths import InMemory, PathLike, Readable, matching_paths, with_slashes

_ZIPPED = ("", ".gz", ".bz2", ".zst")
_PAIRS = {".hdr": ".img", ".head": ".brik"}
_SINGLES = (".nii", ".mgz", ".mgh", ".mnc", ".gii")
_EXTENSION = re.compile(r"(\.(?:nii|hdr|img|head|brik|mgh|mgz|mnc|gii))(\.gz|\.bz2|\.zst)?$", re.I)


@dataclass(frozen=True)
class Name:
    """One image file, or header and data pair, as the user named it."""

    given: str
    header: Path
    data: Path
    selector: str | None = None  # as it stands in brackets; None for every volume
    image: Any = None  # nibabel's, if it was given in place of a file

    @property
    def ending(self) -> str:
        """The header's last suffix, or the one before a suffix of compression."""
        last = self.header.suffix.lower()
        return Path(self.header.stem).suffix.lower() if last in _ZIPPED else last


@dataclass(frozen=True)
class Unusable:
    given: str
    problem: str


def split_extension(name: str) -> tuple[str, str]:
    """The stem, and the image extension in lower case without any compression suffix."""
    found = _EXTENSION.search(name)
    return (name[: found.start()], found[1].lower()) if found else (name, "")


def _with_extension(stem: str, extension: str) -> list[str]:
    cases = [(str.lower, str.lower), (str.upper, str.lower), (str.upper, str.upper)]
    if extension in (".head", ".brik"):
        cases.append(cases.pop(0))  # AFNI writes them in capitals
    forms = [
        stem + case(extension) + zipped_case(zipped)
        for zipped in _ZIPPED
        for case, zipped_case in cases
    ]
    # A file system that ignores case finds one file under several names. The first is taken.
    found = {form.lower(): form for form in reversed(forms) if os.path.lexists(form)}
    return list(reversed(found.values()))


def _partner(name: str, extension: str) -> Path:
    stem = split_extension(name)[0]
    found = _with_extension(stem, extension)
    alike = [form for form in found if Path(form).suffix.lower() == Path(name).suffix.lower()]
    capitals = name[len(stem) + 1].isupper()
    partner = Path(next(iter(alike + found), stem + (extension.upper() if capitals else extension)))
    try:
        check_readable(partner)
    except BootpcaError as error:
        raise BootpcaError(f"{name}: needs its other half, {error}") from None
    return partner


def located(name: str, selector: str | None = None) -> Name:
    path, extension = Path(name), split_extension(name)[1]
    check_readable(path)
    for header, data in _PAIRS.items():
        if extension == header:
            return Name(name, path, _partner(name, data), selector)
        if extension == data:
            return Name(name, _partner(name, header), path, selector)
    return Name(name, path, path, selector)


def _completed(name: str) -> str | None:
    """The file that a name stands for, which FSL and AFNI give without its extension."""
    if os.path.lexists(name) and not os.path.isdir(name):
        return name
    stem = name.removesuffix(".")
    found = [form for ending in (*_SINGLES, *_PAIRS) for form in _with_extension(stem, ending)]
    if len(found) > 1:
        raise BootpcaError(f"{name}: ambiguous; it could be {listing(found)}. Add the extension.")
    return found[0] if found else None


def _matches(pattern: str) -> list[str]:
    matches = matching_paths(pattern)
    if not matches:  # FSL's and AFNI's names have no extension
        stem = pattern.removesuffix(".")
        matches = [
            match
            for match in matching_paths(stem + ".*")
            if fnmatch(split_extension(match)[0], with_slashes(stem).replace("**/", "*"))
            and split_extension(match)[1]
        ]
    # A pattern such as `con_*` also finds the .mat and .json files beside the images.
    return [match for match in matches if split_extension(match)[1]] or matches


def _files(name: str) -> tuple[list[str], str | None]:
    if file := _completed(name):
        return [file], None
    selection = split_selector(name)
    if selection.selector == "-1" and not selection.bracketed:
        raise BootpcaError(f"{name}: the number after a comma counts from 1, as in SPM.")
    if selection.selector is not None and (file := _completed(selection.file)):
        return [file], selection.selector
    if selection.may_be_pattern and (matches := _matches(name)):
        return matches, None
    if not glob.has_magic(selection.file):
        matches = _matches(name) if selection.bracketed else []
        return (matches, None) if matches else ([selection.file], selection.selector)
    if not (matches := _matches(selection.file)):
        raise BootpcaError(f"{name}: no file matches this pattern.")
    return matches, selection.selector


def resolve_each(names: Sequence[PathLike]) -> Iterator[Name | Unusable]:
    """The images that the names stand for, in order."""
    halves: dict[tuple[str, str | None], str] = {}
    for name in names:
        given = with_slashes(name)
        if isinstance(name, InMemory):
            if isinstance(name.value, FileBasedImage):
                yield Name(given, Path(given), Path(given), image=name.value)
            else:
                yield Unusable(given, f"{given}: holds a table or an array, and not an image.")
            continue
        try:
            files, selector = _files(given)
        except BootpcaError as error:
            yield Unusable(given, str(error))
            continue
        for file in files:
            if file.lower().endswith(".mat") and any(
                _with_extension(file[:-4], ending) for ending in (".hdr", ".nii")
            ):
                continue  # SPM's orientation file, which is read with its image
            try:
                image = located(file, selector)
            except BootpcaError as error:
                yield Unusable(file, str(error))
                continue
            # By the stem, since a disk that ignores case may spell the other half's ending anyhow.
            stem, half = split_extension(file)
            key = os.path.abspath(stem) + image.data.suffix.lower(), selector
            if image.header == image.data or halves.setdefault(key, half) == half:
                yield image  # and not the other half of a pair that is already counted


def resolve(names: Sequence[PathLike]) -> tuple[list[Name], list[str]]:
    """The images, and what is wrong with any of the names."""
    found = list(resolve_each(names))
    problems = [name.problem for name in found if isinstance(name, Unusable)]
    return [name for name in found if isinstance(name, Name)], problems


def read_list(path: Readable) -> list[str]:
    """The names in a list file, each relative to the list's own folder."""
    names = []
    folder = os.path.dirname(path) if os.path.isfile(path) else ""  # a pipe has no folder
    for _, line in read_lines(path):
        if sys.getfilesystemencoding() == "ascii":  # a batch job without a locale
            line = os.fsdecode(line.encode())
        name = unquoted(line)
        if not os.path.lexists(Path(folder, name)):
            name = unquoted(re.split(r"\s+#", line)[0].rstrip(",;\t "))
        if "\\" in name and not os.path.lexists(Path(folder, name)):
            name = name.replace("\\", "/")
        names.append(with_slashes(os.path.join(folder, os.path.expanduser(name))))
    if not names:
        raise BootpcaError(f"{path}: the list names no image. Put one path on each line.")
    return names


def unquoted(text: str) -> str:
    return text[1:-1].strip() if len(text) > 2 and text[0] == text[-1] in "\"'" else text
