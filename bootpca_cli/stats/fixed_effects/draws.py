"""Pseudo-realisations of a fixed-effects PCA: the parametric bootstrap and cell-wise jackknives.

They follow Josse et al. (2016): section 4.1 for the bootstrap, equation 6 for the jackknife, 7 for
its approximation, and 9 for the alignment. Drawing Gram matrices in place of tables is bootpca's
own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.fixed_effects.model import FixedEffectsModel
from bootpca_cli.stats.linalg import divide, leading_eigenpairs, procrustes, project_out, wishart

EM_STEPS = 500
_EM_TOLERANCE = 1e-7  # of the noise SD


@dataclass(frozen=True)
class Scatter:
    """Running sums of the aligned displacements of m points in S dimensions."""

    count: int
    sums: Array  # (m, S)
    products: Array  # (m, S, S)

    @classmethod
    def of(cls, configurations: Array, reference: Array) -> "Scatter":
        """Sum over configurations (b, m, S), each first rotated onto the reference (m, S)."""
        rotations = procrustes(configurations.mT @ reference)
        displacements = (configurations @ rotations - reference).swapaxes(0, 1)
        return cls(len(configurations), displacements.sum(axis=1), displacements.mT @ displacements)

    def __add__(self, other: "Scatter") -> "Scatter":
        return Scatter(
            self.count + other.count, self.sums + other.sums, self.products + other.products
        )

    def covariances(self, jackknife: bool = False) -> Array:
        """Return each point's covariance (m, S, S).

        Jackknife pseudo-values lie sqrt(count) times further out (equation 6).
        """
        centred = self.products - self.sums[:, :, None] * self.sums[:, None, :] / self.count
        inflation = self.count if jackknife else 1
        return np.asarray(centred * inflation / (self.count - 1))


@dataclass(frozen=True)
class Draws:
    """How the observations and the variables scatter over some pseudo-realisations."""

    observations: Scatter
    variables: Scatter | None  # None if only Gram matrices were drawn
    unconverged: int = 0  # the cells for which EM-PCA did not converge

    def __add__(self, other: "Draws") -> "Draws":
        variables = self.variables + other.variables if self.variables and other.variables else None
        unconverged = self.unconverged + other.unconverged
        return Draws(self.observations + other.observations, variables, unconverged)


def _decompose(tables: Array, k: int) -> tuple[Array, Array, Array]:
    """Return U D (b, n, S), V D (b, p, S) and d (b, 1, S) of tables (b, n, p).

    They come from the smaller of the two Gram matrices.
    """
    is_wide = tables.shape[1] < tables.shape[2]
    tall = tables.mT if is_wide else tables
    values, vectors = leading_eigenpairs(tall.mT @ tall, k)
    d = np.sqrt(np.maximum(values, 0))[:, None, :]
    if is_wide:
        return vectors * d, tall @ vectors, d
    return tall @ vectors, vectors * d, d


def _draws(model: FixedEffectsModel, data: Array, tables: Array, unconverged: int = 0) -> Draws:
    """Decompose pseudo-realisations (b, n, p), and align them with the fit to the data."""
    scores, variables, _ = _decompose(tables, model.k)
    reference = model.loadings(data) * model.d
    return Draws(Scatter.of(scores, model.scores), Scatter.of(variables, reference), unconverged)


def bootstrap_tables(
    model: FixedEffectsModel, data: Array, seed: int, replicates: Iterable[int]
) -> Draws:
    """Add fresh noise to the fitted table, for prepared data (n, p), and decompose it again."""
    varies = data.any(axis=0)
    noise = np.array([generator(seed, b).standard_normal(data.shape) for b in replicates])
    noise = project_out(model.sample.design, np.sqrt(model.variance) * noise * varies)
    return _draws(model, data, model.scores @ model.loadings(data).T + noise)


def bootstrap_scores(
    model: FixedEffectsModel, debias: bool, seed: int, replicates: Iterable[int]
) -> Draws:
    """Draw scores as `bootstrap_tables` does, from Gram matrices (F + s Z)(F + s Z)' + s^2 W.

    F is the fitted scores, Z is standard normal and W is Wishart. With `debias`, the fit and every
    replicate lose the p s^2 that noise adds to each d^2.
    """
    sample = model.sample
    sd = np.sqrt(model.variance)
    inflation = sample.p * model.variance if debias else 0.0
    truth = model.u * np.sqrt(model.d**2 - inflation)
    configurations = []
    for b in replicates:
        rng = generator(seed, b)
        in_span = truth + sd * rng.standard_normal(truth.shape)
        gram = in_span @ in_span.T + model.variance * wishart(rng, sample.n, sample.p - model.k)
        gram = project_out(sample.design, project_out(sample.design, gram).T)
        values, vectors = leading_eigenpairs(gram, model.k)
        configurations.append(vectors * np.sqrt(np.maximum(values - inflation, 0)))
    return Draws(Scatter.of(np.array(configurations), truth), None)


def jackknife(model: FixedEffectsModel, data: Array, exact: bool, cells: Sequence[int]) -> Draws:
    """Leave out each of some cells (flat indices) of prepared data (n, p).

    The approximate jackknife fills a cell in by the leave-out-one lemma (equation 7). The exact
    one goes on from there to the fixed point of EM-PCA, where the fit at the cell is its value.
    """
    rows, columns = np.divmod(cells, data.shape[1])
    residuals, one_less_leverage = (part[rows, columns] for part in model.residuals(data))
    design = model.sample.design
    # This is what adding 1 to a cell does to its column, once that is centred again.
    unit_changes = np.eye(len(data))[rows] - design[rows] @ design.T

    def changed_tables(chosen: Array, changes: Array) -> Array:
        """Return a copy of the data for each chosen cell, with that cell changed by so much."""
        tables = np.repeat(data[None], len(chosen), axis=0)
        column_changes = changes[:, None] * unit_changes[chosen]
        tables[np.arange(len(chosen)), :, columns[chosen]] += column_changes
        return tables

    approximate_changes = -divide(residuals, one_less_leverage)
    every_cell = np.arange(len(cells))
    if not exact:
        return _draws(model, data, changed_tables(every_cell, approximate_changes))

    changes = approximate_changes.copy()
    last_changes = np.zeros(len(cells))
    last_misfits = residuals.copy()
    active = every_cell
    for _ in range(EM_STEPS):
        if len(active) == 0:
            break
        tables = changed_tables(active, changes[active])
        misfits = _misfits(tables, model.k, rows[active], columns[active])
        # EM would subtract the misfit. A secant step, at most 20 times as long, gets there sooner.
        slopes = divide(misfits - last_misfits[active], changes[active] - last_changes[active])
        last_changes[active] = changes[active]
        last_misfits[active] = misfits
        changes[active] -= misfits / np.where(slopes > 0, np.clip(slopes, 0.05, 1), 1)
        active = active[np.abs(misfits) > _EM_TOLERANCE * np.sqrt(model.variance)]
    changes[active] = approximate_changes[active]
    return _draws(model, data, changed_tables(every_cell, changes), unconverged=len(active))


def _misfits(tables: Array, k: int, rows: Array, columns: Array) -> Array:
    """Return the residual (b,) of one cell of each table (b, n, p) from that table's own fit."""
    scores, variables, d = _decompose(tables, k)
    b = np.arange(len(tables))
    fits = np.sum(scores[b, rows] * variables[b, columns] / d[:, 0], axis=1)
    return np.asarray(tables[b, rows, columns] - fits)


def jackknife_operations(n: int, p: int, exact: bool) -> float:
    """Estimate the floating-point work of a full jackknife."""
    smaller = min(n, p)
    decompositions = 7 if exact else 1  # for each cell; EM-PCA takes about six
    operations_each = 2.0 * n * p * (smaller + 20) + 30.0 * smaller**3
    return float(n) * p * decompositions * operations_each
