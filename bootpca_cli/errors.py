"""The errors that users are meant to read."""

from collections.abc import Sequence


class BootpcaError(Exception):
    """Bad data. The message names the file, the cause and the remedy."""


class UsageError(BootpcaError):
    """Options that are out of range or do not go together."""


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
    """As in "1 voxel" and "1,200 voxels"."""
    return f"{count:,} {thing}{'s' * (count != 1)}"


def series(words: Sequence[object]) -> str:
    """As in "1, 2 and 3"."""
    return " and ".join(filter(None, [", ".join(map(str, words[:-1])), *map(str, words[-1:])]))


def format_size(size: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit, power in (("GiB", 30), ("MiB", 20), ("kiB", 10)):
        if size >= 2 << power:
            return f"{size / 2**power:,.{int(size < 10 << power)}f} {unit}"
    return counted(int(size), "byte")
