"""Which images or variables stand far apart from the rest. The limits are bootpca's own.

Each image's figures are noted as it is read, before any smoothing or logarithm. They are taken over
the mask or, with the default mask, over the first image's non-zero voxels.

- `blank`: It has one value throughout.
- `mis-scaled`: The root mean square of its non-zero values is far from the others', beyond a gap of
  1.6 times, and at least 1.8 times above or below their median (6 times if they vary much). Or a
  tenfold gap parts it from the median, as when a whole site used other units.
- `duplicate`: It has exactly the values of an earlier image.
- `cropped`: It has far fewer non-zero voxels than the others, and under 85% of their median. Or it
  alone costs the mask a tenth of its voxels, and five times what the median image does.

"Far" is six robust standard deviations (from the median absolute deviation) on a log scale, and is
judged only with six images or more. The first three flags need ten voxels or more. Rows of a matrix
get those three too, unless its numbers are whole. Maps that are mostly zero, as lesions are, are
never `blank` or `cropped`.
"""

import numpy as np

from bootpca_cli.arrays import Array

_SD_PER_MAD = 1.4826
_FAR = 6.0  # robust SDs from the median, on a log scale
_FEWEST_FOR_SPREAD = 6  # images
FEWEST_VALUES = 10  # with fewer, rows that are alike or flat are no surprise

# Mis-scaled images
_SCALE_FACTORS = 1.8, 6.0  # the least and the most that is asked, as times the median
_SCALE_STEP = 1.6  # the gap that must part a far image from the median
_SCALE_GAP = 10.0  # a gap that is enough by itself

# Cropped images
_LEAST_COVERAGE = 0.85  # of the median count of voxels
_COSTLY_SHARE = 0.1  # of the mask
_TIMES_USUAL_COST = 5.0

# Variables that swamp the others
_SWAMPING_SD = 10.0  # times the median SD
_SWAMPING_STEP = 2.0  # the gap below them, as a ratio of SDs
_SWAMPING_SHARE = 0.8  # of the total variance
_MOST_UNSTEADY = 8  # volumes
_SETTLED_VOLUMES = 40
_BRIGHT_SDS = 7
_BRIGHT_SHARE = 0.01


def far_limit(logs: Array) -> float:
    """Return the distance from their median at which a value is far."""
    return float(_FAR * _SD_PER_MAD * np.median(np.abs(logs - np.median(logs))))


def _is_far(logs: Array) -> Array:
    return np.asarray(np.abs(logs - np.median(logs)) > far_limit(logs))


def scale_ratios(sizes: Array) -> Array:
    """Return each image's size over the usual one where that is suspect, and otherwise 1.

    A size that is not finite and positive is passed over.
    """
    ratios = np.ones(len(sizes))
    usable = np.isfinite(sizes) & (sizes > 0)
    if np.count_nonzero(usable) < 3:
        return ratios
    logs = np.log(sizes[usable])
    ordered = np.sort(logs)
    middle = ordered[(len(logs) - 1) // 2]

    def beyond_a_gap(factor: float) -> Array:
        """Say which sizes a gap of more than this factor parts from the middle one."""
        edges = ordered[1:][np.diff(ordered) > np.log(factor)]
        groups = np.searchsorted(edges, logs, "right")
        middle_group = np.searchsorted(edges, middle, "right")
        return np.asarray(groups != middle_group)

    # A whole site in other units widens the spread that should show it, but leaves a gap.
    suspect = beyond_a_gap(_SCALE_GAP)
    if len(logs) >= _FEWEST_FOR_SPREAD:
        # People's own sizes have a long tail, which seldom leaves a gap.
        limit = np.clip(1.5 * far_limit(logs), *np.log(_SCALE_FACTORS))
        suspect |= _is_far(logs) & beyond_a_gap(_SCALE_STEP) & (np.abs(logs - middle) > limit)
    ratios[usable] = np.where(suspect, np.exp(logs - middle), 1)
    return ratios


def cropped(present: Array, costs: Array, kept: int) -> Array:
    """Say which images are cropped.

    `present` (n,) counts each image's non-zero voxels, and `costs` (n,) those that it alone takes
    from a mask of `kept` voxels.
    """
    flagged = np.zeros(len(present), bool)
    if len(present) >= _FEWEST_FOR_SPREAD:
        flagged |= _is_far(np.log1p(present)) & (present < _LEAST_COVERAGE * np.median(present))
    if kept > 0:
        costly = costs > _COSTLY_SHARE * (kept + costs)
        flagged |= costly & (costs > _TIMES_USUAL_COST * np.median(costs))
    return flagged


def swamping(variances: Array) -> Array:
    """Return the few variables whose SD dwarfs the usual one, if they have most of the variance."""
    ordered = np.sort(variances[variances > 0])
    usual = ordered[(len(ordered) - 1) // 2] if len(ordered) else 0.0
    limit = _SWAMPING_SD**2 * usual
    large = np.flatnonzero(variances > limit)
    # They stand above a gap, unlike the tail of a long range of sizes in one unit.
    just_above_gaps = ordered[1:][ordered[1:] > _SWAMPING_STEP**2 * ordered[:-1]]
    apart = variances >= just_above_gaps[just_above_gaps > limit].min(initial=np.inf)
    are_few = len(large) <= most_swamping(len(variances))
    if are_few and variances[apart].sum() > _SWAMPING_SHARE * variances.sum():
        return large
    return np.empty(0, np.intp)


def most_swamping(p: int) -> int:
    """Return how many of p variables can swamp the rest. More are the data themselves."""
    return max(10, p // 100)


def unsteady_count(means: Array) -> int:
    """Count the volumes at the start of a series, with these means (T,), that are too bright.

    They are set against the volumes that follow soon, so that a slow drift does not count. A series
    that was centred has no brightness.
    """
    settled = means[_MOST_UNSTEADY : _MOST_UNSTEADY + _SETTLED_VOLUMES]
    if len(settled) < _MOST_UNSTEADY:
        return 0
    level = np.median(settled)
    spread = np.std(settled)
    if not level > 10 * spread:
        return 0
    is_bright = means[:_MOST_UNSTEADY] - level > max(_BRIGHT_SDS * spread, _BRIGHT_SHARE * level)
    return int(np.cumprod(is_bright).sum())
