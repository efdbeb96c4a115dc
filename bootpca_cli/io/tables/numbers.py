"""Numbers as people and spreadsheets write them, with decimal points or decimal commas."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

_GROUP_SPACE = re.compile("(?<=\\d)[ \u00a0\u202f\u2009'\u2019](?=\\d{3}(?!\\d))")
_ENOUGH_VOTES = 100
_PLAIN = re.compile(r"[0-9.eE+-]*")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.A)


_WITH_POINT = _pattern(decimal=".", group=",")
_WITH_COMMA = _pattern(decimal=",", group=".")
_WITH_EITHER = re.compile(f"{_WITH_POINT.pattern}|{_WITH_COMMA.pattern}", re.A)


def _tidied(cell: str) -> str:
    """Drop a leading apostrophe and spaces between thousands, and make a minus sign plain."""
    return _GROUP_SPACE.sub("", cell.lstrip("'")).replace("\u2212", "-")


def looks_numeric(cell: str) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    return bool(_WITH_POINT.fullmatch(cell) or _WITH_EITHER.fullmatch(_tidied(cell)))


def is_ambiguous(cell: str, mark: str) -> bool:
    """Say whether a cell is like 1,234, which is a little over one or over a thousand."""
    return mark in cell and bool(_EITHER.fullmatch(_tidied(cell)))


class Typed(str):
    """A spreadsheet's own number, spelt so that no convention can read it as another."""

    shown: str  # as the spreadsheet spells it

    @classmethod
    def of(cls, number: float) -> "Typed":
        """Spell a number. 1.234 becomes 1.2340, whose point cannot be one of thousands."""
        text = str(number)
        cell = cls(f"{text}0" if _EITHER.fullmatch(text) else text)
        cell.shown = text
        return cell


def decimal_comma(cells: Iterable[str]) -> bool | None:
    """Say whether a column writes decimal commas, or give None if no number in it settles that."""
    points = commas = 0
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Typed):
            cell = _tidied(cell)
            fits_point = _WITH_POINT.fullmatch(cell)
            fits_comma = _WITH_COMMA.fullmatch(cell)
            if fits_point and not fits_comma:
                points += 1
            elif fits_comma and not fits_point:
                commas += 1
            if points + commas > _ENOUGH_VOTES:
                break
    return commas > points if points or commas else None


def parse_all(cells: Sequence[str], comma: bool) -> list[float]:
    """Read each cell as `parse` does, but quickly where all are plain numbers."""
    if not comma and _PLAIN.fullmatch("".join(cells)):
        with suppress(ValueError):
            return list(map(float, cells))
    return [parse(cell, comma) for cell in cells]


def parse(cell: str, comma: bool) -> float:
    """Read a number, with a decimal comma if `comma`. Anything else gives NaN.

    A cell in the other convention is read only if it has one meaning.
    """
    cell = _tidied(cell)
    for use_comma in (comma, not comma):
        pattern = _WITH_COMMA if use_comma else _WITH_POINT
        if pattern.fullmatch(cell):
            thousands_mark = "." if use_comma else ","
            return float(cell.replace(thousands_mark, "").replace(",", "."))
    return math.nan
