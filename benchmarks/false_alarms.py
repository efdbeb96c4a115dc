"""How often a cohort with nothing wrong in it raises each of bootpca's checks, and any of them.

Usage: python -m benchmarks.false_alarms [COHORTS] [SEED]
COHORTS is the number for each population and n. It exits with 1 if the share that raise any is
clearly over 2%, at some n or in some population.

To add a check, write a function of a `Study` that warns or returns something true, and list it in
`CHECKS`. It calls the functions that the commands call, on arrays in place of files.
"""

import logging
import sys
from dataclasses import dataclass, replace
from functools import cache, cached_property
from types import SimpleNamespace

import numpy as np
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from benchmarks import populations
from benchmarks.clean_tables import MATRICES, draw_table
from benchmarks.populations import POPULATIONS, Rows, available
from bootpca_cli.io.store.svd_file import Cohort
from bootpca_cli.io.tables.declared import Declared
from bootpca_cli.io.tables.matrices import Observations
from bootpca_cli.io.tables.table import Table
from bootpca_cli.messages import logger, recording
from bootpca_cli.pipeline.cohort.covariates import code_covariates
from bootpca_cli.pipeline.cohort.doubtful_columns import screen_numbers
from bootpca_cli.pipeline.cohort.doubtful_rows import warn_of_pooled_kinds, warn_of_transposed
from bootpca_cli.pipeline.reading.bad_images import ImageCoverage, screen, warn_of_swamping
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.stats.association.confounding import along, between_groups, in_one_group
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.pca.sample import from_gram
from bootpca_cli.stats.screening import out_of_distribution
from bootpca_cli.stats.screening.image_statistics import image_statistics
from bootpca_cli.steps.project.checks import covariate_flags

SIZES, NEW, BOUND = (20, 50, 150, 400), 20, 0.02
_AS_MEASURED = ("thalamus", "aomic", "lesions", "simulated lesions")
_NAMES = (
    "sub-{0:03d}_ses-{1}_space-MNI_label-GM_probseg.nii.gz",
    "smwc1sub-{0:03d}_visit{1}_T1w.nii",
    "s{0}/run{1}.feat/stats/cope1.nii.gz",
    "con_{0:04d}{1}.img",
    "{2}_{0:02d}_{1}_FA.nii.gz",
)


@dataclass(frozen=True)
class Study:
    population: str
    values: np.ndarray  # (n, p)
    new: np.ndarray  # (NEW, p): further people of the same population
    scheme: Scheme
    table: Table  # a row for each of both
    covariates: list[str]
    measures: list[str]
    files: list[str]

    @property
    def n(self):
        return len(self.values)

    @property
    def labels(self):
        return [str(row) for row in range(self.n)]

    @property
    def copied(self):
        """Two small lesions can be the same map. Saying so is no false alarm."""
        return len({row.tobytes() for row in self.values}) < self.n

    @cached_property
    def sample(self):
        centred = self.values - self.values.mean(axis=0)
        design = np.full((self.n, 1), self.n**-0.5)
        return from_gram(centred @ centred.T, design, centred.shape[1])

    @property
    def matrix(self):
        """Without names, so that only its numbers speak."""
        names = [str(column + 1) for column in range(self.values.shape[1])]
        return Observations(self.values, names, self.labels, self.labels, None)

    @property
    def kinds(self):
        """The faults that the commands look for in such images or rows."""
        if self.population not in MATRICES:
            return ["blank", "duplicate", "mis-scaled", "cropped"]
        return ["blank", "duplicate", "mis-scaled"] * bool((self.values % 1).any())


def bad_images(study):
    zeros, p = np.sum(study.values == 0, axis=1), study.values.shape[1]
    coverage = ImageCoverage(p - zeros, np.zeros(study.n, int))
    kinds = [kind for kind in study.kinds if kind != "duplicate" or not study.copied]
    screen(study.labels, list(map(image_statistics, study.values)), zeros, p, coverage, p, kinds)


def swamping(study):
    warn_of_swamping("", study.matrix)


def transposed(study):
    warn_of_transposed("", study.matrix)


def variables(study):
    screen_numbers("", "variable", study.matrix.variables, study.values, Declared())


def covariates(study):
    table = study.table.take(range(study.n))
    code_covariates(table, study.covariates, (), Declared(), study.labels)


def measures(study):
    table = study.table.take(range(study.n))
    values = np.column_stack([table.numbers(table.find(name)) for name in study.measures])
    screen_numbers("", "behaviour", study.measures, values, Declared())


def pooled_kinds(study):
    warn_of_pooled_kinds(study.files, None)


def new_images(study):
    sample, raw = study.sample, (study.values, study.new)
    prepared = tuple(own - study.values.mean(axis=0) for own in raw)
    ranged = study.population in (
        *MATRICES,
        "aomic, as measured",
    ) and out_of_distribution.has_ranges(sample)
    sums = out_of_distribution.NewImageSums.of(prepared, raw, np.vstack(raw) == 0, ranged)
    scores, flat = sample.coordinates(sums.products).T, np.ptp(study.new, axis=1) == 0
    return any(
        out_of_distribution.unlike(
            sample, sums, scores, np.full(NEW, 1 / study.n), flat, study.kinds
        )
    )


