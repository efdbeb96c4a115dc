"""Whether `images_needed` is right, against cohorts of many sizes from known populations.

Usage: python -m benchmarks.images_needed
"""

from functools import cache

import numpy as np

from benchmarks.cohort_measures import draw
from benchmarks.coverage import write_rows
from bootpca_cli.stats.corrected.groups import images_needed
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units

# A population, a sample size, and a component counted from 0.
CASES = [
    *(("1/j", n, 0) for n in (40, 70)),
    *(("1/j", n, 1) for n in (100, 200)),
    *(("j^-1.5", n, 1) for n in (40, 100)),
    *(("weak spikes", n, 1) for n in (40, 60)),
    ("unequal scales", 100, 0),
]


def _spikes(name, n, component, cohorts):
    return [Spikes.of(draw(name, n, seed)[1], component + 1, Units()) for seed in range(cohorts)]


@cache
def really_needed(name, component, cohorts):
    """The n at which four cohorts in five pass, interpolated between sizes a third apart."""
    n, before = 30, (20, 0.0)
    while (
        share := np.mean([each.identifiable[-1] for each in _spikes(name, n, component, cohorts)])
    ) < 0.8:
        n, before = round(1.33 * n), (n, share)
    return round(np.interp(0.8, (before[1], share), (before[0], n)))


def check(name, n, component, cohorts=150):
    """Over the cohorts in which the component is not identifiable, where the report quotes it."""
    needed = really_needed(name, component, cohorts)
    every = [each for each in _spikes(name, n, component, cohorts) if not each.identifiable[-1]]
    counts, bounds = np.array([images_needed(each, n) for each in every])[:, :, -1].T
    estimates, bounds = counts[bounds == 0], counts[bounds == 1]
    quartiles = np.quantile(estimates, [0.25, 0.5, 0.75]) if len(estimates) else [np.nan] * 3
    return {
        "population": name,
        "component": component + 1,
        "n": n,
        "needed": needed,
        **dict(zip(("estimate_q1", "estimate", "estimate_q3"), quartiles, strict=True)),
        "bounds": len(bounds),
        "bound_holds": np.mean(bounds <= needed).round(3) if len(bounds) else np.nan,
    }


if __name__ == "__main__":
    rows = [check(*case) for case in CASES]
    write_rows("images-needed", rows)
    print(*rows, sep="\n")
