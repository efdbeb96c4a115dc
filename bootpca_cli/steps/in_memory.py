"""The API's calls that take or return arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.files import PathLike
from bootpca_cli.io.store import boot_file, svd_file
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.stats.bootstrap import pointwise, scores
from bootpca_cli.stats.bootstrap.resampling import Scheme, count_draws
from bootpca_cli.stats.corrected import loadings as corrected
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.steps.decompose import decompose, reserve
from bootpca_cli.steps.engine import Compute, open_engine
from bootpca_cli.steps.loading_maps import map_job
from bootpca_cli.steps.options import IntervalOptions, take
from bootpca_cli.steps.outputs import component_names, compute_maps
from bootpca_cli.steps.passes import PreparedData, TileReader
from bootpca_cli.steps.replicating import checked_replicates, jackknife

_CHUNK_WIDTH = 4096


@dataclass(frozen=True)
class BootstrapResult:
    """`maps` has the summary folder's images by name (pc, pc_se, ...), each (K, p)."""

    maps: dict[str, Array]
    mean: Array  # (p,)
    eigenvalues: Array  # (K,)
    scores: Array  # (n, K)
    A: Array  # (B, rank, K)
    singular_values: Array  # (B, K)
    indices: Array  # (B, n)


@dataclass(frozen=True)
class _HeldMatrix:
    values: Array
    width: int = _CHUNK_WIDTH
    chunk_bytes: int = 0

    @property
    def n(self) -> int:
        return len(self.values)

    def read(self, chunk: Chunk) -> Array:
        return self.values[:, chunk.span]


def _checked_indices(indices: ArrayLike, n: int) -> Array:
    rows = np.asarray(indices)
    if (
        rows.ndim != 2
        or rows.size == 0
        or rows.shape[1] != n
        or rows.dtype.kind not in "iu"
        or rows.min() < 0
        or rows.max() >= n
    ):
        raise UsageError(
            f"indices must be integers from 0 to {n - 1}, of shape (B, {n}); the shape is "
            f"{rows.shape}."
        )
    return rows


def bootstrap_pca(
    data: ArrayLike,
    k: int = 3,
    replicates: int = 1000,
    *,
    seed: int = 0,
    indices: ArrayLike | None = None,
    **options: Any,
) -> BootstrapResult:
    """The whole analysis of an array of n observations by p variables, with no files."""
    intervals, values = take(IntervalOptions, options), np.asarray(data)
    if (
        values.ndim != 2
        or len(values) < limits.MIN_IMAGES
        or values.size == 0
        or values.dtype.kind not in "iuf"
    ):
        raise BootpcaError(
            f"data must be real numbers of shape (n, p) with n >= 3, not {values.dtype} of shape "
            f"{values.shape}."
        )
    if np.ma.is_masked(data) or not all(np.isfinite(row).all() for row in values):
        raise BootpcaError(
            "data has values that are masked or not finite. Leave out their rows or columns."
        )
    (n, p), scheme = values.shape, Scheme.independent(len(values))
    given = None if indices is None else _checked_indices(indices, n)
    limits.check_job(k, replicates if given is None else len(given), seed, n)
    drawn = np.array([scheme.draw(seed, b) for b in range(replicates)]) if given is None else given
    spans = [slice(start, min(start + _CHUNK_WIDTH, p)) for start in range(0, p, _CHUNK_WIDTH)]
    preparation = Preparation(np.ones(n), np.zeros(n), np.full((n, 1), n**-0.5))
    held = PreparedData(
        TileReader(_HeldMatrix(values), preparation),
        [Chunk(i, span, span) for i, span in enumerate(spans)],
    )
    with open_engine(Compute(**options)) as engine:
        reserve(engine, n, p)
        fit = decompose(
            engine, held, float(np.finfo(np.result_type(values.dtype, np.float32)).eps), "data"
        )
        sample = fit.sample
        solved = checked_replicates(engine, sample, count_draws(list(drawn), n), k, "data")
        influence = (
            scheme.influence(jackknife(engine, sample, scheme, k))
            if "bca" in intervals.intervals
            else None
        )
        plan = pointwise.ReplicateWeights.of(
            sample,
            np.eye(sample.rank, k),
            solved.a,
            intervals.request(values.dtype != np.float32),
            influence,
        )
        correction = (
            corrected.Correction.of(sample, Spikes.of(sample, k), intervals.level)
            if "corrected" in intervals.intervals
            else None
        )
        job = map_job(sample, "pc", component_names(k), plan, correction)
        rows = np.hstack(
            [maps for maps, _ in compute_maps(engine, held, job, "Voxel summaries", np.float64)]
        )
    maps = {name: rows[span.start : span.stop] for name, span in job.rows.items()}
    return BootstrapResult(
        maps,
        fit.mean,
        sample.eigenvalues[:k],
        sample.scores(k),
        solved.a,
        solved.singular_values,
        drawn,
    )


def replicate_scores(
    boot: PathLike, *, drawn_only: bool = True, svd: PathLike | None = None
) -> Array:
    """(B, n, K): each image's scores in each replicate; NaN where not drawn, if `drawn_only`."""
    analysis = boot_file.load(Path(boot), svd)
    replicates = analysis.replicates
    every = scores.projected(analysis.sample, replicates.a, replicates.counts)
    return scores.in_sample(every, replicates.counts) if drawn_only else every


def reconstruct(svd: PathLike, k: int, images: Sequence[int] | None = None) -> Array:
    """(images, p): the mean and covariates' fit plus the first k components, over the mask.

    Voxel scaling is undone; smoothing, logs and image means are not.
    """
    store = svd_file.load(Path(svd))
    limits.check_range("k", k, 0, store.sample.rank)
    rows = np.arange(store.sample.n)[slice(None) if images is None else list(images)]
    data, u = PreparedData.of(store), store.sample.u[:, :k]
    result = np.empty((len(rows), data.p))
    for chunk in data.chunks:
        for span, stored in data.reader.stored(chunk):
            values = store.preparation.values(stored)
            residuals = store.preparation.residuals(values)[0]
            result[:, span] = (values - residuals)[rows] + u[rows] @ (u.T @ residuals)
    return result
