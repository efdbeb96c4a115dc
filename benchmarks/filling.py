"""Whether intervals and thresholds hold once gaps are filled. See docs/validation.md.

Usage: python -m benchmarks.filling [COHORTS] > docs/calibration/filling.tsv
Cohorts of 100 and of 300 (half as many) come from two populations, and lose values in each of
several ways. Every other cohort has two covariates, which act on all variables.

Figures are percentages. `offered` is of the cohorts whose gaps are not refused, and `clear` of
their stable components that have no caveat about the gaps. Coverage is that of the larger half of
the true values among the variables that have gaps: on PC1, on later components, on the saliences of
one behaviour, and on the pattern of a regression. `fwe` is the family-wise error of each, and
`compare_fwe` that of the difference between two random halves. Columns that end in `_all` count
PC1 whatever was refused or doubted, to show why. `later_cases` counts the stable later components.
"""

import sys
from collections import defaultdict
from itertools import product
from types import SimpleNamespace

import numpy as np

from benchmarks import compare, pls_corrected
from benchmarks.cohort_measures import family_wise
from benchmarks.pls_cohorts import Cohort
from benchmarks.populations import POPULATIONS, available
from bootpca_cli.limits import MOST_FILLED
from bootpca_cli.stats.association.confounding import with_gaps
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.comparison.difference import DifferenceMaps
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.eigenvalues import explained_interval
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import LARGEST, Corrected
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import column_basis
from bootpca_cli.stats.pca import filling
from bootpca_cli.stats.pca.prepare import Preparation
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.simulation.trial import Trial, covers

K, LEVEL, REPLICATES, FLIPS = 2, 0.95, 40, 99
# The share of the variables that have gaps, the share of the people who lack each, and which.
LOSSES = {
    "none": (1, 0, "random"),
    "2% of all": (1, 0.02, "random"),
    "30% of a third": (1 / 3, 0.3, "random"),
    "30% of all": (1, 0.3, "random"),
    "15% of a seventh, in a block": (0.14, 0.15, "block"),
    "15% of a third, in a block": (1 / 3, 0.15, "block"),
    "30% of half, in a block": (0.5, 0.3, "block"),
    "the lowest 15% of a third": (1 / 3, 0.15, "low"),
}
COLUMNS = (
    *("offered", "clear", "pc1", "later", "eigenvalue", "explained", "fwe", "pls", "pls_fwe"),
    *("regress", "regress_fwe", "compare_fwe", "pc1_all", "eigenvalue_all"),
)


def with_gaps_made(rng, data, loss):
    """Return the data with NaN, and which variables may have them."""
    share_of_variables, share_of_people, which = loss
    n, p = data.shape
    chosen = rng.permutation(p) < share_of_variables * p
    keys = {"random": rng.random((n, p)), "block": rng.random((n, 1)), "low": data}[which]
    gaps = keys.argsort(axis=0).argsort(axis=0) < round(share_of_people * n)
    return np.where(gaps & chosen, np.nan, data), chosen


def coverage(maps, index, truth, chosen):
    """That of the larger half of the true values which are not 0, among the chosen variables."""
    sizes = np.abs(truth) * chosen
    strong = sizes >= np.median(sizes[sizes > 1e-12])
    ends = [maps[f"_corrected_{end}"][index] for end in ("lower", "upper")]
    return covers(ends, truth)[strong].mean()


def has_no_caveat(gaps, data, maps):
    losses = filling.weighted_gaps(gaps) @ filling.loss_weights(maps).T
    follows = with_gaps(data @ maps.T, losses, np.arange(len(data)))
    return (follows == 0) & (filling.inflation(losses) == 0)


def any_false(maps, suffix, truth):
    passed = thresholds.family_wise(maps[suffix][0], maps[LARGEST][0]) <= 0.05
    return passed[np.abs(truth) < 1e-12].any()


