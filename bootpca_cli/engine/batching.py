"""Runs replicates, or anything else that comes in rows, in batches that keep to the budget."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bootpca_cli.engine.threads import Engine, Result, Shared


@dataclass(frozen=True)
class Cost:
    """The memory that batched work needs, from which the size of a batch follows."""

    row_bytes: int  # for one row, while it is worked on and until its result is taken
    kept_bytes: int  # what the caller keeps meanwhile
    most_rows: int = 64  # in a batch; more would be no quicker


@dataclass(frozen=True)
class _Batches:
    """The inputs' batches. Each is cut only when its turn comes, as the rows may lie in a file."""

    inputs: Sequence[Any]
    spans: list[slice]

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, index: int) -> Any:
        parts = tuple(rows[self.spans[index]] for rows in self.inputs)
        return parts if len(parts) > 1 else parts[0]


def _batch_size(engine: Engine, count: int, cost: Cost) -> int:
    """Return a size that fits the budget, and shares `count` rows evenly among the threads."""
    fitting = engine.spare(cost.kept_bytes) // (engine.threads * cost.row_bytes)
    largest = int(np.clip(fitting, 1, cost.most_rows))
    if count <= largest:
        return largest
    rounds = -(-count // (largest * engine.threads))
    return -(-count // (rounds * engine.threads))


def in_batches(
    engine: Engine,
    task: Callable[[Shared, Any], Result],
    shared: Shared,
    inputs: Sequence[Any],
    label: str,
    cost: Cost,
) -> Iterator[tuple[slice, Result]]:
    """Run task(shared, batch) on every batch, and yield its span of rows and its result, in order.

    A batch is some rows of the one input, or a tuple of the same rows of several.
    """
    count = len(inputs[0])
    engine.require(cost.kept_bytes, f"{label}: keeping {count:,}")
    size = _batch_size(engine, count, cost)
    spans = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    batches: Any = _Batches(inputs, spans)
    batch_bytes = min(size, count) * cost.row_bytes
    results = engine.map(task, shared, batches, label, batch_bytes, cost.kept_bytes)
    return ((span, result) for result, span in zip(results, spans, strict=True))


def gathered(parts: Iterable[tuple[slice, Result]], count: int, **arrays: Any) -> Result:
    """Join the dataclasses that batches returned into one of `count` rows.

    A field that is named in `arrays` is written there. Each other field gets a new array.
    """
    for span, part in parts:
        for name, rows in vars(part).items():
            if rows is None:
                continue
            if name not in arrays:
                arrays[name] = np.empty((count, *rows.shape[1:]), rows.dtype)
            arrays[name][span] = rows
    return type(part)(**arrays)
