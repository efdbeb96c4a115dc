"""The names of an atlas's regions."""

import re
from pathlib import Path

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.tables.cells import body, read_rows
from bootpca_cli.io.text import folded, read_lines


def read_atlas_names(path: Path, highest: int) -> dict[int, str]:
    """From a table of labels and names (BIDS, FreeSurfer), or from names for 1 to `highest`."""
    lines = [line for _, line in read_lines(path)] if path.suffix.lower() != ".xlsx" else []
    if lines and not any(
        re.search(r"(^|[\t,;])\s*\"?\d+(\.0)?\"?(\s|[,;]|$)", line) for line in lines
    ):
        if len(lines) != highest:
            raise BootpcaError(
                f"{path}: has {len(lines)} names for the labels 1 to {highest}. Put each region's "
                "number before its name."
            )
        return dict(enumerate(lines, start=1))
    found = body(path, read_rows(path)[0])
    rows = [[" ".join(cell.removesuffix(".0").split()) for cell in cells] for _, cells in found]
    if all(len(cells) == 1 for cells in rows) or not any(cell.isdigit() for cell in rows[-1]):
        rows = [line.split(None, 1) for line in lines]
    header = (
        [] if any(cell.isdigit() for cell in rows[0]) else [folded(cell) for cell in rows.pop(0)]
    )
    columns = list(zip(*rows, strict=False))
    whole = [i for i, cells in enumerate(columns) if all(cell.isdigit() for cell in cells)]
    text = [i for i in range(len(columns)) if i not in whole]
    if not (whole and text):
        raise BootpcaError(f"{path}: each row needs a region's number and its name.")
    number = next(
        (i for i in whole if header[i : i + 1] in (["index"], ["label"], ["id"])), whole[0]
    )
    name = next((i for i in text if header[i : i + 1] == ["name"]), text[0])
    if len(set(map(int, columns[number]))) < len(rows):
        raise BootpcaError(f"{path}: a region's number appears twice.")
    return dict(zip(map(int, columns[number]), columns[name], strict=True))