def _questions(cohort, sample, gaps, truth, chosen, seed):
    """Yield the measures of `pls`, `regress` and `compare`. The behaviour follows PC1."""
    data, n = cohort.images, sample.n
    flips = Flips.of(n, seed, FLIPS)
    saliences = pls_corrected.corrected(cohort)[3]
    outcome = cohort.behaviours[:, 0]
    pattern = CorrectedPattern.of(sample, Units.of(cohort.scheme), 1, outcome, 0, LEVEL)
    slopes = truth.components[0] / np.sqrt(truth.eigenvalues[0])
    for name, source, true in (("pls", saliences, cohort.pattern), ("regress", pattern, slopes)):
        maps = Corrected(source, flips).maps(data)
        if maps["_corrected_t"].any() and has_no_caveat(gaps, data, maps["_corrected"])[0]:
            yield name, coverage(maps, 0, true * np.sign(true @ maps["_corrected"][0]), chosen)
            yield f"{name}_fwe", any_false(maps, "_corrected_t", true)

    people = np.arange(n)
    halves = SimpleNamespace(voxels=data, unmapped=data[:, :0], covariates=cohort.design)
    halves.is_other, halves.clusters = people >= n // 2, people
    voxels, groups, found = compare.compared(halves, False, seed)
    for each in found[:1]:
        maps = Corrected(DifferenceMaps(groups, [each.difference], LEVEL), flips).maps(voxels)
        yield "compare_fwe", any_false(maps, "_t", np.zeros(len(slopes)))


def measures(name, n, loss, seed):
    """Yield the name and the value of each measure that one cohort gives."""
    rng = np.random.default_rng([n, seed])
    population = POPULATIONS[name]
    truth, complete = population.truth, population.draw(rng, n)
    behaviour = complete @ truth.components[0] / np.sqrt(truth.eigenvalues[0]) + rng.normal(size=n)
    covariates = rng.normal(size=(n, 2 * (seed % 2)))
    effects = rng.normal(size=(covariates.shape[1], complete.shape[1])) * complete.std(axis=0)
    stored, chosen = with_gaps_made(rng, complete + covariates @ effects, loss)
    design = column_basis(np.column_stack([np.ones(n), covariates]))
    data = Preparation(np.ones(n), np.zeros(n), design, fills=True).apply(stored)
    gaps = np.isnan(stored)
    distortions = filling.distortions(gaps, filling.weighted_gaps(gaps).mean(axis=1))
    is_offered = loss[1] <= MOST_FILLED and distortions.max() <= filling.MOST_DISTORTION
    yield "offered", is_offered

    sample = from_gram(data @ data.T, design, data.shape[1])
    scheme = Scheme.independent(n)
    trial = Trial.of(sample, scheme, K, LEVEL, REPLICATES, seed)
    spikes = trial.diagnostics.spikes
    correction = Correction.of(sample, spikes, LEVEL)
    maps = Corrected(correction).maps(data)
    own = sample.coordinates(data)[:K]
    true = truth.components[:K] * np.sign(np.vecdot(own, truth.components[:K]))[:, None]
    variances = data.var(axis=0)
    added = gaps.mean(axis=0) @ variances / variances.sum()
    ratios = np.array(explained_interval(sample, spikes, LEVEL)[1:]) / (1 - added)
    eigenvalues = covers(trial.eigenvalues["corrected"], truth.eigenvalues[:K])
    explained = covers(ratios, truth.eigenvalues[:K] / truth.total)
    passed = family_wise(trial, correction, data, seed) <= 0.05
    is_clear = has_no_caveat(gaps, data, own)
    for k, component in enumerate(trial.diagnostics.components):
        if component.verdict != "stable":
            continue
        if k == 0:
            yield "pc1_all", coverage(maps, 0, true[0], chosen)
            yield "eigenvalue_all", eigenvalues[0]
        if is_offered:
            yield "clear", is_clear[k]
        if is_offered and is_clear[k]:
            yield "later" if k else "pc1", coverage(maps, k, true[k], chosen)
            yield from (("eigenvalue", eigenvalues[k]), ("explained", explained[k]))
            yield "fwe", passed[k, np.abs(true[k]) < 1e-12].any()
    if is_offered and trial.diagnostics.components[0].verdict == "stable":
        alike = np.zeros(n, int)
        cohort = Cohort(data, behaviour[:, None], design, alike, alike, scheme, true[0], False)
        yield from _questions(cohort, sample, gaps, truth, chosen, seed)


def rows(cohorts=200):
    for name, loss, n in product(filter(available, ("strong spikes", "aomic")), LOSSES, (100, 300)):
        found = defaultdict(list)
        for seed in range(int(cohorts) // (1 if n == 100 else 2)):
            for column, value in measures(name, n, LOSSES[loss], seed):
                found[column].append(value)
        cells = {"population": name, "missing": loss, "n": n, "cohorts": len(found["offered"])}
        cells["later_cases"] = len(found["later"])
        for column in COLUMNS:
            cells |= pls_corrected.percent(column, found[column])
        yield cells


if __name__ == "__main__":
    pls_corrected.write_table(rows(*sys.argv[1:]))
