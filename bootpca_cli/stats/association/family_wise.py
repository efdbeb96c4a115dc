"""Family-wise p values for a table of associations, by the least p value of each permutation.

The method is Westfall and Young's single step, and its use here is bootpca's own. The people's
scores are permuted whole against all the columns at once, so it holds for skewed scores, outliers
and columns that go together.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.association.correlation import Association
from bootpca_cli.stats.bootstrap.resampling import generator

_STREAM = (0, 23)
_NUMBERS_AT_ONCE = 1 << 21
_ROUNDING = 1e-9  # so that a permutation that changes nothing ties with the sample


def family_wise_p(
    scores: Array, measures: Sequence[Callable[[Array], Association]], permutations: int = 999
) -> Array:
    """Return the adjusted p values (columns, K) of scores (n, K), given each column's measure."""
    n, k = scores.shape
    rng = generator(0, *_STREAM)
    least = []
    batch = max(_NUMBERS_AT_ONCE // scores.size, 1)
    for start in range(0, permutations, batch):
        orders = [rng.permutation(n) for _ in range(min(batch, permutations - start))]
        permuted = np.hstack([scores[order] for order in orders])
        p_values = np.min([measure(permuted).p for measure in measures], axis=0)
        least.append(p_values.reshape(-1, k).min(axis=1))
    observed = np.array([measure(scores).p for measure in measures])
    reached = np.searchsorted(np.sort(np.concatenate(least)), observed * (1 + _ROUNDING), "right")
    return np.asarray((1 + reached) / (1 + permutations))
