"""Makes one image of a person's left and right files, and gives sparse files their mesh.

The side comes from GIFTI's stated structure, or from `lh` and `rh`, `hemi-L` and `hemi-R`, or `.L.`
and `.R.` in the path. The two names must be alike in all else. GIFTI files whose names show no side
are paired in order, with a warning. Tables label the image by its left file.

Once both sides are among the images, a file without its partner is an error.

One file may hold both hemispheres end to end, as CAT12's do. If it names no side, it is taken as
the left and then the right, with a note, and a pair of files serves as its mask, atlas or target.
"""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bootpca_cli.errors import listing
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import split_extension
from bootpca_cli.io.sides import LEFT, RIGHT, side_of, without_side
from bootpca_cli.io.spaces import MESH_KINDS, STANDARD_MESHES, Space
from bootpca_cli.messages import note, warn


def join_hemispheres(entries: Sequence[Entry], reference: Space | None = None) -> list[Entry]:
    """Give sparse files their mesh, and join hemispheres if both are among the entries.

    Each pair becomes one entry, in the position of its left file.
    """
    sides = [_side(entry) for entry in entries]
    if {LEFT, RIGHT} <= set(sides):
        return _paired(_on_meshes(entries, sides, reference), sides)
    entries = _on_meshes(entries, [""] * len(sides), reference)
    _warn_if_names_hint_at_sides(entries)
    return entries


def _paired(entries: Sequence[Entry], sides: Sequence[str]) -> list[Entry]:
    """Join each left entry to its right one. An entry without a partner gets a problem."""
    partners = _right_partners(entries, sides)
    joined_rights = set(partners.values())
    unreadable = {_sideless_stem(entry) for entry in entries if entry.source is None}
    pairs: dict[tuple[int, int], Source] = {}  # the volumes of two files share one joined source
    result = []
    for position, entry in enumerate(entries):
        if position in joined_rights:
            continue
        if position in partners:
            left = entry.source
            right = entries[partners[position]].source
            assert left and right
            pair = (id(left), id(right))
            if pair not in pairs:
                pairs[pair] = joined(left, right)
            entry = replace(entry, source=pairs[pair])
        elif entry.source and not entry.source.halves:
            if _sideless_stem(entry) in unreadable:
                continue  # its other half has an entry that says what is wrong
            entry = replace(entry, problem=_unpaired_problem(entry, sides[position]))
        result.append(entry)
    if pairs:
        first_pair = next(iter(pairs.values()))
        example = " and ".join(half.name.given for half in first_pair.halves)
        note(f"Left and right files were joined into one image each, as are {example}.")
    return result


def _right_partners(entries: Sequence[Entry], sides: Sequence[str]) -> dict[int, int]:
    """Map the position of each left entry to that of its right one, if it has one."""
    keys = _pairing_keys(entries, sides)
    spare_rights: dict[tuple[str, int], list[int]] = defaultdict(list)
    for position in reversed(range(len(entries))):
        if sides[position] == RIGHT:
            spare_rights[keys[position], entries[position].volume].append(position)
    partners = {}
    for position, entry in enumerate(entries):
        if sides[position] == LEFT and (rights := spare_rights[keys[position], entry.volume]):
            partners[position] = rights.pop()
    return partners


def joined(left: Source, right: Source) -> Source:
    """Return one source whose volumes are those of the left file followed by the right's."""
    left = replace(left, space=left.space.on_side(LEFT))
    right = replace(right, space=right.space.on_side(RIGHT))
    is_scaled = any(set(half.slopes) != {1} or half.intercept for half in (left, right))
    return Source(
        left.name,
        Space.of_hemispheres(left.space, right.space),
        min(left.count, right.count),
        np.dtype(np.float64) if is_scaled else np.result_type(left.dtype, right.dtype),
        timed=left.timed,
        tr=left.tr,
        read_tr=left.read_tr,
        labels=left.labels,
        regions=left.regions,
        halves=(left, right),
    )


def _side(entry: Entry) -> str:
    if entry.source is None or entry.source.space.kind not in MESH_KINDS:
        return ""
    return entry.source.space.side or side_of(entry.file)


def _stem(entry: Entry) -> str:
    return split_extension(os.path.normpath(entry.file))[0]


def _sideless_stem(entry: Entry) -> str:
    return without_side(_stem(entry), hints=True)


