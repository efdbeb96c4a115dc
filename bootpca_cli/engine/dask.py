"""The engine for a Dask cluster. Tasks can be run twice without harm, so a worker may be lost."""

import logging
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from bootpca_cli.engine.threads import Engine, Item, Result, Shared, in_order
from bootpca_cli.errors import BootpcaError
from bootpca_cli.messages import note

_CONNECT_SECONDS = 5
_TASKS_PER_THREAD = 2


class _Parcel:
    """Keeps Dask from searching the shared data for tasks."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _receive(parcel: _Parcel) -> _Parcel:
    return parcel


def _perform(task: Callable[[Any, Any], Any], shared: _Parcel, item: _Parcel) -> Any:
    threadpool_limits(1)
    return task(shared.content, item.content)


class DaskEngine(Engine):
    remote = True

    def __init__(self, client: Any, threads: int, memory: int) -> None:
        super().__init__(threads, memory)
        self.client = client

    def _run(
        self,
        task: Callable[[Shared, Item], Result],
        shared: Shared,
        items: Sequence[Item],
        workers: int,
    ) -> Iterator[Result]:
        from distributed import KilledWorker

        name = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        # A task, unlike scattered data, is made again if the worker that held it dies.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            parcel = self.client.submit(_receive, _Parcel(shared), key=f"shared-{name}")
        futures = (
            self.client.submit(_perform, task, parcel, _Parcel(item), key=(name, index))
            for index, item in enumerate(items)
        )
        slots = max(sum(self.client.nthreads().values()), 1)
        try:
            yield from in_order(futures, ahead=_TASKS_PER_THREAD * slots)
        except KilledWorker:
            raise BootpcaError(
                "One task killed several workers in turn. Give each worker more memory."
            ) from None
        except FileNotFoundError as error:
            raise BootpcaError(
                f"A worker cannot see {error.filename}. Put -o on a file system that all workers "
                "share."
            ) from None


@contextmanager
def connect(address: str, threads: int, memory: int) -> Iterator[Engine]:
    try:
        from distributed import Client
        from distributed.client import FutureCancelledError
    except ImportError:
        raise BootpcaError(
            "--scheduler needs Dask. Install bootpca with its extra `cluster`, as in "
            "`pip install '.[cluster]'` in the source folder."
        ) from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BootpcaError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "check the address, or leave out --scheduler."
        ) from None
    with client:
        if not client.nthreads():
            note(f"The scheduler at {address} has no workers yet; waiting for one.")
            client.wait_for_workers(1)
        try:
            yield DaskEngine(client, threads, memory)
        except FutureCancelledError:
            raise BootpcaError(
                f"The scheduler at {address} was lost. Start it and run again."
            ) from None
