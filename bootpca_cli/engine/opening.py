"""Chooses the engine that the options ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from bootpca_cli.engine.options import RunningOptions, parse_size
from bootpca_cli.engine.resources import default_threads, memory_limit
from bootpca_cli.engine.threads import Engine
from bootpca_cli.kernels import library

_USABLE_SHARE = 0.7  # of a job's limit; the interpreter and the libraries need the rest


def budget(compute: RunningOptions) -> Engine:
    """Return an engine with the threads and memory that this process is to use."""
    job_limit = memory_limit()
    memory = int(min(parse_size(compute.memory), _USABLE_SHARE * job_limit))
    return Engine(compute.threads or default_threads(), memory, job_limit)


@contextmanager
def open_engine(compute: RunningOptions) -> Iterator[Engine]:
    """Provide an engine for a block: on the Dask cluster of --scheduler, or else on threads."""
    local = budget(compute)
    library.chosen()  # kernels that cannot run are refused before any work
    # One BLAS thread a worker, so that sorting and inflating run in parallel too.
    with threadpool_limits(1):
        if compute.scheduler is None:
            yield local
        else:
            from bootpca_cli.engine.dask import connect

            with connect(compute.scheduler, local.threads, local.memory, local.job_limit) as engine:
                yield engine
