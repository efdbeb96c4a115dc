"""The `coverage` step: how often each kind of interval would hold in cohorts like this one.

It simulates cohorts by resampling the sample, with the design that is given, such as `--cluster`.
Each drawn image keeps its scores, its covariates and the size of its noise, and a cluster or block
keeps the similarity of its images. So outliers and unequal images stay in. The noise itself is new
and Gaussian, and 600 of the voxels are followed.

It takes up to about a minute below n = 500. Beyond that it slows, as it never uses fewer than 20
cohorts.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, series
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import svd_file
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.mapping.columns import ColumnValues
from bootpca_cli.pipeline.mapping.draft import folder_draft
from bootpca_cli.pipeline.mapping.options import INTERVALS
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.resampling.dependence import notice_dependence
from bootpca_cli.pipeline.resampling.options import SchemeOptions
from bootpca_cli.pipeline.resampling.schemes import (
    require_complete,
    require_volumes,
    resampled_sample,
    scheme_and_table,
)
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.linalg import project_out
from bootpca_cli.stats.simulation.population import Population
from bootpca_cli.stats.simulation.trial import Trial, covers
from bootpca_cli.steps.options.coverage import Coverage
from bootpca_cli.steps.options.questions import required_output
from bootpca_cli.steps.questions import question_step

_MEASURES = ("coverage_strong", "coverage_all", "width", "eigenvalue_coverage", "stable_share")
_VOXELS = 600
_CHUNKS_VISITED = 30
_STRONG_SHARE = 0.1
_SECONDS = 100  # of processor time that the default number of cohorts aims at
_COHORT_RANGE = (20, 400)


@question_step(Coverage)
def coverage(options: Coverage, record: Record) -> Path:
    """Write coverage.tsv, with a row for each component and kind of interval."""
    from bootpca_cli.report.commands.coverage import coverage_plot
    from bootpca_cli.report.plots.style import save

    output = required_output(options.output)
    k = options.k
    store = svd_file.load(Path(options.svd))
    design = SchemeOptions.of(options)
    _check_sample(store, options)
    cohorts = options.cohorts
    if cohorts is None:
        cohorts = _default_cohorts(store.sample.n, k, options.replicates)
    limits.check_range("--cohorts", cohorts, 2, 100_000)
    record.settings["cohorts"] = cohorts

    with folder_draft(options, output, "coverage", store, record) as draft:
        scheme, table = scheme_and_table(store.cohort, design)
        notice_dependence(store, scheme, design.independent, table)
        sample = resampled_sample(store, scheme)
        voxels = project_out(sample.design, _draw_voxels(PreparedData.of(store), options.seed))
        population = Population.like(sample, scheme, k, voxels)
        spikes = Spikes.of(sample, k, Units.of(scheme))

        n = sample.n
        task_bytes = 8 * n * (8 * n + 4 * k * (options.replicates + n)) + (40 << 20)
        simulation = _Simulation(population, k, options.level, options.replicates, options.seed)
        trials = draft.engine.map(
            _simulate_cohort, simulation, range(cohorts), "Simulating cohorts", task_bytes
        )
        results = np.array(list(trials))

        draft.table("coverage.tsv", _columns(results, spikes))
        _warn_of_unidentifiable(spikes)
        draft.facts = {
            "k": k,
            "spikes": population.variances,
            "noise_directions": population.noise_directions,
        }
        figure = coverage_plot(draft.written("coverage.tsv"), options.level)
        save(figure, draft.staging.path("coverage.png"))
    _say_coverage(results)
    return output


def _check_sample(store: svd_file.Store, options: Coverage) -> None:
    """Refuse a sample from which no population with K components can be estimated."""
    sample = store.sample
    require_volumes(store.cohort, store.path, "`coverage`")
    require_complete(sample, options.svd, "`coverage`")
    if sample.design.shape[1] == 0:
        raise BootpcaError(
            f"{options.svd} was made with --no-centre, and the simulation is of a covariance. Use "
            "a centred svd file."
        )
    largest = min(sample.rank - 1, sample.dof // 2)
    if options.k > largest:
        raise BootpcaError(
            f"{options.svd}: -k {options.k} leaves too little to estimate the noise from; the "
            f"largest is {largest}."
        )


def _default_cohorts(n: int, k: int, replicates: int) -> int:
    """Choose by the job's size alone, so that the result does not depend on the machine."""
    seconds = (replicates + n) * k / 3 * (1e-4 + 1.2e-6 * n + 4e-9 * n**2) + 2e-10 * n**3
    return int(np.clip(_SECONDS / seconds, *_COHORT_RANGE))


