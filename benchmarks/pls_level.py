"""How often `pls` and `regress` call noise significant at 5%, in percent of cohorts.

Usage: python -m benchmarks.pls_level [ROWS] > docs/calibration/pls-level.tsv
The first null LV is tested with no real LV, and after one. There are 60 images of 300 voxels unless
the study says otherwise, and the noise has equal eigenvalues (white), or ones that fall as 1/j or
1/j^2. The first two studies have 1,000 cohorts and a Monte Carlo error of 0.7, and the rest 400 and
1.1.

Each test has the default 1,000 permutations, and stops once it cannot be significant.
"""

import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pls_cohorts import Setting, cohort
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.permutation.association import Tally
from bootpca_cli.stats.pls.hypotheses import Hypotheses
from bootpca_cli.stats.pls.standardised import standardised
from bootpca_cli.stats.regression.overall import Overall

DECAYS = (0, 1, 2)
STRENGTH = 3
MAIN_COHORTS, COHORTS = 1000, 400


def significant(test, rearrange):
    tally = Tally.of(test, rearrange(100, 0))
    for batch in range(1, 10):
        if tally.p * (1 + tally.count) > 0.05 * 1001:
            return False
        tally += Tally.of(test, rearrange(100, batch))
    return tally.p <= 0.05


def _last_is_significant(own, problem, k, seed):
    hypotheses = Hypotheses.of(problem, own.scheme)

    def rearrange(count, batch):
        return hypotheses.draw_permutations(own.conditions, count, 10 * seed + batch)

    return all(significant(test, rearrange) for test in list(hypotheses.tests(k))[::-1])


def first_null(own, real, seed):
    return _last_is_significant(own, own.problem(own.sample), 1 + real, seed)


def with_correlations(own, real, seed):
    scaled = standardised(own.model, own.images)
    sample = from_gram(scaled @ scaled.T, own.model.nuisance, scaled.shape[1])
    return _last_is_significant(own, own.problem(sample), 1 + real, seed)


def contrast(*weights):
    column = np.array(weights)[:, None] / np.linalg.norm(weights)
    return lambda own, _, seed: _last_is_significant(own, own.problem(own.sample, column), 1, seed)


def regression(outcome_of):
    def trial(own, _, seed):
        overall = Overall.of(own.sample, 3, outcome_of(own.behaviours[:, 3]), own.scheme)
        return significant(
            overall.test, lambda count, b: overall.draw_permutations(count, 10 * seed + b)
        )

    return trial


TASK = Setting(task=True, groups=(20, 20, 20))
RARE = regression(lambda values: 1.0 * (values > np.quantile(values, 0.85)))
STUDIES = {
    "Four behaviours": (Setting(), first_null),
    "Three groups": (TASK, first_null),
    "`--correlation`": (Setting(), with_correlations),
    "20 people": (Setting(n=20), first_null),
    "Correlated behaviours, four covariates": (
        Setting(correlated=True, covariates=True),
        first_null,
    ),
    "Log-normal images and behaviours": (Setting(skewed=True), first_null),
    "Three outliers in both": (Setting(outliers=True), first_null),
    "Sites that shift both, as strata": (Setting(strata=True), first_null),
    "Families of one to four": (Setting(families=True), first_null),
    "Time series of 120, blocks of 6": (Setting(n=120, series=True), first_null),
    "Behaviours in two groups of 15": (Setting(groups=(15, 15)), first_null),
    "Groups of 10, 20, 30; the first twice as noisy": (
        replace(TASK, groups=(10, 20, 30), noisier=2),
        first_null,
    ),
    "Two groups of 10 in three conditions": (
        replace(TASK, groups=(10, 10), conditions=3),
        first_null,
    ),
    "A null contrast of groups": (replace(TASK, covariates=True), contrast(1, -2, 1)),
    "A null contrast of behaviours": (Setting(), contrast(0.6, -0.8, 0, 0)),
    "`regress`, families and covariates": (
        Setting(families=True, covariates=True),
        regression(np.array),
    ),
    "`regress`, 9 patients, outliers": (Setting(outliers=True), RARE),
}


def false_positives(setting, trial, real, cohorts):
    seeds = range(1_000_000, 1_000_000 + cohorts)
    return np.mean([trial(cohort(setting, STRENGTH * real, seed), real, seed) for seed in seeds])


def main(rows):
    kinds = [noise + lv for noise in ("white", "1/j", "1/j^2") for lv in ("", "_after_a_real_lv")]
    print("study", *kinds, sep="\t")
    for row, (name, (setting, trial)) in enumerate(STUDIES.items()):
        if rows and row not in rows:
            continue
        count = MAIN_COHORTS if row < 2 else COHORTS
        cells = [
            f"{100 * false_positives(replace(setting, decay=decay), trial, real, count):.1f}"
            for decay in DECAYS
            for real in (0, 1)
        ]
        print(name, *cells, sep="\t", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main([int(row) for row in sys.argv[1:]])
