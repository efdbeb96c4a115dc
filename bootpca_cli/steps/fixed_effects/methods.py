"""The four fixed-effects methods, each by the route that the size of the data allows.

Every pseudo-realisation is aligned to the fit by Procrustes rotation. `fixed_effects.json` names
the `route` that was taken.

Each method is given here on a table, and then on images or a large table.

- `asymptotic`: The first-order covariance, in closed form, so with no Monte Carlo error. The same,
  from `svd.h5`'s U and d alone.
- `bootstrap`: Fresh noise is added to the fit. The same distribution of scores, from Gram matrices
  with a Wishart term. Nothing grows with p.
- `jackknife`: EM-PCA without each cell, with secant steps, to 1e-7 s. A cell that does not converge
  in 500 steps takes the approximate value, and is counted in a warning. Refused past an estimated
  hour of processor time.
- `approx-jackknife`: Each cell is replaced by its leave-one-out estimate. A first-order expansion
  over all cells, in one pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add, call

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine, batches
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.fixed_effects import draws as fixed_draws
from bootpca_cli.stats.fixed_effects import expansion as fixed_expansion
from bootpca_cli.stats.fixed_effects.draws import Draws
from bootpca_cli.stats.fixed_effects.model import FixedEffectsModel

_OPERATIONS_PER_SECOND = 5e9  # on one thread, for batches of small decompositions
_LONGEST_JACKKNIFE = 3600  # seconds on one thread
_LONGEST_DIRECT = 60  # past this, the faster route is taken
_BATCH_BYTES = 4 << 20
_Draw = Callable[[Sequence[int]], Draws]  # from the numbers of some replicates, or of some cells


@dataclass(frozen=True)
class Ellipses:
    """The covariances of the confidence ellipses in S dimensions, and the route that gave them."""

    route: str
    observations: Array  # (n, S, S)
    variables: Array | None = None  # (p, S, S), where the method gives them
    unconverged: int = 0  # cells, in the exact jackknife


def refuse_endless(model: FixedEffectsModel, method: str, source: object) -> None:
    """Refuse an exact jackknife that would take over an hour. `source` names the data."""
    if method != "jackknife":
        return
    seconds = _jackknife_seconds(model, exact=True)
    if seconds > _LONGEST_JACKKNIFE:
        raise BootpcaError(
            f"{source}: the exact jackknife fits EM-PCA for each of "
            f"{model.sample.n * model.sample.p:,} cells, which would "
            f"take about {_duration(seconds)} of processor time. Use --method approx-jackknife."
        )


def bootstrap(
    engine: Engine,
    data: PreparedData,
    model: FixedEffectsModel,
    replicates: int,
    seed: int,
    is_table: bool,
    debias: bool,
) -> Ellipses:
    """Run the parametric bootstrap, on whole tables if they are small, or else on Gram matrices."""
    n, p = data.n, data.p
    label = "Parametric bootstrap"
    seconds = _jackknife_seconds(model, exact=False) * replicates / (n * p)
    if is_table and not debias and (seconds <= _LONGEST_DIRECT or p <= n):
        draw = partial(fixed_draws.bootstrap_tables, model, data.load(), seed)
        draws = _sum_of_draws(engine, data, model, draw, replicates, label)
        return _ellipses_of("noise added to the fitted table", draws)
    draw = partial(fixed_draws.bootstrap_scores, model, debias, seed)
    parts = engine.map(call, draw, batches(range(replicates), 25), label, 64 * n * n)
    return _ellipses_of("Gram matrices drawn through a Wishart matrix", reduce(add, parts))


def jackknife(
    engine: Engine, data: PreparedData, model: FixedEffectsModel, exact: bool
) -> Ellipses:
    """Run the cell-wise jackknife. The approximate one is expanded to first order if it is slow."""
    n, p = data.n, data.p
    k = model.k
    if not exact and _jackknife_seconds(model, exact=False) > _LONGEST_DIRECT:
        task_bytes = 8 * n * n * (k * (k + 3) // 2)
        sums = data.total(engine, _expansion_terms, model, "Jackknife expansion", task_bytes)
        covariances = fixed_expansion.covariances(model, sums)
        return Ellipses("first-order expansion over all cells", covariances)
    draw = partial(fixed_draws.jackknife, model, data.load(), exact)
    draws = _sum_of_draws(engine, data, model, draw, n * p, "Jackknife")
    route = "EM-PCA without each cell" if exact else "a PCA for each changed cell"
    ellipses = _ellipses_of(route, draws, jackknife=True)
    if ellipses.unconverged:
        warn(
            f"EM-PCA did not converge in {fixed_draws.EM_STEPS} steps for {ellipses.unconverged} "
            f"of {n * p} cells; the approximate jackknife's value stands in for each. A smaller -k "
            "is better determined."
        )
    return ellipses


def _jackknife_seconds(model: FixedEffectsModel, exact: bool) -> float:
    operations = fixed_draws.jackknife_operations(model.sample.n, model.sample.p, exact)
    return operations / _OPERATIONS_PER_SECOND


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("hours", 3600)):
        if seconds >= length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.0f} s"


def _ellipses_of(route: str, draws: Draws, jackknife: bool = False) -> Ellipses:
    variables = draws.variables.covariances(jackknife) if draws.variables else None
    return Ellipses(route, draws.observations.covariances(jackknife), variables, draws.unconverged)


def _expansion_terms(
    model: FixedEffectsModel, _: slice, tile: Array
) -> fixed_expansion.JackknifeSums:
    return fixed_expansion.gather(model, tile)


def _sum_of_draws(
    engine: Engine,
    data: PreparedData,
    model: FixedEffectsModel,
    draw: _Draw,
    count: int,
    label: str,
) -> Draws:
    """Add up `count` draws in batches. Each decomposes a changed copy of the table."""
    batch_size = max(1, _BATCH_BYTES // (8 * model.sample.n * model.sample.p))
    task_bytes = 6 * max(_BATCH_BYTES, 8 * data.n * data.p)
    return reduce(add, engine.map(call, draw, batches(range(count), batch_size), label, task_bytes))
