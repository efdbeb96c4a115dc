"""Which standard surface a file's name says that it lies on.

Several have as many vertices as each other, in another order, and their headers do not say.

Each path is searched for fsaverage, fsaverage_sym (or xhemi), fs_LR (or Conte69), CIVET, onavg,
dHCP and SUMA's `std.141.` and its like. The last one in the path counts. Images, masks, atlases and
targets whose paths name different surfaces get a warning.
"""

import re

_SPELLINGS = {
    "fs_LR": r"fs[_-]?lr|fsaverage_lr\d+k|conte69",
    "fsaverage_sym": r"fsaverage\d?[_-]?sym|xhemi|lh\.lh[-+]rh",
    "fsaverage": r"fsaverage|fsavg",
    "CIVET": r"civet|rms_rsl",
    "onavg": r"onavg",
    "dHCP": r"dhcp(a?sym|\d\d)",
    "SUMA": r"std\.\d+\.",
}
_ANY = re.compile(
    "(?<![a-z])(?:{})".format("|".join(f"(?P<{key}>{form})" for key, form in _SPELLINGS.items()))
)


def template_of(path: str) -> str:
    """Return the last surface that a path names, or "" if it names none.

    So a file counts before its folders, and `a_to_b` gives b.
    """
    templates = [mention.lastgroup for mention in _ANY.finditer(path.lower())]
    return str(templates[-1]) if templates else ""
