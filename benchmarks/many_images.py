"""Times the jobs with many images or rows. See docs/performance.md.

Usage: python -m benchmarks.many_images [fmri] [dask] [tall] [biobank]
With BOOTPCA_EARLIER set to the source folder of another release, that one is timed too.
"""

import os
import shutil
import sys

from benchmarks.cohorts import runs, tall_table
from benchmarks.speed import OUTPUT, THREADS, show, timed_run

EARLIER = os.environ.get("BOOTPCA_EARLIER")
SERIES = "--centre-runs", "--cluster-by-file", "-k", 10, "-B", 500, "--no-render"


def fmri_study():
    options = *runs(40, 250, 20480), *SERIES
    show("n = 10,000, --leading 200", timed_run(*options, "--leading", 200))
    show("n = 10,000", timed_run(*options))
    if EARLIER:
        show("n = 10,000, earlier release", timed_run(*options, source=EARLIER))


def tall_study():
    options = "--matrix", tall_table(40_000, 400), "--no-render"
    show("40,000 x 400", timed_run(*options))
    if EARLIER:
        show("40,000 x 400, earlier release", timed_run(*options, source=EARLIER))


def biobank_study():
    options = *runs(80, 250, 50_000), *SERIES, "--leading", 200
    show("n = 20,000, threads", timed_run(*options))
    on_dask("n = 20,000, Dask", *options)


def dask_study():
    on_dask("n = 10,000, Dask", *runs(40, 250, 20480), *SERIES, "--leading", 200)


def on_dask(label, *options):
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        LocalCluster(n_workers=THREADS, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        result = timed_run(*options, "--scheduler", cluster.scheduler_address)
        show(label, result | {"workers' MiB": list(client.run(_peak).values())})


def _peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) // 1024 for line in status if line.startswith("VmHWM"))


if __name__ == "__main__":
    studies = {"fmri": fmri_study, "dask": dask_study, "tall": tall_study, "biobank": biobank_study}
    for study in sys.argv[1:] or studies:
        studies[study]()
    shutil.rmtree(OUTPUT, ignore_errors=True)
