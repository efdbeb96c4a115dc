"""Finds the regions that a matrix's columns are named after, however the two are spelt.

- The side: `lh`, `rh`, `left` or `right`, and `L` or `R` at either end. A column with no side is
  drawn on both, with a warning.
- The measure: FreeSurfer's and ENIGMA's, such as `_thickness` and `_surfavg`, and any word that
  nearly all columns have and no region has. Likewise a prefix of the regions, such as `7Networks`.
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
_MEASURES = {
    "thickness": r"thick(ness|avg)?(std)?",
    "area": r"surf(avg|area)|area",
    "volume": r"(gray)?vol(ume)?",
    "curvature": r"(mean|gaus)curv|(curv|fold)ind",
}
_NOISE_WORDS = re.compile(r"ctx|roi|hemi|proper|and")
_FILLERS = re.compile("|".join([*_MEASURES.values(), _NOISE_WORDS.pattern]))
_SUBCORTICAL = re.compile(
    r"thalamus|caudate|putamen|pallidum|hippocampus|amygdala|accumbens|ventraldc|brainstem"
    r"|cerebellum.*|.*ventricle|inflatvent|choroidplexus|cc(mid)?(anterior|posterior|central)"
)
_FEWEST_OF_A_MEASURE = 3  # columns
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


class StandardName(NamedTuple):
    """A region's name in a standard form, in which two programs' names for it are equal."""

    side: str  # LEFT, RIGHT or ""
    key: str  # the other words, joined, with # before each number

    @property
    def family(self) -> "StandardName | None":
        """The name without its last number, or None if it ends in no number.

        The number of a parcel such as Vis_3 means another place at another resolution.
        """
        numbered = re.fullmatch(r"(.*)#\d+", self.key)
        return StandardName(self.side, numbered[1]) if numbered else None


def _words(name: str) -> list[str]:
    """Split a name into lower-case words, with ENIGMA's abbreviations written out."""
    text = folded(re.sub(r"^(Left|Right)(?=[A-Z])", r"\1 ", name))
    if text[:1] in "lr" and text[1:] in _ENIGMA:
        text = f"{text[0]} {_ENIGMA[text[1:]]}"
    return re.findall(r"[^\W_]+", re.sub(r"^x(?=\d+networks)", "", text))


def spelling(name: str, measures: Collection[str] = ()) -> StandardName:
    """Bring a name into its standard form, without the words that are `measures`."""
    words = [word for word in _words(name) if not (_FILLERS.fullmatch(word) or word in measures)]
    sides = [_SIDES[word] for word in words if len(word) > 1 and word in _SIDES]
    words = [word for word in words if len(word) == 1 or word not in _SIDES]
    if len(words) > 1:
        for end in (0, -1):  # a lone letter is a side only at an end
            if words[end] in _SIDES and _SIDES[words[end]] in (sides or _SIDES.values()):
                sides.append(_SIDES[words.pop(end)])
                break
    side = sides[0] if len(set(sides)) == 1 else ""
    key = "".join(f"#{int(word)}" if word.isdecimal() else word for word in words)
    return StandardName(side, key or folded(name))


def standard_names(
    columns: Sequence[str], regions: Sequence[str]
) -> tuple[list[StandardName], list[StandardName]]:
    """Standardise both lists, without the words that nearly all of one have and the other lacks."""
    measures = _measure_words(columns, regions)
    prefixes = _own_words(regions, columns, len(regions))
    return [spelling(name, measures) for name in columns], [
        spelling(name, prefixes) for name in regions
    ]


def _own_words(names: Sequence[str], others: Sequence[str], among: int) -> set[str]:
    """Find the words that the others lack, and that are in nearly `among` of the names."""
    counts = Counter(word for name in names for word in set(_words(name)))
    known = {*_SIDES, *(word for name in others for word in _words(name))}
    most = max(_SHARED_BY * among, 2)
    return {word for word, count in counts.items() if count >= most} - known


def _measure_words(columns: Sequence[str], regions: Sequence[str]) -> set[str]:
    """Find words such as suvr. Of several measures, each starts or ends about every region."""
    ends = [word for words in map(_words, columns) for word in {*words[:1], *words[-1:]}]
    of_several = _own_words([word for word in ends if len(word) > 1], regions, len(regions))
    return _own_words(columns, regions, len(columns)) | of_several


def is_subcortical(name: str) -> bool:
    """Say whether a column is named after a structure that lies below the cortex."""
    return bool(_SUBCORTICAL.fullmatch(spelling(name).key))


def measures_of(columns: Sequence[str], regions: Sequence[str]) -> list[str]:
    """Give the words by which each column names its measure. A bare structure's is volume."""
    own_words = _measure_words(columns, regions)
    own_words -= set.intersection(*(set(_words(name)) for name in columns))

    def measure(name: str) -> str:
        words = [
            word
            for word in _words(re.sub(r"(?i)(?<=accumbens).area", "", name))
            if (word in own_words or _FILLERS.fullmatch(word)) and not _NOISE_WORDS.fullmatch(word)
        ]
        return " ".join(dict.fromkeys(words)) or ("volume" if is_subcortical(name) else "")

    return list(map(measure, columns))


def measures_in_unlike_units(columns: Sequence[str]) -> list[str]:
    """Name FreeSurfer's kinds of measure among the columns, if there are several."""
    counts = Counter(
        kind
        for measure in measures_of(columns, columns)
        for kind, pattern in _MEASURES.items()
        if re.fullmatch(pattern, measure)
    )
    kinds = [kind for kind, count in counts.items() if count >= _FEWEST_OF_A_MEASURE]
    return kinds if len(kinds) > 1 else []


def matches(columns: Sequence[StandardName], regions: Sequence[StandardName]) -> list[list[int]]:
    """Find the indices of each column's regions.

    A column that names no side has the regions of both sides, unless one has no side either.
    """
    indices: dict[StandardName, list[int]] = defaultdict(list)
    for index, region in enumerate(regions):
        indices[region].append(index)

    def regions_of(column: StandardName) -> list[int]:
        if indices[column] or column.side:
            return indices[column]
        return indices[StandardName(LEFT, column.key)] + indices[StandardName(RIGHT, column.key)]

    return [regions_of(column) for column in columns]


def differ_in_resolution(columns: Sequence[StandardName], regions: Sequence[StandardName]) -> bool:
    """Say whether the columns and the regions are one parcellation at two resolutions.

    Schaefer's 200 parcels have names that the 400 have too, but in smaller families.
    """
    column_families = Counter(column.family for column in set(columns))
    region_families = Counter(region.family for region in set(regions))
    shared = [family for family in column_families if family and family in region_families]
    size_gaps = [abs(column_families[family] - region_families[family]) for family in shared]
    n_numbered = sum(column_families[family] for family in shared)
    n_unequal = sum(gap > 0 for gap in size_gaps)
    return (
        2 * n_numbered > len(columns)
        and 3 * n_unequal > len(shared)
        and 20 * sum(size_gaps) > n_numbered
    )
