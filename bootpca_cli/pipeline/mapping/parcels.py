"""Where in a brain a matrix's variables lie, going by an atlas whose regions have their names.

An atlas is refused, before the analysis, if:

- fewer than half of the columns, and of its regions, find a partner;
- its parcels are numbered for another resolution, as Schaefer's 400 are for a table of 200;
- two columns name one measure of one region, or its left regions lie on the right.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from bootpca_cli.pipeline.mapping.columns import ColumnValues
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.label_maps import LabelMap, open_atlas
from bootpca_cli.pipeline.mapping.name_matching import StandardName, spelling

PARCELS = "atlas_variables"  # the summary's map and table
_SIDES = ("", LEFT, RIGHT)


@dataclass(frozen=True)
class Parcels:
    """A brain on which each variable of a matrix has its region."""

    space: Space
    variables: Array  # (space.size,): each voxel's or vertex's variable, counted from 1, or 0
    regions: Sequence[str] = ()  # each variable's, by name
    files: Sequence[Path] = ()
    # Where regions have several measures: each variable's measure, and the variable, counted from
    # 1, under whose number its region is in `variables`. That is 0 if it has no region.
    measures: Sequence[str] = ()
    places: Sequence[int] = ()


class _Region(NamedTuple):
    code: int  # 3 times its label, plus the index in `_SIDES` of the side that it lies on
    name: str
    spelling: StandardName

    @property
    def label(self) -> int:
        """The region's number in the atlas."""
        return self.code // 3


def is_brain_atlas(atlas: Images | None, space: Space) -> bool:
    """Say whether this is a brain's atlas for a matrix, and not a table that groups variables."""
    names = resolve(as_list(atlas))[0] if space.is_table else []
    return any(
        name.image is not None
        or name.ending in (".annot", ".label")
        or split_extension(name.header.name)[1]
        for name in names
    )


def open_parcels(path: Images, names_path: Images | None, variables: Sequence[str]) -> Parcels:
    """Read an atlas, and find the regions that each variable is named after."""
    source = str(as_list(path)[0])
    named_sides = {spelling(name).side for name in variables}
    with without_notes():  # it is opened again
        space = open_single(path, both_sides=named_sides >= {LEFT, RIGHT}).space
    atlas = open_atlas(path, names_path, (source, space), False)
    codes = 3 * atlas.numbers
    for mesh in space.meshes:
        codes[mesh.span] += _SIDES.index(structure_side(mesh.name))
    present, positions = np.unique(codes, return_inverse=True)
    regions = _regions(source, atlas, present.tolist())
    if space.kind == "volume":
        _check_sides(source, space, codes, regions)

    matched = _match_by_name(source, variables, regions)
    measures = name_matching.measures_of(variables, [region.name for region in regions])
    variable_of = _variable_of_regions(source, variables, matched, measures)
    unmatched = _unmatched(variables, matched)
    if unmatched := [name for name in unmatched if not name_matching.is_subcortical(name)]:
        warn(
            f"{source} has no region for {listing(unmatched)}: analysed, but not drawn on the "
            "brain. --exclude-columns leaves out any that is not a region."
        )
    if empty := [region.name for region in regions if region.code not in variable_of]:
        note(f"{source}: no column is named after {listing(empty)}.")

    numbers = np.array([variable_of.get(code, -1) + 1 for code in present.tolist()], np.int32)
    names = [
        ", ".join(dict.fromkeys(region.name for region in partners)) or MISSING
        for partners in matched
    ]
    parcels = Parcels(space, numbers[positions], names, atlas.files)
    places = [variable_of[partners[0].code] + 1 if partners else 0 for partners in matched]
    if all(place in (0, number) for number, place in enumerate(places, start=1)):
        return parcels
    return replace(parcels, measures=measures, places=places)


def _unmatched(variables: Sequence[str], matched: Sequence[Sequence[_Region]]) -> list[str]:
    return [name for name, partners in zip(variables, matched, strict=True) if not partners]


def _variable_of_regions(
    source: str,
    variables: Sequence[str],
    matched: Sequence[Sequence[_Region]],
    measures: Sequence[str],
) -> dict[int, int]:
    """Map each region's code to its first variable. Refuse two that a brain cannot tell apart."""
    variable_of: dict[int, int] = {}
    of_measure: dict[tuple[int, str], int] = {}
    for index, partners in enumerate(matched):
        for region in partners:
            first = variable_of.setdefault(region.code, index)
            rival = of_measure.setdefault((region.code, measures[index]), index)
            if rival != index or list(matched[first]) != list(partners):
                raise BootpcaError(
                    f"{source}: the columns {variables[min(first, rival)]} and {variables[index]} "
                    f"are both its region {region.name}, and are not named as two measures of it. "
                    "Choose one with --columns, or leave out --atlas."
                )
    return variable_of


def _regions(source: str, atlas: LabelMap, codes: Sequence[int]) -> list[_Region]:
    """List the atlas's regions. On a surface, a region's side is where it lies."""
    regions = []
    crossed = []
    for code in codes:
        label, side_index = divmod(code, 3)
        name = atlas.names.get(label, str(label))
        side = _SIDES[side_index]
        named_side, key = spelling(name)
        if {side, named_side} == {LEFT, RIGHT}:
            crossed.append(name)
        elif label and not NO_REGION.fullmatch(key):
            regions.append(_Region(code, name, StandardName(side or named_side, key)))
    if len(crossed) > len(regions):
        raise BootpcaError(
            f"{source}: {listing(crossed, 3)} lie on the other hemisphere than their names say. "
            "Check which file is the left one."
        )
    return regions


