"""The power spectra of scores, over runs that may have gaps and differ in repetition time.

This way of pooling them is bootpca's own.
"""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.arrays import Array

_FREQUENCIES = 200


def mean_spectra(runs: Sequence[tuple[Array, Array]], trs: Array) -> tuple[Array, Array]:
    """Return frequencies (f,) and the mean power (f, K) over the runs.

    Each run is its volumes' numbers (T,) and their scores (T, K). A gap counts as the run's mean.
    """
    k = runs[0][1].shape[1]
    frequencies = np.linspace(0, 0.5 / trs.max(), _FREQUENCIES)
    total_power = np.zeros((_FREQUENCIES, k))
    for (volumes, scores), tr in zip(runs, trs, strict=True):
        padded = np.zeros((max(np.ptp(volumes) + 1, 2 * _FREQUENCIES), k))
        padded[volumes - volumes.min()] = scores - scores.mean(axis=0)
        run_power = np.abs(np.fft.rfft(padded, axis=0)) ** 2 * tr / len(scores)
        run_frequencies = np.fft.rfftfreq(len(padded), tr)
        resampled = [np.interp(frequencies, run_frequencies, column) for column in run_power.T]
        total_power += np.column_stack(resampled)
    return frequencies, total_power / len(runs)
