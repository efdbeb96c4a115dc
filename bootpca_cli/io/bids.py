"""What a BIDS name says, and the files that belong with a run by their names."""

import glob
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from bootpca_cli.errors import BootpcaError, counted, listing, raise_all
from bootpca_cli.io.text import read_text
from bootpca_cli.paths import (
    InMemory,
    PathLike,
    Readable,
    is_in_memory,
    matching_paths,
    readable,
    with_slashes,
)

COLUMNS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
# Files that differ in these alone hold one acquisition.
VERSIONS = ("space", "res", "den", "echo", "part", "desc", "atlas", "seg")
_ACQUISITION = (*COLUMNS.values(), "acq", "ce", "rec", "dir")
_ENTITY = re.compile(r"(?<![^\W_])([a-z]+)-([^\W_]+)")
_WORD = re.compile(r"[^\W_]+(?:[-_]\d+(?![^\W_]))?")
_FOLDERS_UP = 6  # from derivatives/fmriprep/sub-01/ses-1/func to the study


def entities(path: PathLike) -> dict[str, str]:
    """Return the entities of a file's name, and its folders' subject, session, task and run."""
    folder, name = os.path.split(path)
    of_folders = {key: value for key, value in _ENTITY.findall(folder) if key in COLUMNS.values()}
    return of_folders | dict(_ENTITY.findall(name))


def _normalised(value: str) -> str:
    """Drop the differences of case and of leading zeros."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", value.casefold())


def acquisition(path: PathLike) -> tuple[str, ...]:
    """Return the values of the entities that identify an acquisition, with "" for any it lacks."""
    file_entities = entities(path)
    return tuple(file_entities.get(key, "") for key in _ACQUISITION)


def agree(one: dict[str, str], other: dict[str, str]) -> bool:
    """Say whether no entity tells the two apart, but for the description of what a file holds."""
    shared = (one.keys() & other.keys()) - {"desc"}
    return all(_normalised(one[key]) == _normalised(other[key]) for key in shared)


class RunFileFinder:
    """Finds a run's other files by BIDS's rule: each of their entities is also the run's."""

    def __init__(self) -> None:
        self._listings: dict[Path, list[str]] = {}

    def _applicable(
        self, folder: Path, run_entities: dict[str, str], endings: tuple[str, ...]
    ) -> list[Path]:
        """List a folder's files with these endings that apply to a run, the most specific first."""
        if folder not in self._listings:
            self._listings[folder] = sorted(glob.glob("*", root_dir=folder))
        candidates = {
            name: entities(name) for name in self._listings[folder] if name.endswith(endings)
        }
        fitting = [
            name
            for name, file_entities in candidates.items()
            if file_entities.keys() - {"desc"} <= run_entities.keys()
            and agree(file_entities, run_entities)
        ]
        fitting.sort(key=lambda name: -len(candidates[name]))
        return [folder / name for name in fitting]

    def beside(self, run: PathLike, *endings: str) -> Path | None:
        """Find the file of this very acquisition in the run's folder, with one of these endings."""
        files = self._applicable(Path(run).parent, entities(run), endings)
        return next((path for path in files if acquisition(path) == acquisition(run)), None)

    def inherited(self, run: PathLike, ending: str) -> list[Path]:
        """List the files with this ending that apply to a run, the nearest first.

        They are looked for beside the run, above it, and in the raw study around derivatives.
        """
        run_entities = entities(run)
        files = self._applicable(Path(run).parent, run_entities, (ending,))
        if "sub" not in run_entities:
            return files
        run_folder = Path(os.path.abspath(run)).parent
        subfolders = [f"{key}-{run_entities[key]}" for key in ("sub", "ses") if key in run_entities]
        for parent in run_folder.parents[:_FOLDERS_UP]:
            for folder in (parent.joinpath(*subfolders, "func"), parent):
                if folder != run_folder:
                    files += self._applicable(folder, run_entities, (ending,))
            if (parent / "dataset_description.json").exists() and "derivatives" not in parent.parts:
                break
        return files


def repetition_time(sidecar: Path) -> float | None:
    """Read the RepetitionTime of a JSON sidecar, in seconds, or return None if it has none."""
    try:
        content = json.loads(read_text(sidecar))
    except ValueError as error:
        raise BootpcaError(f"{sidecar}: not JSON ({error}). Correct it, or give --tr.") from None
    value = content.get("RepetitionTime") if isinstance(content, dict) else None
    if value is None:
        return None
    if not (isinstance(value, int | float) and 0 < value < float("inf")):
        raise BootpcaError(
            f"{sidecar}: its RepetitionTime, {value!r}, is not a number of seconds. Correct it, "
            "or give --tr."
        )
    return float(value)


