"""What a BIDS name says, and the files that belong with a run by their names."""

import glob
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from bootpca_cli.errors import BootpcaError, listing, raise_all
from bootpca_cli.io.text import read_text
from bootpca_cli.paths import InMemory, PathLike, Readable, matching_paths, readable, with_slashes

COLUMNS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
# Files that differ in these alone hold one acquisition.
VERSIONS = ("space", "res", "den", "echo", "part", "desc", "atlas", "seg")
_ACQUISITION = (*COLUMNS.values(), "acq", "ce", "rec", "dir")
_ENTITY = re.compile(r"(?<![^\W_])([a-z]+)-([^\W_]+)")
_WORD = re.compile(r"[^\W_]+(?:[-_]\d+(?![^\W_]))?")
_FOLDERS_UP = 6  # from derivatives/fmriprep/sub-01/ses-1/func to the study


def entities(path: PathLike) -> dict[str, str]:
    """Those of the file's name, and the subject, session, task and run of its folders."""
    folder, name = os.path.split(path)
    above = {key: value for key, value in _ENTITY.findall(folder) if key in COLUMNS.values()}
    return above | dict(_ENTITY.findall(name))


def _plain(value: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", value.casefold())


def acquisition(path: PathLike) -> tuple[str, ...]:
    own = entities(path)
    return tuple(own.get(key, "") for key in _ACQUISITION)


def agree(one: dict[str, str], other: dict[str, str]) -> bool:
    """Whether no entity tells the two apart, but for the description of what a file holds."""
    shared = (one.keys() & other.keys()) - {"desc"}
    return all(_plain(one[key]) == _plain(other[key]) for key in shared)


class Neighbours:
    """Finds a run's other files by BIDS's rule: each of their entities is also the run's."""

    def __init__(self) -> None:
        self._listed: dict[Path, list[str]] = {}

    def _in(self, folder: Path, own: dict[str, str], endings: tuple[str, ...]) -> list[Path]:
        if folder not in self._listed:
            self._listed[folder] = sorted(glob.glob("*", root_dir=folder))
        named = {name: entities(name) for name in self._listed[folder] if name.endswith(endings)}
        fitting = [
            name
            for name, its in named.items()
            if its.keys() - {"desc"} <= own.keys() and agree(its, own)
        ]
        return [folder / name for name in sorted(fitting, key=lambda name: -len(named[name]))]

    def beside(self, run: PathLike, *endings: str) -> Path | None:
        """The file of this very acquisition, in its folder."""
        found = self._in(Path(run).parent, entities(run), endings)
        return next((path for path in found if acquisition(path) == acquisition(run)), None)

    def inherited(self, run: PathLike, ending: str) -> list[Path]:
        """The nearest first: beside the run, above it, and in the raw study around derivatives."""
        own, folder = entities(run), Path(os.path.abspath(run)).parent
        found = self._in(Path(run).parent, own, (ending,))
        person = [f"{key}-{own[key]}" for key in ("sub", "ses") if key in own]
        for above in folder.parents[:_FOLDERS_UP] if "sub" in own else ():
            for place in (above.joinpath(*person, "func"), above):
                found += self._in(place, own, (ending,)) * (place != folder)
            if (above / "dataset_description.json").exists() and "derivatives" not in above.parts:
                break
        return found


def repetition_time(sidecar: Path) -> float | None:
    try:
        content = json.loads(read_text(sidecar))
    except ValueError as error:
        raise BootpcaError(f"{sidecar}: not JSON ({error}). Correct it, or give --tr.") from None
    value = content.get("RepetitionTime") if isinstance(content, dict) else None
    if value is not None and not (isinstance(value, int | float) and 0 < value < float("inf")):
        raise BootpcaError(
            f"{sidecar}: its RepetitionTime, {value!r}, is not a number of seconds. Correct it, "
            "or give --tr."
        )
    return value and float(value)


def expanded(patterns: Sequence[PathLike]) -> list[PathLike]:
    """The files that these names or patterns stand for."""
    found: list[PathLike] = []
    for given in patterns:
        pattern = with_slashes(given)
        if isinstance(given, InMemory):
            found.append(given)
        elif os.path.lexists(pattern) or not glob.has_magic(pattern):
            found.append(pattern)
        elif matches := matching_paths(pattern):
            found += matches
        else:
            raise BootpcaError(f"{pattern}: no file matches this pattern.")
    return list(dict.fromkeys(found))


def _words(path: str) -> set[str]:
    """A number stays with the word before it, so run_01, run-1 and run1 are one word."""
    return {_plain(re.sub("[-_]", "", word)) for word in _WORD.findall(path)}


def matched_by_name(
    runs: Sequence[str], given: Sequence[PathLike], flag: str, shared: bool = False
) -> dict[str, Readable]:
    """Each run's file: the one of which every word that sets it apart is in the run's name.

    A word may have gained a prefix there, as in SPM. If `shared`, one file may serve many runs.
    """
    inputs = {os.fspath(file): readable(file) for file in given}
    files = list(inputs)
    words = [_words(file) for file in files]
    common, named = set.intersection(*words), [entities(file) for file in files]
    marks = [own - common for own in words]
    found: dict[str, str] = {}
    lacking, problems = [], []
    for run in dict.fromkeys(runs):
        whole, own = _words(run), entities(run)
        ends = whole | {word[i:] for word in whole for i in range(len(word)) if word[i].isalpha()}
        fits = {
            file: (len(mark), len(mark & whole))
            for file, mark, its in zip(files, marks, named, strict=True)
            if mark <= ends and agree(its, own)
        }
        best = [file for file in fits if fits[file] == max(fits.values())]
        if len(best) > 1:
            problems.append(f"{flag}: {listing(best, 3)} all fit {run}. Narrow the pattern.")
        elif best:
            found[run] = best[0]
        else:
            lacking.append(run)
    owners: dict[str, str] = {}
    for run, file in () if shared else found.items():
        if (first := owners.setdefault(file, run)) != run:
            problems.append(f"{flag}: {file} fits both {first} and {run}. Give each run its own.")
            break
    if lacking:
        problems.append(
            f"{flag}: no file is named for {listing(lacking, 3)}. They are like {files[0]}, and "
            "what sets one apart from the rest must be in its run's path too."
        )
    raise_all(problems)
    return {run: inputs[file] for run, file in found.items()}
