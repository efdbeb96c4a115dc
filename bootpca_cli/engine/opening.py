"""Chooses the engine that the options ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from bootpca_cli.engine.options import RunningOptions, parse_size
from bootpca_cli.engine.resources import default_threads
from bootpca_cli.engine.threads import Engine


@contextmanager
def open_engine(compute: RunningOptions) -> Iterator[Engine]:
    threads, memory = compute.threads or default_threads(), parse_size(compute.memory)
    # One BLAS thread a worker, so that sorting and inflating run in parallel too.
    with threadpool_limits(1):
        if compute.scheduler is None:
            yield Engine(threads, memory)
        else:
            from bootpca_cli.engine.dask import connect

            with connect(compute.scheduler, threads, memory) as engine:
                yield engine
