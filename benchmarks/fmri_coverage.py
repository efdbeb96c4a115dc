"""How often corrected intervals cover, on autocorrelated runs with motion. See docs/fmri.md.

Usage: python -m benchmarks.fmri_coverage [COHORTS]
The true maps are those of 1,000 people's whole runs. The true eigenvalues are theirs, or those of
the same runs reduced, whose shortfall is the last column. For the thresholds, the true
zeros are real voxels with each person's sign flipped.
"""

import sys
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.cohort_measures import family_wise, span_thresholds
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.corrected.eigenvalues import explained_interval
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.subspace import Subspace
from bootpca_cli.stats.linalg import leading_eigenpairs
from bootpca_cli.stats.pca.sample import from_gram, from_rows
from bootpca_cli.stats.runs.cleaning import Cleaning
from bootpca_cli.stats.runs.reduction import Reduction, time_courses
from bootpca_cli.stats.simulation.scans import TR, UNSTEADY, Scan, strengths
from bootpca_cli.stats.simulation.trial import Trial, covers

K, R, REPLICATES, POPULATION, VOXELS_SCORED = 3, 10, 40, 1000, 400


@dataclass(frozen=True)
class Setting:
    people: int
    volumes: int
    p: int
    sds: tuple[float, ...]  # of the networks, in SDs of a voxel's noise
    scale: str = "percent"
    low_pass: float | None = None

    @property
    def maps(self):
        """Each is zero in most voxels, but for what makes it orthogonal to the others."""
        rng = np.random.default_rng(0)
        patterns = rng.standard_normal((self.p, K)) * (rng.random((self.p, K)) < 0.3)
        return np.linalg.qr(patterns)[0].T * np.array(self.sds)[:, None] * 0.01

    def run(self, rng, maps):
        """As by --denoise simple --scrub 0.5; and its degrees of freedom."""
        scan = Scan.draw(rng, self.volumes, K)
        values = scan.volumes(rng, strengths(rng, K)[:, None] * maps, np.full(self.p, 1000), 0.01)
        named = scan.confounds
        kept = UNSTEADY + np.flatnonzero(named["framewise_displacement"][UNSTEADY:] <= 0.5)
        used = [name for name in named if name.startswith(("trans", "rot", "cosine"))]
        regressors = np.column_stack([named[name] for name in (*used, "csf", "white_matter")])
        cleaning = Cleaning.of(kept, regressors[kept], self.low_pass, self.scale)
        return cleaning.clean(values[kept]).values, cleaning.dof


SETTINGS = {
    "12 people, strong networks": Setting(12, 100, 1500, (16, 10, 6)),
    "12 people, weak networks": Setting(12, 100, 1500, (6, 4, 2.5)),
    "30 people, 300 regions": Setting(30, 100, 300, (6, 4, 2.5)),
    "20 people, z scores": Setting(20, 100, 400, (8, 5, 3), "zscore"),
    "20 people, low-pass": Setting(20, 150, 400, (8, 5, 3), low_pass=0.1 * TR),
}


