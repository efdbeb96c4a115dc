"""Corrected intervals and family-wise p values for the means of regions. bootpca's own."""

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected, CorrectedSource, Null
from bootpca_cli.stats.corrected.thresholds import family_wise


def regional_inference(
    source: CorrectedSource, null: Null | None, means: Array
) -> dict[str, Array]:
    """Return by suffix the corrected maps (K, R) of the prepared images' regional means (n, R).

    With a null, `_p_fwe` allows for the R regions of each map.
    """
    maps = Corrected(source, null).maps(np.ascontiguousarray(means))
    if null:
        pairs = enumerate(zip(maps["_corrected_t"], maps.pop(LARGEST), strict=True))
        maps["_p_fwe"] = np.array(
            [family_wise(t, null.as_sample_t(largest, k)) for k, (t, largest) in pairs]
        )
    return maps
