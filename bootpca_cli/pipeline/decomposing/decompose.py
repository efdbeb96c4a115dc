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

# Bytes for each entry of an n x n matrix: the matrix, LAPACK's copy, its workspace of twice that
# size, the eigenvectors, and a tenth more.
EIGH_BYTES = 44


@dataclass(frozen=True)
class Decomposition:
    """The sample's components, with the summaries of the data that the same pass gave."""

    sample: Sample
    mean: Array  # (p,)
    image_sums: Array  # (n,)
    varying: int  # voxels that are not zero throughout, once prepared


def reserve_decomposition(engine: Engine, n: int, p: int) -> None:
    """Refuse, before the long read, a complete decomposition that will not fit in memory."""
    engine.require(EIGH_BYTES * n * min(n, p), f"The {n:,} x {min(n, p):,} decomposition")


@dataclass
class _Moments:
    """What a pass gathers from w voxels."""

    gram: Array  # its lower triangle; empty if it was not wanted
    image_sums: Array  # (n,)
    mean: Array  # (w,)
    varying: int = 0


def _accumulate(shared: tuple[TileReader, bool, Array | None], chunks: Sequence[Chunk]) -> _Moments:
    """Gather the moments of some chunks. This is one task of `_gram_pass`."""
    reader, with_gram, whitening = shared
    size = reader.matrix.n if whitening is None else len(whitening)
    gram = np.zeros((size, size) if with_gram else (0, 0))
    image_sums = np.zeros(reader.matrix.n)
    means = []
    varying = 0
    for chunk in chunks:
        for _, stored in reader.stored(chunk, WIDE_TILE_VOXELS):
            tile, mean = reader.preparation.apply_with_mean(stored)
            means.append(mean)
            image_sums += tile @ np.ones(tile.shape[1])
            # Only a voxel that is zero in the first image can be zero throughout.
            all_zero = ~tile[:, tile[0] == 0].any(axis=0)
            varying += tile.shape[1] - int(np.count_nonzero(all_zero))
            if with_gram:
                samples.add_gram(gram, tile if whitening is None else whitening @ tile)
    return _Moments(gram, image_sums, np.concatenate(means), varying)


def _gram_pass(
    engine: Engine, data: PreparedData, with_gram: bool, whitening: Array | None = None
) -> _Moments:
    """Read all the data once. With `whitening`, the Gram matrix is that of `whitening @ data`."""
    label = "Gram matrix" if with_gram else "Means"
    if whitening is not None:
        label = "Refining small components"
    gram_bytes = 8 * data.n**2 if with_gram else 0
    task_bytes = data.task_bytes + gram_bytes * 3 // 2
    resident_bytes = gram_bytes + 8 * data.p
    shared = (data.reader, with_gram, whitening)
    parts = engine.map(_accumulate, shared, data.groups, label, task_bytes, resident_bytes)
    total = _Moments(np.zeros(1), np.zeros(data.n), np.empty(data.p))
    for part, group in zip(parts, data.groups, strict=True):
        total.gram = np.add(total.gram, part.gram, out=part.gram)
        total.image_sums += part.image_sums
        total.varying += part.varying
        total.mean[group[0].span.start : group[-1].span.stop] = part.mean
    return total


def _decompose_completely(engine: Engine, data: PreparedData, moments: _Moments) -> Sample:
    """Find every component, with a second pass if the small ones need refining."""
    design = data.reader.preparation.design
    shorter_side = min(data.n, data.p)
    with engine.threaded_algebra(shorter_side), working("Decomposition"):
        if data.p <= data.n:
            return samples.from_rows(data.load(), design, data.p)
        sample = samples.from_gram(moments.gram, design, data.p)
    del moments.gram  # to make room for the second pass
    if not samples.needs_refining(sample):
        return sample
    whitened = _gram_pass(engine, data, with_gram=True, whitening=(sample.u / sample.d).T).gram
    with engine.threaded_algebra(shorter_side), working("Second decomposition"):
        return samples.refined(sample, whitened)


def decompose_data(
    engine: Engine,
    data: PreparedData,
    precision: float,
    source: str,
    leading: tuple[StoredGram, int] | None = None,
) -> Decomposition:
    """Decompose the prepared data, and give each component its sign.

    `precision` is the input's machine epsilon, and `source` names the input in errors. To find
    only the leading components, give `leading`: a file for the Gram matrix, and their number.
    """
    moments = _gram_pass(engine, data, with_gram=data.p > data.n and not leading)
    image_sums = moments.image_sums
    if not (np.isfinite(moments.gram).all() and np.isfinite(image_sums).all()):
        sample = None
    elif leading:
        sample = decompose_leading(engine, data, *leading)
    else:
        sample = _decompose_completely(engine, data, moments)
    if sample is None:
        raise BootpcaError(f"{source}: the values are too large to square. Rescale them.")
    if sample.rank == 0:
        raise BootpcaError(
            f"{source}: nothing varies across the images, so there are no components. Check the "
            "inputs, the mask and any covariates."
        )
    signed = samples.signed(sample, image_sums, precision)
    return Decomposition(signed, moments.mean, image_sums, moments.varying)
