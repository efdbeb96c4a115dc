"""Runs permutation tests on an engine."""

from collections.abc import Iterable
from functools import reduce
from operator import add

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.messages import note
from bootpca_cli.stats.permutation.association import Association, Tally
from bootpca_cli.stats.permutation.permutations import Permutations

_BATCH_NUMBERS = 1 << 18


def p_values(engine: Engine, tests: Iterable[Association], permutations: Permutations) -> Array:
    """Find a p value for each test, all from the same permutations."""
    tallies = []
    for test in tests:
        batch_size = max(1, _BATCH_NUMBERS // test.basis.size)
        starts = range(0, len(permutations), batch_size)
        batches = [permutations[start : start + batch_size] for start in starts]
        task_bytes = 64 * batch_size * test.basis.size
        parts = engine.map(Tally.of, test, batches, "Permutations", task_bytes)
        tallies.append(reduce(add, parts))
    if any(tally.stuck for tally in tallies):
        note("Too few images or clusters are alike to be permuted, so p rests on sign flips alone.")
    return np.array([tally.p for tally in tallies])
