"""The `fixed-effects` step: ellipses for observations that are fixed and measured with noise."""

from dataclasses import replace
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import svd_file
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.inference.analysis import Needs
from bootpca_cli.pipeline.mapping.columns import ColumnValues, component_names
from bootpca_cli.pipeline.mapping.draft import Draft, folder_draft
from bootpca_cli.pipeline.mapping.jobs import MapJob
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.pipeline.resampling.schemes import require_complete, require_volumes
from bootpca_cli.stats.fixed_effects.model import (
    FixedEffectsModel,
    NoiseCheck,
    cross_validation,
    squared_distances,
    suggested_dimensions,
)
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.steps.fixed_effects import methods
from bootpca_cli.steps.fixed_effects.methods import Ellipses
from bootpca_cli.steps.options.fixed_effects import FixedEffects

_NOTICEABLE_SHIFT = 0.5  # in SDs of an ellipse; it takes 95% coverage to about 93%


@recorded_step(FixedEffects)
def fixed_effects(options: FixedEffects, record: Record) -> Path:
    """Write ellipses.tsv, the variables' variability, and their figures, for S = k dimensions."""
    from bootpca_cli.report.commands.fixed_effects import ellipse_maps
    from bootpca_cli.report.plots.style import save

    k = options.k
    store = svd_file.load(Path(options.svd))
    Needs(no_gaps="`fixed-effects`").check(store, "fixed-effects")
    model = _model(store, k, options.debias)
    is_table = store.space.is_table
    first, second = options.dimensions
    if max(first, second) > max(k, 2):
        raise UsageError(f"--dimensions {first},{second} needs -k {max(first, second)} or more.")
    methods.refuse_endless(model, options.method, store.path)

    with folder_draft(options, options.output, "fixed_effects", store, record) as draft:
        data = PreparedData.of(store)
        ellipses = _ellipses(draft, data, model, options)
        centres, ellipses = _centred(model, ellipses, options.method, options.debias)
        columns = _ellipse_columns("score", centres, ellipses.observations, model.row_leverage)
        draft.table("ellipses.tsv", {"image": store.cohort.labels, **columns})
        if is_table:
            _variable_tables(draft, model, ellipses, data.load())
        elif options.maps or options.residuals:
            _variable_maps(draft, model, options.residuals)

        method_gives_variables = is_table and ellipses.variables is not None
        draft.facts = _diagnostics(draft, model) | {
            "k": k,
            "route": ellipses.route,
            "variables_method": options.method if method_gives_variables else "asymptotic",
            "unconverged_cells": ellipses.unconverged,
        }
        variables = draft.written("variables.tsv") if is_table else None
        observations = draft.written("ellipses.tsv")
        figures = ellipse_maps(observations, variables, k, options.level, (first, second))
        for name, figure in figures.items():
            save(figure, draft.staging.path(f"{name}.png"))
    return Path(options.output)


def _ellipses(
    draft: Draft, data: PreparedData, model: FixedEffectsModel, options: FixedEffects
) -> Ellipses:
    """Find the ellipses' covariances by the method that was chosen."""
    if options.method == "asymptotic":
        return Ellipses("first-order covariances in closed form", model.score_covariances())
    if options.method == "bootstrap":
        is_table = draft.store.space.is_table
        return methods.bootstrap(
            draft.engine, data, model, options.replicates, options.seed, is_table, options.debias
        )
    return methods.jackknife(draft.engine, data, model, exact=options.method == "jackknife")


def _model(store: svd_file.Store, k: int, debias: bool) -> FixedEffectsModel:
    """Fit the model of rank k, and refuse a k that leaves no noise, or no signal to debias."""
    require_volumes(store.cohort, store.path, "`fixed-effects`")
    require_complete(store.sample, store.path, "`fixed-effects`")
    # Constant voxels hold no noise, and taking out the image means uses up one more.
    dimensions = store.varying
    if store.provenance["settings"]["image_mean"]:
        dimensions -= 1
    sample = replace(store.sample, p=max(dimensions, store.sample.rank))
    if k >= sample.rank:
        raise BootpcaError(
            f"{store.path}: -k {k} leaves no residual to estimate the noise from; the largest is "
            f"{sample.rank - 1}."
        )
    model = FixedEffectsModel(sample, k)
    if debias and (above_noise := int(np.sum(model.signal_squares > 0))) < k:
        raise BootpcaError(
            f"{store.path}: dimension {above_noise + 1} is no larger than noise alone would make "
            f"it, so --debias leaves nothing of it. The largest -k is {above_noise}."
        )
    return model