def _pairing_keys(entries: Sequence[Entry], sides: Sequence[str]) -> list[str]:
    """Return a key for each entry, which a left file shares with its right one."""
    stems = [_stem(entry) for entry in entries]
    stems_and_sides = list(zip(stems, sides, strict=True))
    lefts = list(dict.fromkeys(stem for stem, side in stems_and_sides if side == LEFT))
    rights = list(dict.fromkeys(stem for stem, side in stems_and_sides if side == RIGHT))
    names_show_sides = any(side_of(os.path.basename(stem), hints=True) for stem in stems)
    sideless_lefts = {without_side(stem, hints=True) for stem in lefts}
    paths_pair_up = any(without_side(stem, hints=True) in sideless_lefts for stem in rights)
    if not names_show_sides and not paths_pair_up and len(lefts) == len(rights):
        warn(
            "The names do not say which left and right hemispheres belong together, so they were "
            f"paired in the order given, as are {lefts[0]} and {rights[0]}."
        )
        ranks = {stem: str(rank) for files in (lefts, rights) for rank, stem in enumerate(files)}
        return [ranks.get(stem, "") for stem in stems]
    return [without_side(stem, hints=not side_of(os.path.basename(stem))) for stem in stems]


def _unpaired_problem(entry: Entry, side: str) -> str:
    assert entry.source
    if not side:
        return (
            f"{entry.label}: the other images are left and right hemispheres, and this is neither "
            f"({entry.source.space.describe()})."
        )
    other = RIGHT if side == LEFT else LEFT
    return (
        f"{entry.label}: a {side.lower()} hemisphere ({entry.source.space.describe()}) without its "
        f"{other.lower()} one. Give both for everyone, named alike but for lh and rh or hemi-L "
        "and hemi-R, or give one hemisphere alone."
    )


def _warn_if_names_hint_at_sides(entries: Sequence[Entry]) -> None:
    """Warn of volumes marked lh and rh, or surfaces named left and right, which may be pairs."""
    sources = {entry.file: entry.source for entry in entries}
    files_by_side: dict[str, dict[str, str]] = defaultdict(dict)  # by what their names share
    for file, source in sources.items():
        hints = bool(source and source.space.kind in MESH_KINDS and not source.space.structure)
        if side := side_of(file, hints):
            files_by_side[without_side(file, hints)][side] = file
    pairs = [" and ".join(files.values()) for files in files_by_side.values() if len(files) == 2]
    if pairs:
        warn(
            f"These count as separate images, but their names suggest two hemispheres: "
            f"{listing(pairs, 2)}. Surface files are joined if they are named lh and rh, or "
            "hemi-L and hemi-R."
        )


def _on_meshes(
    entries: Sequence[Entry], sides: Sequence[str], reference: Space | None
) -> list[Entry]:
    """Give each sparse file the size of its mesh, which its list of vertices does not say."""
    sources_by_side: dict[str, list[Source]] = defaultdict(list)
    for entry, side in zip(entries, sides, strict=True):
        if entry.source and entry.source.space.kind in MESH_KINDS:
            sources_by_side[side].append(entry.source)
    resized: dict[int, Source] = {}
    for side, sources in sources_by_side.items():
        if sparse_sources := [source for source in sources if source.sparse]:
            size = _mesh_size(sources, side, reference)
            for source in sparse_sources:
                space = replace(source.space, shape=(max(size, source.space.size),))
                resized[id(source)] = replace(source, space=space)
    return [
        replace(entry, source=resized[id(entry.source)]) if id(entry.source) in resized else entry
        for entry in entries
    ]


def _mesh_size(sources: Sequence[Source], side: str, reference: Space | None) -> int:
    """Take the mesh's size from the reference, a dense file, a standard mesh or the last vertex."""
    name = side or sources[0].space.structure
    meshes = []
    if reference:
        # A list of vertices that names no side may run through both hemispheres of one file.
        meshes = reference.meshes if name else reference.structures
    meshes = sorted(meshes, key=lambda mesh: not mesh.name.endswith(name))
    sizes = [mesh.grid[0] for mesh in meshes if mesh.affine is None]
    sizes += [source.space.size for source in sources if not source.sparse]
    least = max(source.space.size for source in sources)
    sizes += [size for size in STANDARD_MESHES if 0.95 * size < least <= size]
    return sizes[0] if sizes else least
