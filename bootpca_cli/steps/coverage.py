"""The `coverage` step: how often each kind of interval would hold in cohorts like this one."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.store import svd_file
from bootpca_cli.messages import note, warn
from bootpca_cli.passes.folder import output_folder
from bootpca_cli.passes.options.maps import INTERVALS
from bootpca_cli.passes.prepared import PreparedData
from bootpca_cli.passes.schemes import warn_of_time_series
from bootpca_cli.stats.bootstrap.resampling import Scheme, generator
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.simulation.population import Population
from bootpca_cli.stats.simulation.trial import Trial, covers
from bootpca_cli.steps.options.coverage import Coverage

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
    """(kinds, 4, K): coverage of strong and of all loadings, width, and eigenvalue coverage."""
    population, k, rng = study.population, study.k, generator(study.seed, index)
    sample, tile, scores = population.draw(rng)
    trial = Trial.of(
        sample,
        tile,
        k,
        INTERVALS,
        study.level,
        study.replicates,
        int(rng.integers(limits.MAX_SEED)),
    )
    truth = (
        population.loadings[:k] * np.sign(np.sum(scores[:, :k] * sample.u[:, :k], axis=0))[:, None]
    )
    strong = np.abs(truth) >= np.quantile(np.abs(truth), 1 - _STRONG_SHARE, axis=1, keepdims=True)
    rows = []
    for kind, (lower, upper) in trial.loadings.items():
        hits = covers((lower, upper), truth)
        ends = trial.eigenvalues.get(kind)
        eigenvalue = covers(ends, population.variances[:k]) if ends else np.full(k, np.nan)
        rows.append(
            [
                hits.mean(axis=1, where=strong),
                hits.mean(axis=1),
                (upper - lower).mean(axis=1),
                eigenvalue,
            ]
        )
    return np.array(rows)


def _default_cohorts(n: int, k: int, replicates: int) -> int:
    """A function of the job's size alone, so that the result does not depend on the machine."""
    seconds = (replicates + n) * k / 3 * (1e-4 + 1.2e-6 * n + 4e-9 * n**2) + 2e-10 * n**3
    return int(np.clip(_SECONDS / seconds, *_COHORT_RANGE))


@step(Coverage)
def coverage(options: Coverage) -> Path:
    """Write coverage.tsv: a row for each component and kind of interval."""
    from bootpca_cli.report.coverage import coverage_plot
    from bootpca_cli.report.style import save

    svd, output, k, level = options.svd, options.output, options.k, options.level
    cohorts, replicates, seed = options.cohorts, options.replicates, options.seed
    store = svd_file.load(Path(svd))
    sample = store.sample
    if sample.design.shape[1] == 0:
        raise BootpcaError(
            f"{svd} was made with --no-centre, and the simulation is of a covariance. Use a "
            "centred svd file."
        )
    if k > (largest := min(sample.rank - 1, sample.freedom // 2)):
        raise BootpcaError(
            f"{svd}: -k {k} leaves too little to estimate the noise from; the largest is {largest}."
        )
    cohorts = _default_cohorts(sample.n, k, replicates) if cohorts is None else cohorts
    limits.check_range("--cohorts", cohorts, 2, 100_000)
    settings = {"level": level, "cohorts": cohorts, "replicates": replicates, "seed": seed}
    with (
        open_engine(options) as engine,
        output_folder(engine, Path(output), "coverage", store, [], settings) as folder,
    ):
        warn_of_time_series(store, Scheme.independent(sample.n))
        population, spikes = (
            Population.like(sample, k, _some_voxels(PreparedData.of(store), seed)),
            Spikes.of(sample, k),
        )
        each = 8 * sample.n * (8 * sample.n + 4 * k * (replicates + sample.n)) + (40 << 20)
        study = _Study(population, k, level, replicates, seed)
        results = np.array(
            list(engine.map(_one_cohort, study, range(cohorts), "Simulating cohorts", each))
        )
        folder.table("coverage.tsv", _columns(results, spikes))
        if not spikes.identifiable.all():
            warn(
                f"Component {listing((np.flatnonzero(~spikes.identifiable) + 1).tolist())}: not "
                "identifiable in the sample. The simulation takes its gaps as real, so its "
                "figures are too hopeful."
            )
        folder.record = {
            "k": k,
            "spikes": population.variances,
            "noise_directions": population.noise_directions,
        }
        save(
            coverage_plot(folder.written("coverage.tsv"), level),
            folder.staging.path("coverage.png"),
        )
    for j, row in enumerate(results.mean(axis=0)[:, 0].T, start=1):
        note(
            f"Component {j}, coverage of its strongest loadings: "
            + ", ".join(f"{kind} {share:.0%}" for kind, share in zip(INTERVALS, row, strict=True))
        )
    return Path(output)


def _columns(results: Array, spikes: Spikes) -> dict[str, Sequence[Any] | Array]:
    mean, error = results.mean(axis=0).T, results.std(axis=0, ddof=1).T / np.sqrt(len(results))
    kinds = len(INTERVALS)
    columns: dict[str, Sequence[Any] | Array] = {
        "component": np.repeat(np.arange(1, spikes.k + 1), kinds),
        "interval": INTERVALS * spikes.k,
    }
    for index, name in enumerate(
        ("coverage_strong", "coverage_all", "width", "eigenvalue_coverage")
    ):
        columns[name], columns[f"{name}_se"] = mean[:, index].ravel(), error[:, index].ravel()
    return columns | {
        "noise_share": np.repeat(spikes.noise_share, kinds),
        "identifiable": np.repeat(spikes.identifiable, kinds),
    }
