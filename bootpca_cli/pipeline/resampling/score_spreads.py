"""Columns that need all the replicates of each image, worked out for some images at a time."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.batching import Cost, in_batches
from bootpca_cli.engine.threads import Engine

_MOST_NUMBERS = 1 << 20
_COPIES = 3  # of a batch's scores

OfImages = Callable[[slice], Mapping[str, Iterable[Any]]]


def columns_by_image(
    engine: Engine, columns: OfImages, images: int, numbers: int, held: int
) -> dict[str, Array]:
    """Each image has so many `numbers` over all the replicates. It runs in this process."""

    def of_some(_: None, some: range) -> Mapping[str, Iterable[Any]]:
        return columns(slice(some.start, some.stop))

    local, found = engine.local(), dict[str, Array]()
    cost = Cost(8 * _COPIES * numbers, held, max(_MOST_NUMBERS // numbers, 1))
    for span, part in in_batches(local, of_some, None, [range(images)], "Score intervals", cost):
        for name, values in part.items():
            if name not in found:
                found[name] = np.empty(images)
            found[name][span] = np.asarray(values)
    return found
