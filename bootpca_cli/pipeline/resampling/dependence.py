"""Notices images that are resampled apart although they are not independent.

These are the signs, each with the flag that allows for it.

- A person repeats in the files' BIDS names: `--cluster subject`, which needs no table.
- A value repeats in a column of people, or several files share a row of the table: `--cluster
  COLUMN`.
- Images that share a value of any column, or a part of their names, are alike. There must be five
  groups or more, of at most eight images on average: `--cluster COLUMN`.
- Each image is more like the next than like a later one: `--block-length L`.
- The volumes of each of five or more files are alike: `--cluster-by-file`.
- Some images have a few neighbours that are far nearer than all others: `--cluster COLUMN`.
- The `boot.h5` beside `svd.h5` was made with one of these flags: The same flag.

A column of two values is never taken to name people, and neither sites nor a trend with age count
as dependence.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.store import hdf5
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.columns import labels_rows
from bootpca_cli.io.tables.headings import names_amount
from bootpca_cli.io.tables.id_columns import repeating_people
from bootpca_cli.io.tables.table import Table, is_missing
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.inference.procedure import Dependence
from bootpca_cli.pipeline.runs.columns import NAMES_TABLE, columns_in_names
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.dependence.similarity import Similarity
from bootpca_cli.stats.linalg import project_out

_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
_FEWEST_GROUPS, _LARGEST_GROUPS = 5, 8  # fewer or larger groups are sites and diagnoses
_COLUMNS_TRIED = 200
_BY_PERSON = "Add a column of people to --table, and name it with --cluster."
_IN_SERIES = "Neighbouring images are alike, as in a time series"
_BY_RUN = "Name the runs or people with --cluster, or give --cluster-by-file."


def notice_dependence(
    store: Store,
    scheme: Scheme,
    independent: bool,
    table: Table | None = None,
    beside: bool = True,
    blocks: bool = True,
) -> Dependence | None:
    """Look for a sign of dependence, and warn of the first. `beside` asks a boot.h5 too.

    `blocks` says whether the command has --block-length.
    """
    if independent or scheme.block_length:
        return None
    dependence = next(_signs(store, scheme, table or store.cohort.table), None)
    if dependence is None and beside:
        dependence = _forgotten_design(store, scheme)
    if dependence is None:
        return None
    if not blocks and dependence.flag.startswith("--block-length"):
        dependence = Dependence(dependence.sign, _BY_RUN)
    warn(str(dependence))
    return dependence


def dependence_of(
    boot: Bootstrapped, independent: bool, table: Table | None = None
) -> Dependence | None:
    """What `bootstrap` noticed, or else what another table, or an older file, shows now."""
    if independent or boot.settings.get("independent"):
        return None
    if noticed := Dependence.of_record(boot.provenance):
        return noticed
    if "dependence" in boot.provenance and table in (None, boot.store.cohort.table):
        return None
    return notice_dependence(boot.store, boot.scheme, False, table, beside=False)


def _mended_by(sign: str, flag: str | None, more: str = "") -> Dependence:
    """A sign with the flag that allows for it. With none, the table lacks a column of people."""
    if flag is None:
        return Dependence(sign, _BY_PERSON)
    return Dependence(sign, f"Add {flag}. {more}".strip(), flag)


def _signs(store: Store, scheme: Scheme, table: Table | None) -> Iterator[Dependence]:
    """Those that the names and the table state, and then those that the data must bear out."""
    cohort = store.cohort
    for dependence, labels in _stated_repeats(store, table):
        if _is_open(store, scheme, labels[cohort.rows]):
            yield dependence
    if cohort.reduced:  # its rows are not images, and so tell nothing by their likeness
        return
    files = _codes(cohort.files)
    similarity = Similarity.of(store.sample, scheme.clusters)
    has_volumes = (not store.space.is_table or cohort.series) and np.bincount(files).max() > 1
    has_many_files = files.max() + 1 >= _FEWEST_GROUPS
    runs = files if has_volumes else np.zeros_like(files)
    if has_volumes and similarity.in_series(runs):
        better = "With many runs, --cluster-by-file is better." if has_many_files else ""
        yield _mended_by(_IN_SERIES, "--block-length L", better)
    if has_volumes and has_many_files and similarity.in_groups(files):
        yield _mended_by("The volumes of each file are alike", "--cluster-by-file")
    for shared, labels in _possible_repeats(store, table):
        fewest = max(_FEWEST_GROUPS, len(labels) / _LARGEST_GROUPS)
        if fewest <= labels.max() + 1 < len(labels) and similarity.in_groups(labels):
            yield _mended_by(f"Images that share {shared} are alike", _cluster_flag(table, labels))
    if not has_volumes and similarity.in_series(runs):
        otherwise = f"If they are repeated scans: {_BY_PERSON.lower()}"
        yield _mended_by(_IN_SERIES, "--block-length L", otherwise)
    if similarity.in_pairs():
        sign = "Some images are far more alike than the rest, as repeats or twins are"
        yield _mended_by(sign, None)


def _codes(cells: Sequence[str]) -> Array:
    """In the order of their values, so that the next group is the most like. Gaps stay apart."""
    gaps = np.array([is_missing(cell) for cell in cells])
    try:
        values = np.array(
            [0 if gap else float(cell) for cell, gap in zip(cells, gaps, strict=True)]
        )
    except ValueError:
        values = np.array([cell.lower() for cell in cells])
    codes = np.unique(values, return_inverse=True)[1]
    return np.asarray(np.where(gaps, codes.max() + np.cumsum(gaps), codes))


def _stated_repeats(store: Store, table: Table | None) -> Iterator[tuple[Dependence, Array]]:
    """The repeats that the table or the names state, each with the images' groups."""
    for name in repeating_people(table) if table else ():
        assert table
        labels = _codes(table.cells(table.find(name)))
        yield _mended_by(f"Images share a value of '{name}'", f"--cluster {name}"), labels
    people = columns_in_names(store.cohort.files, ["subject"], None).get("subject")
    if people and (not store.space.is_table or store.cohort.series):
        labels = _codes(people)
        is_taken = table and table.has("subject")
        flag = _cluster_flag(table, labels) if is_taken else "--cluster subject"
        yield _mended_by("The files' names show several images of a person", flag), labels
    if table and table.source != NAMES_TABLE:  # a join has no lines, but its rows have identifiers
        rows = [str(line or row) for line, row in zip(table.lines, table.rows, strict=True)]
        labels = _codes(rows)
        if len(set(zip(store.cohort.files, rows, strict=True))) > labels.max() + 1:
            flag = _cluster_flag(table, labels)
            yield _mended_by("Several files share a row of the table", flag), labels


