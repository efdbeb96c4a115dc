"""The sample's decomposition, from one pass over the stored data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.io.store.gram import StoredGram
from bootpca_cli.messages import working
from bootpca_cli.pipeline.decomposing.leading import decompose_leading
from bootpca_cli.pipeline.reading.prepared import WIDE_TILE_VOXELS, PreparedData, TileReader
from bootpca_cli.stats.pca import sample as samples
from bootpca_cli.stats.pca.sample import Sample

# For each of n x n: the matrix, LAPACK's copy, its workspace of two, the vectors, and a tenth more.
EIGH_BYTES = 44


@dataclass(frozen=True)
class Decomposition:
    sample: Sample
    mean: Array  # (p,)
    image_sums: Array  # (n,)
    varying: int  # voxels that are not zero throughout, once prepared


def reserve(engine: Engine, n: int, p: int) -> None:
    """Say before the long read if the whole decomposition will not fit."""
    engine.require(EIGH_BYTES * n * min(n, p), f"The {n:,} x {min(n, p):,} decomposition")


@dataclass
class _Moments:
    """What a pass gathers from w voxels."""

    gram: Array  # lower triangle; empty if it was not wanted
    image_sums: Array  # (n,)
    mean: Array  # (w,)
    varying: int = 0


def _accumulate(shared: tuple[TileReader, bool, Array | None], chunks: Sequence[Chunk]) -> _Moments:
    reader, wanted, whitening = shared
    size = reader.matrix.n if whitening is None else len(whitening)
    gram, sums = np.zeros((size * wanted,) * 2), np.zeros(reader.matrix.n)
    means, varying = [], 0
    for chunk in chunks:
        for _, stored in reader.stored(chunk, WIDE_TILE_VOXELS):
            tile, mean = reader.preparation.apply_with_mean(stored)
            means.append(mean)
            sums += tile @ np.ones(tile.shape[1])
            varying += tile.shape[1] - int(np.count_nonzero(~tile[:, tile[0] == 0].any(axis=0)))
            if wanted:
                samples.add_gram(gram, tile if whitening is None else whitening @ tile)
    return _Moments(gram, sums, np.concatenate(means), varying)


def _gram_pass(
    engine: Engine, data: PreparedData, wanted: bool, whitening: Array | None = None
) -> _Moments:
    square = 8 * data.n**2 * wanted
    label = "Gram matrix" if wanted else "Means"
    if whitening is not None:
        label = "Refining small components"
    each, held = data.task_bytes + square * 3 // 2, square + 8 * data.p
    parts = engine.map(
        _accumulate, (data.reader, wanted, whitening), data.groups, label, each, held
    )
    total = _Moments(np.zeros(1), np.zeros(data.n), np.empty(data.p))
    for part, group in zip(parts, data.groups, strict=True):
        total.gram = np.add(total.gram, part.gram, out=part.gram)
        total.image_sums += part.image_sums
        total.varying += part.varying
        total.mean[group[0].span.start : group[-1].span.stop] = part.mean
    return total


def _whole(engine: Engine, data: PreparedData, found: _Moments) -> Sample:
    design, small = data.reader.preparation.design, min(data.n, data.p)
    with engine.threaded_algebra(small), working("Decomposition"):
        if data.p <= data.n:
            return samples.from_rows(data.load(), design, data.p)
        sample = samples.from_gram(found.gram, design, data.p)
    del found.gram
    if not samples.needs_refining(sample):
        return sample
    whitened = _gram_pass(engine, data, True, (sample.u / sample.d).T).gram
    with engine.threaded_algebra(small), working("Second decomposition"):
        return samples.refined(sample, whitened)


def decompose_data(
    engine: Engine,
    data: PreparedData,
    precision: float,
    source: str,
    leading: tuple[StoredGram, int] | None = None,
) -> Decomposition:
    """`precision` is the input's machine epsilon, and `source` names the input in errors."""
    found = _gram_pass(engine, data, wanted=data.p > data.n and not leading)
    sums, sample = found.image_sums, None
    if np.isfinite(found.gram).all() and np.isfinite(sums).all():
        sample = (
            decompose_leading(engine, data, *leading) if leading else _whole(engine, data, found)
        )
    if sample is None:
        raise BootpcaError(f"{source}: the values are too large to square. Rescale them.")
    if sample.rank == 0:
        raise BootpcaError(
            f"{source}: nothing varies across the images, so there are no components. Check the "
            "inputs, the mask and any covariates."
        )
    return Decomposition(samples.signed(sample, sums, precision), found.mean, sums, found.varying)
