"""Where tasks run. `Engine` uses threads; `dask.DaskEngine` has the same interface."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from bootpca_cli.engine.resources import memory_limit, release_freed_memory
from bootpca_cli.errors import BootpcaError, format_size
from bootpca_cli.messages import TransientWarning, logger, track, warn

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_LEEWAY = 192 << 20  # of the half gigabyte that a job has beyond --memory, what tasks may take
_LARGEST_UNTHREADED = 800  # the side of a matrix up to which threads do not speed its factorisation


class Engine:
    """Runs tasks on threads, no more of them at once than its budget of memory allows.

    `memory` is that budget, in bytes. It may be passed, with a warning. `job_limit` is what the
    system lets this job use, and is looked up once if it is not given.
    """

    remote = False  # whether tasks run in other processes, with their own working folders

    def __init__(self, threads: int, memory: int, job_limit: float | None = None) -> None:
        self.threads = threads
        self.memory = memory
        self.job_limit = memory_limit() if job_limit is None else job_limit
        self.announced = 0  # the largest need beyond the budget that the user has been told of

    def require(self, size: int, what: str) -> None:
        """Declare a need of `size` bytes that no choice of block size can lower.

        It is refused if the job cannot have that much, and warned of if it passes the budget.
        """
        if size > self.job_limit:
            raise BootpcaError(
                f"{what} needs about {format_size(size)}, and this job may use "
                f"{format_size(self.job_limit)}. Ask for more memory, or make the job smaller."
            )
        already_said = self.announced > 0 and size <= self.announced + _LEEWAY
        if size > self.memory and not already_said:
            self.announced = size
            message = (
                f"{what} alone needs about {format_size(size)}, more than --memory "
                f"({format_size(self.memory)}); going over it."
            )
            warn(TransientWarning(message))

    def local(self) -> "Engine":
        """Return an engine with the same budget, for work that stays in this process."""
        if not self.remote:
            return self
        engine = Engine(self.threads, self.memory, self.job_limit)
        engine.announced = self.announced
        return engine

    def spare(self, kept_bytes: int) -> int:
        """Return the bytes that tasks may use while the caller keeps this many."""
        if kept_bytes > self.memory:
            return self.memory // 2  # once the budget is passed, idle threads would save little
        least = min(self.memory // 2, _LEEWAY)
        return max(self.memory - kept_bytes, least)

    def threaded_algebra(self, size: int) -> AbstractContextManager[Any]:
        """Give every thread to one factorisation of this size, where that pays."""
        return threadpool_limits(self.threads) if size > _LARGEST_UNTHREADED else nullcontext()

    def slots(self) -> int:
        """Return how many tasks can run at once."""
        return self.threads

    def silently(
        self, task: Callable[[Shared, Item], Result], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Result]:
        """Run the small steps of a stage as `map` does, but with no progress and no budget."""
        return self._run(task, shared, items, min(self.threads, len(items)))

    def map(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        label: str,
        task_bytes: int,
        kept_bytes: int = 0,
    ) -> Iterator[Result]:
        """Yield task(shared, item) for every item, in order, so sums do not depend on the engine.

        One task needs `task_bytes` while the caller keeps `kept_bytes`. That limits how many tasks
        run at once.
        """
        self.require(task_bytes, f"{label}: one task")
        if _LEEWAY < task_bytes <= self.memory and kept_bytes <= self.memory:
            self.require(task_bytes + kept_bytes, f"{label}: one task, with what it shares,")
        fitting = self.spare(kept_bytes) // max(task_bytes, 1)
        workers = max(1, min(self.threads, len(items), fitting))
        logger.debug("%s: %d tasks, %d at a time", label, len(items), workers)
        release_freed_memory()  # the tasks' threads could not reuse what this one has freed
        results = self._run(task, shared, items, workers)
        return track(_then_release_memory(results), len(items), label)

    def _run(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        workers: int,
    ) -> Iterator[Result]:
        pool = ThreadPoolExecutor(workers)
        wait = False
        try:
            futures = (pool.submit(task, shared, item) for item in items)
            # If memory allows only one task at a time, the spare threads go to its algebra.
            one_at_a_time = workers == 1 and len(items) > 1
            with threadpool_limits(self.threads) if one_at_a_time else nullcontext():
                yield from in_order(futures, ahead=workers + 1)
            wait = True
        except Exception:
            wait = True  # an interrupt should not wait for a long read to end; an error should
            raise
        finally:
            pool.shutdown(wait=wait, cancel_futures=True)


def _then_release_memory(results: Iterator[Result]) -> Iterator[Result]:
    """Pass the results on, then return freed memory, so the next stage has the whole budget."""
    yield from results
    release_freed_memory()


def in_order(
    futures: Iterable[Any], ahead: int, result: Callable[[Any], Any] = Future.result
) -> Iterator[Any]:
    """Yield the futures' results, with at most `ahead` more of them submitted and unread."""
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        if len(pending) > ahead:
            yield result(pending.popleft())
    while pending:
        yield result(pending.popleft())


def batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Cut a sequence into pieces of this size. The last may be shorter."""
    return [items[start : start + size] for start in range(0, len(items), size)]
