"""Whether a cohort's volumes are labelled as one quantity.

A warning comes if their labels name different quantities, such as the F, coefficient and t of an
AFNI bucket. They are still used.
"""

import re
from collections import Counter

from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.messages import warn

_WORD = re.compile(r"[^\W_]+")
_COUNTERS = {"map", "column", "volume", "vol", "frame", "t", "tr", "time", "point", "seconds"}


def check_quantities(stack: Stack) -> None:
    """Refuse or warn of images that are labels of regions, and warn of a mix of quantities."""
    _check_for_region_labels(stack)
    labels_by_file = _labels_in_use(stack)
    timed = any(read.source.timed for read in stack.reads)
    if not _name_several_quantities(labels_by_file, timed):
        return
    all_labels = (label for file_labels in labels_by_file.values() for label in file_labels)
    labels = list(dict.fromkeys(label for label in all_labels if label))
    example_file = next(file for file in labels_by_file if labels[-1] in labels_by_file[file])
    warn(
        f"Volumes with different labels are pooled as images of one quantity: "
        f"{listing(labels, 8)}. If they are not, pick one from each file, as in "
        f"'{example_file}[{labels[-1]}]'."
    )


def _check_for_region_labels(stack: Stack) -> None:
    atlases = [read.source for read in stack.reads if read.source.regions]
    if not atlases:
        return
    files = listing(list(dict.fromkeys(source.name.given for source in atlases)), 3)
    fault = f"{files}: the values are labels of regions, not measurements"
    if any(source.space.kind != "cifti" for source in atlases):
        raise BootpcaError(f"{fault}. Such a file serves as -m or --atlas.")
    warn(f"{fault}, and are analysed as numbers.")


def _labels_in_use(stack: Stack) -> dict[str, list[str]]:
    """Return the distinct labels of the volumes used, for each file of several labelled ones."""
    labels_by_file: dict[str, list[str]] = {}
    for read in stack.reads:
        source = read.source
        if 1 < source.count <= len(source.labels):
            labels = labels_by_file.setdefault(source.name.given, [])
            labels += [source.labels[volume] for volume in sorted(read.rows)]
    return {file: list(dict.fromkeys(labels)) for file, labels in labels_by_file.items()}


def _name_several_quantities(labels_by_file: dict[str, list[str]], timed: bool) -> bool:
    if not labels_by_file:
        return False
    words = {file: set(_WORD.findall(file.casefold())) for file in labels_by_file}
    common_words = set.intersection(*words.values())
    quantities = {
        _quantity(label, words[file] - common_words)
        for file, labels in labels_by_file.items()
        for label in labels
    }
    # A set of labels that file after file repeats is a set of measures, even if only numbered.
    label_sets = Counter(tuple(labels) for labels in labels_by_file.values() if len(labels) > 1)
    is_repeated = max(label_sets.values(), default=0) > 1
    return len(quantities) > 1 or (any(quantities) and not timed and is_repeated)


def _quantity(label: str, file_words: set[str]) -> tuple[str, ...]:
    """Return a label's words, less numbers and the words that set its file's name apart."""
    words = (word for word in _WORD.findall(label.casefold()) if word not in file_words)
    without_digits = (re.sub(r"\d", "", word) for word in words)
    return tuple(word for word in without_digits if word and word not in _COUNTERS)
