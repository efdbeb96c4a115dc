"""Volume selectors after a file's name: SPM's `name,3` counts from 1, and `name[2]` from 0."""

import re
from typing import NamedTuple

_SELECTOR = re.compile(r"(.+?)(?:,\s*(\d+)|\[(\d+)\])", re.S)


class Selection(NamedTuple):
    file: str
    volume: int | None  # from 0; None for all of them
    bracketed: bool = False  # whether it could also be a shell pattern's character class


def split_selector(name: str) -> Selection:
    found = _SELECTOR.fullmatch(name)
    if not found:
        return Selection(name, None)
    if found[2] is None:
        return Selection(found[1], int(found[3]), bracketed=True)
    return Selection(found[1], int(found[2]) - 1)
