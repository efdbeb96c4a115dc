"""Coverage, false voxels and power of corrected saliences.

Usage: python -m benchmarks.pls_corrected [COHORTS] > docs/calibration/saliences.tsv

Figures are percentages among the cohorts that are called `reliable`, and those that have a target
have their Monte Carlo SE. A population is left once a fifth of COHORTS have been called so.

Each population gives 400 `reliable` cohorts, or as many as there are in 2,000. Figures are
percentages among those. The strong voxels are the larger half of those that are not 0, and the
power is the share of them that pass the family-wise threshold.
"""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.pls_populations import DESIGNED_ON, HELD_OUT
from bootpca_cli.stats.bootstrap.resampling import count_draws
from bootpca_cli.stats.corrected import thresholds
from bootpca_cli.stats.corrected.flips import Flips
from bootpca_cli.stats.corrected.latent_influence import LatentInfluence, rescaling
from bootpca_cli.stats.corrected.saliences import CorrectedSaliences
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.permutation.association import Tally
from bootpca_cli.stats.pls.hypotheses import Hypotheses
from bootpca_cli.stats.pls.latent import Latent, Problem
from bootpca_cli.stats.pls.standardised import standardised
from bootpca_cli.stats.pls.validation import doubts
from bootpca_cli.steps.pls.replicates import _solve
from bootpca_cli.steps.pls.tables import Tables

LEVEL, FLIPS, PERMUTATIONS, REPLICATES, FIRST_SEED = 0.95, 199, 39, 50, 20_000
MEASURES = ("strong_covered", "zeros_covered", "any_false", "false_discoveries", "power")


def corrected(cohort, correlation=False, contrasts=None, k=1):
    """The prepared images, and what `pls` makes of them, with the voxels as coordinates."""
    images, model, rescaled = project_out(cohort.design, cohort.images), cohort.model, None
    problem = Problem(model, images, images, contrasts)
    if correlation:
        problem = Problem(model, standardised(model, images), images, contrasts)
        rescaled = rescaling(model, problem.scores)
    latent = Latent.of(problem, k)
    moves = LatentInfluence.of(problem, cohort.scheme, rescaled, images.shape[1])
    found = CorrectedSaliences.of(moves, latent, contrasts is not None, cohort.scheme, LEVEL)
    return images, problem, latent, found


def verdict(cohort, problem, found, index, seed):
    """That of `pls`, from fewer permutations and replicates."""
    basis = np.linalg.svd(problem.scores, full_matrices=False)[2].T
    problem = replace(problem, scores=problem.scores @ basis, images=problem.images @ basis)
    latent, scheme = Latent.of(problem, len(found.variables)), cohort.scheme
    hypotheses, p = Hypotheses.of(problem, scheme), np.ones(latent.k)
    drawn = hypotheses.draw_permutations(cohort.conditions, PERMUTATIONS, seed)
    for k, test in enumerate(hypotheses.tests(latent.k)):
        p[k] = Tally.of(test, drawn).p
        if p[k] > 0.05:
            break
    scheme = replace(scheme, strata=scheme.strata * (cohort.groups.max() + 1) + cohort.groups)
    counts = count_draws([scheme.draw(seed, b) for b in range(REPLICATES)], len(cohort.images))
    study = SimpleNamespace(
        bootstrap_scheme=scheme, contrast_names=[""] * (problem.contrasts is not None)
    )
    replicates = _solve((problem, latent), counts)
    tables = Tables(study, problem, hypotheses.problem, latent, replicates, LEVEL, seed)
    return tables.latent_variables(hypotheses.combined(p), found, True)["verdict"][index]


def measures(source, images, truth, index, seed):
    """MEASURES. The strong voxels are the larger half of those that are not 0."""
    ((maps, errors),) = source.estimates(images, range(index, index + 1))
    zero, t = truth == 0, maps["_corrected_t"]
    strong = ~zero & (np.abs(truth) >= np.quantile(np.abs(truth), (1 + zero.mean()) / 2))
    covered = (maps["_corrected_lower"] <= truth) & (truth <= maps["_corrected_upper"])
    largest = Flips.of(source.unit_count, seed, FLIPS).largest(errors, index)
    passed = thresholds.family_wise(t, largest) <= 0.05
    found = thresholds.false_discovery(thresholds.p_values(t, source.dof[index])) <= 0.05
    return (
        covered[strong].mean() if strong.any() else np.nan,
        covered[zero].mean(),
        passed[zero].any(),
        found[zero].sum() / max(found.sum(), 1),
        passed[strong].mean() if strong.any() else np.nan,
    )


def trial(population, seed):
    """The verdict and the measures. A doubt withholds the map whatever the verdict would be."""
    cohort, index = population.draw(seed), population.index
    images, problem, latent, found = corrected(
        cohort, population.correlation, population.contrasts, index + 2
    )
    if doubt := doubts(found)[index]:
        return doubt, None
    truth = cohort.pattern * np.copysign(1, cohort.pattern @ latent.saliences[:, index])
    return verdict(cohort, problem, found, index, seed), measures(found, images, truth, index, seed)


def percent(name, values, with_error=False):
    values = 100 * np.asarray(values, float)
    known = len(values) > 1 and not np.isnan(values).any()
    cells = {name: f"{values.mean():.1f}" if known else "n/a"}
    if with_error:
        cells[f"{name}_se"] = f"{values.std(ddof=1) / len(values) ** 0.5:.1f}" if known else "n/a"
    return cells


def row(name, held_out, endorsed, trials):
    kept = np.reshape([found for each, found in trials if each == endorsed], (-1, len(MEASURES)))
    cells = {"population": name, "held_out": "yes" if held_out else "no"}
    cells |= {"cohorts": len(trials), "endorsed": len(kept)}
    for column, (measure, values) in enumerate(zip(MEASURES, kept.T, strict=True)):
        cells |= percent(measure, values, column < 3)
    return cells


def write_table(rows):
    with threadpool_limits(1):
        for index, cells in enumerate(rows):
            for line in (cells, cells.values())[index > 0 :]:
                print(*line, sep="\t", flush=True)


def rows(cohorts=2000):
    for name, population in (DESIGNED_ON | HELD_OUT).items():
        trials, endorsed = [], 0
        while len(trials) < int(cohorts) and endorsed < int(cohorts) / 5:
            trials.append(trial(population, FIRST_SEED + len(trials)))
            endorsed += trials[-1][0] == "reliable"
        yield row(name, name in HELD_OUT, "reliable", trials)


if __name__ == "__main__":
    write_table(rows(*sys.argv[1:]))
