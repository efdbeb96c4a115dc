"""Where tasks run. `Engine` uses threads; `dask.DaskEngine` has the same interface."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from bootpca_cli.engine.resources import memory_limit, release_freed_memory
from bootpca_cli.errors import BootpcaError, format_size
from bootpca_cli.messages import Passing, logger, track, warn

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_LEEWAY = 192 << 20  # of the half gigabyte that a job has beyond --memory, what tasks may take


class Engine:
    remote = False  # whether tasks run in other processes, with their own working folders

    def __init__(self, threads: int, memory: int) -> None:
        self.threads = threads
        self.memory = memory
        self.announced = 0  # the largest need beyond the budget that the user has been told of

    def require(self, size: int, what: str) -> None:
        """Memory that no choice of block size can save: say so, or refuse what cannot fit."""
        if size > memory_limit():
            raise BootpcaError(
                f"{what} needs about {format_size(size)}, and this job may use "
                f"{format_size(memory_limit())}. Ask for more memory, or make the job smaller."
            )
        if size > max(self.memory, self.announced + _LEEWAY * bool(self.announced)):
            self.announced = size
            needs = f"{what} alone needs about {format_size(size)}"
            warn(
                Passing(f"{needs}, more than --memory ({format_size(self.memory)}); going over it.")
            )

    def local(self) -> "Engine":
        """With the same budget, for work that stays in this process."""
        if not self.remote:
            return self
        engine = Engine(self.threads, self.memory)
        engine.announced = self.announced
        return engine

    def spare(self, held: int) -> int:
        """The bytes for tasks. Once the budget is passed, idle threads would save little."""
        least = self.memory // 2 if held > self.memory else min(self.memory // 2, _LEEWAY)
        return max(self.memory - held, least)

    def threaded_algebra(self, size: int) -> AbstractContextManager[Any]:
        """Give every thread to one factorisation of this size, where that pays."""
        return threadpool_limits(self.threads) if size > 800 else nullcontext()

    def slots(self) -> int:
        """How many tasks can run at once."""
        return self.threads

    def silently(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        """As `map`, for the small steps of a stage that reports on itself."""
        return self._run(task, shared, items, min(self.threads, len(items)))

    def map(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        label: str,
        each: int,
        held: int = 0,
    ) -> Iterator[Result]:
        """task(shared, item) for every item, in order, so that sums do not depend on the engine.

        A task needs `each` bytes while the caller holds `held`: that limits how many run at once.
        """
        self.require(each, f"{label}: one task")
        if each <= self.memory >= held and each > _LEEWAY:
            self.require(each + held, f"{label}: one task, with what it shares,")
        workers = max(1, min(self.threads, len(items), self.spare(held) // max(each, 1)))
        logger.debug("%s: %d tasks, %d at a time", label, len(items), workers)
        return track(_releasing(self._run(task, shared, items, workers)), len(items), label)

    def _run(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        workers: int,
    ) -> Iterator[Result]:
        pool, wait = ThreadPoolExecutor(workers), False
        try:
            futures = (pool.submit(task, shared, item) for item in items)
            # If memory allows only one task at a time, the spare threads go to its algebra.
            with threadpool_limits(self.threads) if workers == 1 < len(items) else nullcontext():
                yield from in_order(futures, ahead=workers + 1)
            wait = True
        except Exception:
            wait = True  # an interrupt should not wait for a long read to end; an error should
            raise
        finally:
            pool.shutdown(wait=wait, cancel_futures=True)


def _releasing(results: Iterator[Result]) -> Iterator[Result]:
    """So that the next stage has the whole budget."""
    yield from results
    release_freed_memory()


def in_order(
    futures: Iterable[Any], ahead: int, result: Callable[[Any], Any] = Future.result
) -> Iterator[Any]:
    """The futures' results, with at most `ahead` more of them submitted and unread."""
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) > ahead:
            yield result(pending.popleft())
    while pending:
        yield result(pending.popleft())


def batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
