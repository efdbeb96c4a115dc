"""Where in a brain a matrix's variables lie, going by an atlas whose regions have their names.

An atlas is refused, before the analysis, if:

- fewer than half of the columns, and of its regions, find a partner;
- its parcels are numbered for another resolution, as Schaefer's 400 are for a table of 200;
- two columns name one region, or its left regions lie on the right.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.images.freesurfer import NO_REGION
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.images.writers import MapSet, choose_format
from bootpca_cli.io.names import resolve, split_extension
from bootpca_cli.io.sides import LEFT, RIGHT, structure_side
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.table import is_unnamed
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.messages import note, warn, without_notes
from bootpca_cli.paths import Images, as_list
from bootpca_cli.pipeline.mapping import name_matching
from bootpca_cli.pipeline.mapping.atlas import LabelMap, open_atlas
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.name_matching import Spelling, spelling

PARCELS = "atlas_variables"  # the summary's map and table
_SIDES = ("", LEFT, RIGHT)


@dataclass(frozen=True)
class Parcels:
    space: Space
    variables: Array  # (space.size,): each place's variable, counted from 1, or 0
    regions: Sequence[str] = ()  # each variable's, by name
    files: Sequence[Path] = ()


class _Region(NamedTuple):
    code: int  # 3 times its label, plus the side that it lies on
    name: str
    spelt: Spelling


def places_variables(atlas: Images | None, space: Space) -> bool:
    """Whether it is a brain's atlas for a matrix, and not a table that groups the variables."""
    names = resolve(as_list(atlas))[0] if space.is_table else []
    return any(
        name.image is not None
        or name.ending in (".annot", ".label")
        or split_extension(name.header.name)[1]
        for name in names
    )


def open_parcels(path: Images, names_path: Images | None, variables: Sequence[str]) -> Parcels:
    given, sided = str(as_list(path)[0]), {spelling(name).side for name in variables}
    with without_notes():  # it is opened again
        space = open_single(path, both_sides=sided >= {LEFT, RIGHT}).space
    atlas = open_atlas(path, names_path, (given, space), False)
    codes = 3 * atlas.numbers
    for mesh in space.meshes:
        codes[mesh.span] += _SIDES.index(structure_side(mesh.name))
    present, which = np.unique(codes, return_inverse=True)
    regions = _regions(given, atlas, present.tolist())
    if space.kind == "volume":
        _check_sides(given, space, codes, regions)
    found = _matched(given, variables, regions)
    owners: dict[int, int] = {}
    for at, own in enumerate(found):
        for region in own:
            if (other := owners.setdefault(region.code, at)) != at:
                raise BootpcaError(
                    f"{given}: the columns {variables[other]} and {variables[at]} are both its "
                    f"region {region.name}, and a brain shows one measure. Choose one with "
                    "--columns, or leave out --atlas."
                )
    if rest := [name for name, own in zip(variables, found, strict=True) if not own]:
        warn(
            f"{given} has no region for {listing(rest)}: analysed, but not drawn on the brain. "
            "--exclude-columns leaves out any that is not a region."
        )
    if empty := [region.name for region in regions if region.code not in owners]:
        note(f"{given}: no column is named after {listing(empty)}.")
    numbers = np.array([owners.get(code, -1) + 1 for code in present.tolist()], np.int32)[which]
    names = [", ".join(dict.fromkeys(each.name for each in own)) or MISSING for own in found]
    return Parcels(space, numbers, names, atlas.files)


