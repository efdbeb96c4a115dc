"""The checks before a file is overwritten: whose result it is, by the records in its folder.

An owner is a command that fills a folder, or the one file that `mask` or `project` wrote. Each has
a hidden copy of its record there, which outlasts `rm *.json` as the other outlasts `cp DIR/*`.

If the folder already has a user's `mask` with the same voxels, it is left as it is.
"""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from isal import isal_zlib

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.records import Stored, read_json

ALONE = "of-"  # with a file's name after it, the owner of a file that is no part of a folder
_START_BYTES = 1 << 16
_RECORD_NAME = re.compile(r"\.bootpca-([a-z_]+)|([a-z_]+)\.json")


def file_checksum(path: Path) -> int:
    """Return the CRC-32 of a file's bytes."""
    checksum = 0
    with open(path, "rb") as file:
        while piece := file.read(1 << 20):
            checksum = isal_zlib.crc32(piece, checksum)
    return checksum


def hidden_record(folder: Path, owner: str) -> Path:
    """Return the path of the hidden copy of an owner's record."""
    return folder / f".bootpca-{owner}"


def records_of(folder: Path, owner: str) -> list[Stored]:
    """Return the copies of an owner's record that can be read, the visible one first."""
    records: list[Stored] = []
    for path in (folder / f"{owner}.json", hidden_record(folder, owner)):
        with suppress(BootpcaError):
            records.append(read_json(path))
    return records


def files_written_by(folder: Path, owner: str) -> set[str]:
    """Return the files that an owner's records list, but for any outside the folder itself."""
    names = (name for record in records_of(folder, owner) for name in record.get("files", ()))
    return {name for name in names if name == Path(name).name}


def is_intact(folder: Path, name: str, stored: Stored) -> bool:
    """Say whether a file is there, and matches any checksum that this record has of it.

    The first release kept no checksums, and no record has one of itself.
    """
    path = folder / name
    checksums = stored.get("checksums", {})
    return path.is_file() and (name not in checksums or file_checksum(path) == checksums[name])


def starts_as(pattern: bytes) -> Callable[[Path], bool]:
    """Return a test of whether a file starts with this regular expression, or is empty.

    It recognises an output that was copied or written without a record.
    """

    def matches(path: Path) -> bool:
        with suppress(BootpcaError), open_bytes(path) as stream:
            return bool(re.match(pattern, stream.read(_START_BYTES), re.S))
        return path.is_file() and path.stat().st_size == 0

    return matches


def _commands_in(folder: Path) -> set[str]:
    """Return the commands that may have a record in a folder, going by its files' names."""
    matches = map(_RECORD_NAME.fullmatch, os.listdir(folder))
    return {match[1] or match[2] for match in matches if match}


def check_free(
    folder: Path,
    owner: str,
    names: Sequence[str],
    is_replaceable: Callable[[Path], bool] | None = None,
) -> None:
    """Refuse to let `owner` replace a file of another command or of the user.

    `is_replaceable` judges a file that no record accounts for.
    """
    present = [name for name in names if os.path.lexists(folder / name)]
    if not present:
        return
    commands = _commands_in(folder)
    candidates = sorted({owner, *commands, *(ALONE + name for name in present)})
    files_of = {candidate: files_written_by(folder, candidate) for candidate in candidates}
    foreign = []
    for name in present:
        listed_by = [candidate for candidate in candidates if name in files_of[candidate]]
        if listed_by == [owner] and owner in commands:
            continue  # even if it is damaged, which running again is meant to mend
        # A matching checksum shows who wrote it. Without one, any command that lists it may have.
        writers = [
            candidate
            for candidate in listed_by
            if is_intact(folder, name, records_of(folder, candidate)[0])
        ]
        if not writers:
            writers = [candidate for candidate in listed_by if candidate in commands]
        if writers and owner not in writers:
            whose = f"listed in {writers[0]}.json" if writers[0] in commands else "written alone"
            raise BootpcaError(
                f"{folder / name} is another command's result ({whose}), and will not be "
                "overwritten. Choose another name for the output."
            )
        if not writers and not (is_replaceable and is_replaceable(folder / name)):
            foreign.append(folder / name)
    if foreign:
        raise BootpcaError(
            f"{listing(foreign)}: not written by this command, or by a release that kept no record "
            "of it, so it will not be overwritten. Move it away, or choose another name for the "
            "output."
        )


def clear_folder(folder: Path, owner: str) -> None:
    """Remove what an owner wrote in a folder, and the folder if nothing else is in it."""
    names = files_written_by(folder, owner)
    report_first = sorted(names, key=lambda name: not name.endswith(".html"))  # then its figures
    for name in report_first:
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        hidden_record(folder, owner).unlink()
        folder.rmdir()