def _cluster_flag(table: Table | None, labels: Array) -> str | None:
    """Name a column that makes the same groups: an identifier, or else one that is no measure."""
    found = []
    for column, name in enumerate(table.names[:_COLUMNS_TRIED] if table else ()):
        assert table
        cells = table.cells(column)
        same = len(set(cells)) == len(set(zip(cells, labels, strict=True))) == len(set(labels))
        if same and not (names_amount(name) or any(map(_FRACTION.fullmatch, cells))):
            found.append((not labels_rows(table, column), column, name))
    return f"--cluster {min(found)[2]}" if found else None


def _is_open(store: Store, scheme: Scheme, labels: Array) -> bool:
    """Whether groups span clusters, and were not regressed out. Two values name nobody."""
    groups = len(np.unique(labels))
    if groups <= 2 or len(set(zip(labels, scheme.clusters, strict=True))) == groups:
        return False
    any_effect = np.random.default_rng(0).standard_normal(labels.max() + 1)[labels, None]
    return bool(np.abs(project_out(store.sample.design, any_effect)).max() > 1e-6)


def _possible_repeats(store: Store, table: Table | None) -> Iterator[tuple[str, Array]]:
    """Each column that is no variable, and each word of the files' names."""
    variables = store.variables
    columns = [i for i, name in enumerate(table.names if table else ()) if name not in variables]
    for column in columns[:_COLUMNS_TRIED]:
        assert table
        name = table.names[column]
        yield f"a value of '{name}'", _codes(table.cells(column))
    if not store.space.is_table:
        words = [re.findall(r"[^\W_]+", file)[::-1] for file in store.cohort.files]
        for own in zip(*words, strict=False):
            yield f"a part of their names, such as '{own[0]}',", _codes(own)


def _forgotten_design(store: Store, scheme: Scheme) -> Dependence | None:
    """A command that starts from svd.h5 does not inherit the design of the boot.h5 beside it."""
    with suppress(BootpcaError), hdf5.reading(store.path.with_name("boot.h5"), "boot") as found:
        settings = found.record()["settings"]
        flags = [
            f"--{name.replace('_', '-')}" + f" {settings[name]}" * (settings[name] is not True)
            for name in ("cluster", "cluster_by_file", "block_length")
            if settings[name]
        ]
        if flags and not scheme.dependent and found.attrs["svd_content_id"] == store.content_id:
            seen = f"The boot.h5 beside {store.path} keeps images together with {flags[0]}"
            return Dependence(seen, f"Add {flags[0]} here too.", flags[0])
    return None
