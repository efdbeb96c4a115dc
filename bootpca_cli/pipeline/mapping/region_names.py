"""Names an atlas's regions, so that no hemisphere gets the other's names.

A hemisphere's file often counts its regions from 1 while the list covers both hemispheres. The list
may run on from left to right as Schaefer's does, start again for the right, or add FreeSurfer's
1000 and 2000 (11100 and 12100 for Destrieux). bootpca takes the numbering that agrees with the
file's own names, and with `lh`, `rh`, `L`, `R`, `left` or `right` in the listed ones. A note gives
the first region's name where numbers were shifted, and it is a warning if neither names nor count
confirm it.

A listed name clashes if it belongs to the other side, or if the atlas gives it to another region.
That is a warning, or an error once half of the regions clash.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bootpca_cli.errors import BootpcaError, series
from bootpca_cli.io.sides import LEFT, RIGHT, side_of, without_side
from bootpca_cli.io.tables.atlas_names import read_atlas_names
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Readable

Names = dict[int, str]
# What FreeSurfer's colour table adds to a hemisphere's labels, for aparc and for aparc.a2009s.
_FREESURFER = {LEFT: (1000, 11100), RIGHT: (2000, 12100)}
RIGHT_OFFSET = 1000  # what bootpca adds, at the least


@dataclass(frozen=True)
class Regions:
    """Those of one hemisphere, or with no side, of a whole atlas."""

    side: str
    labels: list[int]
    names: Names


def with_listed_names(paths: Sequence[Readable], parts: Sequence[Regions]) -> list[Regions]:
    """A list for both hemispheres may number them otherwise than their own files do."""
    tops = [max(part.labels, default=0) for part in parts]
    shifts = [0, *(n for part in parts if part.side for n in (*tops, *_FREESURFER[part.side]))]
    labels = [n for part in parts for n in part.labels]
    lists = {path: read_atlas_names(path, labels, shifts) for path in paths}
    named = []
    for part in parts:
        path, listed = _joined_lists(lists, part.side)
        names = max(_readings(part, listed, tops), key=partial(_fit, part))
        check_names(path, part, names)
        named.append(replace(part, names=part.names | names))
        first = next((n for n in part.labels if n in names), None)
        if part.labels and first is None and len(parts) == 1:
            raise BootpcaError(
                f"{path}: none of its numbers is in the atlas. Give the atlas's own list."
            )
        long = part.side == RIGHT and first == 1 and max(listed) >= 1.5 * tops[-1]
        if first and (names is not listed or long):
            sure = _fit(part, names)[0] or _side(names[first]) or max(listed) == sum(tops)
            (note if sure else warn)(
                f"{path}: region {first} of the {part.side.lower()} hemisphere is taken to be "
                f"{names[first]}.{' If it is not, put lh and rh in the names.' * (not sure)}"
            )
    return named


def _joined_lists(lists: Mapping[Readable, Names], side: str) -> tuple[str, Names]:
    """Join the lists that apply to a side. Returns their files, for messages, and their names."""
    applying = [path for path in lists if not side or side_of(Path(path).name) in ("", side)]
    joined: Names = {}
    for path in applying or lists:
        for number, name in lists[path].items():
            if joined.setdefault(number, name) != name and number:
                raise BootpcaError(
                    f"{path}: calls region {number} {name}, and an earlier --atlas-names calls it "
                    f"{joined[number]}. If each list is for one hemisphere's file, start their "
                    "names with lh. and rh."
                )
    return series(applying or list(lists)), joined


def _readings(part: Regions, listed: Names, tops: Sequence[int]) -> list[Names]:
    """The ways in which a list may number a hemisphere, the likeliest first."""
    top, last = max(part.labels, default=0), max(listed)
    if not part.side or top >= RIGHT_OFFSET:
        return [listed]
    shifts = [*_FREESURFER[part.side], 0] if last > 2000 else [0, *_FREESURFER[part.side]]
    if part.side == RIGHT:  # its regions may follow the left one's, with or without an entry 0
        zeros = [n for n in listed if n and 0 in listed and _bare(listed[n]) == _bare(listed[0])]
        exact = zeros + [tops[0]] * (last == tops[0] + top)
        shifts = [*exact, *shifts, tops[0], last - top, RIGHT_OFFSET]
    readings = [{n - shift: listed[n] for n in listed} if shift > 0 else listed for shift in shifts]
    marked = [listed[n] for n in sorted(listed) if n and _side(listed[n]) == part.side]
    return readings + [dict(enumerate(marked, start=1))] * (len(marked) == top)


def _fit(part: Regions, names: Names) -> tuple[int, bool, int]:
    """In rank: names that are the file's own, plausible names for most regions, and few clashes."""
    named, clashes = [n for n in part.labels if n in names], len(_clashes(part, names))
    agreeing = sum(n in part.names and _bare(names[n]) == _bare(part.names[n]) for n in named)
    sound = 4 * clashes < len(named)
    plausible = sound and 2 * len(named) > len(part.labels)
    return agreeing * sound, plausible, -clashes * plausible


def _side(name: str) -> str:
    return side_of(name, hints=True)


def _bare(name: str) -> str:
    return re.sub(r"^ctx|[\W_]", "", without_side(name, hints=True).casefold())


def _clashes(part: Regions, names: Names) -> list[int]:
    """The regions that get a name of the other side, or one that the file gives to another."""
    taken = set(map(_bare, part.names.values()))

    def clashes(name: str, own: str) -> bool:
        is_anothers = bool(own) and _bare(name) != _bare(own) and _bare(name) in taken
        return is_anothers or {_side(name), part.side or _side(own)} == {LEFT, RIGHT}

    return [n for n in part.labels if n in names and clashes(names[n], part.names.get(n, ""))]


def check_names(path: str, part: Regions, names: Names) -> None:
    if not (wrong := _clashes(part, names)):
        return
    own = f", which the atlas calls {part.names[wrong[0]]}" if wrong[0] in part.names else ""
    fault = (
        f"{path}: does not fit {len(wrong)} of the atlas's {len(part.labels)} regions"
        f"{f' on the {part.side.lower()}' * bool(part.side)}. It gives the name {names[wrong[0]]} "
        f"to region {wrong[0]}{own}. Give --atlas-names this atlas's own list, or leave it out."
    )
    if 2 * len(wrong) >= len(part.labels):
        raise BootpcaError(fault)
    warn(fault)
