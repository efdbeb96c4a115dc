"""The passes over the voxels that --correlation needs, since it leaves the sample's span."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.store.chunks import Chunk
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.kernels import library
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.reading.prepared import TILE_VOXELS, PreparedData, TileReader
from bootpca_cli.stats.bootstrap.pointwise import Request
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.latent_influence import rescaling
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.pls.latent import Latent, Problem
from bootpca_cli.stats.pls.models import Behavioural
from bootpca_cli.stats.pls.standardised import Correlations, standardised, summaries

_FLOAT32_RANGE = 0.02  # a latent variable with a smaller share of M's length needs float64


def _grams(model: Behavioural, _: slice, tile: Array) -> Array:
    """Return Z Z', Z X' and the rescaling terms side by side, for a tile X standardised as Z."""
    scaled = standardised(model, tile)
    return np.hstack([scaled @ scaled.T, scaled @ tile.T, rescaling(model, scaled)])


def standardised_problem(
    engine: Engine, store: Store, model: Behavioural, contrasts: Array | None
) -> tuple[Problem, Array]:
    """Return the problem of the standardised voxels, and the sum of their `rescaling` terms."""
    n = store.sample.n
    products = model.behaviours.shape[1] * model.width
    task_bytes = 8 * (2 * n * n + products * (n + TILE_VOXELS))
    sums = PreparedData.of(store).total(engine, _grams, model, "Standardising", task_bytes)
    gram, cross, rescaled = np.split(sums, [n, 2 * n], axis=1)
    with engine.threaded_algebra(n):
        span = from_gram(gram, model.nuisance, store.sample.p)
    images = project_out(model.design, span.coordinates(cross).T)
    return Problem(model, span.scores(), images, contrasts), rescaled.copy()


@dataclass(frozen=True)
class _Plan:
    """What every chunk's task needs to map the saliences."""

    reader: TileReader
    correlations: Correlations  # of the sample, the replicates, and then any jackknife
    replicates: int
    rotation: Array
    request: Request
    scheme: Scheme


def _chunk_maps(plan: _Plan, chunk: Chunk) -> tuple[Array, Array, str]:
    """Return the chunk's maps (suffixes K, w), its part of each M M', and which kernels ran."""
    replicates = slice(1, 1 + plan.replicates)
    m = len(plan.rotation)
    maps = []
    products = np.zeros((plan.replicates, m, m))
    for _, stored in plan.reader.stored(chunk, plan.correlations.tile_width):
        cross = plan.correlations(plan.reader.preparation.apply(stored))
        products += cross[replicates] @ cross[replicates].mT
        saliences = (plan.rotation.T @ cross).reshape(len(cross), -1)
        left_out = saliences[replicates.stop :]
        influence = plan.scheme.influence(left_out) if len(left_out) else None
        by_suffix = summaries(plan.request, saliences[0], saliences[replicates], influence)
        in_order = [by_suffix[suffix] for suffix in plan.request.suffixes]
        maps.append(np.reshape(in_order, (-1, stored.shape[1])))
    return np.hstack(maps), products, library.chosen_name()


def add_maps(
    draft: Draft,
    model: Behavioural,
    latent: Latent,
    counts: Array,
    scheme: Scheme,
    request: Request,
    names: Sequence[str],
) -> Array:
    """Add the saliences' maps to the folder, and return each replicate's M M' (B, m, m)."""
    data = PreparedData.of(draft.store)
    layout = {"salience" + suffix: names for suffix in request.suffixes}
    draft.check_free(layout)
    jackknife = [scheme.jackknife_counts()] if "bca" in request.intervals else []
    within_range = latent.singular_values.min() > _FLOAT32_RANGE * np.sqrt(latent.total)
    single = within_range and not (request.double or jackknife)
    correlations = Correlations.of(model, np.vstack([np.ones(data.n), counts, *jackknife]), single)
    rotation = latent.rotation.astype(correlations.dtype)
    plan = _Plan(data.reader, correlations, len(counts), rotation, request, scheme)
    scratch = draft.scratch_rows("saliences", len(layout) * latent.k, draft.dtype)
    products = np.zeros((len(counts), model.width, model.width))
    task_bytes = data.task_bytes + correlations.working_bytes + 2 * products.nbytes
    task_bytes += 16 * scratch.rows * data.reader.matrix.width
    parts = draft.engine.map(
        _chunk_maps, plan, data.chunks, "Voxel summaries", task_bytes, correlations.nbytes
    )
    for (maps, chunk_products, kernels), chunk in zip(parts, data.chunks, strict=True):
        scratch.write_rows(0, maps, chunk.span.start)
        products += chunk_products
        draft.note_kernels(kernels)
    draft.add_rows(scratch, layout)
    return products
