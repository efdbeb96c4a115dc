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


def _worker_functions(expected: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Local functions travel as code, so they run where bootpca is missing and can say so.

    What they work on travels as bytes, so the scheduler needs no bootpca at all.
    """

    def same_bootpca() -> bool:
        try:
            from bootpca_cli import version
        except ImportError:
            return False
        return bool(getattr(version, "source_id", str)() == expected)

    def receive(content: bytes, arrays: list[list[bytes]]) -> Any:
        buffers = (bytearray().join(pieces) for pieces in arrays)
        return pickle.loads(content, buffers=buffers) if same_bootpca() else None

    def perform(parcel: Any, item: bytes) -> tuple[bool, Any] | None:
        if parcel is None or not same_bootpca():
            return None
        from threadpoolctl import threadpool_limits

        from bootpca_cli.engine.resources import reuse_freed_memory

        threadpool_limits(1)
        reuse_freed_memory()
        try:
            return True, parcel[0](parcel[1], pickle.loads(item))
        except Exception as error:  # returned, so that it is not taken for a fault of Dask's
            return False, error

    return receive, perform


class DaskEngine(Engine):
    remote = True

    def __init__(self, client: Any, address: str, threads: int, memory: int) -> None:
        super().__init__(threads, memory)
        self.client, self.address, self._waiting = client, address, False

    def slots(self) -> int:
        return max(len(self._workers()), 1)

    def _workers(self) -> list[str]:
        """One for each thread, in turn. That there are none is said once each time it happens."""
        with _talking_to(self.address):
            threads = self.client.nthreads()
        if not (threads or self._waiting):
            logger.warning(f"The scheduler at {self.address} has no workers; waiting for one.")
        self._waiting = not threads
        turns = sorted((turn, worker) for worker, count in threads.items() for turn in range(count))
        return [worker for _, worker in turns]

    def _outcome(self, future: Any) -> Any:
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                self.slots()

    def _sent(self, shared: Any) -> tuple[bytes, list[list[Any]]]:
        """Its pickle, and each of its arrays in pieces: bytes, or tasks that give them.

        Whatever is submitted is copied several times on its way, so large arrays go by turns.
        """
        buffers: list[pickle.PickleBuffer] = []
        content, room = pickle.dumps(shared, 5, buffer_callback=buffers.append), _PIECE_BYTES

        def send(piece: bytes) -> Any:
            nonlocal room
            if len(piece) <= room:
                room -= len(piece)
                return piece
            future = self.client.submit(bytes, piece, pure=False)
            self._outcome(self.client.submit(len, future, pure=False))
            return future

        views = (buffer.raw() for buffer in buffers)
        return content, [
            [send(bytes(own)) for own in batches(view, _PIECE_BYTES)] for view in views
        ]

    def _outcomes(
        self, task: Callable[..., Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[Any]:
        name, submit = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}", self.client.submit
        receive, perform = _worker_functions(source_id())
        with _talking_to(self.address):
            # A task, unlike scattered data, is made again if the worker that held it dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                parcel = submit(receive, *self._sent((task, shared)), key=f"shared-{name}")
            # Dask would keep the tasks where the parcel is, so the first are dealt out to everyone.
            places = [{"workers": own, "allow_other_workers": True} for own in self._workers()]
            futures = (
                submit(perform, parcel, pickle.dumps(item), key=(name, index), **place)
                for (index, item), place in zip(
                    enumerate(items), chain(places, repeat({})), strict=False
                )
            )
            yield from in_order(futures, _TASKS_PER_THREAD * max(len(places), 1), self._outcome)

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
            worked, value = outcome
            if worked:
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
    """Their tracebacks repeat what one line of ours says."""
    loggers = [
        logging.getLogger(name)
        for name in ("distributed", "distributed.client", "tornado.application", "asyncio")
    ]
    levels = [each.level for each in loggers]
    for each in loggers:
        each.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for each, level in zip(loggers, levels, strict=True):
            each.setLevel(level)


@contextmanager
def connect(address: str, threads: int, memory: int) -> Iterator[Engine]:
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
            yield DaskEngine(client, address, threads, memory)
        finally:
            with suppress(Exception, CancelledError):
                client.close(_CONNECT_SECONDS)
