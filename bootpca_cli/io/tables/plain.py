"""Reads a text file that is plainly a block of numbers, some fifty times faster than as a table.

Pipelines write regional series and connectomes so, by the thousand. Whatever needs judging, such as
a title, a quote or a decimal comma, is left to `read_table`.
"""

import re
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

import numpy as np
import orjson

from bootpca_cli.arrays import Array
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.tables import numbers
from bootpca_cli.io.tables.table import is_missing

_NUMERIC_BYTES = b"0123456789.eE+-,"
_GAPS = (b"n/a", b"nan", b"NaN", b"NA", b"inf", b"Inf")
_PLAIN_NAME = re.compile(rb"[A-Za-z0-9_][\w .+/()&:-]*(?<! )")


@dataclass(frozen=True)
class Block:
    """Numbers in rows and columns, with any names that they have. A gap or infinity is NaN."""

    values: Array
    column_names: list[str]  # over the numbers
    row_names: list[str]


def read_block(path: Path) -> Block | None:
    """Read numbers that may have a line of names above and a name before each row, or give None."""
    with open_bytes(path) as stream:
        lines = stream.read().rstrip(b"\r\n").splitlines()
    lines = list(dropwhile(lambda line: line.startswith(b"# "), lines))
    if len(lines) < 2:
        return None
    delimiter = next((each for each in (b"\t", b",") if each in lines[0]), b" ")
    if delimiter == b" ":
        lines = [b" ".join(line.split()) if b"  " in line else line.strip() for line in lines]
    header = lines[0].split(delimiter)
    has_corner = not header[0] and all(map(_PLAIN_NAME.fullmatch, header[1:]))  # as from pandas
    has_header = has_corner or all(map(_is_name, header))
    if has_header:
        lines = lines[1:]
    row_names = []
    if has_corner or _is_name(lines[0].partition(delimiter)[0]):
        row_names = [line.partition(delimiter)[0] for line in lines]
        lines = [line.partition(delimiter)[2] for line in lines]
        header = header[1:]
    values = _numbers(lines, delimiter)
    if values is None or not all(map(_PLAIN_NAME.fullmatch if has_corner else _is_name, row_names)):
        return None
    if has_header and not (len(set(header)) == len(header) == values.shape[1] and all(header)):
        return None
    column_names = [name.decode() for name in header] if has_header else []
    return Block(values, column_names, [name.decode() for name in row_names])


def _is_name(cell: bytes) -> bool:
    if not _PLAIN_NAME.fullmatch(cell) or b"  " in cell:
        return False
    return not (numbers.looks_numeric(cell.decode()) or is_missing(cell.decode()))


def _numbers(lines: list[bytes], delimiter: bytes) -> Array | None:
    """Parse lines of equally many numbers as JSON, which has the fastest exact parser at hand."""
    if len({line.count(delimiter) for line in lines}) > 1:
        return None
    text = delimiter.join(lines)
    if delimiter != b",":
        if b"," in text:
            return None
        text = text.replace(delimiter, b",")
    if others := text.translate(None, _NUMERIC_BYTES):
        for gap in _GAPS:
            if gap in others:
                text = text.replace(gap, b"null")
                others = others.replace(gap, b"")
        if others:
            return None
    try:
        cells = orjson.loads(b"[" + text + b"]")
    except orjson.JSONDecodeError:
        return None
    return np.array(cells, float).reshape(len(lines), -1) if cells else None
