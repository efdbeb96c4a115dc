"""The engine for a Dask cluster. Tasks can be run twice without harm, so a worker may be lost."""

import logging
import pickle
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from typing import Any

from bootpca_cli.engine.threads import Engine, Item, Result, Shared, batches, in_order
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import logger
from bootpca_cli.version import __version__, source_id

_CONNECT_SECONDS = 5
_POLL_SECONDS = 2
_TASKS_PER_THREAD = 2
_PIECE_BYTES = 16 << 20


def _worker_functions(expected_id: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return the two functions that workers run: `receive` once a stage, and `perform` a task.

    Local functions travel as code, so they run where bootpca is missing and can say so: both give
    None unless the worker's source has this id. What they work on travels as bytes, so the
    scheduler needs no bootpca at all.
    """

    def same_bootpca() -> bool:
        try:
            from bootpca_cli import version
        except ImportError:
            return False
        return bool(getattr(version, "source_id", str)() == expected_id)

    def receive(content: bytes, arrays: list[list[bytes]]) -> Any:
        """Unpickle the parcel: the task's function, and what all tasks share."""
        buffers = (bytearray().join(pieces) for pieces in arrays)
        return pickle.loads(content, buffers=buffers) if same_bootpca() else None

    def perform(parcel: Any, item: bytes) -> tuple[bool, Any] | None:
        """Run one task. Return True and its result, or False and its error."""
        if parcel is None or not same_bootpca():
            return None
        from threadpoolctl import threadpool_limits

        from bootpca_cli.engine.resources import reuse_freed_memory

        threadpool_limits(1)
        reuse_freed_memory()
        task, shared = parcel
        try:
            return True, task(shared, pickle.loads(item))
        except Exception as error:  # returned, so that it is not taken for a fault of Dask's
            return False, error

    return receive, perform


class DaskEngine(Engine):
    """Runs tasks on a Dask cluster. Its threads and memory are still those of this process."""

    remote = True

    def __init__(
        self, client: Any, address: str, threads: int, memory: int, job_limit: float | None
    ) -> None:
        super().__init__(threads, memory, job_limit)
        self.client = client
        self.address = address
        self._waiting_for_workers = False

    def slots(self) -> int:
        """Return how many threads the workers have now, or 1 while there is no worker."""
        return max(len(self._workers()), 1)

    def _workers(self) -> list[str]:
        """List each worker once for each of its threads, taking the workers in turn.

        That there are none is said once each time it happens.
        """
        with _talking_to(self.address):
            threads = self.client.nthreads()
        if not threads and not self._waiting_for_workers:
            logger.warning(f"The scheduler at {self.address} has no workers; waiting for one.")
        self._waiting_for_workers = not threads
        turns = sorted((turn, worker) for worker, count in threads.items() for turn in range(count))
        return [worker for _, worker in turns]

    def _wait_for(self, future: Any) -> Any:
        """Return a future's result, and meanwhile notice if the workers or the scheduler go."""
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                self.slots()

    def _send(self, shared: Any) -> tuple[bytes, list[list[Any]]]:
        """Return an object's pickle, and its arrays in pieces: bytes, or tasks that give them.

        Whatever is submitted is copied several times on its way, so large arrays go by turns.
        """
        buffers: list[pickle.PickleBuffer] = []
        content = pickle.dumps(shared, 5, buffer_callback=buffers.append)
        room = _PIECE_BYTES  # for the pieces that travel with the pickle

        def send_piece(piece: bytes) -> Any:
            nonlocal room
            if len(piece) <= room:
                room -= len(piece)
                return piece
            future = self.client.submit(bytes, piece, pure=False)
            # Asking for its length waits until it has arrived, and does not fetch it back.
            self._wait_for(self.client.submit(len, future, pure=False))
            return future

        arrays = []
        for buffer in buffers:
            pieces = batches(buffer.raw(), _PIECE_BYTES)
            arrays.append([send_piece(bytes(piece)) for piece in pieces])
        return content, arrays

    def _outcomes(
        self, task: Callable[..., Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[Any]:
        """Yield what `perform` returns on the workers for each item, in order."""
        name = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        submit = self.client.submit
        receive, perform = _worker_functions(source_id())
        with _talking_to(self.address):
            # A task, unlike scattered data, is made again if the worker that held it dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                parcel = submit(receive, *self._send((task, shared)), key=f"shared-{name}")
            # Dask would keep the tasks where the parcel is, so the first are dealt out to everyone.
            workers = self._workers()
            dealt = [{"workers": worker, "allow_other_workers": True} for worker in workers]
            placements = chain(dealt, repeat({}))
            futures = (
                submit(perform, parcel, pickle.dumps(item), key=(name, index), **next(placements))
                for index, item in enumerate(items)
            )
            ahead = _TASKS_PER_THREAD * max(len(workers), 1)
            yield from in_order(futures, ahead, self._wait_for)

    def _run(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        workers: int,
    ) -> Iterator[Result]:
        for outcome in self._outcomes(task, shared, items):
            if outcome is None:
                raise BootpcaError(
                    f"A worker of {self.address} lacks this bootpca ({__version__}), or has "
                    "another. Install the same one for every worker, and start them again."
                )
            succeeded, value = outcome
            if succeeded:
                yield value
            elif isinstance(value, FileNotFoundError):
                raise BootpcaError(
                    f"A worker cannot see {value.filename}. Put -o on a file system that all "
                    "workers share."
                )
            else:
                raise value


@contextmanager
def _talking_to(address: str) -> Iterator[None]:
    """Turn a failure of the Dask cluster into an error that says what to do."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise BootpcaError(
            "One task killed several workers in turn. Give each worker more memory, and the same "
            "Python and libraries as this process."
        ) from None
    except (MemoryError, BootpcaError):
        raise
    except (Exception, CancelledError) as error:
        raise BootpcaError(
            f"The scheduler at {address} was lost, or failed ({type(error).__name__}). Start it "
            "and run again."
        ) from None


@contextmanager
def _quiet_libraries() -> Iterator[None]:
    """Silence Dask's loggers, whose tracebacks repeat what one line of ours says."""
    names = ("distributed", "distributed.client", "tornado.application", "asyncio")
    earlier_levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for name, level in earlier_levels.items():
            logging.getLogger(name).setLevel(level)


@contextmanager
def connect(
    address: str, threads: int, memory: int, job_limit: float | None = None
) -> Iterator[Engine]:
    """Provide an engine on the Dask scheduler at this address, with a budget as for `Engine`."""
    try:
        from distributed import Client
    except ImportError:
        raise BootpcaError(
            "--scheduler needs Dask. Install bootpca with its extra `cluster`, as in "
            "`pip install '.[cluster]'` in the source folder."
        ) from None
    with _quiet_libraries():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BootpcaError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask "
                "scheduler`, check the address, or leave out --scheduler."
            ) from None
        try:
            yield DaskEngine(client, address, threads, memory, job_limit)
        finally:
            with suppress(Exception, CancelledError):
                client.close(_CONNECT_SECONDS)
