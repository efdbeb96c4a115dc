"""What a BIDS name says, and the files that belong with a run by BIDS's rule of inheritance."""

import glob
import os
import re
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from bootpca_cli.paths import PathLike

TRIAL_TYPE = "trial_type"  # the events' column of conditions
COLUMNS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
# Files that differ in these alone hold one acquisition. C-PAC names its regressors with `reg`.
VERSIONS = ("space", "res", "den", "echo", "part", "desc", "atlas", "seg", "reg")
_ACQUISITION = (*COLUMNS.values(), "acq", "ce", "rec", "dir")
_INDICES = ("run", "echo", "flip", "inv", "split", "chunk")  # the others' values are labels
_ENTITY = re.compile(r"(?<![^\W_])([a-z]+)-((?:[^\W_]|\+)+)")
_RUN_NAME = re.compile(r"_(bold|timeseries)\.|\.[dp]tseries\.nii|^errts\.")
_FOLDERS_UP = 6  # from derivatives/fmriprep/sub-01/ses-1/func to the study


def entities(path: PathLike) -> dict[str, str]:
    """Return the entities of a file's name, and its folders' subject, session, task and run."""
    folder, name = os.path.split(path)
    of_folders = {key: value for key, value in _ENTITY.findall(folder) if key in COLUMNS.values()}
    return of_folders | dict(_ENTITY.findall(name))


def suffix(path: PathLike) -> str:
    """Return the last word of a file's name before its extension, such as bold."""
    return os.path.basename(path).split(".")[0].rpartition("_")[2]


def names_a_run(path: PathLike) -> bool:
    """Say whether a name is one that BIDS, CIFTI or afni_proc.py keeps for an fMRI series."""
    return bool(_RUN_NAME.search(os.path.basename(path)))


def normalised(value: str) -> str:
    """Drop the differences of case and of leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", value.casefold())


def _exact(key: str, value: str) -> str:
    """Spell a value so that equal ones are alike. run-01 is run-1, but sub-01 is not sub-1."""
    return normalised(value) if key in _INDICES else value


def acquisition(path: PathLike) -> tuple[str, ...]:
    """Return the values of the entities that identify an acquisition, with "" for any it lacks."""
    file_entities = entities(path)
    return tuple(_exact(key, file_entities.get(key, "")) for key in _ACQUISITION)


def agree(one: dict[str, str], other: dict[str, str]) -> bool:
    """Say whether no entity tells the two apart, but for the description of what a file holds."""
    shared = (one.keys() & other.keys()) - {"desc"}
    return all(normalised(one[key]) == normalised(other[key]) for key in shared)


class Fit(IntEnum):
    """How well a file's name fits a run's. The lower is the better."""

    EXACT = 0
    OTHER_VERSION = 1  # it describes another version of the same acquisition
    LOOSE = 2  # a label is spelt otherwise, or it has a word that the run's name lacks


class SideFile(NamedTuple):
    """A file that may apply to a run."""

    path: Path
    fit: Fit
    entity_count: int


def _other_words(stem: str) -> tuple[str, ...]:
    """Return the parts of a name that are no entities, as run1 is in run1_events.tsv."""
    return tuple(part for part in stem.split("_") if part and not re.match(r"[a-z]+-", part))


class _Folder:
    """The files of one folder that have certain endings, indexed by their entities."""

    def __init__(self, folder: Path, names: list[str], endings: tuple[str, ...]) -> None:
        self._folder = folder
        self._keys: dict[tuple[str, ...], None] = {}  # an ordered set
        self._names: dict[object, dict[tuple[str, ...], list[str]]] = {}
        for name in names:
            # A name may be its suffix alone, as in bold.json.
            ending = next(filter(f"_{name}".endswith, endings), None)
            if ending:
                file_entities = entities(name)
                keys = tuple(sorted(file_entities.keys() - {"desc"}))
                self._keys[keys] = None
                by_words = self._names.setdefault(self._index(keys, file_entities), {})
                by_words.setdefault(_other_words(name[: -len(ending)]), []).append(name)

    @staticmethod
    def _index(keys: tuple[str, ...], of_file: dict[str, str]) -> object:
        return keys, tuple(normalised(of_file.get(key, "")) for key in keys)

    def applicable(self, run: PathLike) -> list[SideFile]:
        """List the files that have no entity but the run's, the most specific first."""
        run_entities = entities(run)
        words = _other_words(os.path.basename(run).split(".")[0])
        files = []
        for keys in self._keys:
            by_words = self._names.get(self._index(keys, run_entities), {})
            starts = (words[:length] for length in range(len(words), -1, -1))
            names = [name for start in starts for name in by_words.get(start, ())]
            files += [self._side_file(name, _fit(name, run_entities)) for name in names]
            if not names and len(by_words) == 1:
                (names,) = by_words.values()
                files += [self._side_file(name, Fit.LOOSE) for name in names]
        return sorted(files, key=lambda file: -file.entity_count)

    def _side_file(self, name: str, fit: Fit) -> SideFile:
        return SideFile(self._folder / name, fit, len(entities(name)))


