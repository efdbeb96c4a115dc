"""Makes one table of several: those of the same people are joined, and those of others stacked.

Tables that have anyone in common are of one cohort. Cohorts are put one below the other, if they
have most of their columns in common, and the column `source` says which each row is from. A table
may also cover several cohorts, whose own tables are then stacked first.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.tables.columns import labels_rows
from bootpca_cli.io.tables.id_columns import key_column
from bootpca_cli.io.tables.identifiers import Labels, bare_label
from bootpca_cli.io.tables.joining import Joined, join, joint_source
from bootpca_cli.io.tables.sources import SOURCE, source_names, words_in
from bootpca_cli.io.tables.table import Table, column_key, is_missing
from bootpca_cli.messages import note, warn

Join = Callable[[Sequence[Table]], Joined]
_IF_OTHERS = "If they are different people who happen to have the same identifiers, add --stack."


def combine(tables: Sequence[Table], stack: bool = False, joined: Join = join) -> Joined:
    """Join and stack the tables. With `stack`, the same columns alone say that people differ."""
    if len(tables) == 1:
        return joined(tables)
    relations = _Relations(tables)
    cohorts = relations.cohorts()
    if len(cohorts) > 1 and not stack:
        in_order = [_in_order_of(cohort, cohorts[0]) for cohort in cohorts]
        files = [[table.source for table in cohort] for cohort in in_order]
        return _stacked([joined(cohort) for cohort in in_order], source_names(files))

    stacks = relations.stacks(whoever=stack)
    relations.warn_of_namesakes(stacks)
    parts: list[Joined] = []
    for members in stacks:
        alone = [join([table]) for table in members]
        sources = source_names([[table.source] for table in members])
        has_source = any(part.table.has(SOURCE) for part in parts)
        parts.append(_stacked(alone, sources, stack, not has_source) if alone[1:] else alone[0])
    whole = joined([part.table for part in parts])
    lacking = {name: files for part in parts for name, files in part.lacking.items()}
    return replace(whole, lacking=lacking, is_stacked=len(stacks) < len(tables))


def _headings(table: Table) -> set[str]:
    """Return the keys of the columns other than the identifiers."""
    key = key_column(table)
    return {column_key(name) for i, name in enumerate(table.names) if not (key and i == key.column)}


def _likeness(first: Table, second: Table) -> float:
    """Return the share of the narrower table's columns that the other has too."""
    own, others = _headings(first), _headings(second)
    return len(own & others) / max(min(len(own), len(others)), 1)


def _name_likeness(first: Table, second: Table) -> int:
    """Count the words that two files' names share, less those that they do not."""
    files = first.source, second.source
    own, others = (set(words_in(file, files)) for file in files)
    return len(own & others) - len(own ^ others)


def _in_order_of(cohort: list[Table], first_cohort: list[Table]) -> list[Table]:
    """Put a cohort's tables in the first one's order, so that namesake columns correspond."""

    def place(table: Table) -> int:
        fits = [(_likeness(table, each), _name_likeness(table, each)) for each in first_cohort]
        return fits.index(max(fits))

    return cohort if cohort is first_cohort else sorted(cohort, key=place)


