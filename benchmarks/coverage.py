"""How often bootpca's verdicts, intervals and thresholds hold, where the truth is known.

Usage: python -m benchmarks.coverage [SCALE] [PROCESSES]
SCALE multiplies the number of cohorts. Every figure, with its Monte Carlo error, goes to
docs/calibration/, and a summary is printed.

It draws 600, 250 and 100 cohorts of 50, 150 and 400 images from each population, with K = 3, B =
100 and 99 permutations, in about half an hour on two cores. Those marked `unseen` played no part in
designing the method. Faint voxels at which the truth is 0 are set beside each real image. Half are
another person's, and half the person's own with a random sign, which keeps how extreme they are.

- 1/j, j^-1.5: Gaussian, with 800 voxels. The j-th eigenvalue falls as named.
- Strong and weak spikes, tied networks: A few components above the noise. The three networks are
  exactly tied.
- Unequal scales, outliers, mild outliers: Each image is scaled at random (SD 0.35 on the log
  scale); 2% are 4 times too large; or 5% are 2.5 times too large.
- Two groups, stratified groups, heavy tails: Component 1 parts two groups, of random or fixed
  sizes; or all scores are t on 5 degrees of freedom.
- Twins, repeated scans, unequal families: Clusters of 2, of 3, and of 1 to 4 alike images,
  resampled whole.
- AR 0.5, AR 0.8: A series whose neighbouring volumes have this correlation, resampled in blocks of
  5 or 10.
- Haxby, thalamus, AOMIC, lesions: Real fMRI volumes, thalamic thickness, regional cortical
  thickness and stroke lesion maps, cut to at most 600 voxels. Cohorts are drawn with replacement,
  so the truth is the whole set's PCA.
- Simulated lesions: Discs of random place and size.

Figures are over the cases that bootpca calls stable, but for the columns that end in `_all`. In
components.tsv, `stable` is the share of components so called, `strong` the corrected interval's
coverage of the largest tenth of the non-zero loadings, and `fwe` the family-wise error at a nominal
5%.

In spans.tsv, the span is that of the first two or three components. `length`, `basis` and `varimax`
are the coverage of the strong voxels of its maps, `pattern` that of a regression on it, and
`region` that of the plain bootstrap's subspace region. `fwe` and `power` are those of each map of
the varimax basis. The power is the share of the strong voxels that pass the family-wise threshold.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cohort_measures import measure
from benchmarks.populations import POPULATIONS, UNSEEN, available
from bootpca_cli.io.tables.tsv import write_tsv

RESULTS = Path(__file__).parents[1] / "docs/calibration"
COHORTS = {50: 600, 150: 250, 400: 100}
VERDICTS = ("stable", "rotates", "noise", "outliers")
FEWEST = 30  # stable cases, for a figure to be shown
_LOADINGS, _AT_LEAST = (0.93, 0.98), (0.92, 1)
BOUNDS = {
    "components": {
        "strong": _LOADINGS,
        **dict.fromkeys(("eigenvalue", "explained", "cone", "ellipse"), _AT_LEAST),
        "fwe": (0, 0.075),
    },
    "spans": {
        **dict.fromkeys(("length", "basis", "varimax", "pattern"), _LOADINGS),
        "region": _AT_LEAST,
        "fwe": (0, 0.075),
    },
}
_MEASURES = {
    "components": (*BOUNDS["components"], "signal", "null", "percentile_strong", "power", "fdr"),
    "spans": (*BOUNDS["spans"], "power"),
}


def summarised(cohorts, measures):
    """From each cohort's cases: over those called stable, and then over all."""
    verdicts = np.array([[case["verdict"] for case in cases] for cases in cohorts])
    row = {"cohorts": len(cohorts), "stable_cases": int(np.sum(verdicts == "stable"))}
    row |= {verdict: np.mean(verdicts == verdict).round(4) for verdict in VERDICTS}
    for name in measures:
        values = np.array([[case.get(name, np.nan) for case in cases] for cases in cohorts], float)
        counted = verdicts == "stable"
        mean = values[counted].mean() if counted.any() else np.nan
        # A cohort's cases are not independent, so the error is over cohorts.
        error = np.linalg.norm(np.sum((values - mean) * counted, axis=1)) / max(counted.sum(), 1)
        row |= {name: np.round(mean, 4), f"{name}_se": error.round(4)}
        row[f"{name}_all"] = values.mean().round(4)
    return row


def study(name, n, cohorts):
    """A row for the components, and one for the spans."""
    components, spans = zip(*(measure(name, n, seed) for seed in range(cohorts)), strict=True)
    key = {"population": name, "unseen": name in UNSEEN, "n": n}
    return {
        "components": key | summarised(components, _MEASURES["components"]),
        "spans": key | summarised([[span] for span in spans], _MEASURES["spans"]),
    }


def _cell(scale, cell):
    return study(*cell, max(2, round(scale * COHORTS[cell[1]])))


def _figure(row, name, bounds):
    if np.isnan(row[name]) or (bounds and row["stable_cases"] < FEWEST):
        return "-"
    text = f"{100 * row[name]:.{int(bounds == _LOADINGS)}f}"
    return f"**{text}**" if bounds and not bounds[0] <= row[name] <= bounds[1] else text


def digest(rows, bounds, others):
    """A line a population, with a figure for each n. Those outside their bounds are bold."""
    columns = {"stable": None, **bounds, **dict.fromkeys(others)}
    print("\n| Population | " + " | ".join(columns) + " |\n" + "| --- " * (len(columns) + 1) + "|")
    for name in dict.fromkeys(row["population"] for row in rows):
        own = [row for row in rows if row["population"] == name]
        cells = (" / ".join(_figure(row, *column) for row in own) for column in columns.items())
        print(f"| {name}{' (unseen)' * (name in UNSEEN)} | " + " | ".join(cells) + " |")


def write_rows(name, rows):
    write_tsv(RESULTS / f"{name}.tsv", {key: [row[key] for row in rows] for key in rows[0]})


def main(scale=1, processes=None):
    names = [name for name in POPULATIONS if available(name)]
    if absent := [name for name in POPULATIONS if name not in names]:
        print(f"Left out, as ../shared/data is absent: {', '.join(absent)}.")
    count = processes and int(processes)
    with ProcessPoolExecutor(count, initializer=threadpool_limits, initargs=(1,)) as pool:
        found = list(pool.map(partial(_cell, float(scale)), product(names, COHORTS)))
    for kind, others in (("components", ["power", "fwe_all"]), ("spans", ["power"])):
        rows = [each[kind] for each in found]
        write_rows(kind, rows)
        digest(rows, BOUNDS[kind], others)


if __name__ == "__main__":
    main(*sys.argv[1:])
