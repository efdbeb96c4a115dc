"""Which hemisphere a file's name says that it holds."""

import re

LEFT = "Left"
RIGHT = "Right"
_WHOLE_WORD = r"(?<![^\W_])(?:{})(?![^\W_])"
# BIDS's entity, FreeSurfer's lh and rh, and the Human Connectome Project's .L. and .R.
_MARK = re.compile(
    _WHOLE_WORD.format(r"(?i:(?<=hemi-)(?:left|right|lh|rh|l|r)|[lr]h)|(?<![^./\\])[LR](?=\.)")
)
# These may as well be a hand, a lesion's side or someone's initial.
_HINT = re.compile(_WHOLE_WORD.format("left|right|lh|rh|l|r"), re.I)
_OPPOSITE = {"l": "r", "lh": "rh", "left": "right", "r": "l", "rh": "lh", "right": "left"}


def side_of(name: str, hints: bool = False) -> str:
    """Return the side that a path names: LEFT, RIGHT or "". The file counts before its folders.

    With `hints`, a bare word such as "left" or "l" counts too.
    """
    pattern = _HINT if hints else _MARK
    for part in reversed(re.split(r"[/\\]", name)):
        if mark := pattern.search(part):
            return LEFT if mark[0][0] in "lL" else RIGHT
    return ""


def structure_side(structure: str) -> str:
    """Return LEFT, RIGHT or "" for a name such as CortexLeft or CortexRightAndLeft."""
    sides = [side for side in (LEFT, RIGHT) if side.lower() in structure.lower()]
    return sides[0] if len(sides) == 1 else ""


def without_side(name: str, hints: bool = False) -> str:
    """Put "?" for each mark of a side, which leaves what the two hemispheres' names share."""
    pattern = _HINT if hints else _MARK
    return pattern.sub("?", name)


def other_side(file_name: str) -> str:
    """Return the name of the other hemisphere's file, or the same name if it shows no side."""
    return _MARK.sub(_opposite_mark, file_name)


def _opposite_mark(mark: re.Match[str]) -> str:
    """Return the other side's word, in the same case."""
    word = mark[0]
    opposite = _OPPOSITE[word.lower()]
    if word.isupper():
        return opposite.upper()
    if word.istitle():
        return opposite.title()
    return opposite
