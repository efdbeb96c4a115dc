"""The API's calls that take or return arrays."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.declaration import Argument, Flag, Options, step
from bootpca_cli.engine.options import RunningOptions
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.store import boot_file, svd_file
from bootpca_cli.io.tables.matrices import NamedArray
from bootpca_cli.paths import InMemory
from bootpca_cli.pipeline.inference.analysis import MapFamily
from bootpca_cli.pipeline.inference.driver import add_maps
from bootpca_cli.pipeline.mapping.columns import component_names
from bootpca_cli.pipeline.mapping.options import PLAIN_INTERVALS, IntervalOptions
from bootpca_cli.pipeline.options import BootFile, MovedSvd, Seed, SvdFile
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.resampling.diagnostics import for_inference
from bootpca_cli.stats.bootstrap import regions, scores
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.steps.api.in_memory import Bootstrapping, bootstrapping, in_keywords
from bootpca_cli.steps.summarize.components import corrected_components, replicated_components


@dataclass(frozen=True, repr=False)
class BootstrapResult:
    """`maps` has the summary folder's images by name (pc, pc_se, ...), each (K, p)."""

    maps: dict[str, Array]
    mean: Array  # (p,)
    eigenvalues: Array  # (K,)
    scores: Array  # (n, K)
    A: Array  # (B, rank, K)
    singular_values: Array  # (B, K)
    indices: Array  # (B, n)

    def __repr__(self) -> str:
        (n, k), cosines = self.scores.shape, np.abs(np.diagonal(self.A, axis1=1, axis2=2))
        cones = regions.degrees(regions.cone_cosines(cosines, 0.95))
        rows = (
            f"  pc{j + 1}: eigenvalue {value:.4g}, 95% of replicates within {cone:.0f} degrees"
            for j, (value, cone) in enumerate(zip(self.eigenvalues, cones, strict=True))
        )
        size = f"n = {n:,}, p = {len(self.mean):,}, K = {k}, B = {len(self.A):,}"
        return "\n".join([f"BootstrapResult({size})", *rows, f"  maps: {', '.join(self.maps)}"])


@dataclass(frozen=True)
class _BootstrapPca(IntervalOptions, RunningOptions):
    data: Annotated[ArrayLike, Argument("n observations by p variables.", array=True)]
    k: Annotated[int, Argument("Leading components to bootstrap.")] = 3
    replicates: Annotated[int, Argument("Replicates, unless `indices` gives them.")] = 1000
    _: KW_ONLY
    seed: Seed = 0
    intervals: Annotated[
        Sequence[str], Flag("Any of moment, percentile, bca and corrected.", "KINDS")
    ] = PLAIN_INTERVALS
    indices: Annotated[
        ArrayLike | None, Flag("Use these resamples (B, n), counted from 0.", array=True)
    ] = None


@dataclass(frozen=True)
class _ReplicateScores(Options):
    boot: BootFile
    _: KW_ONLY
    drawn_only: Annotated[bool, Flag("Also score the images that a replicate left out.")] = True
    svd: MovedSvd = None


@dataclass(frozen=True)
class _Reconstruct(Options):
    svd: SvdFile
    k: Annotated[int, Argument("Leading components to add to the fit.")]
    images: Annotated[Sequence[int] | None, Argument("Rows, counted from 0. Default: all.")] = None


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


def _checked_data(data: ArrayLike) -> Array:
    try:
        values = np.asarray(data, order="C")
        # Truth values are numbers, and NumPy takes pandas' nullable numbers as objects.
        is_nullable = all(dtype.kind in "biuf" for dtype in getattr(data, "dtypes", [values.dtype]))
        if values.dtype.kind in "bO" and is_nullable:
            values = values.astype(float)
    except (TypeError, ValueError):  # as for a list of images
        values = np.array(None)
    if (
        values.ndim != 2
        or len(values) < limits.MIN_IMAGES
        or values.size == 0
        or values.dtype.kind not in "iuf"
    ):
        raise BootpcaError(
            f"data must be real numbers of shape (n, p) with n >= 3, not {values.dtype} of shape "
            f"{values.shape}. BootstrapPCA takes images."
        )
    if np.ma.is_masked(data) or not all(np.isfinite(row).all() for row in values):
        raise BootpcaError(
            "data has values that are masked or not finite. Leave out their rows or columns."
        )
    return values


