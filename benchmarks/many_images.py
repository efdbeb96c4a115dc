"""Times the jobs with many images or rows. See docs/performance.md.

Usage: python -m benchmarks.many_images [whole] [biobank]
"""

import os
import shutil
import sys
from contextlib import contextmanager
from unittest.mock import patch

from benchmarks.cohorts import runs
from benchmarks.speed import OUTPUT, PLAIN, THREADS, show, timed_run

SERIES = "--centre-runs", "--cluster-by-file", "-k", 10, "-B", 500, "--no-render"


def whole_study():
    show("n = 10,000, without --leading", timed_run(*runs(40, 250, 20480), *SERIES))


def biobank_study():
    options = *runs(80, 250, 50_000), *SERIES, *PLAIN, "--leading", 200
    with local_cluster() as (address, client):
        result = timed_run(*options, "--scheduler", address)
        show("n = 20,000, Dask", result | {"workers' MiB": list(client.run(_peak).values())})


@contextmanager
def local_cluster():
    """The address of one-thread workers on this machine, and a client."""
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    # Dask puts its workers' settings in this environment, where they would slow all later runs.
    with patch.dict(os.environ):
        cluster = LocalCluster(n_workers=THREADS, threads_per_worker=1, **local)
    with cluster, Client(cluster) as client:
        yield cluster.scheduler_address, client


def _peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) // 1024 for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    studies = {"whole": whole_study, "biobank": biobank_study}
    for study in sys.argv[1:] or studies:
        studies[study]()
    shutil.rmtree(OUTPUT, ignore_errors=True)
