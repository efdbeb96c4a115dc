"""The maps of a summary: bootstrap moments and intervals, corrected ones, and adjusted p values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.images.writers import MapSet
from bootpca_cli.io.store.boot_file import Analysis
from bootpca_cli.passes.columns import component_names
from bootpca_cli.passes.folder import OutputFolder
from bootpca_cli.passes.maps import MapJob
from bootpca_cli.passes.options.maps import IntervalOptions
from bootpca_cli.passes.prepared import TILE_VOXELS, WIDE_TILE_VOXELS, PreparedData
from bootpca_cli.stats.bootstrap import pointwise
from bootpca_cli.stats.corrected import loadings as corrected
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import Sample

_CORRECTED = ("_corrected", "_corrected_lower", "_corrected_upper", "_corrected_t")
_NORM_TOLERANCE = 1e-3


@dataclass(frozen=True)
class _MapWeights:
    stem: str
    bootstrap: pointwise.ReplicateWeights
    corrected: corrected.Correction | None
    suffixes: Sequence[str]  # of the corrected maps
    extras: dict[str, Array]  # other maps, as weights (maps, n) on the images


def _tile_maps(plan: _MapWeights, preparation: Preparation, stored: Array) -> dict[str, Array]:
    tile = preparation.for_contrasts(stored) if plan.bootstrap.single else preparation.apply(stored)
    maps = pointwise.summarise(plan.bootstrap, tile)
    if (plan.corrected or plan.extras) and tile.dtype == np.float32:
        tile = preparation.apply(stored)
    if plan.corrected:
        found = corrected.intervals(plan.corrected, plan.corrected.weights @ tile)
        maps |= {suffix: found[suffix] for suffix in plan.suffixes}
    extras = {name: weights @ tile for name, weights in plan.extras.items()}
    return {plan.stem + suffix: values for suffix, values in maps.items()} | extras


def interval_request(
    options: IntervalOptions, double: bool, bound: float = 1.0
) -> pointwise.Request:
    return pointwise.Request(
        options.intervals, options.level, options.percentiles, options.z == "mean", bound, double
    )


def map_job(
    sample: Sample,
    stem: str,
    columns: Sequence[str],
    bootstrap: pointwise.ReplicateWeights,
    correction: corrected.Correction | None = None,
    extras: dict[str, tuple[Sequence[str], Array]] | None = None,
) -> MapJob:
    """`extras` gives further sets of maps by name: their columns, and coordinates (rank, maps)."""
    extras = extras or {}
    wanted = _CORRECTED if "corrected" in bootstrap.request.intervals else _CORRECTED[-1:]
    suffixes = wanted if correction else ()
    layout = {stem + suffix: columns for suffix in (*bootstrap.request.suffixes, *suffixes)}
    layout |= {name: names for name, (names, _) in extras.items()}
    weights = {name: sample.image_weights(a).T for name, (_, a) in extras.items()}
    width = min(bootstrap.tile_width, WIDE_TILE_VOXELS)
    working = (
        8
        * width
        * (bootstrap.columns + 3 * len(bootstrap.influence[0].T if bootstrap.influence else ()))
    )
    held = sum(
        part.nbytes for part in bootstrap.deviations
    ) + 8 * sample.rank * bootstrap.replicates * len(columns)
    return MapJob(
        _tile_maps,
        _MapWeights(stem, bootstrap, correction, suffixes, weights),
        layout,
        width,
        working,
        held,
    )


def check_unit_length(folder: OutputFolder) -> None:
    """A component has length 1 unless the stored data are not those that were decomposed."""
    loadings = folder.maps["pc"].row(0)
    if not abs(np.einsum("i,i", loadings, loadings, dtype=np.float64) - 1) < _NORM_TOLERANCE:
        raise BootpcaError(
            f"{folder.store.path}: corrupt; its data no longer fit its decomposition. Run "
            "`bootpca svd` again."
        )


@dataclass(frozen=True)
class _Largest:
    values: Array

    def __add__(self, other: "_Largest") -> "_Largest":
        return _Largest(np.maximum(self.values, other.values))


def _largest(shared: tuple[corrected.Correction, Array], _: slice, tile: Array) -> _Largest:
    plan, directions = shared
    return _Largest(thresholds.largest_correlations(plan, directions, plan.weights @ tile))


def add_adjusted_p(
    folder: OutputFolder, analysis: Analysis, plan: corrected.Correction, permutations: int
) -> None:
    """Add 1 - p maps, adjusted over the voxels of each component, from the corrected t maps."""
    sample, engine, names = analysis.sample, folder.engine, component_names(plan.k)
    engine.require(
        permutations * sample.n * (32 + 4 * plan.k), f"Holding {permutations:,} permutations"
    )
    directions = thresholds.permuted_scores(
        sample, plan.k, analysis.scheme.strata, analysis.settings["seed"], permutations
    )
    largest = (
        PreparedData.of(analysis.store)
        .total(engine, _largest, (plan, directions), "Permutations", permutations * TILE_VOXELS)
        .values
    )
    scratch = folder.scratch_rows("adjusted", 2 * plan.k, folder.dtype)
    for k in range(plan.k):
        p = thresholds.p_values(folder.maps["pc_corrected_t"].row(k), plan.freedom[k])
        scratch.write_rows(k, 1 - thresholds.family_wise(p, largest[k], sample.freedom)[None])
        scratch.write_rows(plan.k + k, 1 - thresholds.false_discovery(p)[None])
    folder.maps["pc_fwe_corrp"] = MapSet("1 - p, family-wise", names, scratch.row)
    folder.maps["pc_fdr_corrp"] = MapSet("1 - p, FDR", names, lambda k: scratch.row(plan.k + k))
