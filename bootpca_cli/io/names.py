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
    """A name that gave no image, with the message that says why."""

    given: str
    problem: str


def split_extension(name: str) -> tuple[str, str]:
    """Return the stem, and the image extension in lower case without any compression suffix."""
    extension = _EXTENSION.search(name)
    if not extension:
        return name, ""
    return name[: extension.start()], extension[1].lower()


def _existing_files(stem: str, extension: str) -> list[str]:
    """List the files that have this stem and extension, in either case and any compression."""
    cases = [(str.lower, str.lower), (str.upper, str.lower), (str.upper, str.upper)]
    if extension in (".head", ".brik"):
        cases.append(cases.pop(0))  # AFNI writes them in capitals
    candidates = [
        stem + extension_case(extension) + suffix_case(suffix)
        for suffix in _ZIPPED
        for extension_case, suffix_case in cases
    ]
    # A file system that ignores case finds one file under several names. The first is taken.
    existing = {file.lower(): file for file in reversed(candidates) if os.path.lexists(file)}
    return list(reversed(existing.values()))


def _partner(name: str, extension: str) -> Path:
    """Find the other half of a pair, preferring one that is compressed as this half is."""
    stem = split_extension(name)[0]
    files = _existing_files(stem, extension)
    alike = [file for file in files if Path(file).suffix.lower() == Path(name).suffix.lower()]
    if files:
        partner = Path((alike or files)[0])
    else:  # the error names the file that was expected
        in_capitals = name[len(stem) + 1].isupper()
        partner = Path(stem + (extension.upper() if in_capitals else extension))
    try:
        check_readable(partner)
    except BootpcaError as error:
        raise BootpcaError(f"{name}: needs its other half, {error}") from None
    return partner


def located(name: str, selector: str | None = None) -> Name:
    """Return the `Name` of a readable file, with its other half if it is one of a pair."""
    path = Path(name)
    check_readable(path)
    extension = split_extension(name)[1]
    for header_extension, data_extension in _PAIRS.items():
        if extension == header_extension:
            return Name(name, path, _partner(name, data_extension), selector)
        if extension == data_extension:
            return Name(name, _partner(name, header_extension), path, selector)
    return Name(name, path, path, selector)


def _completed(name: str) -> str | None:
    """Return the file that a name stands for, which FSL and AFNI give without its extension."""
    if os.path.lexists(name) and not os.path.isdir(name):
        return name
    stem = name.removesuffix(".")
    files = [file for ending in (*_SINGLES, *_PAIRS) for file in _existing_files(stem, ending)]
    if len(files) > 1:
        raise BootpcaError(f"{name}: ambiguous; it could be {listing(files)}. Add the extension.")
    return files[0] if files else None


def _matches(pattern: str) -> list[str]:
    """Expand a pattern, and keep only the images if it finds any."""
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


def _files_and_selector(name: str) -> tuple[list[str], str | None]:
    """Read a name as a file, as a file with a selector, or as a pattern, in that order."""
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
        if selection.bracketed and (matches := _matches(name)):
            return matches, None
        return [selection.file], selection.selector
    if not (matches := _matches(selection.file)):
        raise BootpcaError(f"{name}: no file matches this pattern.")
    return matches, selection.selector


def _is_spm_orientation(file: str) -> bool:
    """Say whether a file is the .mat that SPM keeps beside an image."""
    if not file.lower().endswith(".mat"):
        return False
    return any(_existing_files(file[:-4], extension) for extension in (".hdr", ".nii"))


def resolve_each(names: Sequence[PathLike]) -> Iterator[Name | Unusable]:
    """Yield the images that the names stand for, in order, and each name that gives none."""
    first_halves: dict[tuple[str, str | None], str] = {}  # the extension that first named a pair
    for name in names:
        text = with_slashes(name)
        if isinstance(name, InMemory):
            if isinstance(name.value, FileBasedImage):
                yield Name(text, Path(text), Path(text), image=name.value)
            else:
                yield Unusable(text, f"{text}: holds a table or an array, and not an image.")
            continue
        try:
            files, selector = _files_and_selector(text)
        except BootpcaError as error:
            yield Unusable(text, str(error))
            continue
        for file in files:
            if _is_spm_orientation(file):
                continue  # it is read with its image
            try:
                image = located(file, selector)
            except BootpcaError as error:
                yield Unusable(file, str(error))
                continue
            # By the stem, since a disk that ignores case may spell the other half's ending anyhow.
            stem, extension = split_extension(file)
            pair = (os.path.abspath(stem) + image.data.suffix.lower(), selector)
            if image.header == image.data or first_halves.setdefault(pair, extension) == extension:
                yield image  # and not the other half of a pair that is already counted


def resolve(names: Sequence[PathLike]) -> tuple[list[Name], list[str]]:
    """Return the images, and what is wrong with any of the names."""
    resolved = list(resolve_each(names))
    images = [name for name in resolved if isinstance(name, Name)]
    problems = [name.problem for name in resolved if isinstance(name, Unusable)]
    return images, problems


def read_list(path: Readable) -> list[str]:
    """Read the names in a list file, each of which is relative to the list's folder."""
    names = []
    folder = os.path.dirname(path) if os.path.isfile(path) else ""  # a pipe has no folder
    for _, line in read_lines(path):
        if sys.getfilesystemencoding() == "ascii":  # a batch job without a locale
            line = os.fsdecode(line.encode())
        name = unquoted(line)
        if not os.path.lexists(Path(folder, name)):
            without_comment = re.split(r"\s+#", line)[0]
            name = unquoted(without_comment.rstrip(",;\t "))
        if "\\" in name and not os.path.lexists(Path(folder, name)):
            name = name.replace("\\", "/")
        names.append(with_slashes(os.path.join(folder, os.path.expanduser(name))))
    if not names:
        raise BootpcaError(f"{path}: the list names no image. Put one path on each line.")
    return names


def unquoted(text: str) -> str:
    """Remove a pair of quotes from around a text, with any space just inside them."""
    is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1].strip() if is_quoted else text