def _centred(
    model: FixedEffectsModel, ellipses: Ellipses, method: str, debias: bool
) -> tuple[Array, Ellipses]:
    """Return the centres (n, S) and the ellipses, debiased if asked. If not, warn of any need."""
    shrink = np.sqrt(np.maximum(model.signal_squares, 0)) / model.d
    if not debias:
        squares = squared_distances(model.scores * (1 - shrink), ellipses.observations)
        shift = np.sqrt(np.abs(squares).mean())
        if shift > _NOTICEABLE_SHIFT:
            warn(
                f"Noise has pushed the scores outwards by about {shift:.1f} SDs of their "
                "ellipses, which are therefore off centre. Use --debias."
            )
        return model.scores, ellipses
    # Only first-order variances lack the noise-times-noise term. The bootstrap is debiased within.
    factor = {"asymptotic": 1 / shrink, "bootstrap": np.ones(model.k)}.get(method, shrink)
    covariances = ellipses.observations * np.outer(factor, factor)
    return model.scores * shrink, replace(ellipses, observations=covariances)


def _ellipse_columns(
    name: str, centres: Array, covariances: Array, leverage: Array
) -> ColumnValues:
    k = centres.shape[1]
    pairs = combinations_with_replacement(range(k), 2)
    columns: ColumnValues = {f"{name}_{a + 1}": centres[:, a] for a in range(k)}
    columns |= {f"cov_{a + 1}_{b + 1}": covariances[:, a, b] for a, b in pairs}
    return columns | {"leverage": leverage}


def _variable_tables(
    draft: Draft, model: FixedEffectsModel, ellipses: Ellipses, values: Array
) -> None:
    """Add a matrix's variables.tsv, and the leverage and corrected residual of each cell."""
    store = draft.store
    loadings = model.loadings(values)
    names = np.array(store.space.variables)[store.mask].tolist()
    covariances = ellipses.variables
    if covariances is None:
        covariances = model.variable_covariances(loadings)
    leverage = np.sum(loadings**2, axis=1)
    columns = _ellipse_columns("coordinate", loadings * model.d, covariances, leverage)
    draft.table("variables.tsv", {"variable": names, **columns})
    key = "observation" if "image" in names else "image"
    for name, cells in (
        ("leverages", 1 - model.residuals(values)[1]),
        ("corrected_residuals", model.corrected_residuals(values)),
    ):
        by_variable = dict(zip(names, cells.T, strict=True))
        draft.table(f"{name}.tsv", {key: store.cohort.labels, **by_variable})


def _tile_maps(
    plan: tuple[FixedEffectsModel, bool], preparation: Preparation, stored: Array
) -> dict[str, Array]:
    model, with_residuals = plan
    tile = preparation.apply(stored)
    loadings = model.loadings(tile)
    se = np.sqrt(np.diagonal(model.variable_covariances(loadings), axis1=1, axis2=2))
    maps = {
        "variables": (loadings * model.d).T,
        "variables_se": se.T,
        "variables_leverage": np.sum(loadings**2, axis=1)[None],
    }
    if with_residuals:
        maps["corrected_residuals"] = model.corrected_residuals(tile)
    return maps


def _variable_maps(draft: Draft, model: FixedEffectsModel, with_residuals: bool) -> None:
    """Add maps of the voxels' coordinates, standard errors and leverage."""
    names = component_names(model.k)
    layout = {"variables": names, "variables_se": names, "variables_leverage": ["leverage"]}
    if with_residuals:
        layout["corrected_residuals"] = draft.store.cohort.labels
    draft.compute(MapJob(_tile_maps, (model, with_residuals), layout), "Variable maps")
    draft.add_mean("variables_background")


def _diagnostics(draft: Draft, model: FixedEffectsModel) -> dict[str, Any]:
    """Add cross_validation.tsv, check the model's noise, and return the figures to record."""
    errors = cross_validation(model.sample)
    noise = NoiseCheck.of(model)
    suggested = suggested_dimensions(errors)
    draft.table("cross_validation.tsv", {"dimensions": range(len(errors)), "gcv": errors})
    note(
        f"Noise SD {np.sqrt(model.variance):.4g}. Generalised cross-validation suggests -k "
        f"{suggested}."
    )
    if noise.failed:
        warn(
            f"The residuals behave like {noise.effective_share:.1%} as many independent variables "
            "as there are: the noise is smooth, unequal, or holds more dimensions. The model "
            "assumes otherwise, so the ellipses are too small, by a factor of up to about "
            f"{noise.effective_share**-0.5:.1f} in radius."
        )
    return {
        "noise_sd": np.sqrt(model.variance),
        "residual_freedom": model.dof,
        "suggested_k": suggested,
        "effective_variable_share": noise.effective_share,
        "sphericity_p": noise.p_value,
    }
