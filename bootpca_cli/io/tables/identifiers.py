"""Finds participants' labels in images' names: the longest first, and the closest in spelling."""

import re
import unicodedata
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from bootpca_cli.io.names import split_extension
from bootpca_cli.io.tables.table import is_missing

_WORD = re.compile(r"[^\W_]+")
_SUBJECT = re.compile(r"(?<![^\W_])[^\W_]*?sub-", re.I)
_TISSUE_PREFIX = re.compile(r"w[pc]\d$")
_SEPARATOR = re.compile(r"[\W_]+")
_SEPARATOR_NOT_IN_NUMBER = re.compile(r"(?<!\d)[\W_]+|[\W_]+(?![\W_]*\d)")
_PADDING = re.compile(r"(?<!\d)0+(?=\d)")
_SLACK = 12  # characters of separators and padding by which a spelling may be longer

Hit = tuple[str, str, int]  # a label, how the name spells it, and how loosely (0: exactly)


def _spellings(label: str) -> Iterator[str]:
    """From the strictest: as it is, in any case, with any separators, and with any padding."""
    yield label
    yield (lower := label.casefold())
    if lower[:1].isalnum() and lower[-1:].isalnum():
        yield (joined := _SEPARATOR.sub("_", _SEPARATOR_NOT_IN_NUMBER.sub("", lower)))
        yield _PADDING.sub("", joined)


def bare_label(cell: str) -> str:
    """Without BIDS's prefix, or the decimal that a spreadsheet gives a whole number."""
    label = " ".join(unicodedata.normalize("NFKC", cell).split())
    return re.sub(r"^(\d+)\.0$", r"\1", re.sub(r"(?i)^sub-(?=.)", "", label))


class Labels:
    """A column of identifiers. A loose spelling that fits two of them names neither."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.rows: dict[str, list[int]] = defaultdict(list)
        for row, cell in enumerate(cells):
            if not is_missing(cell):
                self.rows[bare_label(cell)].append(row)
        self._spelt: list[dict[str, str | None]] = [{}, {}, {}, {}]
        for label in self.rows:
            for known, spelling in zip(self._spelt, _spellings(label), strict=False):
                known[spelling] = None if spelling in known else label
        self.longest = max(map(len, self.rows), default=0)
        self.plain = all(label[:1].isalnum() and label[-1:].isalnum() for label in self.rows)
        self._found: dict[str, Hit | None] = {}

    def find(self, text: str) -> Hit | None:
        if text not in self._found:
            pairs = enumerate(zip(self._spelt, _spellings(text), strict=False))
            found = next(((known[key], tier) for tier, (known, key) in pairs if key in known), None)
            self._found[text] = (found[0], text, found[1]) if found and found[0] else None
        return self._found[text]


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
            first, last = min(self.paths.values()), max(self.paths.values())
            ends = (at + 1 for at, char in enumerate(first) if char == "/")
            cut = max((end for end in ends if first[:end] == last[:end]), default=0)
            self.paths = {file: path[cut:] for file, path in self.paths.items()}

    @property
    def number_people(self) -> bool:
        """Whether the names themselves say that a number is a person's, as sub-1 and 1.nii do."""
        return self.bids or all(path.isdecimal() for path in self.paths.values())

    @cached_property
    def _prefixes(self) -> list[int]:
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
        if self.bids:
            found = list(_SUBJECT.finditer(path))[-1:]
            return [at for subject in found for at in (subject.end() - 4, subject.end())]
        starts = [] if labels.plain else [found.start() for found in re.finditer(r"[\W_]", path)]
        for word in _WORD.finditer(path):
            for length in self._prefixes:
                prefix, rest = word[0][:length].lower(), word[0][length:]
                inside_number = prefix[-1:].isdigit() and rest[:1].isdigit()
                allowed = not inside_number or _TISSUE_PREFIX.search(prefix)
                if rest and prefix in self._shared_prefixes and allowed:
                    starts.append(word.start() + length)
        return starts

    def hits(self, file: str, labels: Labels) -> list[Hit]:
        """The labels that stand whole in the name, but not inside a longer one."""
        path = self.paths[file]
        pattern = r"[^\W_](?![^\W_])" + r"|[\W_]" * (not labels.plain)
        ends = [found.end() for found in re.finditer(pattern, path)]
        spans = [
            (start, end, hit)
            for start in self._starts(path, labels)
            for end in ends[bisect(ends, start) : bisect(ends, start + labels.longest + _SLACK)]
            if (hit := labels.find(path[start:end])) and ("/" in hit[0] or "/" not in hit[1])
        ]
        return [
            hit
            for start, end, hit in spans
            if not any(a <= start and end <= b and b - a > end - start for a, b, _ in spans)
        ]

    def rows(self, labels: Labels) -> list[list[int]]:
        """For each image, the rows whose label is in its name."""
        if len(self.paths) == 1 < len(self.files) and not self.bids:
            return [[] for _ in self.files]  # one 4D file: its name is nobody's
        hits = {file: self.hits(file, labels) for file in self.paths}
        if len(hits) > 1 and not self.bids:
            hits = _less_what_all_have(hits)
        hits = _unmerged(hits)
        found = {
            file: sorted({row for label, _, _ in own for row in labels.rows[label]})
            for file, own in hits.items()
        }
        return [found[file] for file in self.files]


def _less_what_all_have(hits: dict[str, list[Hit]]) -> dict[str, list[Hit]]:
    """The 1 of cope1 is in every name, and so is nobody's."""
    counts = [Counter(hit[1] for hit in own) for own in hits.values()]
    shared = {text: min(own[text] for own in counts) for text in counts[0]}
    return {
        file: [hit for hit in own if count[hit[1]] > shared.get(hit[1], 0)]
        for (file, own), count in zip(hits.items(), counts, strict=True)
    }


def _unmerged(hits: dict[str, list[Hit]]) -> dict[str, list[Hit]]:
    """s1 may stand for s01, but not where each is the only label in some image's name."""
    only = {file: min(own, key=lambda hit: hit[2]) for file, own in hits.items() if own}
    only = {file: hit for file, hit in only.items() if {h[0] for h in hits[file]} == {hit[0]}}
    spellings: dict[str, set[str]] = defaultdict(set)
    for label, text, _ in only.values():
        spellings[label].add(text.casefold())
    merged = {file for file, hit in only.items() if hit[2] > 1 and len(spellings[hit[0]]) > 1}
    return {file: [] if file in merged else own for file, own in hits.items()}
