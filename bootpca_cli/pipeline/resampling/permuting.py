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


def p_values(engine: Engine, tests: Iterable[Association], drawn: Permutations) -> Array:
    """A p value for each test, all from the same permutations."""
    tallies = []
    for test in tests:
        size = max(1, _BATCH_NUMBERS // test.basis.size)
        batches = [drawn[start : start + size] for start in range(0, len(drawn), size)]
        each = 64 * size * test.basis.size
        tallies.append(reduce(add, engine.map(Tally.of, test, batches, "Permutations", each)))
    if any(tally.stuck for tally in tallies):
        note("Too few images or clusters are alike to be permuted, so p rests on sign flips alone.")
    return np.array([tally.p for tally in tallies])
