"""Finds the sample's first M components, by tasks of which none holds all of the Gram matrix G.

G is kept in a file, in square blocks, and the eigensolver sees only its products with vectors.
"""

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
    shared: tuple[PreparedData, StoredGram, Any], indices: Sequence[int]
) -> tuple[Array, Array]:
    """Compute and write some of G's squares, and return their checksums and their totals.

    The totals (n + 1,) are their part of G's diagonal and, last, of its sum of squared entries.
    """
    data, gram, dtype = shared
    all_spans = gram.squares
    spans = [all_spans[index] for index in indices]
    squares = [
        np.zeros((rows.stop - rows.start, columns.stop - columns.start)) for rows, columns in spans
    ]
    for chunk in data.chunks:
        for _, tile in data.reader.tiles(chunk, WIDE_TILE_VOXELS):
            with np.errstate(over="ignore", invalid="ignore"):  # the totals show it
                tile = tile.astype(dtype, copy=False)
                for square, (rows, columns) in zip(squares, spans, strict=True):
                    square += tile[rows] @ tile[columns].T
    totals = np.zeros(gram.n + 1)
    for square, (rows, columns) in zip(squares, spans, strict=True):
        if rows == columns:
            totals[rows] = np.diag(square)
        copies = 1 if rows == columns else 2  # G is symmetric, and only half of it is stored
        totals[-1] += np.vdot(square, square) * copies
    checksums = [gram.write(index, square) for index, square in zip(indices, squares, strict=True)]
    return np.array(checksums), totals


def _power_of_two_up_to(number: int) -> int:
    return 1 << (number.bit_length() - 1)


def _pairwise_sum(terms: Sequence[Any], value: Callable[[Any], Array]) -> Array:
    """Add the terms' values in a fixed tree: first a power of two of them, and then the rest."""
    if len(terms) == 1:
        return value(terms[0])
    split = _power_of_two_up_to(len(terms) - 1)
    total = _pairwise_sum(terms[:split], value)
    total += _pairwise_sum(terms[split:], value)
    return total


def _product(shared: tuple[StoredGram, Array], parts: Sequence[Sequence[int]]) -> Array:
    """Multiply the rows by some parts of G, each of which is a list of squares."""
    gram, rows = shared
    return _pairwise_sum(parts, lambda squares: gram.times(rows, squares=squares))


def _times(engine: Engine, gram: StoredGram, rows: Array) -> Array:
    """Multiply the rows by G, with the same bits on any engine."""
    n_squares = len(gram.offsets)
    squares_per_part = max(_FEWEST_SQUARES, -(-n_squares // _PRODUCT_PARTS))
    parts = batches(range(n_squares), squares_per_part)
    # Each task sends back a whole product, so there are no more than keep the workers busy.
    parts_per_task = _power_of_two_up_to(max(len(parts) // engine.slots(), 1))
    tasks = batches(parts, parts_per_task)
    with threadpool_limits(1):  # between products, the threads go to the algebra
        products = list(engine.silently(_product, (gram, rows), tasks))
        return _pairwise_sum(products, np.asarray)


def decompose_leading(
    engine: Engine, data: PreparedData, gram: StoredGram, count: int
) -> Sample | None:
    """Find `count` components, not yet signed, or None if the values are too large to square.

    A large G is summed in float64 from float32 products. If the spectrum then proves too steep for
    their rounding, it is made again.
    """
    if data.n**2 * data.p >= _ROUGH_FROM:
        sample = _decomposed(engine, data, gram, count, np.float32)
        if sample and float32_error(sample) < _ROUGH_ERROR * sample.d[-1] ** 2:
            return sample
    return _decomposed(engine, data, gram, count, np.float64)


def _write_gram(engine: Engine, data: PreparedData, gram: StoredGram, dtype: Any) -> Array:
    """Write G from products in `dtype`, and return the totals that `_gram_squares` describes."""
    # Every task reads all the data, so there are as few as memory and the workers allow.
    squares = range(len(gram.offsets))
    slots = engine.slots()
    spare_bytes = engine.memory // engine.threads - data.task_bytes
    squares_per_task = max(_FEWEST_SQUARES, spare_bytes // gram.square_bytes)
    rounds = -(-len(squares) // (squares_per_task * slots))
    n_tasks = min(len(squares), rounds * slots)
    parts = [squares[first::n_tasks] for first in range(n_tasks)]
    task_bytes = data.task_bytes + len(parts[0]) * gram.square_bytes

    totals = np.zeros(data.n + 1)
    results = engine.map(_gram_squares, (data, gram, dtype), parts, "Gram matrix", task_bytes)
    for (checksums, part_totals), part in zip(results, parts, strict=True):
        gram.checksums[part] = checksums
        totals += part_totals
    return totals


def _decomposed(
    engine: Engine, data: PreparedData, gram: StoredGram, count: int, dtype: Any
) -> Sample | None:
    totals = _write_gram(engine, data, gram, dtype)
    if not np.isfinite(totals).all():
        return None
    design = data.reader.preparation.design
    times = partial(_times, engine, gram)
    with engine.threaded_algebra(data.n), working("Leading components"):
        values, vectors = leading_pairs(times, design, count, _RESIDUALS[dtype])
    diagonal, sum_of_squares = totals[:-1], totals[-1]
    return samples.from_leading(
        values, vectors, design, data.p, gram.times, diagonal, sum_of_squares
    )