class _Relations:
    """Which tables have people in common."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self._people = {}
        for table in tables:
            key = key_column(table, tables)
            self._people[id(table)] = table.cells(key.column) if key else []
        self._labels = {key: Labels(cells) for key, cells in self._people.items()}

    def _shared(self, first: Table, second: Table) -> int:
        """Count the second table's rows that are of the first one's people."""
        known = self._labels[id(first)]
        return sum(bool(known.find(bare_label(cell))) for cell in self._people[id(second)])

    def cohorts(self) -> list[list[Table]]:
        """Group the tables that are linked by people. Unlike ones with no identifiers are too."""

        def are_linked(first: Table, second: Table) -> bool:
            if self._people[id(first)] and self._people[id(second)]:
                return self._shared(first, second) > 0
            return bool(self._people[id(first)] or self._people[id(second)]) or (
                _headings(first) != _headings(second)
            )

        numbers = list(range(len(self._tables)))
        for later, table in enumerate(self._tables):
            for earlier in range(later):
                if are_linked(self._tables[earlier], table):
                    low, high = sorted((numbers[earlier], numbers[later]))
                    numbers = [low if number == high else number for number in numbers]
        return [
            [table for table, own in zip(self._tables, numbers, strict=True) if own == number]
            for number in dict.fromkeys(numbers)
        ]

    def stacks(self, whoever: bool) -> list[list[Table]]:
        """Group the tables that have like columns and, unless `whoever` will do, other people."""
        stacks: list[list[Table]] = []
        for table in self._tables:
            fitting = [
                stack
                for stack in stacks
                if _likeness(stack[0], table) >= 0.5
                if whoever or all(self._are_strangers(each, table) for each in stack)
            ]
            if fitting:
                fits = [(_likeness(s[0], table), _name_likeness(s[0], table)) for s in fitting]
                fitting[fits.index(max(fits))].append(table)
            else:
                stacks.append([table])
        return stacks

    def _are_strangers(self, first: Table, second: Table) -> bool:
        are_named = self._people[id(first)] and self._people[id(second)]
        return bool(are_named) and not self._shared(first, second)

    def warn_of_namesakes(self, stacks: Sequence[Sequence[Table]]) -> None:
        """Warn of tables with the same columns that are joined, as some identifiers are alike."""
        for index, (table, *_) in enumerate(stacks):
            for first, *_ in stacks[:index]:
                if _likeness(first, table) > 0.5 and (shared := self._shared(first, table)):
                    warn(
                        f"{first.source} and {table.source} have the same columns, and {shared:,} "
                        f"of {len(table.rows):,} identifiers in common, so they are taken as "
                        f"further measures of the same people. {_IF_OTHERS}"
                    )
                    return


def _stacked(
    cohorts: Sequence[Joined], sources: Sequence[str], mark: bool = False, with_source: bool = True
) -> Joined:
    """Put cohorts one below the other. With `mark`, each identifier ends in its source."""
    tables = [_with_key_of(cohort.table, cohorts[0].table) for cohort in cohorts]
    _refuse_unlike(tables)
    names: dict[str, str] = {}
    for table in tables:
        for name in table.names:
            names.setdefault(column_key(name), name)
    columns = {name: _stacked_column(tables, name) for name in names.values()}
    cells = {name: column for name, (column, _) in columns.items()}
    marks = [each for _, each in columns.values()]
    of_rows = [source for table, source in zip(tables, sources, strict=True) for _ in table.rows]
    if mark and (key := key_column(tables[0])):
        name = tables[0].names[key.column]
        # A BIDS label may hold a plus, but would end at an underscore.
        pairs = zip(cells[name], of_rows, strict=True)
        cells[name] = [f"{person}+{source.replace('_', '+')}" for person, source in pairs]
    categorical = frozenset(name for table in tables for name in table.categorical)
    if with_source and SOURCE not in names:
        cells[SOURCE] = of_rows
        marks.append(False)
        categorical |= {SOURCE}
    commas = {table.decimal_comma for table in tables}
    whole = Table(
        source=joint_source(tables),
        names=list(cells),
        rows=[list(row) for row in zip(*cells.values(), strict=True)],
        lines=[0] * len(of_rows),
        decimal_comma=commas.pop() if len(commas) == 1 else None,
        marks=marks,
        key=tables[0].key,
        categorical=categorical,
    )
    sizes = [f"{source} ({len(each.rows):,})" for source, each in zip(sources, tables, strict=True)]
    note(f"Stacked {whole.source} as different people. Their {SOURCE} is {listing(sizes, 12)}.")

    absent: dict[int, str] = {}
    start = 0
    for cohort in cohorts:
        absent |= {start + row: file for row, file in cohort.absent.items()}
        start += len(cohort.table.rows)
    lacking = {
        name: files
        for name in columns
        if (files := [table.source for table in tables if not table.has(name)])
    }
    origins = [(whole, column) for column in range(len(cells))]
    return Joined(whole, origins, absent, lacking, is_stacked=True)


def _with_key_of(table: Table, first: Table) -> Table:
    """Give the identifiers the first cohort's heading, which may be a name such as lh.aparc."""
    key, first_key = key_column(table, [first]), key_column(first, [table])
    if not (key and first_key) or table.has(first.names[first_key.column]):
        return table
    names = list(table.names)
    names[key.column] = first.names[first_key.column]
    return replace(table, names=names, key=table.key and names[key.column])


def _refuse_unlike(tables: Sequence[Table]) -> None:
    first = tables[0]
    for table in tables[1:]:
        if _likeness(first, table) < 0.5:
            keys = [(each, key_column(each)) for each in (first, table)]
            examples = [each.rows[0][key.column] for each, key in keys if key]
            raise BootpcaError(
                f"{first.source}, {table.source} have nobody in common, and too few columns in "
                f"common to be stacked. Their identifiers are like {listing(examples)}. Choose "
                "the column with --id-column."
            )


def _warn_of_unlike_codes(own: Sequence[tuple[Table, int]], name: str) -> None:
    """Warn of a column that has numbers in one cohort and words in another, as sex often has."""
    examples = {}
    for table, column in own:
        cell = next((cell for cell in table.cells(column) if not is_missing(cell)), None)
        if cell and not labels_rows(table, column):
            examples[table.numeric_share(column) >= 0.5] = f"'{cell}' in {table.source}"
    if len(examples) > 1:
        warn(f"The cohorts code {name} differently: {' and '.join(examples.values())}.")


def _stacked_column(tables: Sequence[Table], name: str) -> tuple[list[str], bool | None]:
    """Return a column's cells and its decimal mark. It is blank for cohorts that lack it."""
    own = [(table, table.find(name)) for table in tables if table.has(name)]
    _warn_of_unlike_codes(own, name)
    marks = {table.mark(column) for table, column in own}
    read = Table.cells if len(marks) == 1 else Table.cells_with_points
    cells = [
        cell
        for table in tables
        for cell in (read(table, table.find(name)) if table.has(name) else [""] * len(table.rows))
    ]
    return cells, marks.pop() if len(marks) == 1 else False
