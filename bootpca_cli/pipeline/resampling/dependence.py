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
as dependence. The means of sites are taken out before the images are compared.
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
from bootpca_cli.io.tables.headings import names_amount, site_word
from bootpca_cli.io.tables.id_columns import repeating_people
from bootpca_cli.io.tables.table import Table, is_missing
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.cohort.doubtful_columns import as_argument
from bootpca_cli.pipeline.inference.procedure import Dependence
from bootpca_cli.pipeline.runs.columns import NAMES_TABLE, columns_in_names
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.dependence.similarity import Similarity
from bootpca_cli.stats.linalg import project_out

_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
# Fewer or larger groups than these are sites and diagnoses.
_FEWEST_GROUPS = 5
_LARGEST_GROUPS = 8
_COLUMNS_TRIED = 200
_BY_PERSON = "Add a column of people to --table, and name it with --cluster."
_IN_SERIES = "Neighbouring images are alike, as in a time series"
_IF_A_SITE = "If those are sites, make them a covariate instead."
_BY_RUN = "Name the runs or people with --cluster, or give --cluster-by-file."


def notice_dependence(
    store: Store,
    scheme: Scheme,
    independent: bool,
    table: Table | None = None,
    beside: bool = True,
    blocks: bool = True,
) -> Dependence | None:
    """Look for signs of dependence, and warn of the first and return it.

    With `beside`, the design of a boot.h5 beside the store counts as a sign. `blocks` says whether
    the command has --block-length.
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
    """Give what `bootstrap` noticed. For another table, or an older file, look again."""
    if independent or boot.settings.get("independent"):
        return None
    if noticed := Dependence.of_record(boot.provenance):
        return noticed
    if "dependence" in boot.provenance and table in (None, boot.store.cohort.table):
        return None
    return notice_dependence(boot.store, boot.scheme, False, table, beside=False)


def _mended_by(sign: str, flag: str | None, advice: str = "") -> Dependence:
    """Pair a sign with the flag that allows for it. None means that no column names people."""
    if flag is None:
        return Dependence(sign, _BY_PERSON)
    return Dependence(sign, f"Add {flag}. {advice}".strip(), flag)


def _signs(store: Store, scheme: Scheme, table: Table | None) -> Iterator[Dependence]:
    """Yield the signs that the names and the table state, and then those that the data show."""
    cohort = store.cohort
    for dependence, groups in _stated_repeats(store, table):
        if _is_unaccounted_for(store, scheme, groups[cohort.rows]):
            yield dependence
    if not cohort.reduced:  # reduced rows are not images, and so their similarity tells nothing
        yield from _signs_in_data(store, scheme, table)


def _signs_in_data(store: Store, scheme: Scheme, table: Table | None) -> Iterator[Dependence]:
    """Yield the signs that lie in the images' similarity, the most specific first."""
    cohort = store.cohort
    files = _codes(cohort.files)
    sites = _sites(table) or _sites(cohort.table)
    similarity = Similarity.of(store.sample, scheme.clusters, sites)
    has_volumes = (not store.space.is_table or cohort.series) and np.bincount(files).max() > 1
    has_many_files = files.max() + 1 >= _FEWEST_GROUPS
    runs = files if has_volumes else np.zeros_like(files)
    if has_volumes and similarity.in_series(runs):
        advice = "With many runs, --cluster-by-file is better." if has_many_files else ""
        yield _mended_by(_IN_SERIES, "--block-length L", advice)
    if has_volumes and has_many_files and similarity.in_groups(files):
        yield _mended_by("The volumes of each file are alike", "--cluster-by-file")
    for shared, groups in _possible_repeats(store, table):
        if _are_small(groups) and similarity.in_groups(groups):
            sign = f"Images that share {shared} are alike"
            yield _mended_by(sign, _cluster_flag(table, groups), _IF_A_SITE)
    if not has_volumes and similarity.in_series(runs):
        advice = f"If they are repeated scans: {_BY_PERSON.lower()}"
        yield _mended_by(_IN_SERIES, "--block-length L", advice)
    if similarity.in_pairs():
        sign = "Some images are far more alike than the rest, as repeats or twins are"
        yield _mended_by(sign, None)


def _are_small(groups: Array) -> bool:
    """Say whether groups are so many and small that they could be people or families."""
    fewest = max(_FEWEST_GROUPS, len(groups) / _LARGEST_GROUPS)
    return bool(fewest <= groups.max() + 1 < len(groups))


def are_groups(cells: Sequence[str] | Array) -> bool:
    """Say whether a column sorts the images into groups, of two or more on average."""
    return len(set(cells)) <= len(cells) / 2


def _sites(table: Table | None) -> list[Array]:
    """Group the images by each column of sites or scanners."""
    if not table:
        return []
    columns = [
        index for index, name in enumerate(table.names) if site_word(name) not in ("", "run")
    ]
    groupings = (_codes(table.cells(column)) for column in columns)
    return [sites for sites in groupings if are_groups(sites)]


