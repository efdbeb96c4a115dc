"""The `coverage` step: how often each kind of interval would hold in cohorts like this one.

It simulates cohorts by resampling the sample, with the design that is given, such as `--cluster`.
Each drawn image keeps its scores, its covariates and the size of its noise, and a cluster or block
keeps the likeness of its images. So outliers and unequal images stay in. The noise itself is new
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
from bootpca_cli.pipeline.mapping.columns import Columns
from bootpca_cli.pipeline.mapping.draft import folder_draft
from bootpca_cli.pipeline.mapping.options import INTERVALS
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.recording import recorded_step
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

_MEASURES = ("coverage_strong", "coverage_all", "width", "eigenvalue_coverage", "stable_share")
_VOXELS = 600
_CHUNKS_VISITED = 30
_STRONG_SHARE = 0.1
_SECONDS = 100  # of processor time that the default number of cohorts aims at
_COHORT_RANGE = (20, 400)


@dataclass(frozen=True)
class _Study:
    population: Population
    k: int
    level: float
    replicates: int
    seed: int


def _some_voxels(data: PreparedData, seed: int) -> Array:
    """(n, w): prepared voxels, drawn at random from chunks spread through the mask."""
    rng, parts = generator(seed), []
    chunks = data.chunks[:: -(-len(data.chunks) // _CHUNKS_VISITED)]
    share = _VOXELS / sum(chunk.width for chunk in chunks)
    for chunk in chunks:
        chosen = rng.permutation(chunk.width)[: int(np.ceil(share * chunk.width))]
        parts.append(data.reader.preparation.apply(data.reader.matrix.read(chunk)[:, chosen]))
    return np.hstack(parts)


def _one_cohort(study: _Study, index: int) -> Array:
    """(kinds, measures, K), with NaN for what does not apply."""
    population, k, rng = study.population, study.k, generator(study.seed, index)
    cohort, seed = population.draw(rng), int(rng.integers(limits.MAX_SEED))
    trial = Trial.of(cohort.sample, cohort.scheme, k, study.level, study.replicates, seed)
    signs = np.sign(np.sum(cohort.scores[:, :k] * cohort.sample.u[:, :k], axis=0))
    truth = population.loadings[:k] * signs[:, None]
    least = np.quantile(np.abs(truth), 1 - _STRONG_SHARE, axis=1, keepdims=True, method="linear")
    strong = np.abs(truth) >= least
    stable = [each.verdict == "stable" for each in trial.diagnostics.components]
    kinds = [kind for kind in INTERVALS if not (kind == "bca" and cohort.scheme.block_length)]
    rows, eigenvalues = np.full((len(INTERVALS), len(_MEASURES), k), np.nan), trial.eigenvalues
    for kind, (lower, upper) in trial.loadings(cohort.tile, kinds).items():
        hits, ends = covers((lower, upper), truth), eigenvalues.get(kind)
        rows[INTERVALS.index(kind)] = [
            hits.mean(axis=1, where=strong),
            hits.mean(axis=1),
            (upper - lower).mean(axis=1),
            covers(ends, population.variances[:k]) if ends else np.full(k, np.nan),
            stable,
        ]
    return rows


def _default_cohorts(n: int, k: int, replicates: int) -> int:
    """A function of the job's size alone, so that the result does not depend on the machine."""
    seconds = (replicates + n) * k / 3 * (1e-4 + 1.2e-6 * n + 4e-9 * n**2) + 2e-10 * n**3
    return int(np.clip(_SECONDS / seconds, *_COHORT_RANGE))


@recorded_step(Coverage)
def coverage(options: Coverage, record: Record) -> Path:
    """Write coverage.tsv: a row for each component and kind of interval."""
    from bootpca_cli.report.commands.coverage import coverage_plot
    from bootpca_cli.report.plots.style import save

    svd, output, k, level = options.svd, options.output, options.k, options.level
    cohorts, replicates, seed = options.cohorts, options.replicates, options.seed
    store = svd_file.load(Path(svd))
    design, sample = SchemeOptions.of(options), store.sample
    require_volumes(store.cohort, store.path, "`coverage`")
    require_complete(sample, svd, "`coverage`")
    if sample.design.shape[1] == 0:
        raise BootpcaError(
            f"{svd} was made with --no-centre, and the simulation is of a covariance. Use a "
            "centred svd file."
        )
    if k > (largest := min(sample.rank - 1, sample.dof // 2)):
        raise BootpcaError(
            f"{svd}: -k {k} leaves too little to estimate the noise from; the largest is {largest}."
        )
    cohorts = _default_cohorts(sample.n, k, replicates) if cohorts is None else cohorts
    limits.check_range("--cohorts", cohorts, 2, 100_000)
    record.settings["cohorts"] = cohorts
    with folder_draft(options, output, "coverage", store, record) as draft:
        scheme, table = scheme_and_table(store.cohort, design)
        notice_dependence(store, scheme, design.independent, table)
        sample = resampled_sample(store, scheme)
        voxels = project_out(sample.design, _some_voxels(PreparedData.of(store), seed))
        population = Population.like(sample, scheme, k, voxels)
        spikes = Spikes.of(sample, k, Units.of(scheme))
        each = 8 * sample.n * (8 * sample.n + 4 * k * (replicates + sample.n)) + (40 << 20)
        study = _Study(population, k, level, replicates, seed)
        trials = draft.engine.map(_one_cohort, study, range(cohorts), "Simulating cohorts", each)
        results = np.array(list(trials))
        draft.table("coverage.tsv", _columns(results, spikes))
        if unclear := [f"PC{j + 1}" for j in np.flatnonzero(~spikes.identifiable)]:
            warn(
                f"Not identifiable in the sample: {series(unclear)}. The simulation takes the "
                "sample's gaps as real, so for such a component its figures are too hopeful."
            )
        draft.facts = {
            "k": k,
            "spikes": population.variances,
            "noise_directions": population.noise_directions,
        }
        figure = coverage_plot(draft.written("coverage.tsv"), level)
        save(figure, draft.staging.path("coverage.png"))
    for j, row in enumerate(results.mean(axis=0)[:, 0].T, start=1):
        shares = zip(INTERVALS, row, strict=True)
        listed = ", ".join(f"{kind} {share:.0%}" for kind, share in shares if np.isfinite(share))
        note(f"Component {j}, coverage of its strongest loadings: {listed}")
    return Path(output)


def _columns(results: Array, spikes: Spikes) -> Columns:
    mean, error = results.mean(axis=0).T, results.std(axis=0, ddof=1).T / np.sqrt(len(results))
    kinds = len(INTERVALS)
    columns: Columns = {
        "component": np.repeat(np.arange(1, spikes.k + 1), kinds),
        "interval": INTERVALS * spikes.k,
    }
    for index, name in enumerate(_MEASURES):
        columns[name], columns[f"{name}_se"] = mean[:, index].ravel(), error[:, index].ravel()
    return columns | {
        "noise_share": np.repeat(spikes.noise_share, kinds),
        "identifiable": np.repeat(spikes.identifiable, kinds),
    }
