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
    engine: Engine, columns: OfImages, n_images: int, numbers_per_image: int, resident_bytes: int
) -> dict[str, Array]:
    """Call `columns` on batches of images, in this process, and join the results.

    `numbers_per_image` counts an image's scores over all the replicates, and `resident_bytes` is
    what the caller keeps meanwhile. Together they set the size of a batch.
    """

    def of_batch(_: None, images: range) -> Mapping[str, Iterable[Any]]:
        return columns(slice(images.start, images.stop))

    largest_batch = max(_MOST_NUMBERS // numbers_per_image, 1)
    cost = Cost(8 * _COPIES * numbers_per_image, resident_bytes, largest_batch)
    parts = in_batches(engine.local(), of_batch, None, [range(n_images)], "Score intervals", cost)
    joined: dict[str, Array] = {}
    for span, part in parts:
        for name, values in part.items():
            if name not in joined:
                joined[name] = np.empty(n_images)
            joined[name][span] = np.asarray(values)
    return joined