def new_covariates(study):
    table, new = (study.table.take(rows) for rows in (range(study.n), range(-NEW, 0)))
    with recording():
        codings = code_covariates(table, study.covariates, (), Declared(), study.labels)
    cohort = Cohort(study.labels, study.files, None, table, codings, None, False)
    flags = covariate_flags(cohort, new, [""] * NEW)
    return any("range" in flag for own in flags for flag in own)  # a new category is no guess


def dependence(study):
    """Rows of a matrix are tried as a series too. The names of these files show no repeats."""
    sample, table, labels = study.sample, study.table.take(range(study.n)), study.labels
    cohort = Cohort(labels, labels, None, table, [], None, False)
    parts = {"space": SimpleNamespace(is_table=True), "variables": set()}
    store = SimpleNamespace(cohort=cohort, sample=sample, **parts)
    return notice_dependence(store, study.scheme, False, beside=False)


def caveats(study):
    """Four sites and a coverage that have nothing to do with the images."""
    rng, scores = np.random.default_rng(abs(hash(study.values[0].sum()))), study.sample.scores(3)
    clusters = study.scheme.clusters
    sites = np.unique(rng.integers(4, size=study.n)[clusters], return_inverse=True)[1]
    found = between_groups(scores, sites, clusters), in_one_group(scores, sites, clusters)[1]
    return np.any([*found, along(scores, rng.standard_normal(study.n))])


def lost_rank(study):
    return study.sample.lost_dof and not study.copied


CHECKS = [
    bad_images,
    swamping,
    transposed,
    variables,
    covariates,
    measures,
    pooled_kinds,
    new_images,
    new_covariates,
    dependence,
    caveats,
    lost_rank,
]


@cache
def _measured(name):
    """Real rows before they are centred, as a user would give them."""
    rows = populations.SOURCES[name]().astype(float)
    return rows[:, :: 1 + rows.shape[1] // 1000]


@cache
def _clean(name):
    """An image that was planted several times too large is a true alarm, so there are none."""
    return replace(POPULATIONS[name], outliers=(0, 1))


def draw(name, n, rng):
    """None if the real rows are too few."""
    scheme = Scheme.independent(n)
    if name in MATRICES:
        rows = MATRICES[name](rng, n + NEW)
    elif isinstance(real := POPULATIONS.get(name), Rows):  # a row drawn twice is a true alarm
        if len(real.rows) < n + NEW:
            return None
        own, unrelated = (rng.permutation(real.rows)[: n + NEW] for _ in range(2))
        rows = np.hstack([own, 0.1 * unrelated])
    elif name in POPULATIONS:
        population = _clean(name)
        rows, scheme = population.draw(rng, n + NEW), population.scheme(n)
    elif len(rows := _measured(name.partition(",")[0])) < n + NEW:
        return None
    else:
        rows = rng.permutation(rows)[: n + NEW]
    pattern = rng.choice(_NAMES)
    files = [pattern.format(i // 2, i % 2 + 1, ("AD", "CN")[i // 2 % 2]) for i in range(n)]
    return Study(name, rows[:n], rows[n:], scheme, *draw_table(rng, n + NEW), files)


def alarms(study):
    """For each check, whether it was raised."""
    raised = []
    for check in CHECKS:
        with recording() as warnings:
            raised.append(bool(check(study) or warnings))
    return raised


def _row(title, raised):
    shares = 100 * np.mean(np.column_stack([raised, np.any(raised, axis=1)]), axis=0)
    print(f"| {title} | {len(raised)} | " + " | ".join(f"{own:.1f}" for own in shares) + " |")


def _is_over_the_bound(raised):
    """Say whether more cohorts raised a check than chance allows, were the bound the true rate."""
    return np.any(raised, axis=1).sum() > binom.ppf(0.99, len(raised), BOUND)


def main(cohorts=100, seed=0):
    logger.setLevel(logging.ERROR)
    names = [name for name in POPULATIONS if available(name)]
    names += [f"{name}, as measured" for name in _AS_MEASURED if available(name)] + list(MATRICES)
    heads = ["Percent", "Cohorts", *(check.__name__ for check in CHECKS), "Any"]
    print("| " + " | ".join(heads) + " |\n" + "| --- " * len(heads) + "|")
    by_size, failed = {n: [] for n in SIZES}, []
    for at, name in enumerate(names):
        own = []
        for n in SIZES:
            count = max(1, int(cohorts) * 50 // max(n, 50))
            rng = np.random.default_rng([int(seed), at, n])
            found = [alarms(study) for _ in range(count) if (study := draw(name, n, rng))]
            by_size[n] += found
            own += found
        _row(name, own)
        if _is_over_the_bound(own):
            failed.append(name)
    for n, own in by_size.items():
        _row(f"All, n = {n}", own)
        if _is_over_the_bound(own):
            failed.append(f"n = {n}")
    _row("All", [each for own in by_size.values() for each in own])
    return f"Over {BOUND:.0%}: {', '.join(failed)}." if failed else 0


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(*sys.argv[1:]))