def expanded(patterns: Sequence[PathLike]) -> list[PathLike]:
    """List the files that these names or patterns stand for, each once."""
    files: list[PathLike] = []
    for name in patterns:
        pattern = with_slashes(name)
        if isinstance(name, InMemory):
            files.append(name)
        elif os.path.lexists(pattern) or not glob.has_magic(pattern):
            files.append(pattern)
        elif matches := matching_paths(pattern):
            files += matches
        else:
            raise BootpcaError(f"{pattern}: no file matches this pattern.")
    return list(dict.fromkeys(files))


def _words(path: str) -> set[str]:
    """Split a path into words. A number joins the word before it, so run_01 and run-1 are run1."""
    return {_normalised(re.sub("[-_]", "", word)) for word in _WORD.findall(path)}


def matched_by_name(
    runs: Sequence[str], candidates: Sequence[PathLike], flag: str, shared: bool = False
) -> dict[str, Readable]:
    """Find each run's file: the one of which every word that sets it apart is in the run's name.

    A word may have gained a prefix there, as in SPM. If `shared`, one file may serve many runs.
    Arrays and data frames have no names, so a list of them goes to the runs in turn.
    """
    inputs = {os.fspath(file): readable(file) for file in candidates}
    files = list(inputs)
    # Runs in memory are named by their places in a list too, which hold when some are left out.
    if len(files) > 1 and all(map(is_in_memory, files)) and not all(map(is_in_memory, runs)):
        return _in_turn(list(dict.fromkeys(runs)), list(inputs.values()), flag)
    # A whole BIDS name says whose the file is, and its folder, such as pilot/, adds nothing.
    base_names = {file: os.path.basename(file) for file in files}
    named_fully = all("sub" in entities(name) for name in base_names.values())
    stand_alone = named_fully and len(set(base_names.values())) == len(files)
    words = {file: _words(base_names[file] if stand_alone else file) for file in files}
    common_words = set.intersection(*words.values())
    distinctive_words = {file: words[file] - common_words for file in files}
    file_entities = {file: entities(file) for file in files}

    file_of_run: dict[str, str] = {}
    unmatched_runs = []
    problems = []
    for run in dict.fromkeys(runs):
        best = _best_files(run, distinctive_words, file_entities)
        if len(best) > 1:
            problems.append(f"{flag}: {listing(best, 3)} all fit {run}. Narrow the pattern.")
        elif best:
            file_of_run[run] = best[0]
        else:
            unmatched_runs.append(run)
    if not shared:
        run_of_file: dict[str, str] = {}
        for run, file in file_of_run.items():
            first = run_of_file.setdefault(file, run)
            if first != run:
                problems.append(
                    f"{flag}: {file} fits both {first} and {run}. Give each run its own."
                )
                break
    if unmatched_runs:
        problems.append(
            f"{flag}: no file is named for {listing(unmatched_runs, 3)}. They are like {files[0]}, "
            "and what sets one apart from the rest must be in its run's path too."
        )
    raise_all(problems)
    return {run: inputs[file] for run, file in file_of_run.items()}


def _in_turn(runs: Sequence[str], tables: Sequence[Readable], flag: str) -> dict[str, Readable]:
    if len(tables) != len(runs):
        raise BootpcaError(
            f"{flag} has {counted(len(tables), 'table')} for {counted(len(runs), 'run')}. Give one "
            "for each run that is analysed, in the runs' order."
        )
    return dict(zip(runs, tables, strict=True))


def _best_files(
    run: str, distinctive_words: dict[str, set[str]], file_entities: dict[str, dict[str, str]]
) -> list[str]:
    """List the files that fit a run best: by the most distinctive words, then the most whole."""
    run_words = _words(run)
    run_entities = entities(run)
    without_prefixes = {
        word[start:] for word in run_words for start in range(len(word)) if word[start].isalpha()
    }
    acceptable_words = run_words | without_prefixes
    scores = {
        file: (len(words), len(words & run_words))
        for file, words in distinctive_words.items()
        if words <= acceptable_words and agree(file_entities[file], run_entities)
    }
    best_score = max(scores.values(), default=None)
    return [file for file, score in scores.items() if score == best_score]
