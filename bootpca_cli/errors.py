"""The errors that users are meant to read, and helpers for the wording of messages."""

from collections.abc import Sequence


class BootpcaError(Exception):
    """The data cannot be used. The message names the file, the cause and the remedy."""


class UsageError(BootpcaError):
    """Options are out of range, or do not go together."""


def raise_all(problems: Sequence[str]) -> None:
    """Raise one error that lists every problem, if there is any."""
    distinct = list(dict.fromkeys(problems))
    if len(distinct) == 1:
        raise BootpcaError(distinct[0])
    if distinct:
        lines = "\n".join(f"  {problem}" for problem in distinct)
        raise BootpcaError(f"{len(distinct)} inputs cannot be used:\n{lines}")


def listing(names: Sequence[object], most: int = 10) -> str:
    """Join names for a message, counting those that do not fit."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, thing: str) -> str:
    """Write a count with its noun, as in "1 voxel" and "1,200 voxels"."""
    noun = thing if count == 1 else f"{thing}s"
    return f"{count:,} {noun}"


def series(words: Sequence[object]) -> str:
    """Join words as a sentence would, as in "1, 2 and 3"."""
    if len(words) == 0:
        return ""
    all_but_last = ", ".join(map(str, words[:-1]))
    last = str(words[-1])
    return " and ".join(part for part in (all_but_last, last) if part)


def format_size(size: float) -> str:
    """Write a number of bytes in the largest unit of which there are at least two."""
    for unit, unit_bytes in (("GiB", 2**30), ("MiB", 2**20), ("kiB", 2**10)):
        if size >= 2 * unit_bytes:
            decimals = 1 if size < 10 * unit_bytes else 0
            return f"{size / unit_bytes:,.{decimals}f} {unit}"
    return counted(int(size), "byte")