def _regions(given: str, atlas: LabelMap, codes: Sequence[int]) -> list[_Region]:
    """On a surface, a region's side is where it lies."""
    regions, crossed = [], []
    for code in codes:
        name, side = atlas.names.get(code // 3, str(code // 3)), _SIDES[code % 3]
        own = spelling(name)
        if {side, own.side} == {LEFT, RIGHT}:
            crossed.append(name)
        elif code // 3 and not NO_REGION.fullmatch(own.key):
            regions.append(_Region(code, name, Spelling(side or own.side, own.key)))
    if len(crossed) > len(regions):
        raise BootpcaError(
            f"{given}: {listing(crossed, 3)} lie on the other hemisphere than their names say. "
            "Check which file is the left one."
        )
    return regions


def _check_sides(given: str, space: Space, codes: Array, regions: Sequence[_Region]) -> None:
    """A volume's regions have their sides from a list, which may be another atlas's."""
    middles = []
    for side in (LEFT, RIGHT):
        own = np.isin(codes, [region.code for region in regions if region.spelt.side == side])
        if own.any():
            voxel = np.mean(np.unravel_index(np.flatnonzero(own), space.shape, order="F"), axis=1)
            middles.append(space.affine[0, :3] @ voxel)
    if len(middles) == 2 and middles[0] > middles[1]:
        raise BootpcaError(
            f"{given}: the regions that are named left lie to the right of the others. Check "
            "--atlas-names, and the orientation in the atlas's header."
        )


def _matched(given: str, variables: Sequence[str], regions: list[_Region]) -> list[list[_Region]]:
    names, theirs = [own.name for own in regions], [own.spelt for own in regions]
    ours = name_matching.column_spellings(variables, names)
    if all(own.key[0] == "#" and not own.side for own in ours):
        return _by_number(given, variables, ours, regions)
    found = [[regions[at] for at in own] for own in name_matching.matches(ours, theirs)]
    for at, own in enumerate(found):
        if len({each.name for each in own}) > len({each.spelt for each in own}):  # spelt alike
            found[at] = [each for each in own if each.name == variables[at]]
    count = sum(map(bool, found))
    if not count or 2 * count < min(len(variables), len(regions)):
        strays = [name for name, own in zip(variables, found, strict=True) if not own]
        raise BootpcaError(
            f"{given}: only {count} of the {len(variables)} columns are named after its regions. "
            f"It has {listing(names, 3)}, and the matrix has {listing(strays, 3)}. Give the atlas "
            "that the matrix was made with, and its --atlas-names if it has no names of its own."
        )
    if name_matching.differ_in_resolution(ours, theirs):
        raise BootpcaError(
            f"{given}: its {len(regions)} parcels are numbered otherwise than the {len(variables)} "
            "columns, so the same name is another place. Give the atlas at the matrix's resolution."
        )
    pairs = zip(variables, ours, found, strict=True)
    if sideless := [name for name, own, its in pairs if its and its[0].spelt.side and not own.side]:
        warn(
            f"{listing(sideless, 3)}: named with no side, so drawn wherever {given} has that "
            "region. If they are of one hemisphere, start their names with lh_ or rh_."
        )
    return found


def _by_number(
    given: str, variables: Sequence[str], ours: Sequence[Spelling], regions: list[_Region]
) -> list[list[_Region]]:
    """They must be all of its labels, for columns counted from 0 would each be a region out."""
    by_name = all(own.spelt.key[0] == "#" and not own.spelt.side for own in regions)
    keys = [own.spelt.key if by_name else f"#{own.code // 3}" for own in regions]
    found = [[regions[at] for at, key in enumerate(keys) if key == each.key] for each in ours]
    if not all(found) or sum(map(len, found)) != len(regions):
        raise BootpcaError(
            f"{given}: the columns have only numbers ({listing(variables, 3)}), which are not its "
            f"labels ({listing([own.code // 3 for own in regions], 3)}). Name them after regions."
        )
    if is_unnamed(variables):
        warn(
            f"Column 1 is drawn as region 1 of {given}, and so on. To be sure of that, name the "
            "columns after the regions."
        )
    return found


def write_parcels(draft: Draft, path: Images, names_path: Images | None) -> None:
    """So that the folder can be drawn without the atlas's own files."""
    variables = draft.store.space.variables
    parcels = open_parcels(path, names_path, variables)
    draft.record.read(parcels.files)
    numbers = range(1, len(variables) + 1)
    draft.table(
        f"{PARCELS}.tsv", {"variable": variables, "number": numbers, "region": parcels.regions}
    )
    space, form = parcels.space, choose_format(parcels.space, "nii.gz")
    labels = MapSet(PARCELS, ["number"], lambda _: parcels.variables, False, np.int32)
    draft.image(PARCELS, form, space, labels)
    draft.facts["parcels"] = {
        "files": form.data_names(PARCELS),
        "structures": [structure.name for structure in space.structures],
        "template": space.template,
    }
