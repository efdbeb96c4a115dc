"""Warns when the rows are probably not people: a transposed matrix, or images of several kinds.

--transpose is suggested if the columns are named like people, if the first is headed `region` or
the like, or if the rows' means differ far more than the columns'.

Kinds of map show in the names, as in label-GM and label-WM, cope1 and cope2, or con and spmT.
--pool-kinds says that this is meant, and so does a column of the table that tells the kinds apart.
"""

import re
from collections import defaultdict
from collections.abc import Sequence

from bootpca_cli.errors import listing
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.io.tables.matrices import Observations
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import warn
from bootpca_cli.stats.screening.columns import rows_differ_as_variables

_PERSON = re.compile(
    r"(sub|subj|subject|participant|patient|pat|control|ctrl|hc|person|case)[\W_]*\d+"
    r"([\W_]+(ses|run|visit).*)?|sub-[^\W_]+|\d{3}_s_\d{4}|ndar_?inv\w+",
    re.I,
)
# The parts of a name by which pipelines tell one kind of map from another.
_KIND = re.compile(
    r"(?<![^\W_])(?:"
    r"(?:(?:label|desc|contrast|stat|trc|meas|param|space)-[^\W_]+"
    r"|(?:(?:var)?cope|[tzf]stat|pe|pve_?|(?:con|spm[tf]|beta|ess)_)\d+"
    r"|gm|wm|csf|fa|md|rd|ad|f?alff|reho|t[12]w|flair|thickness|area|volume|curv|sulc"
    r")(?![^\W_])"
    r"|s?\d*m?[wr][cp][1-6]|c[1-6](?=[a-z]))",
    re.I,
)
_SPM_STEPS = re.compile(r"(?<![^/\\])[smwrau]{1,4}(?=sub-[^/\\]*$)")


def _named_like_people(names: Sequence[str]) -> bool:
    first_names = names[:200]
    matches = sum(bool(_PERSON.fullmatch(name)) for name in first_names)
    return 2 * matches > len(first_names)


def warn_of_transposed(name: str, matrix: Observations) -> None:
    """Warn if the people of a matrix seem to be in its columns."""
    headings = [heading(column) for column in matrix.table.names] if matrix.table else []
    if _named_like_people(matrix.labels):
        return
    if _named_like_people(matrix.variables):
        evidence = f"its columns are named like people ({listing(matrix.variables, 2)})"
    elif Heading.PERSON in headings:
        return
    elif headings[:1] == [Heading.VARIABLE] and len(set(matrix.labels)) == len(matrix.labels):
        assert matrix.table
        evidence = f"its first column is headed '{matrix.table.names[0]}'"
    elif rows_differ_as_variables(matrix.values):
        evidence = "its rows differ in their means far more than its columns do, as regions would"
    else:
        return
    warn(
        f"{name} may be transposed: {evidence}. Its {len(matrix.labels):,} rows are resampled as "
        "people. If the people are in columns, add --transpose. If not, add --no-transpose."
    )


def warn_of_pooled_kinds(files: Sequence[str], table: Table | None) -> None:
    """Warn if most files have a twin, whose name differs only in the kind of map."""
    kind_of: dict[str, tuple[str, ...]] = {}
    twins: dict[str, list[str]] = defaultdict(list)
    for file in dict.fromkeys(files):
        stem = split_extension(file)[0]
        rest = _KIND.sub("", stem)
        kind_of[file] = (*_KIND.findall(stem), *_SPM_STEPS.findall(rest))
        without_kind = re.sub(r"[\W_]+", "_", _SPM_STEPS.sub("", rest)).strip("_")
        twins[without_kind].append(file)
    mixed = [group for group in twins.values() if len({kind_of[file] for file in group}) > 1]
    kind_count = len(set(kind_of.values()))
    # A number that each person has to themselves, as in con_0012, is no kind.
    if len(mixed) < max(3, kind_count / 2) or 2 * sum(map(len, mixed)) <= len(kind_of):
        return
    if table and _tells_apart(table, [kind_of[file] for file in files]):
        return
    warn(
        f"The images seem to be of {kind_count} kinds for each person, pooled as one: "
        f"{listing(mixed[0], 3)}. The first component would then be their difference. Narrow the "
        "pattern to one kind, or add --pool-kinds if this is meant."
    )


def _tells_apart(table: Table, kinds: Sequence[tuple[str, ...]]) -> bool:
    """Say whether some column has one value for each kind of map, as a column of conditions has."""
    kind_count = len(set(kinds))
    for column in range(len(table.names)):
        cells = table.cells(column)
        if len(set(cells)) == kind_count == len(set(zip(cells, kinds, strict=True))):
            return True
    return False
