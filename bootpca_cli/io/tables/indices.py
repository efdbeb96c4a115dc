"""Files of resamples: one a row, each a list of images counted from 0."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, counted
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.cells import body, read_rows
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import InMemory, Readable


def read_indices(path: Readable, n: int, any_length: bool) -> list[Array]:
    """Read resamples of n images. Each has n indices, unless it may have `any_length`."""
    if isinstance(path, InMemory):  # its headings are no resample, and short rows are padded
        present = ([cell for cell in row if cell != MISSING] for row in path.value.rows)
        rows = list(enumerate(present, start=1))
    else:
        rows = body(path, read_rows(path))
    if not any(map(numbers.looks_numeric, rows[0][1])):
        note(f"{path}: passed over the header on line {rows[0][0]}.")
        rows = rows[1:]
    resamples = [_resample(path, line, cells, n, any_length) for line, cells in rows]
    if len(resamples) < 2:
        raise BootpcaError(
            f"{path}: has {counted(len(resamples), 'resample')}; at least 2 are needed, one a row."
        )
    first_counts_up = np.array_equal(resamples[0], np.arange(n))
    if first_counts_up and not np.array_equal(resamples[1], resamples[0]):
        warn(
            f"{path}: the first row is 0, 1, 2, ... and was taken as a resample. If it is a "
            "header, remove it."
        )
    return resamples


def _resample(path: Readable, line: int, cells: list[str], n: int, any_length: bool) -> Array:
    """Read and check the indices of one line."""
    while not cells[-1]:
        cells = cells[:-1]
    values = np.array(
        [
            int(cell) if cell.isdecimal() and len(cell) < 9 else numbers.parse(cell, "," in cell)
            for cell in cells
        ]
    )
    where = f"{path}, line {line}"
    not_whole = ~np.isfinite(values) | (values != np.round(values))
    if not_whole.any():
        raise BootpcaError(f"{where}: '{cells[int(not_whole.argmax())]}' is not a whole number.")
    if len(values) != n and not any_length:
        raise BootpcaError(
            f"{where}: {len(values)} indices, but there are {n} images. Each row is one resample "
            "of all of them."
        )
    outside = (values < 0) | (values >= n)
    if outside.any():
        message = f"{where}: index {cells[int(outside.argmax())]} is outside 0 to {n - 1}."
        if values.max() == n:
            message += " If the file counts from 1, as R and MATLAB do, subtract 1."
        raise BootpcaError(message)
    return values.astype(np.int32)


def write_indices(path: Path, resamples: Sequence[Array]) -> None:
    """Write one resample a line, with tabs between its indices."""
    with open(path, "w", encoding="ascii", newline="\n") as file:
        file.writelines("\t".join(map(str, row.tolist())) + "\n" for row in resamples)


def holds_resamples(path: Path, n: int) -> bool:
    """Say whether a file is empty, or is what `write_indices` could have written for n images.

    Whole clusters may be drawn, so the rows need only average about n indices.
    """
    if not path.is_file():
        return False
    lengths = []
    with open(path, "rb") as file:
        for line in file:
            cells = line.removesuffix(b"\n").split(b"\t")
            if not all(cell.isdigit() and int(cell) < n for cell in cells):
                return False
            lengths.append(len(cells))
    return not lengths or bool(len(lengths) > 1 and abs(np.mean(lengths) - n) <= n / 4)
