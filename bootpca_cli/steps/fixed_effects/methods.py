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
class Areas:
    route: str
    observations: Array  # (n, S, S)
    variables: Array | None = None  # (p, S, S), where the method gives them
    unconverged: int = 0


def _duration(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("hours", 3600)):
        if seconds >= length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.0f} s"


def _jackknife_seconds(model: FixedEffectsModel, exact: bool) -> float:
    operations = fixed_draws.jackknife_operations(model.sample.n, model.sample.p, exact)
    return operations / _OPERATIONS_PER_SECOND


def refuse_endless(model: FixedEffectsModel, method: str, source: object) -> None:
    if method == "jackknife" and (seconds := _jackknife_seconds(model, True)) > _LONGEST_JACKKNIFE:
        raise BootpcaError(
            f"{source}: the exact jackknife fits EM-PCA for each of "
            f"{model.sample.n * model.sample.p:,} cells, which would "
            f"take about {_duration(seconds)} of processor time. Use --method approx-jackknife."
        )


def _areas(route: str, draws: Draws, jackknife: bool = False) -> Areas:
    variables = draws.variables.covariances(jackknife) if draws.variables else None
    return Areas(route, draws.observations.covariances(jackknife), variables, draws.unconverged)


def _expansion_terms(
    model: FixedEffectsModel, _: slice, tile: Array
) -> fixed_expansion.JackknifeSums:
    return fixed_expansion.gather(model, tile)


def _redecomposed(
    engine: Engine,
    data: PreparedData,
    model: FixedEffectsModel,
    draw: _Draw,
    count: int,
    label: str,
) -> Draws:
    """The sum of `count` draws, each a changed copy of the table, in batches."""
    parts = batches(range(count), max(1, _BATCH_BYTES // (8 * model.sample.n * model.sample.p)))
    each = 6 * max(_BATCH_BYTES, 8 * data.n * data.p)
    return reduce(add, engine.map(call, draw, parts, label, each))


def bootstrap(
    engine: Engine,
    data: PreparedData,
    model: FixedEffectsModel,
    replicates: int,
    seed: int,
    table: bool,
    debias: bool,
) -> Areas:
    n, p = data.n, data.p
    quick = _jackknife_seconds(model, False) * replicates / (n * p) <= _LONGEST_DIRECT
    if table and not debias and (quick or p <= n):
        draw = partial(fixed_draws.bootstrap_tables, model, data.load(), seed)
        draws = _redecomposed(engine, data, model, draw, replicates, "Parametric bootstrap")
        return _areas("noise added to the fitted table", draws)
    draw = partial(fixed_draws.bootstrap_scores, model, debias, seed)
    drawn = engine.map(
        call, draw, batches(range(replicates), 25), "Parametric bootstrap", 64 * n * n
    )
    return _areas("Gram matrices drawn through a Wishart matrix", reduce(add, drawn))


def jackknife(engine: Engine, data: PreparedData, model: FixedEffectsModel, exact: bool) -> Areas:
    n, p, k = data.n, data.p, model.k
    if not exact and _jackknife_seconds(model, False) > _LONGEST_DIRECT:
        size = 8 * n * n * (k * (k + 3) // 2)
        sums = data.total(engine, _expansion_terms, model, "Jackknife expansion", size)
        covariances = fixed_expansion.covariances(model, sums)
        return Areas("first-order expansion over all cells", covariances)
    draw = partial(fixed_draws.jackknife, model, data.load(), exact)
    draws = _redecomposed(engine, data, model, draw, n * p, "Jackknife")
    route = "EM-PCA without each cell" if exact else "a PCA for each changed cell"
    areas = _areas(route, draws, jackknife=True)
    if areas.unconverged:
        warn(
            f"EM-PCA did not converge in {fixed_draws.EM_STEPS} steps for {areas.unconverged} of "
            f"{n * p} cells; the approximate jackknife's value stands in for each. A smaller -k is "
            "better determined."
        )
    return areas
