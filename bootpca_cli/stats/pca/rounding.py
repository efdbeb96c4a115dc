"""When the Gram matrix may be computed in float32, a tile at a time. It is bootpca's own.

A tile's product errs by about 2e-7 of its entries, whose root mean square is |eigenvalues| / n. The
tiles are added in float64, so their errors, which have no common sign, shrink with their number.
What is left matters beside the smallest eigenvalue, since every component serves the bootstrap.
It also turns a component by its ratio to the gap to the next, which is tiny among those of noise.

Values that repeat, as in lesion maps, are rounded the same way again and again, so their errors do
not shrink. They are left to float64.
"""

import numpy as np

from bootpca_cli.arrays import Array

_FEWEST_VOXELS = 50_000  # thirty tiles; and with fewer there is little time to be saved
_FEWEST_IMAGES = 64  # with fewer, reading takes the pass's time, and the product next to none
_VOXELS_PER_IMAGE = 100  # so many repay the trial
_MOST_STEEPNESS = 5  # the errors are then 1e-7 to 2e-6 of the smallest eigenvalue
_MOST_REPEATS = 0.02  # the share of a voxel's values that equal another
_LEAST_GAP = 0.5  # of the entries' root mean square
_SQUARES = 1e-20, 1e20  # a voxel's mean square on any component must lie between these
TRIAL_VOXELS_PER_IMAGE = 4


def is_worth_trying(n: int, p: int) -> bool:
    """Say whether there are so many images and voxels that float32 would save time."""
    return n >= _FEWEST_IMAGES and p >= max(_FEWEST_VOXELS, _VOXELS_PER_IMAGE * n)


def float32_holds(squares: Array, n: int, p: int, k: int, allowance: float = 1) -> bool:
    """Say whether centred data (n, p) with these squared singular values, in order, allow it.

    The first k components are to be mapped.
    """
    if not k < n - 1 <= len(squares):
        return False
    smallest = squares[n - 2]
    least, most = _SQUARES
    if not least < smallest / p <= squares[0] / p < most:
        return False
    entries = np.linalg.norm(squares) / n
    are_apart = np.all(-np.diff(squares[: k + 1]) >= _LEAST_GAP * entries)
    return bool(are_apart and entries <= allowance * _MOST_STEEPNESS * smallest)


def seems_to_hold(trial: Array, k: int) -> bool:
    """Judge by some prepared voxels (n, w) whether a pass in float32 is worth making."""
    n, width = trial.shape
    gram = trial @ trial.T
    varying = np.sort(trial[:, trial.any(axis=0)], axis=0)
    repeats = np.count_nonzero(varying[1:] == varying[:-1])
    if repeats > _MOST_REPEATS * varying.size or not np.isfinite(gram).all():
        return False
    # Among few voxels, chance lowers the smallest eigenvalue to the edge of Marchenko and Pastur.
    edge = (1 - np.sqrt(min(n / width, 0.5))) ** 2
    return float32_holds(np.linalg.eigvalsh(gram)[::-1], n, width, k, allowance=1 / edge)


def centred(values: Array) -> tuple[Array, Array]:
    """Centre float32 values (n, w) in float32, and return them with their mean (w,) in float64.

    The rounding of each mean is left in them, and `doubly_centred` takes it out.
    """
    averaging = np.full(len(values), 1 / len(values), np.float32)
    rough_mean = averaging @ values
    # A constant voxel's computed mean can miss its value in the last digits.
    candidates = np.flatnonzero(values[0] == values[-1])
    constant = candidates[(values[:, candidates] == values[0, candidates]).all(axis=0)]
    rough_mean[constant] = values[0, constant]
    tile = values - rough_mean
    return tile, np.add(rough_mean, averaging @ tile, dtype=np.float64)


def doubly_centred(lower_triangle: Array) -> Array:
    """Return the Gram matrix that the data would have with each voxel's mean exactly 0."""
    gram = np.tril(lower_triangle) + np.tril(lower_triangle, -1).T
    gram -= gram.mean(axis=0)
    gram -= gram.mean(axis=1, keepdims=True)
    return gram
