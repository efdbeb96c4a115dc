"""Finds participants' labels in images' names: the longest first, and the closest in spelling."""

import re
import unicodedata
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from bootpca_cli.io.names import split_extension
from bootpca_cli.io.tables.table import is_missing

_WORD = re.compile(r"[^\W_]+")
_SUBJECT = re.compile(r"(?<![^\W_])[^\W_]*?sub-", re.I)
_TISSUE_PREFIX = re.compile(r"w[pc]\d$")
_SEPARATOR = re.compile(r"[\W_]+")
_SEPARATOR_NOT_IN_NUMBER = re.compile(r"(?<!\d)[\W_]+|[\W_]+(?![\W_]*\d)")
_PADDING = re.compile(r"(?<!\d)0+(?=\d)")
_SLACK = 12  # characters of separators and padding by which a spelling may be longer


class Hit(NamedTuple):
    """A label that was found in some text."""

    label: str
    text: str  # how the label is spelt there
    looseness: int  # the position of that spelling among `_spellings`; 0 is exact


def _spellings(label: str) -> Iterator[str]:
    """Yield ever looser forms of a label: as it is, in any case, any separators, any padding."""
    yield label
    lower = label.casefold()
    yield lower
    if lower[:1].isalnum() and lower[-1:].isalnum():
        joined = _SEPARATOR.sub("_", _SEPARATOR_NOT_IN_NUMBER.sub("", lower))
        yield joined
        yield _PADDING.sub("", joined)


def bare_label(cell: str) -> str:
    """Strip a label of BIDS's prefix, and of the decimal that spreadsheets give whole numbers."""
    label = " ".join(unicodedata.normalize("NFKC", cell).split())
    return re.sub(r"^(\d+)\.0$", r"\1", re.sub(r"(?i)^sub-(?=.)", "", label))


