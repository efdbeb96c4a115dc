"""How often the tests and intervals of `compare` hold, where the truth is known.

Usage: python -m benchmarks.compare [SCALE] [PROCESSES]
SCALE multiplies the number of cohorts. Every figure goes to docs/calibration/compare.tsv.
"""

import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.compare_populations import POPULATIONS, UNSEEN, Halves, K
from benchmarks.coverage import write_rows
from benchmarks.populations import DATA
from bootpca_cli.stats.comparison.difference import DifferenceMaps, parts_of
from bootpca_cli.stats.comparison.groups import match, split
from bootpca_cli.stats.comparison.verdict import Comparison
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.thresholds import family_wise
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import column_basis, procrustes, project_out
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.simulation.trial import Trial

LEVEL, REPLICATES, FLIPS = 0.95, 40, 99
# By the true cosine: cohorts are drawn until so many comparisons have a p value, or up to so many.
SIZES = {1.0: (300, 1200), 0.95: (80, 200), 0.8: (80, 200)}
MEASURES = (
    *(
        "rejects",
        "cosine_covered",
        "lower_holds",
        "ratio_covered",
        "fwe",
        "map_covered",
        "map_found",
        "agrees",
    ),
    *("raw", "corrected", "lower"),
)
_ZERO = 1e-10


def _clear(group, span):
    """The first rule for stability, which spares the replicates of a cohort that fails it."""
    return Spikes.of(group.sample, span.stop, Units.of(group.scheme), span).identifiable[span].all()


def compared(cohort, span, seed):
    """The prepared voxels, the groups, and the comparisons that get a p value."""
    n = len(cohort.voxels)
    design = column_basis(np.column_stack([np.ones(n), cohort.covariates]))
    data = project_out(design, np.hstack([cohort.voxels, cohort.unmapped]))
    whole = from_gram(data @ data.T, design, data.shape[1])
    groups = split(whole, cohort.is_other, cohort.clusters)
    pairs = match(whole, groups, K, [range(K)] * span)[-1 if span else 0 :]
    if not any(all(map(_clear, groups, pair)) for pair in pairs):
        return data, groups, []
    depths = [max(K, *(own.stop for own in spans)) for spans in zip(*pairs, strict=True)]
    by_group = [
        Trial.of(group.sample, group.scheme, k, LEVEL, REPLICATES, seed).diagnostics
        for group, k in zip(groups, depths, strict=True)
    ]
    parts = parts_of(groups, whole.scores(), np.float64)
    found = [Comparison.of(groups, by_group, parts, pair, LEVEL) for pair in pairs]
    return (
        data[:, : cohort.voxels.shape[1]],
        groups,
        [own for own in found if own.difference.errors],
    )


def measure(population, cosine, rng, seed):
    """A row of MEASURES for each comparison that gets a p value."""
    cohort = population.draw(rng, cosine)
    voxels, groups, found = compared(cohort, population.span, seed)
    flips = Flips.of(cohort.clusters.max() + 1, seed, FLIPS)
    for own in found:
        span = own.difference.pair[0]
        maps = Corrected(DifferenceMaps(groups, [own.difference], LEVEL), flips).maps(voxels)
        # Two components that have turned far may be matched either way round.
        overlaps = np.abs(cohort.components[1] @ maps["_other"][0])
        partner = [overlaps.argmax()] if cosine < 1 and len(span) == 1 else span
        reference, other = cohort.components[0][span], cohort.components[1][partner]
        reference = procrustes(maps["_reference"] @ reference.T) @ reference
        other = procrustes(reference @ other.T) @ other
        true, truth = np.mean(np.vecdot(reference, other)).round(9), other - reference
        ratio = cohort.variances[1][partner].sum() / cohort.variances[0][span].sum()
        passed = np.array(list(map(family_wise, maps["_t"], maps[LARGEST]))) <= 1 - LEVEL + _ZERO
        null = np.abs(truth) < _ZERO
        yield (
            own.verdict == "differs",
            own.cosine[1] <= true <= own.cosine[2],
            own.cosine[1] <= true,
            own.ratio[1] <= ratio <= own.ratio[2],
            (passed & null).any(axis=1).mean(),
            np.mean((maps["_lower"] - _ZERO <= truth) & (truth <= maps["_upper"] + _ZERO)),
            (passed & ~null).any(axis=1).mean(),
            own.verdict == "agrees",
            own.raw_cosine,
            *own.cosine[:2],
        )


def study(scale, cell):
    (name, cosine), rows, cohorts = cell, [], 0
    population, (wanted, most) = POPULATIONS[name], np.multiply(scale, SIZES[cosine])
    while len(rows) < wanted and cohorts < most:
        rng = np.random.default_rng([zlib.crc32(name.encode()), round(100 * cosine), cohorts])
        rows += measure(population, cosine, rng, cohorts)
        cohorts += 1
    means = np.mean(rows, axis=0) if rows else np.full(len(MEASURES), np.nan)
    return {
        "population": name,
        "unseen": name in UNSEEN,
        "sizes": "{} and {}".format(*population.sizes),
        "true_cosine": cosine,
        "cohorts": cohorts,
        "tested": len(rows),
        "share_tested": round(len(rows) / cohorts / (1 if population.span else K), 3),
        **dict(zip(MEASURES, means.round(3), strict=True)),
    }


def main(scale=1, processes=None):
    names = [name for name, own in POPULATIONS.items() if DATA.is_dir() or not own.is_real]
    if absent := [name for name in POPULATIONS if name not in names]:
        print(f"Left out, as ../shared/data is absent: {', '.join(absent)}.")
    halved = [name for name in names if isinstance(POPULATIONS[name], Halves)]
    cells = [(name, cosine) for name in names for cosine in ([1.0] if name in halved else SIZES)]
    count, rows = processes and int(processes), []
    print("population, true cosine, tested, share tested,", ", ".join(MEASURES))
    with ProcessPoolExecutor(count, initializer=threadpool_limits, initargs=(1,)) as pool:
        for row in pool.map(partial(study, float(scale)), cells):
            rows.append(row)
            figures = (f"{row[key]:6.3f}" for key in ("share_tested", *MEASURES))
            print(f"{row['population']:34} {row['true_cosine']:4} {row['tested']:4}", *figures)
    write_rows("compare", rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
