"""The sample's first M components, by tasks of which none holds all of the Gram matrix."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine, batches
from bootpca_cli.io.store.gram import StoredGram
from bootpca_cli.messages import working
from bootpca_cli.pipeline.reading.prepared import WIDE_TILE_VOXELS, PreparedData
from bootpca_cli.stats.pca import sample as samples
from bootpca_cli.stats.pca.leading import float32_error, leading_pairs
from bootpca_cli.stats.pca.sample import Sample

_PRODUCT_PARTS = 8  # fixed, and added in pairs, so that the sum's bits do not depend on the engine
_FEWEST_SQUARES = 4
_ROUGH_FROM = 1e11  # n^2 p: below it, float32 saves no second
_ROUGH_ERROR = 1e-4  # of the least eigenvalue that is kept: a bound, far above the error itself
_RESIDUALS = {np.float32: 1e-7, np.float64: 1e-10}


def _gram_squares(
    shared: tuple[PreparedData, StoredGram, Any], chosen: Sequence[int]
) -> tuple[Array, Array]:
    """Write some squares. Returns their checksums, and their part of G's diagonal."""
    (data, gram, dtype), every = shared, shared[1].squares
    places = [every[index] for index in chosen]
    sums = [
        np.zeros((down.stop - down.start, across.stop - across.start)) for down, across in places
    ]
    for chunk in data.chunks:
        for _, tile in data.reader.tiles(chunk, WIDE_TILE_VOXELS):
            with np.errstate(over="ignore", invalid="ignore"):  # the totals show it
                tile = tile.astype(dtype, copy=False)
                for square, (down, across) in zip(sums, places, strict=True):
                    square += tile[down] @ tile[across].T
    diagonal = np.zeros(gram.n + 1)  # and last, their part of its sum of squares
    for square, (down, across) in zip(sums, places, strict=True):
        if down == across:
            diagonal[down] = np.diag(square)
        diagonal[-1] += np.vdot(square, square) * (1 if down == across else 2)
    return np.array([gram.write(*each) for each in zip(chosen, sums, strict=True)]), diagonal


def _in_pairs(terms: Sequence[Any], value: Callable[[Any], Array]) -> Array:
    """The sum of the terms' values, as that of a power of two of them and that of the rest."""
    if len(terms) == 1:
        return value(terms[0])
    half = 1 << (len(terms) - 1).bit_length() - 1
    total = _in_pairs(terms[:half], value)
    total += _in_pairs(terms[half:], value)
    return total


def _product(shared: tuple[StoredGram, Array], parts: Sequence[Sequence[int]]) -> Array:
    return _in_pairs(parts, lambda chosen: shared[0].times(shared[1], squares=chosen))


def _times(engine: Engine, gram: StoredGram, rows: Array) -> Array:
    count = len(gram.offsets)
    parts = batches(range(count), max(_FEWEST_SQUARES, -(-count // _PRODUCT_PARTS)))
    # Each task sends back a whole product, so there are no more than keep the workers busy.
    tasks = batches(parts, 1 << max(len(parts) // engine.slots(), 1).bit_length() - 1)
    with threadpool_limits(1):  # between products, the threads go to the algebra
        return _in_pairs(list(engine.silently(_product, (gram, rows), tasks)), np.asarray)


def decompose_leading(
    engine: Engine, data: PreparedData, gram: StoredGram, count: int
) -> Sample | None:
    """The unsigned sample; None if the values are too large to square.

    A large G is summed in float64 from float32 products. If the spectrum then proves too steep for
    their rounding, it is made again.
    """
    if data.n**2 * data.p >= _ROUGH_FROM:
        sample = _decomposed(engine, data, gram, count, np.float32)
        if sample and float32_error(sample) < _ROUGH_ERROR * sample.d[-1] ** 2:
            return sample
    return _decomposed(engine, data, gram, count, np.float64)


def _decomposed(
    engine: Engine, data: PreparedData, gram: StoredGram, count: int, dtype: Any
) -> Sample | None:
    # Every task reads all the data, so there are as few as memory and the workers allow.
    squares, slots = range(len(gram.offsets)), engine.slots()
    room = engine.memory // engine.threads - data.task_bytes
    fitting = max(_FEWEST_SQUARES, room // gram.square_bytes)
    tasks = min(len(squares), -(-len(squares) // (fitting * slots)) * slots)
    parts = [squares[first::tasks] for first in range(tasks)]
    each, totals = data.task_bytes + len(parts[0]) * gram.square_bytes, np.zeros(data.n + 1)
    results = engine.map(_gram_squares, (data, gram, dtype), parts, "Gram matrix", each)
    for (checksums, diagonal), part in zip(results, parts, strict=True):
        gram.checksums[part] = checksums
        totals += diagonal
    if not np.isfinite(totals).all():
        return None
    design, times = data.reader.preparation.design, partial(_times, engine, gram)
    with engine.threaded_algebra(data.n), working("Leading components"):
        values, vectors = leading_pairs(times, design, count, _RESIDUALS[dtype])
    return samples.from_leading(
        values, vectors, design, data.p, gram.times, totals[:-1], totals[-1]
    )
