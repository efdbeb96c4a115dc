"""A real Dask cluster of worker processes on loopback gives the threads' results."""

import operator
import os
import platform
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from bootpca_cli.engine.dask import connect
from tests import fmri
from tests.helpers import (
    COMMAND,
    assert_close,
    cli,
    maps,
    planted,
    run,
    save,
    save_each,
    save_table,
    stored,
)

distributed = pytest.importorskip("distributed")
OPTIONS = "--intervals", "percentile,bca,corrected", "--permutations", 20, "--tfce"


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(
            **settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture
def paths():
    return save_each(planted(n=24, p=24000), shape=(40, 30, 20), dtype="float32")


def assert_same(*names):
    assert_close(stored("A", "cluster/boot.h5"), stored("A"), 1e-10)
    for name in names:
        assert_close(maps(name, "cluster"), maps(name), 1e-6)


def test_every_stage_runs_on_the_workers(client, paths):
    run(*paths, *OPTIONS)
    with distributed.get_task_stream(client) as stream:
        run(*paths, *OPTIONS, "--scheduler", client.scheduler.address, output="cluster")
    stages = {
        task["key"][0].split("-")[0] for task in stream.data if isinstance(task["key"], tuple)
    }
    assert {"store_files", "accumulate", "solve", "chunk_maps", "chunk_draws"} <= stages
    assert_same("pc_se", "pc_bca_lower", "pc_corrected_upper", "pc_fwe_corrp", "pc_tfce_corrp")


def test_groups_are_compared_on_the_workers(client):
    save_table("t.tsv", group=np.arange(60) % 2)
    data = planted(n=60, p=24000, sds=(300, 80))
    cli("svd", save("all.nii", data, (40, 30, 20), "float32"), "--table", "t.tsv", "-o", "svd.h5")
    job = "compare", "svd.h5", "--groups", "group", "-k", 1, "-B", 20, "--permutations", 19
    cli(*job, "-o", "out")
    cli(*job, "-o", "cluster", "--scheduler", client.scheduler.address)
    assert maps("difference_t").any()
    for name in ("difference_t", "difference_fwe_corrp"):
        assert_close(maps(name, "cluster"), maps(name), 1e-6)


def test_the_leading_route_runs_on_the_workers(client, paths):
    run(*paths, "--leading", 6)
    with distributed.get_task_stream(client) as stream:
        run(*paths, "--leading", 6, "--scheduler", client.scheduler.address, output="cluster")
    stages = {
        task["key"][0].split("-")[0] for task in stream.data if isinstance(task["key"], tuple)
    }
    assert {"gram_squares", "product", "solve_leading"} <= stages
    assert_same("pc_se")


@pytest.mark.parametrize("more", [(), ("--reduce-runs", 9, "--memory", "1M")])
def test_runs_are_cleaned_on_the_workers(client, more):
    fmri.study(2, 2, 40)
    options = fmri.PATTERN, "--confounds", "trans_x,csf", "--cluster", "run", *more
    run(*options, replicates=8)
    with distributed.get_task_stream(client) as stream:
        run(*options, "--scheduler", client.scheduler.address, output="cluster", replicates=8)
    assert any("store_run" in str(task["key"]) for task in stream.data)
    assert_same("pc_se")


def busy_worker(dask_scheduler):
    workers = dask_scheduler.workers.values()
    return next(
        (w.address for w in workers if any("chunk_maps" in str(t.key) for t in w.processing)), None
    )


def test_a_killed_worker_changes_nothing(client, paths):
    run(*paths, replicates=3000)
    processes = client.run(os.getpid)
    child = subprocess.Popen(
        [
            *COMMAND,
            "run",
            *paths,
            "-o",
            "cluster",
            "-B",
            "3000",
            "--no-render",
            "--scheduler",
            client.scheduler.address,
        ]
    )
    while not (address := client.run_on_scheduler(busy_worker)):
        assert child.poll() is None
        time.sleep(0.005)
    psutil.Process(processes[address]).kill()
    assert child.wait() == 0
    assert_same("pc_se", "pc_percentile_upper")


def test_no_scheduler_at_the_address(images, monkeypatch):
    monkeypatch.setattr("bootpca_cli.engine.dask._CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "No Dask scheduler answers" in cli(
            "svd", *images, "-o", "svd.h5", "--scheduler", address, code=1
        )


def test_without_the_extra(images, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in cli(
        "svd", *images, "-o", "svd.h5", "--scheduler", "tcp://127.0.0.1:1", code=1
    )


@pytest.fixture
def own_cluster():
    """A scheduler and workers as processes, which a test may kill."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, started = f"tcp://127.0.0.1:{port}", []

    def start(*arguments, **settings):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", "dask", *arguments, *local]
        started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, **settings))
        return started[-1]

    try:
        scheduler = start("scheduler", "--port", str(port))
        distributed.Client(address, timeout=60, set_as_default=False).close()
        yield address, scheduler, partial(start, "worker", address, "--no-nanny", "--nthreads", "1")
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_losing_the_last_worker_and_then_the_scheduler(own_cluster, paths):
    address, scheduler, start_worker = own_cluster
    options = "-o", "out", "-B", "20000", "--no-render", "--scheduler", address
    with subprocess.Popen(
        [*COMMAND, "run", *paths, *options], stderr=subprocess.PIPE, text=True
    ) as child:
        assert "no workers" in child.stderr.readline()
        worker = start_worker()
        assert any("Decomposed" in line for line in child.stderr)
        worker.kill()
        assert any("no workers" in line for line in child.stderr)
        scheduler.kill()
        lines = [line for line in child.stderr if "so far" not in line]
    assert child.returncode == 1
    assert len(lines) == 2, lines
    assert lines[1].startswith(f"Error: The scheduler at {address} was lost")


@pytest.mark.parametrize("content", ["raise ImportError", "version = None"])
def test_a_worker_without_this_bootpca(own_cluster, images, content):
    address, _, start_worker = own_cluster
    Path("elsewhere").mkdir()
    Path("elsewhere/bootpca_cli.py").write_text(content)
    start_worker(cwd="elsewhere")
    printed = cli("svd", *images, "-o", "svd.h5", "--scheduler", address, code=1)
    assert "lacks this bootpca" in printed.splitlines()[-1]
    assert len(printed.splitlines()) <= 2


def test_a_short_stage_reaches_every_worker(client):
    with connect(client.scheduler.address, 1, 1 << 30) as engine:
        for _ in range(3):
            found = engine.silently(_process, np.ones(1 << 20), range(2))
            assert set(found) == set(client.run(os.getpid).values())


def _process(shared, item):
    return os.getpid()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It is about glibc's allocator.")
def test_workers_reuse_freed_memory(client):
    with connect(client.scheduler.address, 1, 1 << 30) as engine:
        assert max(engine.silently(_page_faults, 50, range(2))) < 2000  # Dask's limits give 12,800


def _page_faults(count, item):
    import resource

    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(count):
        np.ones(1 << 17)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before


def test_arrays_of_any_layout_arrive_whole(client, monkeypatch):
    monkeypatch.setattr("bootpca_cli.engine.dask._PIECE_BYTES", 1001)
    values = np.random.default_rng(0).standard_normal((30, 20))
    arrays = [values[0], values, values.T, values[::2, ::3], values[:0], values.astype("f4")]
    with connect(client.scheduler.address, 1, 1 << 30) as engine:
        found = list(engine.silently(operator.getitem, arrays, range(len(arrays))))
    for own, sent in zip(found, arrays, strict=True):
        np.testing.assert_array_equal(own, sent, strict=True)


SENDING = """
import operator, sys, tracemalloc, distributed, numpy
from bootpca_cli.engine.dask import connect
shared = numpy.arange(25 << 20)
with connect(sys.argv[1], 1, 1 << 30) as engine:
    tracemalloc.start()
    assert list(engine.silently(operator.getitem, shared, [-1])) == [shared[-1]]
    print(tracemalloc.get_traced_memory()[1] / shared.nbytes)
"""


def test_what_tasks_share_is_sent_without_a_whole_copy(client):
    command = [sys.executable, "-c", SENDING, client.scheduler.address]
    assert float(subprocess.check_output(command)) < 0.75