@step(_BootstrapPca)
def bootstrap_pca(options: _BootstrapPca) -> BootstrapResult:
    """The whole analysis of an array of n observations by p variables. It writes no file."""
    values = _checked_data(options.data)
    k = options.k
    resamples = None
    if options.indices is not None:
        resamples = _checked_indices(options.indices, len(values))
    keywords = asdict(IntervalOptions.of(options)) | asdict(RunningOptions.of(options))
    keywords |= {"k": k, "seed": options.seed}
    keywords["replicates"] = options.replicates if resamples is None else len(resamples)
    matrix = {"matrix": InMemory("data", NamedArray(values)), "transpose": False}
    with (
        in_keywords({name: name for name in keywords}),
        bootstrapping("data", keywords | matrix, resamples) as work,
    ):
        maps = _component_maps(work)
        mean = work.boot.store.read_mean()
    sample, replicates = work.boot.sample, work.boot.replicates
    return BootstrapResult(
        maps,
        mean,
        sample.eigenvalues[:k],
        sample.scores(k),
        replicates.a[:],
        replicates.singular_values,
        np.array(work.resamples, int),
    )


def _component_maps(work: Bootstrapping) -> dict[str, Array]:
    """The maps that a summary has, without the time that its tables and verdicts take."""
    boot, options, draft = work.boot, work.options, work.draft
    k = boot.replicates.k
    fitted = replace(boot, sample=for_inference(boot.sample))
    corrected = None
    if "corrected" in options.kinds:
        spikes = Spikes.of(fitted.sample, k, Units.of(boot.scheme))
        corrected = corrected_components(draft, fitted, spikes, options)
    replicated = replicated_components(draft, boot, options)
    family = MapFamily("pc", component_names(k), len(work.resamples), replicated, corrected)
    add_maps(draft, family, options.level)
    return {name: maps.stacked() for name, maps in draft.maps.items() if maps.series}


@step(_ReplicateScores)
def replicate_scores(options: _ReplicateScores) -> Array:
    """Score each image in each replicate, as (B, n, K).

    With `drawn_only`, an image is NaN in the replicates that did not draw it.
    """
    boot = boot_file.load(Path(options.boot), options.svd)
    counts = boot.replicates.counts
    all_scores = scores.projected(boot.sample, boot.replicates.a, counts)
    if not options.drawn_only:
        return all_scores
    if reduction := boot.sample.reduction:
        counts = reduction.of_runs(counts)
    return scores.in_sample(all_scores, counts)


@step(_Reconstruct)
def reconstruct(options: _Reconstruct) -> Array:
    """Rebuild images (images, p) from the mean, the covariates' fit and the first k components.

    Voxel scaling is undone; smoothing, logs and image means are not.
    """
    store = svd_file.load(Path(options.svd))
    limits.check_range("k", options.k, 0, store.sample.rank)
    rows = np.arange(store.sample.images)
    if options.images is not None:
        rows = rows[list(options.images)]
    data = PreparedData.of(store)
    u = store.sample.u[:, : options.k]
    u_of_rows = store.sample.by_image(u)[rows]
    result = np.empty((len(rows), data.p))
    for span, stored in data.stored_tiles():
        values = store.preparation.values(stored)
        residuals = store.preparation.residuals(values)[0]
        fit = 0 if store.sample.reduction else (values - residuals)[rows]
        result[:, span] = fit + u_of_rows @ (u.T @ residuals)
    return result