def are_alike_in_small_sites(store: Store, scheme: Scheme, cells: Sequence[str]) -> bool:
    """Say whether these sites would be a sign of dependence, were they not sites."""
    sites = _codes(cells)
    if store.cohort.reduced or not _are_small(sites):
        return False
    return Similarity.of(store.sample, scheme.clusters).in_groups(sites)


def _codes(cells: Sequence[str]) -> Array:
    """Number the cells' values in their order, so that the next group is the most similar.

    Each missing cell is a group of its own.
    """
    missing = np.array([is_missing(cell) for cell in cells])
    try:
        values = np.array(
            [0 if absent else float(cell) for cell, absent in zip(cells, missing, strict=True)]
        )
    except ValueError:
        values = np.array([cell.lower() for cell in cells])
    codes = np.unique(values, return_inverse=True)[1]
    return np.asarray(np.where(missing, codes.max() + np.cumsum(missing), codes))


def _stated_repeats(store: Store, table: Table | None) -> Iterator[tuple[Dependence, Array]]:
    """Yield the repeats that the table or the names state, each with the images' groups."""
    if table:
        for name in repeating_people(table):
            groups = _codes(table.cells(table.find(name)))
            remedy = f"--cluster {as_argument([name])}"
            yield _mended_by(f"Images share a value of '{name}'", remedy), groups
    people = columns_in_names(store.cohort.files, ["subject"], None).get("subject")
    if people:
        groups = _codes(people)
        has_subject_column = table and table.has("subject")
        flag = _cluster_flag(table, groups) if has_subject_column else "--cluster subject"
        yield _mended_by("The files' names show several images of a person", flag), groups
    if table and table.source != NAMES_TABLE:  # a join has no lines, but its rows have identifiers
        rows = [str(line or row) for line, row in zip(table.lines, table.rows, strict=True)]
        groups = _codes(rows)
        if len(set(zip(store.cohort.files, rows, strict=True))) > groups.max() + 1:
            flag = _cluster_flag(table, groups)
            yield _mended_by("Several files share a row of the table", flag), groups


def _cluster_flag(table: Table | None, groups: Array) -> str | None:
    """Name a column that makes the same groups: an identifier, or else one that is no measure."""
    if not table:
        return None
    candidates = []
    for column, name in enumerate(table.names[:_COLUMNS_TRIED]):
        cells = table.cells(column)
        pairs = set(zip(cells, groups, strict=True))
        if not len(set(cells)) == len(pairs) == len(set(groups)):
            continue
        is_measure = names_amount(name) or any(map(_FRACTION.fullmatch, cells))
        if not is_measure:
            candidates.append((not labels_rows(table, column), column, name))
    if not candidates:
        return None
    _, _, name = min(candidates)
    return f"--cluster {as_argument([name])}"


def _is_unaccounted_for(store: Store, scheme: Scheme, groups: Array) -> bool:
    """Say whether groups span clusters, and were not regressed out. Two values name nobody."""
    n_groups = len(np.unique(groups))
    if n_groups <= 2 or len(set(zip(groups, scheme.clusters, strict=True))) == n_groups:
        return False
    any_effect = np.random.default_rng(0).standard_normal(groups.max() + 1)[groups, None]
    return bool(np.abs(project_out(store.sample.design, any_effect)).max() > 1e-6)


def _possible_repeats(store: Store, table: Table | None) -> Iterator[tuple[str, Array]]:
    """Group the images by each column that is no variable, and by each word of the files' names.

    Each grouping comes after the words that say what a group shares.
    """
    variables = store.variables
    if table:
        columns = [column for column, name in enumerate(table.names) if name not in variables]
        for column in columns[:_COLUMNS_TRIED]:
            yield f"a value of '{table.names[column]}'", _codes(table.cells(column))
    if not store.space.is_table:
        words_from_end = [re.findall(r"[^\W_]+", file)[::-1] for file in store.cohort.files]
        for words in zip(*words_from_end, strict=False):
            yield f"a part of their names, such as '{words[0]}',", _codes(words)


def _forgotten_design(store: Store, scheme: Scheme) -> Dependence | None:
    """Notice that the boot.h5 beside svd.h5 kept images together, which no command inherits."""
    with suppress(BootpcaError), hdf5.reading(store.path.with_name("boot.h5"), "boot") as boot:
        settings = boot.record()["settings"]
        flags = [
            as_typed(name, settings[name])
            for name in ("cluster", "cluster_by_file", "block_length")
            if settings[name]
        ]
        if flags and not scheme.dependent and boot.attrs["svd_content_id"] == store.content_id:
            sign = f"The boot.h5 beside {store.path} keeps images together with {flags[0]}"
            return Dependence(sign, f"Add {flags[0]} here too.", flags[0])
    return None


def as_typed(setting: str, value: object) -> str:
    """Write a setting as it is given on the command line."""
    flag = f"--{setting.replace('_', '-')}"
    return flag if value is True else f"{flag} {value}"
