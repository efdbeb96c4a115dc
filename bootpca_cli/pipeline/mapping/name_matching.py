"""Finds the regions that a matrix's columns are named after, however the two are spelt.

- The side: `lh`, `rh`, `left` or `right`, and `L` or `R` at either end. A column with no side is
  drawn on both, with a warning.
- The measure: FreeSurfer's and ENIGMA's, such as `_thickness` and `_surfavg`, and any word that
  nearly all columns have and no region has.
- The region: Any case and punctuation, `G&S` for `G_and_S`, and ENIGMA's `Lhippo` and its like.
  Bare numbers must be exactly the atlas's labels.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bootpca_cli.io.sides import LEFT, RIGHT
from bootpca_cli.io.text import folded

_SIDES = {"lh": LEFT, "left": LEFT, "l": LEFT, "rh": RIGHT, "right": RIGHT, "r": RIGHT}
# Measures, and words that one program writes and another does not. R spells G&S as G.S.
_FILLERS = re.compile(
    r"thick(ness|avg)?(std)?|surf(avg|area)|area|(gray)?vol(ume)?|(mean|gaus)curv|(curv|fold)ind"
    r"|ctx|roi|hemi|proper|and"
)
_ENIGMA = {
    "thal": "thalamus",
    "caud": "caudate",
    "put": "putamen",
    "pal": "pallidum",
    "hippo": "hippocampus",
    "amyg": "amygdala",
    "accumb": "accumbens",
    "latvent": "lateral ventricle",
}
_SHARED_BY = 0.8  # of the columns, for a word such as suvr to be their measure


class Spelling(NamedTuple):
    side: str  # LEFT, RIGHT or ""
    key: str

    @property
    def family(self) -> "Spelling | None":
        """Of a parcel such as Vis_3, whose number means another place at another resolution."""
        found = re.fullmatch(r"(.*)#\d+", self.key)
        return Spelling(self.side, found[1]) if found else None


def _words(name: str) -> list[str]:
    text = folded(re.sub(r"^(Left|Right)(?=[A-Z])", r"\1 ", name))
    if text[:1] in "lr" and text[1:] in _ENIGMA:
        text = f"{text[0]} {_ENIGMA[text[1:]]}"
    return re.findall(r"[^\W_]+", re.sub(r"^x(?=\d+networks)", "", text))


def spelling(name: str, measures: Collection[str] = ()) -> Spelling:
    words = [word for word in _words(name) if not (_FILLERS.fullmatch(word) or word in measures)]
    sides = [_SIDES[word] for word in words if len(word) > 1 and word in _SIDES]
    words = [word for word in words if len(word) == 1 or word not in _SIDES]
    for at in (0, -1) if len(words) > 1 else ():  # a lone letter is a side only at an end
        if words[at] in _SIDES and _SIDES[words[at]] in (sides or _SIDES.values()):
            sides.append(_SIDES[words.pop(at)])
            break
    key = "".join(f"#{int(word)}" if word.isdecimal() else word for word in words)
    return Spelling(sides[0] if len(set(sides)) == 1 else "", key or folded(name))


def column_spellings(columns: Sequence[str], regions: Sequence[str]) -> list[Spelling]:
    counts = Counter(word for name in columns for word in set(_words(name)))
    known = {*_SIDES, *(word for name in regions for word in _words(name))}
    most = max(_SHARED_BY * len(columns), 2)
    measures = {word for word, count in counts.items() if count >= most} - known
    return [spelling(name, measures) for name in columns]


def matches(columns: Sequence[Spelling], regions: Sequence[Spelling]) -> list[list[int]]:
    """Each column's regions. One that names no side has those of both, if none is without one."""
    found: dict[Spelling, list[int]] = defaultdict(list)
    for at, region in enumerate(regions):
        found[region].append(at)

    def both(key: str) -> list[int]:
        return found[Spelling(LEFT, key)] + found[Spelling(RIGHT, key)]

    return [found[own] or ([] if own.side else both(own.key)) for own in columns]


def differ_in_resolution(columns: Sequence[Spelling], regions: Sequence[Spelling]) -> bool:
    """Schaefer's 200 parcels have names that the 400 have too, but in smaller families."""
    ours, theirs = (Counter(own.family for own in set(each)) for each in (columns, regions))
    shared = [family for family in ours if family and family in theirs]
    gaps = [abs(ours[family] - theirs[family]) for family in shared]
    numbered = sum(ours[family] for family in shared)
    return (
        2 * numbered > len(columns)
        and 3 * sum(map(bool, gaps)) > len(shared)
        and 20 * sum(gaps) > numbered
    )