def _check_sides(source: str, space: Space, codes: Array, regions: Sequence[_Region]) -> None:
    """Refuse a volume whose left regions lie on the right, as with another atlas's names."""
    mean_x = []
    for side in (LEFT, RIGHT):
        side_codes = [region.code for region in regions if region.spelling.side == side]
        voxels = np.flatnonzero(np.isin(codes, side_codes))
        if len(voxels):
            centre = np.mean(np.unravel_index(voxels, space.shape, order="F"), axis=1)
            mean_x.append(space.affine[0, :3] @ centre)
    if len(mean_x) == 2 and mean_x[0] > mean_x[1]:
        raise BootpcaError(
            f"{source}: the regions that are named left lie to the right of the others. Check "
            "--atlas-names, and the orientation in the atlas's header."
        )


def _is_bare_number(name: StandardName) -> bool:
    return name.key[0] == "#" and not name.side


def _match_by_name(
    source: str, variables: Sequence[str], regions: list[_Region]
) -> list[list[_Region]]:
    """Find each variable's regions, and refuse an atlas that is not the matrix's."""
    region_names = [region.name for region in regions]
    columns, unprefixed = name_matching.standard_names(variables, region_names)
    regions = [
        region._replace(spelling=StandardName(region.spelling.side, name.key))
        for region, name in zip(regions, unprefixed, strict=True)
    ]
    region_spellings = [region.spelling for region in regions]
    if all(map(_is_bare_number, columns)):
        return _match_by_number(source, variables, columns, regions)

    matched = []
    candidates = name_matching.matches(columns, region_spellings)
    for variable, indices in zip(variables, candidates, strict=True):
        partners = [regions[index] for index in indices]
        # Where different names have one standard form, only the very name will do.
        if len({each.name for each in partners}) > len({each.spelling for each in partners}):
            partners = [region for region in partners if region.name == variable]
        matched.append(partners)

    unmatched = _unmatched(variables, matched)
    count = len(variables) - len(unmatched)
    if not count or 2 * count < min(len(variables), len(regions)):
        raise BootpcaError(
            f"{source}: only {count} of the {len(variables)} columns are named after its regions. "
            f"It has {listing(region_names, 3)}, and the matrix has {listing(unmatched, 3)}. Give "
            "the atlas that the matrix was made with, and its --atlas-names if it has no names of "
            "its own."
        )
    if name_matching.differ_in_resolution(columns, region_spellings):
        raise BootpcaError(
            f"{source}: its {len(regions)} parcels are numbered otherwise than the "
            f"{len(variables)} columns, so the same name is another place. Give the atlas at the "
            "matrix's resolution."
        )
    sideless = [
        variable
        for variable, column, partners in zip(variables, columns, matched, strict=True)
        if partners and partners[0].spelling.side and not column.side
    ]
    if sideless:
        warn(
            f"{listing(sideless, 3)}: named with no side, so drawn wherever {source} has that "
            "region. If they are of one hemisphere, start their names with lh_ or rh_."
        )
    return matched


def _match_by_number(
    source: str, variables: Sequence[str], columns: Sequence[StandardName], regions: list[_Region]
) -> list[list[_Region]]:
    """Find the regions of columns that have only numbers.

    Those must be all of the atlas's labels, or columns counted from 0 would each be a region out.
    Columns with no headings at all may instead be as many as the labels.
    """
    if all(_is_bare_number(region.spelling) for region in regions):
        keys = [region.spelling.key for region in regions]
    else:
        keys = [f"#{region.label}" for region in regions]
    matched = [
        [region for region, key in zip(regions, keys, strict=True) if key == column.key]
        for column in columns
    ]
    if not all(matched) and is_unnamed(variables) and len(variables) == len(regions):
        warn(
            f"The regions have no names, and are drawn as those of {source} in the order of their "
            "labels, as nilearn has them. To be sure of that, name them."
        )
        return [[region] for region in regions]
    if not all(matched) or sum(map(len, matched)) != len(regions):
        labels = [region.label for region in regions]
        raise BootpcaError(
            f"{source}: the columns have only numbers ({listing(variables, 3)}), which are not its "
            f"labels ({listing(labels, 3)}). Name them after regions."
        )
    if is_unnamed(variables):
        warn(
            f"Column 1 is drawn as region 1 of {source}, and so on. To be sure of that, name the "
            "columns after the regions."
        )
    return matched


def write_parcels(draft: Draft, path: Images, names_path: Images | None) -> None:
    """Add the variables' regions to the draft, so that it can be drawn without the atlas."""
    variables = draft.store.space.region_names
    parcels = open_parcels(path, names_path, variables)
    draft.record.read(parcels.files)
    numbers = range(1, len(variables) + 1)
    columns: ColumnValues = {"variable": variables, "number": numbers, "region": parcels.regions}
    if parcels.measures:
        columns |= {"number": parcels.places, "measure": parcels.measures}
    draft.table(f"{PARCELS}.tsv", columns)
    space = parcels.space
    form = choose_format(space, "nii.gz")
    labels = MapSet(PARCELS, ["number"], lambda _: parcels.variables, False, np.int32)
    draft.image(PARCELS, form, space, labels)
    draft.facts["parcels"] = {
        "files": form.data_names(PARCELS),
        "structures": [structure.name for structure in space.structures],
        "template": space.template,
    }
