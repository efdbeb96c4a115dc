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
    """The labels and names of one hemisphere or, with no side, of a whole atlas."""

    side: str
    labels: list[int]
    names: Names


def with_listed_names(paths: Sequence[Readable], parts: Sequence[Regions]) -> list[Regions]:
    """Give each part of an atlas its names from the lists in these files.

    A list for both hemispheres may number them otherwise than their own files do.
    """
    highest_labels = [max(part.labels, default=0) for part in parts]
    shifts = [0]
    for part in parts:
        if part.side:
            shifts += [*highest_labels, *_FREESURFER[part.side]]
    labels = [label for part in parts for label in part.labels]
    lists = {path: read_atlas_names(path, labels, shifts) for path in paths}
    named = []
    for part in parts:
        source, listed = _joined_lists(lists, part.side)
        names = max(_numberings(part, listed, highest_labels), key=partial(_fit, part))
        check_names(source, part, names)
        named.append(replace(part, names=part.names | names))
        if part.labels and len(parts) == 1 and names.keys().isdisjoint(part.labels):
            raise BootpcaError(
                f"{source}: none of its numbers is in the atlas. Give the atlas's own list."
            )
        _report_numbering(source, part, listed, names, highest_labels)
    return named


def _report_numbering(
    source: str, part: Regions, listed: Names, names: Names, highest_labels: Sequence[int]
) -> None:
    """Name the first region, if the list's numbers were shifted or perhaps should have been."""
    first = next((label for label in part.labels if label in names), None)
    may_run_on = part.side == RIGHT and first == 1 and max(listed) >= 1.5 * highest_labels[-1]
    if not first or (names is listed and not may_run_on):
        return
    message = (
        f"{source}: region {first} of the {part.side.lower()} hemisphere is taken to be "
        f"{names[first]}."
    )
    n_agreeing, _, _ = _fit(part, names)
    if n_agreeing or _side(names[first]) or max(listed) == sum(highest_labels):
        note(message)
    else:
        warn(f"{message} If it is not, put lh and rh in the names.")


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


def _numberings(part: Regions, listed: Names, highest_labels: Sequence[int]) -> list[Names]:
    """List the ways in which a list may number a hemisphere, the likeliest first."""
    highest = max(part.labels, default=0)
    last = max(listed)
    if not part.side or highest >= RIGHT_OFFSET:
        return [listed]
    shifts = [*_FREESURFER[part.side], 0] if last > 2000 else [0, *_FREESURFER[part.side]]
    if part.side == RIGHT:  # its regions may follow the left one's, with or without an entry 0
        highest_left = highest_labels[0]
        # Where the name of entry 0 comes again, the right hemisphere starts.
        exact = [
            number
            for number, name in listed.items()
            if number and 0 in listed and _bare(name) == _bare(listed[0])
        ]
        if last == highest_left + highest:
            exact.append(highest_left)
        shifts = [*exact, *shifts, highest_left, last - highest, RIGHT_OFFSET]
    numberings = [
        {number - shift: name for number, name in listed.items()} if shift > 0 else listed
        for shift in shifts
    ]
    of_this_side = [
        name for number, name in sorted(listed.items()) if number and _side(name) == part.side
    ]
    if len(of_this_side) == highest:
        numberings.append(dict(enumerate(of_this_side, start=1)))
    return numberings


def _fit(part: Regions, names: Names) -> tuple[int, bool, int]:
    """Score a numbering, so that the best has the highest score.

    First come the names that agree with the file's own, then whether most regions get a name, and
    then the fewest clashes. A numbering in which a quarter of the names clash scores nothing.
    """
    named = [label for label in part.labels if label in names]
    n_clashes = len(_clashes(part, names))
    if 4 * n_clashes >= len(named):
        return 0, False, 0
    n_agreeing = sum(
        label in part.names and _bare(names[label]) == _bare(part.names[label]) for label in named
    )
    if 2 * len(named) <= len(part.labels):
        return n_agreeing, False, 0
    return n_agreeing, True, -n_clashes


def _side(name: str) -> str:
    return side_of(name, hints=True)


def _bare(name: str) -> str:
    """Strip a name of its side, its case and its punctuation."""
    return re.sub(r"^ctx|[\W_]", "", without_side(name, hints=True).casefold())


def _clashes(part: Regions, names: Names) -> list[int]:
    """Find the regions that get a name of the other side, or one that the file gives to another."""
    taken = set(map(_bare, part.names.values()))

    def clashes(label: int) -> bool:
        name = names[label]
        in_file = part.names.get(label, "")
        is_anothers = bool(in_file) and _bare(name) != _bare(in_file) and _bare(name) in taken
        return is_anothers or {_side(name), part.side or _side(in_file)} == {LEFT, RIGHT}

    return [label for label in part.labels if label in names and clashes(label)]


def check_names(path: str, part: Regions, names: Names) -> None:
    """Warn of listed names that clash with the atlas, or refuse them if half of them do."""
    clashing = _clashes(part, names)
    if not clashing:
        return
    first = clashing[0]
    on_side = f" on the {part.side.lower()}" if part.side else ""
    in_file = f", which the atlas calls {part.names[first]}" if first in part.names else ""
    fault = (
        f"{path}: does not fit {len(clashing)} of the atlas's {len(part.labels)} regions"
        f"{on_side}. It gives the name {names[first]} to region {first}{in_file}. Give "
        "--atlas-names this atlas's own list, or leave it out."
    )
    if 2 * len(clashing) >= len(part.labels):
        raise BootpcaError(fault)
    warn(fault)
