"""Says whether `--cluster session` or `--cluster run` means each person's own, or a batch."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import counted
from bootpca_cli.io import bids
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.table import Table, column_key
from bootpca_cli.messages import note, warn
from bootpca_cli.stats.bootstrap.resampling import Scheme


def cluster_codes(column: str, table: Table, cohort: Cohort) -> Array:
    """Number the clusters that a column names.

    Where people have several sessions, one person's session 1 is not another's. Where each has
    one, a session is a batch of people who were scanned together. The same goes for runs, and
    the runs of two 4D files are never one.
    """
    codes = table.codes(column, cohort.labels)
    unit = column_key(column)
    if unit not in ("session", "run"):
        return codes
    people = _people(table, cohort.files, unit)
    if people is not None and len(set(people)) == len(codes):
        return _as_batches(codes, unit)
    if unit == "run":
        acquisitions = {file: bids.acquisition(file) for file in set(cohort.files)}
        keys: list[Iterable[Hashable]] = [codes, cohort.runs, map(acquisitions.get, cohort.files)]
        if people is not None:
            keys.append(people)
        if table.has("session"):
            keys.append(table.cells(table.find("session")))
        return numbered_in_order(zip(*keys, strict=True))
    return codes if people is None else _sessions(codes, people)


def units_of_runs(cohort: Cohort, scheme: Scheme) -> Array:
    """Number each run's independent unit: its person, or its cluster where that holds several.

    The scheme has a row for each volume. Runs of which nothing names the person are each a unit.
    """
    _, firsts = np.unique(cohort.runs, return_index=True)
    table = cohort.table.take(firsts.tolist()) if cohort.table else Table.headed([])
    people = _people(table, [cohort.files[volume] for volume in firsts], "run")
    by_person = numbered_in_order(people or range(len(firsts)))
    by_cluster = numbered_in_order(scheme.clusters[firsts].tolist())
    return by_cluster if by_cluster.max() < by_person.max() else by_person


def _sessions(codes: Array, people: Sequence[Hashable]) -> Array:
    """Nest sessions within people if anyone has several, or if all have the same one."""
    sessions_of: dict[Hashable, set[int]] = defaultdict(set)
    for person, session in zip(people, codes.tolist(), strict=True):
        sessions_of[person].add(session)
    returning = sum(len(sessions) > 1 for sessions in sessions_of.values())
    if not returning and np.ptp(codes) > 0:
        return _as_batches(codes, "session")
    clusters = numbered_in_order(zip(people, codes, strict=True))
    summary = (
        "--cluster session takes each person's sessions apart from other people's, which gives "
        f"{counted(int(clusters.max()) + 1, 'cluster')}"
    )
    if 0 < 2 * returning < len(sessions_of):
        warn(
            f"{summary}, although only {returning} of {len(sessions_of)} people have several. If a "
            "session is a batch of people, give its column another name."
        )
    else:
        note(f"{summary}.")
    return clusters


def _as_batches(codes: Array, unit: str) -> Array:
    """Keep the column's own clusters, and say that each is a batch of people."""
    note(
        f"Each person has one {unit}, so --cluster {unit} draws all the people of a {unit} "
        f"together, which gives {counted(len(np.unique(codes)), 'cluster')}."
    )
    return codes


def _people(table: Table, files: Sequence[str], unit: str) -> list[Hashable] | None:
    """Find each image's person from its BIDS name and the table, or None if neither says."""
    subjects = {file: bids.entities(file).get("sub") for file in set(files)}
    labels: list[Sequence[Hashable]] = [
        table.cells(column)
        for column, name in enumerate(table.names)
        if (heading(name) is Heading.PERSON or name == table.key) and column_key(name) != unit
    ]
    if any(subjects.values()):
        labels.append([subjects[file] for file in files])
    # A column such as `id` may number the scans. It is then no person, if another label repeats.
    repeating = [cells for cells in labels if 1 < len(set(cells)) < len(cells)]
    return list(zip(*(repeating or labels), strict=True)) if labels else None


def numbered_in_order(keys: Iterable[Hashable]) -> Array:
    """Number the distinct keys from 0, in the order in which they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
