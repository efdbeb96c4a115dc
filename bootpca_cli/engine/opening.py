"""Chooses the engine that the options ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from bootpca_cli.engine.options import RunningOptions, parse_size
from bootpca_cli.engine.resources import default_threads, memory_limit
from bootpca_cli.engine.threads import Engine

_USABLE_SHARE = 0.7  # of a job's limit; the interpreter and the libraries need the rest


@contextmanager
def open_engine(compute: RunningOptions) -> Iterator[Engine]:
    threads = compute.threads or default_threads()
    memory = int(min(parse_size(compute.memory), _USABLE_SHARE * memory_limit()))
    # One BLAS thread a worker, so that sorting and inflating run in parallel too.
    with threadpool_limits(1):
        if compute.scheduler is None:
            yield Engine(threads, memory)
        else:
            from bootpca_cli.engine.dask import connect

            with connect(compute.scheduler, threads, memory) as engine:
                yield engine
