"""The sample's decomposition, from one pass over the stored data."""

import math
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
from bootpca_cli.stats.pca import rounding
from bootpca_cli.stats.pca import sample as samples
from bootpca_cli.stats.pca.sample import Sample

# Bytes for each entry of an n x n matrix: the matrix, LAPACK's copy, its workspace of twice that
# size, the eigenvectors, and a tenth more.
EIGH_BYTES = 44
_TRIAL_CHUNKS = 4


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


@dataclass(frozen=True)
class _Pass:
    """What a pass is to gather, beside the means."""

    with_gram: bool = True
    whitening: Array | None = None  # with it, the Gram matrix is that of `whitening @ data`
    in_float32: bool = False


@np.errstate(over="ignore", invalid="ignore")  # the callers look for what is not finite
def _accumulate(shared: tuple[TileReader, _Pass], chunks: Sequence[Chunk]) -> _Moments:
    """Gather the moments of some chunks. This is one task of `_gram_pass`."""
    reader, wanted = shared
    n = reader.matrix.n
    whitening = wanted.whitening
    size = n if whitening is None else len(whitening)
    gram = np.zeros((size, size) if wanted.with_gram else (0, 0))
    image_sums = np.zeros(n)
    means = []
    varying = 0
    for chunk in chunks:
        for _, stored in reader.stored(chunk, WIDE_TILE_VOXELS):
            if wanted.in_float32:
                tile, mean = rounding.centred(stored)
            else:
                tile, mean = reader.preparation.apply_with_mean(stored)
            means.append(mean)
            image_sums += tile @ np.ones(tile.shape[1], tile.dtype)
            # Only a voxel that is zero in the first image can be zero throughout.
            all_zero = ~tile[:, tile[0] == 0].any(axis=0)
            varying += tile.shape[1] - int(np.count_nonzero(all_zero))
            if wanted.with_gram:
                samples.add_gram(gram, tile if whitening is None else whitening @ tile)
    return _Moments(gram, image_sums, np.concatenate(means), varying)


def _gram_pass(engine: Engine, data: PreparedData, wanted: _Pass) -> _Moments:
    """Read all the data once."""
    label = "Gram matrix" if wanted.with_gram else "Means"
    if wanted.whitening is not None:
        label = "Refining small components"
    gram_bytes = 8 * data.n**2 if wanted.with_gram else 0
    task_bytes = data.task_bytes + gram_bytes * 3 // 2
    resident_bytes = gram_bytes + 8 * data.p
    shared = (data.reader, wanted)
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
    whitened = _gram_pass(engine, data, _Pass(whitening=(sample.u / sample.d).T)).gram
    with engine.threaded_algebra(shorter_side), working("Second decomposition"):
        return samples.refined(sample, whitened)


def _trial_voxels(data: PreparedData) -> Array:
    """Prepare some voxels from all over the mask: neighbours would be too much alike."""
    chunks = data.chunks[:: math.ceil(len(data.chunks) / _TRIAL_CHUNKS)]
    per_chunk = rounding.TRIAL_VOXELS_PER_IMAGE * data.n // len(chunks)
    parts = [
        data.reader.matrix.read(chunk)[:, :: max(chunk.width // per_chunk, 1)].copy()
        for chunk in chunks
    ]
    return data.reader.preparation.apply(np.hstack(parts))


def _decompose_in_float32(
    engine: Engine, data: PreparedData, k: int
) -> tuple[Sample, _Moments] | None:
    """Find every component from products in float32, or give None if those will not do for k."""
    preparation = data.reader.preparation
    if not (preparation.only_centres and rounding.is_worth_trying(data.n, data.p)):
        return None
    if not rounding.seems_to_hold(_trial_voxels(data), k):
        return None
    moments = _gram_pass(engine, data, _Pass(in_float32=True))
    if not np.isfinite(moments.gram).all():
        return None
    moments.image_sums -= moments.image_sums.mean()
    with engine.threaded_algebra(data.n), working("Decomposition"):
        gram = rounding.doubly_centred(moments.gram)
        del moments.gram
        sample = samples.from_gram(gram, preparation.design, data.p)
    return (sample, moments) if rounding.float32_holds(sample.d**2, data.n, data.p, k) else None


def _decompose_in_float64(
    engine: Engine, data: PreparedData, leading: tuple[StoredGram, int] | None
) -> tuple[Sample, _Moments] | None:
    """Find every component or the leading ones, or give None if their squares overflow."""
    moments = _gram_pass(engine, data, _Pass(with_gram=data.p > data.n and not leading))
    if not (np.isfinite(moments.gram).all() and np.isfinite(moments.image_sums).all()):
        return None
    if leading:
        sample = decompose_leading(engine, data, *leading)
    else:
        sample = _decompose_completely(engine, data, moments)
    return (sample, moments) if sample else None


def decompose_data(
    engine: Engine,
    data: PreparedData,
    precision: float,
    source: str,
    leading: tuple[StoredGram, int] | None = None,
    rounded_maps: int = 0,
) -> Decomposition:
    """Decompose the prepared data, and give each component its sign.

    `precision` is the input's machine epsilon, and `source` names the input in errors. To find
    only the leading components, give `leading`: a file for the Gram matrix, and their number.
    If the data are stored in float32 and need only give so many `rounded_maps`, in float32 too,
    their products may be in float32.
    """
    found = None
    if rounded_maps and not leading:
        found = _decompose_in_float32(engine, data, rounded_maps)
    found = found or _decompose_in_float64(engine, data, leading)
    if not found:
        raise BootpcaError(f"{source}: the values are too large to square. Rescale them.")
    sample, moments = found
    if sample.rank == 0:
        raise BootpcaError(
            f"{source}: nothing varies across the images, so there are no components. Check the "
            "inputs, the mask and any covariates."
        )
    signed = samples.signed(sample, moments.image_sums, precision)
    return Decomposition(signed, moments.mean, moments.image_sums, moments.varying)
