"""The files that a pattern stands for, and which of them goes with each run."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from bootpca_cli.errors import BootpcaError, counted, listing, raise_all
from bootpca_cli.io.bids import agree, entities, normalised
from bootpca_cli.paths import (
    InMemory,
    PathLike,
    Readable,
    is_in_memory,
    matching_paths,
    readable,
    with_slashes,
)

_WORD = re.compile(r"[^\W_]+(?:[-_]\d+(?![^\W_]))?")


def is_pattern(name: PathLike) -> bool:
    """Say whether a name has wildcards, and is not itself that of a file."""
    if isinstance(name, InMemory):
        return False
    return glob.has_magic(with_slashes(name)) and not os.path.lexists(name)


def expanded(patterns: Sequence[PathLike]) -> list[PathLike]:
    """List the files that these names or patterns stand for, each once."""
    files: list[PathLike] = []
    for name in patterns:
        if not is_pattern(name):
            files.append(name if isinstance(name, InMemory) else with_slashes(name))
        elif matches := matching_paths(with_slashes(name)):
            files += matches
        else:
            raise BootpcaError(f"{with_slashes(name)}: no file matches this pattern.")
    return list(dict.fromkeys(files))


def _words(path: str) -> set[str]:
    """Split a path into words. A number joins the word before it, so run_01 and run-1 are run1."""
    return {normalised(re.sub("[-_]", "", word)) for word in _WORD.findall(path)}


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
    index = _WordIndex({file: words[file] - common_words for file in files})

    file_of_run: dict[str, str] = {}
    unmatched_runs = []
    problems = []
    for run in dict.fromkeys(runs):
        best = index.best_files(run)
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


class _WordIndex:
    """Files by the words that set them apart, so that no run is compared with all of them."""

    def __init__(self, distinctive_words: dict[str, set[str]]) -> None:
        self._words = distinctive_words
        counts = Counter(word for words in distinctive_words.values() for word in words)
        self._by_rarest_word: dict[str, list[str]] = defaultdict(list)
        for file, words in distinctive_words.items():
            rarest = min(sorted(words), key=counts.__getitem__, default="")
            self._by_rarest_word[rarest].append(file)

    def best_files(self, run: str) -> list[str]:
        """List the files that fit a run best: by the most distinctive words, then the most whole.

        Of those that tie, one that spells the run's subject exactly wins.
        """
        run_words = _words(run)
        run_entities = entities(run)
        acceptable_words = run_words | {
            word[start:]
            for word in run_words
            for start in range(len(word))
            if word[start].isalpha()
        }
        scores = {}
        for rarest in ["", *sorted(acceptable_words)]:
            for file in self._by_rarest_word.get(rarest, ()):
                words = self._words[file]
                if words <= acceptable_words and agree(entities(file), run_entities):
                    is_same_label = entities(file).get("sub") == run_entities.get("sub")
                    scores[file] = (len(words), len(words & run_words), is_same_label)
        best_score = max(scores.values(), default=None)
        return sorted(file for file, score in scores.items() if score == best_score)