class Labels:
    """A column of identifiers. A loose spelling that fits two of them names neither."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.rows: dict[str, list[int]] = defaultdict(list)
        for row, cell in enumerate(cells):
            if not is_missing(cell):
                self.rows[bare_label(cell)].append(row)
        # At each looseness, the label of each spelling, or None if several labels have it.
        self._lookups: list[dict[str, str | None]] = [{}, {}, {}, {}]
        for label in self.rows:
            for lookup, spelling in zip(self._lookups, _spellings(label), strict=False):
                lookup[spelling] = None if spelling in lookup else label
        self.longest = max(map(len, self.rows), default=0)
        self.plain = all(label[:1].isalnum() and label[-1:].isalnum() for label in self.rows)
        self._cache: dict[str, Hit | None] = {}

    def find(self, text: str) -> Hit | None:
        """Find the label that the whole of this text spells most closely."""
        if text not in self._cache:
            self._cache[text] = self._closest(text)
        return self._cache[text]

    def _closest(self, text: str) -> Hit | None:
        for looseness, spelling in enumerate(_spellings(text)):
            if spelling in self._lookups[looseness]:
                label = self._lookups[looseness][spelling]
                return Hit(label, text, looseness) if label else None
        return None


class ImageNames:
    """The distinct names of a cohort's files."""

    def __init__(self, files: Sequence[str]) -> None:
        self.files = files
        self.paths = {
            file: unicodedata.normalize("NFKC", split_extension(file)[0]).replace("\\", "/")
            for file in files
        }
        self.bids = any(_SUBJECT.search(path) for path in self.paths.values())
        if len(self.paths) > 1 and not self.bids:  # a folder that all are in is nobody's
            first = min(self.paths.values())
            last = max(self.paths.values())
            ends = (position + 1 for position, char in enumerate(first) if char == "/")
            cut = max((end for end in ends if first[:end] == last[:end]), default=0)
            self.paths = {file: path[cut:] for file, path in self.paths.items()}

    @property
    def number_people(self) -> bool:
        """Whether the names themselves say that a number is a person's, as sub-1 and 1.nii do."""
        return self.bids or all(path.isdecimal() for path in self.paths.values())

    @cached_property
    def _prefix_lengths(self) -> list[int]:
        return sorted({len(prefix) for prefix in self._shared_prefixes})

    @cached_property
    def _shared_prefixes(self) -> set[str]:
        """What some word of every name starts with, as SPM's smwp1 does."""
        first, *others = (path.lower() for path in self.paths.values())
        shared = {word[:end] for word in _WORD.findall(first) for end in range(len(word))}
        for path in others:
            spaced = " " + _SEPARATOR.sub(" ", path)
            shared = {prefix for prefix in shared if f" {prefix}" in spaced}
        return shared

    def _starts(self, path: str, labels: Labels) -> list[int]:
        """List the positions in a path where a label may start."""
        if self.bids:
            subjects = list(_SUBJECT.finditer(path))
            if not subjects:
                return []
            end = subjects[-1].end()
            return [end - len("sub-"), end]
        starts = [] if labels.plain else [match.start() for match in re.finditer(r"[\W_]", path)]
        for word in _WORD.finditer(path):
            for length in self._prefix_lengths:
                prefix = word[0][:length].lower()
                rest = word[0][length:]
                inside_number = prefix[-1:].isdigit() and rest[:1].isdigit()
                allowed = not inside_number or _TISSUE_PREFIX.search(prefix)
                if rest and prefix in self._shared_prefixes and allowed:
                    starts.append(word.start() + length)
        return starts

    def hits(self, file: str, labels: Labels) -> list[Hit]:
        """Find the labels that stand whole in a file's name, but not inside a longer label."""
        path = self.paths[file]
        last_character = r"[^\W_](?![^\W_])"  # that of a word
        if not labels.plain:  # some label starts or ends with punctuation
            last_character += r"|[\W_]"
        ends = [match.end() for match in re.finditer(last_character, path)]
        spans = []
        for start in self._starts(path, labels):
            furthest = start + labels.longest + _SLACK
            for end in ends[bisect(ends, start) : bisect(ends, furthest)]:
                hit = labels.find(path[start:end])
                if hit and ("/" in hit.label or "/" not in hit.text):
                    spans.append((start, end, hit))
        return [
            hit
            for start, end, hit in spans
            if not any(
                other_start <= start and end <= other_end and other_end - other_start > end - start
                for other_start, other_end, _ in spans
            )
        ]

    def rows(self, labels: Labels) -> list[list[int]]:
        """Find for each image the rows whose label is in its name."""
        if len(self.paths) == 1 < len(self.files) and not self.bids:
            return [[] for _ in self.files]  # one 4D file: its name is nobody's
        hits_in = {file: self.hits(file, labels) for file in self.paths}
        if len(hits_in) > 1 and not self.bids:
            hits_in = _without_shared_hits(hits_in)
        rows_of = {
            file: sorted({row for hit in hits for row in labels.rows[hit.label]})
            for file, hits in _without_merging_hits(hits_in).items()
        }
        return [rows_of[file] for file in self.files]


def _without_shared_hits(hits_in: dict[str, list[Hit]]) -> dict[str, list[Hit]]:
    """Drop what is found in every name, such as the 1 of cope1, since that is nobody's."""
    counts = [Counter(hit.text for hit in hits) for hits in hits_in.values()]
    shared = {text: min(count[text] for count in counts) for text in counts[0]}
    return {
        file: [hit for hit in hits if count[hit.text] > shared.get(hit.text, 0)]
        for (file, hits), count in zip(hits_in.items(), counts, strict=True)
    }


def _without_merging_hits(hits_in: dict[str, list[Hit]]) -> dict[str, list[Hit]]:
    """Drop loose hits that would merge two participants.

    s1 may stand for s01, but not where each is the only label in some image's name.
    """
    sole_hit = {
        file: min(hits, key=lambda hit: hit.looseness)
        for file, hits in hits_in.items()
        if len({hit.label for hit in hits}) == 1
    }
    spellings: dict[str, set[str]] = defaultdict(set)
    for hit in sole_hit.values():
        spellings[hit.label].add(hit.text.casefold())
    merged = {
        file
        for file, hit in sole_hit.items()
        if hit.looseness > 1 and len(spellings[hit.label]) > 1  # it differs by more than case
    }
    return {file: [] if file in merged else hits for file, hits in hits_in.items()}
