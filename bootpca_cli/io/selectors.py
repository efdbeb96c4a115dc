"""Volume selectors after a file's name: SPM's `name,3` from 1, and AFNI's `name[2..$]` from 0.

In `[0,4..9]` and `[3..$(2)]`, `$` is the last volume and `(2)` takes every second. `[9..0(-2)]`
counts down. A label, or a pattern of labels, picks AFNI sub-bricks and named CIFTI or GIFTI maps.
After a pattern of files, short brackets are first tried as part of that pattern.
"""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from bootpca_cli.errors import BootpcaError, counted, listing

_SELECTOR = re.compile(
    r"(?P<file>.+?)"
    r"(?:,\s*(?P<spm>\d+)|(?P<quote>['\"]?)\[(?P<afni>(?:[^][/]|\[\d+\])+)\](?P=quote))",
    re.S | re.A,
)
# The ends of `first..last` are groups 1 and 2, those of `first-last` 3 and 4, and the step is 5.
_RANGE = re.compile(r"(?:(.+?)\.\.(.+?)|(\d+|\$)-(\d+|\$))\s*(?:\(\s*([-+]?\d+)\s*\))?", re.A)


class Selection(NamedTuple):
    """A name, split into its file and its selector of volumes."""

    file: str
    selector: str | None  # as it stands in brackets; None for every volume
    bracketed: bool = False

    @property
    def may_be_pattern(self) -> bool:
        """Whether its brackets could be a shell pattern's choice of one character."""
        return self.bracketed and bool(re.fullmatch(r"!?([\d-]+|[\w-]{1,3})", self.selector or ""))


class _Range(NamedTuple):
    """A range of volumes as it was typed. Each end is a number, a label or `$`."""

    first: str
    last: str
    step: int


def split_selector(name: str) -> Selection:
    """Split the selector off a name. SPM's number is turned into AFNI's, which counts from 0."""
    parts = _SELECTOR.fullmatch(name) if "," in name or "]" in name else None
    if not parts:
        return Selection(name, None)
    if parts["spm"] is None:
        return Selection(parts["file"], parts["afni"].strip(), bracketed=True)
    return Selection(parts["file"], str(int(parts["spm"]) - 1))


def select(file: str, selector: str | None, count: int, labels: Sequence[str]) -> list[int]:
    """Return the volumes that a list of numbers, labels and ranges stands for, in its order."""
    if selector is None:
        return list(range(count))

    def volume_of(word: str) -> int:
        if word == "$":
            return count - 1
        if word.isdecimal():
            if int(word) >= count:
                raise BootpcaError(
                    f"{file}: has {counted(count, 'volume')}, so there is no ',{int(word) + 1}' "
                    f"(counting from 1) or '[{word}]' (from 0)."
                )
            return int(word)
        if labels.count(word) != 1:
            known = f"Its labels: {listing(labels, 30)}" if any(labels) else "It has no labels"
            raise BootpcaError(
                f"{file}: the selector [{selector}] needs one volume labelled '{word}', and there "
                f"are {labels.count(word)}. {known}. Numbers from 0 work too, as in [2..$]."
            )
        return labels.index(word)

    items = [selector] if selector in labels else _items(selector)
    volumes: list[int] = []
    for item in items:
        if item not in labels and (bounds := _parse_range(item)):
            span = _span(volume_of(bounds.first), volume_of(bounds.last), bounds.step)
            if not span:
                raise BootpcaError(f"{file}: the step of [{item}] never reaches its end. Mend it.")
            volumes += span
        elif item not in labels and ("*" in item or "?" in item):
            fitting = [volume for volume, label in enumerate(labels) if fnmatchcase(label, item)]
            volumes += fitting or [volume_of(item)]
        else:
            volumes.append(volume_of(item))
    return volumes


def _items(selector: str) -> list[str]:
    return [item.strip() for item in selector.split(",")]


def _parse_range(item: str) -> _Range | None:
    parts = _RANGE.fullmatch(item)
    if not parts:
        return None
    first = parts[1] or parts[3]
    last = parts[2] or parts[4]
    return _Range(first.strip(), last.strip(), int(parts[5] or 1))


def _span(first: int, last: int, step: int) -> range:
    """Return a range with both its ends. One that runs down may leave out its step's sign."""
    if not step:
        return range(0)
    if last < first:
        step = -abs(step)
    stop = last + 1 if step > 0 else last - 1
    return range(first, stop, step)


def selects(selector: str, volume: str) -> bool:
    """Say, without the file, whether a selector takes the image whose label ends in [volume]."""
    for item in _items(selector):
        if item == volume or (volume.isdecimal() and _covers(item, int(volume))):
            return True
    return selector == volume


def _covers(item: str, volume: int) -> bool:
    """Say whether an item is this volume's number, or a range of numbers that includes it."""
    if item.isdecimal():
        return int(item) == volume
    bounds = _parse_range(item)
    if not (bounds and bounds.first.isdecimal() and re.fullmatch(r"\d+|\$", bounds.last)):
        return False
    first = int(bounds.first)
    last = max(first, volume) if bounds.last == "$" else int(bounds.last)
    return volume in _span(first, last, bounds.step)
