"""The tables of a summary. All come from the low-dimensional replicates."""

import numpy as np

from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.pipeline.mapping.columns import (
    Columns,
    by_component,
    component_names,
    long_form,
    spread_columns,
)
from bootpca_cli.stats.bootstrap import regions, scores
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected.eigenvalues import eigenvalue_interval, explained_interval
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.stability import variability as stability

_DRAWS_SHOWN = 30
_ROWS_AT_ONCE = 256
_COORDINATES_SHOWN = 15


def components(boot: Bootstrapped, spikes: Spikes, level: float, corrected: bool) -> Columns:
    sample, replicates, k = boot.sample, boot.replicates, boot.replicates.k
    ratio = sample.explained[:k]
    columns: Columns = {"component": range(1, k + 1)}
    for name, estimate, drawn in (
        ("eigenvalue", sample.eigenvalues[:k], replicates.eigenvalues),
        ("explained_ratio", ratio, replicates.explained),
        ("cumulative_ratio", np.cumsum(ratio), np.cumsum(replicates.explained, axis=1)),
    ):
        spread = Spread.of(estimate, drawn, level)
        columns |= spread_columns(name, spread) | {f"{name}_percent_bias": spread.percent_bias}
    intervals = {"eigenvalue": eigenvalue_interval, "explained_ratio": explained_interval}
    for name in intervals if corrected else ():
        ends = (f"{name}_corrected{end}" for end in ("", "_lower", "_upper"))
        columns |= dict(zip(ends, intervals[name](sample, spikes, level), strict=True))
    cones = regions.cone_cosines(replicates.cosines, level)
    variances = regions.rotation_variances(replicates.a, sample.rank)
    norms = np.full(k, np.nan)
    if not boot.conditional:
        norms = regions.subspace_thresholds(replicates.a, level)
    return columns | {
        "cone_cosine": cones,
        "cone_degrees": regions.degrees(cones),
        "subspace_norm": norms,
        "variability": stability.variability(replicates.cosines),
        "rotation_share": regions.rotation_share(variances),
    }


def spectrum(boot: Bootstrapped) -> Columns:
    eigenvalues = boot.sample.eigenvalues
    numbers = range(1, len(eigenvalues) + 1)
    return {
        "component": numbers,
        "eigenvalue": eigenvalues,
        "explained_ratio": boot.sample.explained,
    }


def replicate_eigenvalues(boot: Bootstrapped) -> Columns:
    values = boot.replicates.eigenvalues
    return {"replicate": range(len(values)), **by_component(values)}


def rotation(boot: Bootstrapped, level: float) -> Columns:
    a, rank = boot.replicates.a, boot.sample.rank
    own, starts = np.eye(rank, a.shape[2]), range(0, rank, _ROWS_AT_ONCE)
    rows = (slice(start, min(start + _ROWS_AT_ONCE, rank)) for start in starts)
    spread = Spread.joined([Spread.of(own[some], a[:, some], level) for some in rows])
    return long_form(spread, {"on_component": range(1, rank + 1)}, "sample", 1)


def rotation_draws(boot: Bootstrapped) -> Columns:
    shown = min(max(_COORDINATES_SHOWN, boot.replicates.k + 2), boot.sample.rank)
    a = boot.replicates.a[:_DRAWS_SHOWN, :shown]
    replicate, on, component = (index.ravel() for index in np.indices(a.shape))
    return {
        "replicate": replicate,
        "component": component + 1,
        "on_component": on + 1,
        "weight": a.ravel(),
    }


def influence(boot: Bootstrapped) -> Columns:
    found = scores.ImageInfluence.of_images(boot.sample, boot.replicates.k)
    names = component_names(boot.replicates.k)
    return {
        "image": boot.store.cohort.labels,
        **{f"{name}_share": found.shares[:, j] for j, name in enumerate(names)},
        "dominates": [" ".join(np.array(names)[row]) for row in found.dominant],
        "residual": found.residual,
        "residual_z": found.residual_z,
        "outlier": found.outliers,
    }
