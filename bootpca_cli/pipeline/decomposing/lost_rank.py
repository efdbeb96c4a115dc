"""Says when the rank tolerance has dropped directions in which the data really vary."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import RANK_TOLERANCE, Sample

_COLUMNS_PER_TILE = 256  # at most so many of a tile's variables are checked
_MATERIAL = 0.01  # of a variable's own spread
_ROUNDINGS = 16  # float32 rounding errors that a value may have gathered


def _count_unexplained(shared: tuple[Preparation, Array], _: slice, stored: Array) -> Array:
    """Count the variables of which the kept components miss a material part, beyond rounding."""
    preparation, u = shared
    step = 1 + stored.shape[1] // _COLUMNS_PER_TILE
    values = preparation.values(stored[:, ::step])
    residuals = preparation.residuals(values)[0]
    missed = np.sqrt(np.mean(np.square(residuals - u @ (u.T @ residuals)), axis=0))
    # Medians, since the cause may be one image of enormous values.
    spread = np.median(np.abs(residuals - np.median(residuals, axis=0)), axis=0)
    rounding = _ROUNDINGS * np.finfo(np.float32).eps * np.median(np.abs(values), axis=0)
    return np.array(np.count_nonzero((spread > 0) & (missed > _MATERIAL * spread + rounding)))


def warn_of_dropped_directions(engine: Engine, data: PreparedData, sample: Sample) -> None:
    """Warn if a complete decomposition has too low a rank to reproduce the data.

    Copies and exact sums lower the rank too, but they lose nothing and so bring no warning.
    """
    possible = min(sample.dof, sample.p)
    if sample.rank >= possible:
        return
    preparation = data.reader.preparation
    shared = (preparation, sample.u)
    if data.total(engine, _count_unexplained, shared, "Checking the rank", 8, prepared=False):
        remedy = "" if preparation.unit_variance else " (see --columns and --unit-variance)"
        warn(
            f"Only {sample.rank:,} of {possible:,} possible components were kept, although the "
            f"data vary in more directions: the others' SD is below {RANK_TOLERANCE:g} of the "
            f"first's. Look for an image, or for variables{remedy}, on a far larger scale than "
            "the rest."
        )