def population(setting):
    """For whole and for reduced runs: the components (K, p), eigenvalues and shares."""
    rng, maps, scatter, dof = np.random.default_rng(1), setting.maps, 0, 0
    whole = np.zeros((setting.p,) * 2)
    for _ in range(POPULATION // 20):
        runs, dofs = zip(*(setting.run(rng, maps) for _ in range(20)), strict=True)
        rows = np.vstack([time_courses(run @ run.T, R)[0].T @ run for run in runs])
        volumes, dof = np.vstack(runs), dof + sum(dofs)
        whole, scatter = whole + volumes.T @ volumes, scatter + rows.T @ rows
    components = leading_eigenpairs(whole, K)[1].T
    for own in (whole, scatter):
        squares = leading_eigenpairs(own, K)[0]
        yield components, squares / dof, squares / np.trace(whole)


def decomposed(runs, dof, reduced):
    """The stored rows, their sample, and each row's person."""
    owners = np.repeat(np.arange(len(runs)), list(map(len, runs)))
    rows, design = np.vstack(runs), np.full((len(owners), 1), len(owners) ** -0.5)
    known = {"cleaned_dof": dof}
    if reduced:
        courses = [time_courses(run @ run.T, R)[0] for run in runs]
        known = {"reduction": Reduction(owners, np.vstack(courses), np.vecdot(rows, rows), dof)}
        rows = np.vstack([own.T @ run for own, run in zip(courses, runs, strict=True)])
        owners, design = np.arange(len(rows)) // R, np.empty((len(rows), 0))
    n, p = rows.shape
    sample = from_gram(rows @ rows.T, design, p) if p > n else from_rows(rows, design, p)
    return rows, replace(sample, **known), owners


def scored(runs, dof, reduced, truth, seed):
    """(10, K): whether each is stable, the shares that are covered, and the thresholds' figures."""
    rows, sample, owners = decomposed(runs, dof, reduced)
    components, eigenvalues, ratios = truth
    trial = Trial.of(sample, Scheme(0 * owners, owners), K, 0.95, REPLICATES, seed)
    signs = np.sign(np.vecdot(sample.u[:, :K].T @ rows, components))
    wanted = (components * signs[:, None])[:, :VOXELS_SCORED]
    strong = np.abs(wanted) >= np.quantile(np.abs(wanted), 0.9, axis=1, keepdims=True)
    ends = trial.loadings(rows[:, :VOXELS_SCORED], ["moment", "corrected"])
    hits = covers(ends["corrected"], wanted)
    zeros = np.random.default_rng([3, seed]).choice([-1e-3, 1e-3], len(runs))[owners, None] * rows
    tile = np.hstack([rows[:, :VOXELS_SCORED], zeros])
    correction = Correction.of(sample, trial.diagnostics.spikes, 0.95)
    passed = family_wise(trial, correction, tile, seed) <= 0.05
    real, false = np.split(passed, [wanted.shape[1]], axis=1)
    span = Subspace.of(sample, correction.units, range(K), 0.95)
    of_span = span_thresholds(span, tile, np.pad(wanted, ((0, 0), (0, zeros.shape[1]))), seed)
    return [
        [each.verdict == "stable" for each in trial.diagnostics.components],
        hits.mean(axis=1),
        hits.mean(axis=1, where=strong),
        covers(trial.eigenvalues["corrected"], eigenvalues),
        covers(explained_interval(sample, trial.diagnostics.spikes, 0.95)[1:], ratios),
        covers(ends["moment"], wanted).mean(axis=1, where=strong),
        false.any(axis=1),
        real.mean(axis=1, where=strong),
        [of_span["fwe"]] * K,
        [of_span["power"]] * K,
    ]


def study(setting, cohorts):
    """Percentages for whole and for reduced runs: stable, and then covered among the stable."""
    truths, maps, found = list(population(setting)), setting.maps, []
    for seed in range(cohorts):
        rng = np.random.default_rng([2, seed])
        runs, dofs = zip(*(setting.run(rng, maps) for _ in range(setting.people)), strict=True)
        found.append([scored(runs, sum(dofs), own, truths[own], seed) for own in (False, True)])
    for own, truth in zip(np.array(found, float).transpose(1, 2, 0, 3), truths, strict=True):
        covered = (each[own[0] > 0].mean() for each in own[1:])
        yield 100 * np.array([own[0].mean(), *covered, np.max(1 - truth[1] / truths[0][1])])


def main():
    cohorts = int(sys.argv[1]) if sys.argv[1:] else 100
    print(
        "| Study | Runs | Stable | All | Strong | Eigenvalue | Share | Plain | FWE | Power "
        "| Span's FWE | Span's power | Shortfall |"
    )
    for name, setting in SETTINGS.items():
        for kind, figures in zip(("whole", f"R = {R}"), study(setting, cohorts), strict=True):
            print(f"| {name} | {kind} |", *(f"{each:.1f} |" for each in figures), flush=True)


if __name__ == "__main__":
    main()
