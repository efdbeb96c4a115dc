"""Coverage, false voxels and power of the corrected patterns of `regress`.

Usage: python -m benchmarks.pattern_corrected [COHORTS] > docs/calibration/patterns.tsv

The outcome follows the first component alone, and the regression is on the first two, or for the
regional thicknesses of AOMIC on the first. A cohort is endorsed if there is a clear gap after them,
none rests on outliers, they pass their joint test, and they predict left-out
images better than the mean does.

Each population gives 300 cohorts, and the figures are percentages among those that the verdict
endorses.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.cohort_measures import draw
from benchmarks.pls_corrected import FIRST_SEED, LEVEL, PERMUTATIONS, measures, row, write_table
from benchmarks.populations import WITH_FAILURES
from bootpca_cli.pipeline.resampling.diagnostics import inherited_caveats
from bootpca_cli.stats.bootstrap.replicates import ReplicateProblem, solve
from bootpca_cli.stats.bootstrap.resampling import count_draws
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.permutation.association import Tally
from bootpca_cli.stats.regression import linear, logistic
from bootpca_cli.stats.regression.logistic import probability
from bootpca_cli.stats.regression.overall import Overall
from bootpca_cli.stats.simulation.trial import Trial

K, REPLICATES = 2, 20
# Whether it is logistic, and the slope for an SD of the first component.
MODELS = {"Linear": (False, 1), "Logistic": (True, 1.5), "Logistic, AUC 0.94": (True, 3.5)}
DESIGNED_ON = {
    "strong spikes": 60,
    "j^-1.5": 100,
    "unequal families": 120,
    "mild outliers, skewed": 100,
    "thalamus": 100,
}
# These were first run once the method was fixed.
HELD_OUT = {
    "heavy tails": 120,
    "repeated scans": 120,
    "AR 0.5": 150,
    "stratified groups": 120,
    "aomic": 100,
    "aomic with failed scans": 100,
}


def predicts(sample, scheme, k, outcome, log_odds, seed):
    overall = Overall.of(sample, k, outcome, scheme)
    if Tally.of(overall.test, overall.draw_permutations(PERMUTATIONS, seed)).p > 0.05:
        return False
    counts = count_draws([scheme.draw(seed, b) for b in range(REPLICATES)], sample.n)
    a = solve(ReplicateProblem.of(sample, k), counts).a
    fits = (logistic if log_odds else linear).fit(sample, a, counts, outcome, 0)
    if log_odds:
        chances, baseline = probability(fits.predictions), probability(fits.baseline)
        fits = replace(fits, predictions=chances, baseline=baseline)
    return linear.OutOfBag.of(fits, counts, outcome).gains_beyond_chance(Units.of(scheme), LEVEL)


def trial(name, n, cohort, log_odds, slope, seed):
    population, (data, sample, rng) = WITH_FAILURES[name], cohort
    scheme, truth = population.scheme(n), population.truth
    pattern = slope * truth.components[0] / np.sqrt(truth.eigenvalues[0])
    outcome = data @ pattern + rng.standard_normal(n)
    if log_odds:
        outcome = 1.0 * (rng.random(n) < probability(data @ pattern - 0.5))
    k = 1 if name.startswith("aomic") else K
    found = CorrectedPattern.of(sample, Units.of(scheme), k, outcome, 0, LEVEL, log_odds)
    if not (found.identifiable and predicts(sample, scheme, k, outcome, log_odds, seed)):
        return "withheld", None
    if inherited_caveats(
        Trial.of(sample, scheme, k, LEVEL, REPLICATES, seed).diagnostics, range(k)
    ):
        return "withheld", None
    return "predicts", measures(found, data, pattern.round(12), 0, seed)


def rows(cohorts=300):
    for name, n in (DESIGNED_ON | HELD_OUT).items():
        trials = {model: [] for model in MODELS}
        for seed in range(FIRST_SEED, FIRST_SEED + int(cohorts)):
            cohort = draw(name, n, seed)
            for model, settings in MODELS.items():
                trials[model].append(trial(name, n, cohort, *settings, seed))
        for model, found in trials.items():
            yield {"model": model} | row(f"{name}, {n}", name in HELD_OUT, "predicts", found)


if __name__ == "__main__":
    write_table(rows(*sys.argv[1:]))
