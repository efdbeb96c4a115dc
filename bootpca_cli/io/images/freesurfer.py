"""FreeSurfer's own surface files: morph data such as lh.thickness, .label lists and .annot."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import fill, open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.text import read_lines

_MORPH = b"\xff\xff\xff"
_MORPH_HEADER_BYTES = 15
_OLD_MORPH_HEADER_BYTES = 6
NO_REGION = re.compile(r"unknown|unlabell?ed|none|\?+|.*medial.?wall|background", re.I)


def _overlay(n_vertices: int) -> Space:
    return Space("overlay", (n_vertices,), detail=".mgh")


def open_morph(name: Name) -> Source | None:
    """Open a morph file, whose name has no fixed ending. Return None if the content is not one."""
    with open_bytes(name.header) as stream:
        start = stream.read(_MORPH_HEADER_BYTES)
        if start[:3] == _MORPH and start[11:] == b"\0\0\0\1":
            space = _overlay(int.from_bytes(start[3:7]))
            return Source(name, space, 1, np.dtype(">f4"), _MORPH_HEADER_BYTES)
        n_vertices = int.from_bytes(start[:3])  # the old form has no mark, and holds hundredths
        if stream.seek(0, 2) != _OLD_MORPH_HEADER_BYTES + 2 * n_vertices:
            return None
    return Source(name, _overlay(n_vertices), 1, np.dtype(">i2"), _OLD_MORPH_HEADER_BYTES, [0.01])


def _label_vertices(path: Path) -> Array:
    """Read the vertex numbers that a .label file lists."""
    first_words = [(number, re.split(r"[\s,;]+", line)[0]) for number, line in read_lines(path)]
    for number, word in first_words:
        if not word.isdecimal():
            raise BootpcaError(
                f"{path}, line {number}: '{word}' is not a vertex number. A label of voxels is "
                "converted by FreeSurfer's mri_label2vol."
            )
    if not first_words or int(first_words[0][1]) != len(first_words) - 1:
        raise BootpcaError(
            f"{path}: a FreeSurfer label starts with its number of vertices, and then has a line "
            "for each. This one does not; it may be truncated."
        )
    return np.array([int(word) for _, word in first_words[1:]], np.int64)


def _load_label(source: Source, volumes: Sequence[int]) -> Iterator[Array]:
    values = np.zeros(source.space.size, np.uint8)
    values[_label_vertices(source.name.data)] = 1
    return (values for _ in volumes)


def open_label(name: Name) -> Source:
    """Open a .label file as a sparse map of one region, which is named after the file."""
    highest_vertex = int(_label_vertices(name.header).max(initial=0))
    region_name = re.sub(r"(?i)\.label(\.\w+)?$", "", name.header.name)
    return Source(
        name,
        _overlay(highest_vertex + 1),
        1,
        np.dtype(np.uint8),
        loader=_load_label,
        regions=[{1: region_name}],
        sparse=True,
    )


def _read_integers(stream: io.BytesIO, count: int) -> Array:
    if not 0 <= count <= len(stream.getbuffer()):
        raise EOFError
    values = np.empty(count, ">i4")
    fill(stream, values.view(np.uint8))
    return values.astype(np.int64)


def _read_integer(stream: io.BytesIO) -> int:
    return int(_read_integers(stream, 1)[0])


def _read_string(stream: io.BytesIO) -> str:
    length = _read_integer(stream)
    return stream.read(length).rstrip(b"\0").decode(errors="replace")


def _read_colour_table(stream: io.BytesIO) -> list[tuple[int, str, int]]:
    """Read each region's number, name and packed colour."""
    count = _read_integer(stream)
    is_numbered = count < 0  # the second version of the table
    if is_numbered:
        _read_integer(stream)  # the size of the table, with its gaps
    _read_string(stream)  # the file that the table came from
    if is_numbered:
        count = _read_integer(stream)
    table = []
    for position in range(count):
        number = _read_integer(stream) if is_numbered else position
        name = _read_string(stream)
        rgb = _read_integers(stream, 4)[:3]
        table.append((number, name, int(rgb @ [1, 1 << 8, 1 << 16])))
    return table


def _annotation(path: Path) -> tuple[Array, dict[int, str]]:
    """Read each vertex's region, and the regions' names, from an .annot file.

    nibabel's reader loses the names' numbers where the colour table has gaps.
    """
    with open_bytes(path) as file:
        stream = io.BytesIO(file.read())
        n_vertices = _read_integer(stream)
        vertices, colours = _read_integers(stream, 2 * n_vertices).reshape(-1, 2).T
        if stream.read(4) != b"\0\0\0\1":
            raise BootpcaError(f"{path}: not a FreeSurfer annotation with its colour table.")
        table = _read_colour_table(stream)
    # 0 means no region, so a table that gives it to a real one is counted from 1.
    uses_zero = any(number == 0 and not NO_REGION.fullmatch(name) for number, name, _ in table)
    shift = 1 if uses_zero else 0
    region_by_colour = {colour: number + shift for number, _, colour in reversed(table)}
    distinct_colours, colour_index = np.unique(colours, return_inverse=True)
    regions = np.array([region_by_colour.get(colour, 0) for colour in distinct_colours.tolist()])
    values = np.zeros(len(vertices), np.int32)
    values[vertices] = regions[colour_index]
    return values, {number + shift: name for number, name, _ in table}


def _load_annot(source: Source, volumes: Sequence[int]) -> Iterator[Array]:
    return (_annotation(source.name.data)[0] for _ in volumes)


def open_annot(name: Name) -> Source:
    """Open an .annot file as a map of region numbers, with the regions' names."""
    values, names = _annotation(name.header)
    return Source(name, _overlay(len(values)), 1, values.dtype, loader=_load_annot, regions=[names])
