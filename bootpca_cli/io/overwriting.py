"""Whose result a file is, going by the records in its folder.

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

ALONE = "of-"  # and a file's name: the owner of a file that is no part of a folder's results
_START = 1 << 16  # bytes
_RECORD = re.compile(r"\.bootpca-([a-z_]+)|([a-z_]+)\.json")


def file_checksum(path: Path) -> int:
    found = 0
    with open(path, "rb") as file:
        while piece := file.read(1 << 20):
            found = isal_zlib.crc32(piece, found)
    return found


def hidden_record(folder: Path, owner: str) -> Path:
    return folder / f".bootpca-{owner}"


def records_of(folder: Path, owner: str) -> list[Stored]:
    found: list[Stored] = []
    for path in (folder / f"{owner}.json", hidden_record(folder, owner)):
        with suppress(BootpcaError):
            found.append(read_json(path))
    return found


def files_written_by(folder: Path, owner: str) -> set[str]:
    names = (name for stored in records_of(folder, owner) for name in stored.get("files", ()))
    return {name for name in names if name == Path(name).name}


def is_intact(folder: Path, name: str, stored: Stored) -> bool:
    """The first release kept no checksums, and no record has one of itself."""
    path, known = folder / name, stored.get("checksums", {})
    return path.is_file() and (name not in known or file_checksum(path) == known[name])


def starts_as(pattern: bytes) -> Callable[[Path], bool]:
    """Knows a file by its start, where it was copied or written without a record. Or is empty."""

    def matches(path: Path) -> bool:
        with suppress(BootpcaError), open_bytes(path) as stream:
            return bool(re.match(pattern, stream.read(_START), re.S))
        return path.is_file() and not path.stat().st_size

    return matches


def check_free(
    folder: Path,
    owner: str,
    names: Sequence[str],
    is_replaceable: Callable[[Path], bool] | None = None,
) -> None:
    """Refuse to replace another's file. `is_replaceable` judges one that no record accounts for."""
    if not (present := [name for name in names if os.path.lexists(folder / name)]):
        return
    commands = {
        found[1] or found[2] for found in map(_RECORD.fullmatch, os.listdir(folder)) if found
    }
    owners = {owner, *commands, *(ALONE + name for name in present)}
    files, foreign = {each: files_written_by(folder, each) for each in sorted(owners)}, []
    for name in present:
        listed = [each for each, own in files.items() if name in own]
        if listed == [owner] and owner in commands:
            continue  # even if it is damaged, which running again is meant to mend
        exact = [each for each in listed if is_intact(folder, name, records_of(folder, each)[0])]
        writers = exact or [each for each in listed if each in commands]
        if writers and owner not in writers:
            whose = f"listed in {writers[0]}.json" if writers[0] in commands else "written alone"
            raise BootpcaError(
                f"{folder / name} is another command's result ({whose}), and will not be "
                "overwritten. Choose another name for the output."
            )
        if not (writers or (is_replaceable and is_replaceable(folder / name))):
            foreign.append(folder / name)
    if foreign:
        raise BootpcaError(
            f"{listing(foreign)}: not written by this command, or by a release that kept no record "
            "of it, so it will not be overwritten. Move it away, or choose another name for the "
            "output."
        )


def clear_folder(folder: Path, owner: str) -> None:
    """Remove what the command wrote there earlier, a report before its figures."""
    for name in sorted(
        files_written_by(folder, owner), key=lambda name: not name.endswith(".html")
    ):
        (folder / name).unlink(missing_ok=True)
    with suppress(OSError):
        hidden_record(folder, owner).unlink()
        folder.rmdir()