def _fit(name: str, run_entities: dict[str, str]) -> Fit:
    differing = {
        key
        for key, value in entities(name).items()
        if _exact(key, value) != _exact(key, run_entities.get(key, ""))
    }
    if differing - {"desc"}:
        return Fit.LOOSE
    return Fit.OTHER_VERSION if differing else Fit.EXACT


class RunFileFinder:
    """Finds a run's other files. Each folder is listed and indexed once."""

    def __init__(self) -> None:
        self._listings: dict[Path, list[str]] = {}
        self._folders: dict[tuple[Path, tuple[str, ...]], _Folder] = {}

    def _names(self, folder: Path) -> list[str]:
        if folder not in self._listings:
            self._listings[folder] = sorted(glob.glob("*", root_dir=folder))
        return self._listings[folder]

    def _applicable(self, folder: Path, run: PathLike, endings: tuple[str, ...]) -> list[SideFile]:
        if (folder, endings) not in self._folders:
            self._folders[folder, endings] = _Folder(folder, self._names(folder), endings)
        return self._folders[folder, endings].applicable(run)

    def of_afni_proc(self, run: PathLike, name: str) -> Path | None:
        """Find a file beside the residuals of afni_proc.py. {} in its name is the subject."""
        folder, run_name = os.path.split(run)
        if not (found := re.match(r"errts\.([^.+]+)", run_name)):
            return None
        subject = found[1].removesuffix("_REML")
        path = Path(folder, name.format(subject))
        # A name without the subject is the run's only in that subject's own folder.
        is_own = "{}" in name or subject in path.absolute().parent.name
        return path if is_own and path.is_file() else None

    def beside(self, run: PathLike, *endings: str) -> SideFile | None:
        """Find the file of this very acquisition in the run's folder, with one of these endings."""
        files = self._applicable(Path(run).parent, run, endings)
        of_run = [file for file in files if acquisition(file.path) == acquisition(run)]
        return min(of_run, key=lambda file: file.fit is Fit.LOOSE, default=None)

    def inherited(self, run: PathLike, ending: str) -> list[SideFile]:
        """List the files with this ending that apply to a run, each overriding those after it.

        Those that fit exactly come first, from the run's own folder up. Then come those that BIDS
        would not apply, but that are the likeliest where it has none.
        """
        files = [file for level in _levels(run) for file in self._applicable(level, run, (ending,))]
        return sorted(files, key=lambda file: file.fit)


def _levels(run: PathLike) -> Iterator[Path]:
    """Yield a run's folder, those above it, and the same of the raw study around derivatives."""
    yield Path(run).parent
    run_entities = entities(run)
    if "sub" not in run_entities:
        return
    run_folder = Path(os.path.abspath(run)).parent
    subfolders = [f"{key}-{run_entities[key]}" for key in ("sub", "ses") if key in run_entities]
    subfolders.append("func")
    seen = {run_folder}
    for parent in run_folder.parents[:_FOLDERS_UP]:
        for depth in range(len(subfolders), -1, -1):
            folder = parent.joinpath(*subfolders[:depth])
            if folder not in seen:
                seen.add(folder)
                yield folder
        if (parent / "dataset_description.json").exists() and "derivatives" not in parent.parts:
            break
