"""Names each cohort by what sets the names of its files apart from the other cohorts'."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from bootpca_cli.io.tables.table import as_level, is_missing

SOURCE = "source"  # the column


def words_in(file: str, among: Sequence[str]) -> list[str]:
    """List the words of a file's path, without its endings or the folder that all are in."""
    folders = [set(Path(os.path.abspath(each)).parents) for each in among]
    shared = max(map(len, map(str, set.intersection(*folders))), default=0)
    stem = re.sub(r"(\.\w{1,4})?(\.gz)?$", "", os.path.abspath(file)[shared:])
    return list(dict.fromkeys(re.findall(r"[^\W_]+", stem)))


def source_names(cohorts: Sequence[Sequence[str]]) -> list[str]:
    """Give each cohort the words that all its files have, less those that every cohort's have.

    So piop1_lh.tsv and piop1_rh.tsv are piop1. Where that tells nothing, they are cohort1, ...
    """
    all_files = [file for files in cohorts for file in files]
    own_words = []
    for files in cohorts:
        first, *others = (words_in(file, all_files) for file in files)
        own_words.append([word for word in first if all(word in other for other in others)])
    shared = set.intersection(*map(set, own_words))
    names = ["_".join(word for word in words if word not in shared) for words in own_words]
    if len(set(map(as_level, names))) < len(names):
        names = [""] * len(names)
    return [
        f"cohort{number}" if is_missing(name) else name
        for number, name in enumerate(names, start=1)
    ]