def _draw_voxels(data: PreparedData, seed: int) -> Array:
    """Draw prepared voxels (n, w) at random, from chunks that are spread through the mask."""
    rng = generator(seed)
    stride = -(-len(data.chunks) // _CHUNKS_VISITED)  # rounded up
    chunks = data.chunks[::stride]
    share = _VOXELS / sum(chunk.width for chunk in chunks)
    parts = []
    for chunk in chunks:
        chosen = rng.permutation(chunk.width)[: int(np.ceil(share * chunk.width))]
        parts.append(data.reader.preparation.apply(data.reader.matrix.read(chunk)[:, chosen]))
    return np.hstack(parts)


@dataclass(frozen=True)
class _Simulation:
    """What all the simulated cohorts share."""

    population: Population
    k: int
    level: float
    replicates: int
    seed: int


def _simulate_cohort(simulation: _Simulation, index: int) -> Array:
    """Draw and bootstrap one cohort. Return (kinds, measures, K), NaN where one does not apply."""
    population = simulation.population
    k = simulation.k
    rng = generator(simulation.seed, index)
    cohort = population.draw(rng)
    seed = int(rng.integers(limits.MAX_SEED))
    trial = Trial.of(cohort.sample, cohort.scheme, k, simulation.level, simulation.replicates, seed)

    signs = np.sign(np.sum(cohort.scores[:, :k] * cohort.sample.u[:, :k], axis=0))
    truth = population.loadings[:k] * signs[:, None]
    cutoff = np.quantile(np.abs(truth), 1 - _STRONG_SHARE, axis=1, keepdims=True, method="linear")
    is_strong = np.abs(truth) >= cutoff
    is_stable = [component.verdict == "stable" for component in trial.diagnostics.components]

    kinds = [kind for kind in INTERVALS if not (kind == "bca" and cohort.scheme.block_length)]
    measures = np.full((len(INTERVALS), len(_MEASURES), k), np.nan)
    eigenvalue_intervals = trial.eigenvalues
    for kind, (lower, upper) in trial.loadings(cohort.tile, kinds).items():
        covered = covers((lower, upper), truth)
        interval = eigenvalue_intervals.get(kind)
        measures[INTERVALS.index(kind)] = [
            covered.mean(axis=1, where=is_strong),
            covered.mean(axis=1),
            (upper - lower).mean(axis=1),
            covers(interval, population.variances[:k]) if interval else np.full(k, np.nan),
            is_stable,
        ]
    return measures


def _columns(results: Array, spikes: Spikes) -> ColumnValues:
    """Build coverage.tsv from the results (cohorts, kinds, measures, K)."""
    means = results.mean(axis=0).T
    standard_errors = results.std(axis=0, ddof=1).T / np.sqrt(len(results))
    kinds = len(INTERVALS)
    columns: ColumnValues = {
        "component": np.repeat(np.arange(1, spikes.k + 1), kinds),
        "interval": INTERVALS * spikes.k,
    }
    for index, name in enumerate(_MEASURES):
        columns[name] = means[:, index].ravel()
        columns[f"{name}_se"] = standard_errors[:, index].ravel()
    columns["noise_share"] = np.repeat(spikes.noise_share, kinds)
    columns["identifiable"] = np.repeat(spikes.identifiable, kinds)
    return columns


def _warn_of_unidentifiable(spikes: Spikes) -> None:
    names = [f"PC{j + 1}" for j in np.flatnonzero(~spikes.identifiable)]
    if names:
        warn(
            f"Not identifiable in the sample: {series(names)}. The simulation takes the "
            "sample's gaps as real, so for such a component its figures are too hopeful."
        )


def _say_coverage(results: Array) -> None:
    of_strong_loadings = results.mean(axis=0)[:, 0].T
    for j, row in enumerate(of_strong_loadings, start=1):
        shares = zip(INTERVALS, row, strict=True)
        listed = ", ".join(f"{kind} {share:.0%}" for kind, share in shares if np.isfinite(share))
        note(f"Component {j}, coverage of its strongest loadings: {listed}")
