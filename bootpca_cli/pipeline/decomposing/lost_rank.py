"""Says when the rank tolerance has dropped directions in which the data really vary."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import RANK_TOLERANCE, Sample

_COLUMNS_A_TILE = 256
_MATERIAL = 0.01  # of a variable's own spread
_ROUNDINGS = 16


def _count_unexplained(plan: tuple[Preparation, Array], _: slice, stored: Array) -> Array:
    """Variables of which the components that were kept miss a material part, beyond rounding."""
    (preparation, u), stored = plan, stored[:, :: 1 + stored.shape[1] // _COLUMNS_A_TILE]
    values = preparation.values(stored)
    residuals = preparation.residuals(values)[0]
    missed = np.sqrt(np.mean(np.square(residuals - u @ (u.T @ residuals)), axis=0))
    # Medians, since the cause may be one image of enormous values.
    spread = np.median(np.abs(residuals - np.median(residuals, axis=0)), axis=0)
    rounding = _ROUNDINGS * np.finfo(np.float32).eps * np.median(np.abs(values), axis=0)
    return np.array(np.count_nonzero((spread > 0) & (missed > _MATERIAL * spread + rounding)))


def warn_of_dropped_directions(engine: Engine, data: PreparedData, sample: Sample) -> None:
    """For a complete decomposition. Copies and exact sums lower the rank too, and lose nothing."""
    possible = min(sample.dof, sample.p)
    if sample.rank >= possible:
        return
    preparation = data.reader.preparation
    plan = preparation, sample.u
    if data.total(engine, _count_unexplained, plan, "Checking the rank", 8, prepared=False):
        remedy = "" if preparation.unit_variance else " (see --columns and --unit-variance)"
        warn(
            f"Only {sample.rank:,} of {possible:,} possible components were kept, although the "
            f"data vary in more directions: the others' SD is below {RANK_TOLERANCE:g} of the "
            f"first's. Look for an image, or for variables{remedy}, on a far larger scale than "
            "the rest."
        )
