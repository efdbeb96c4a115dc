"""Runs the jobs on both sides, and prints what differs."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatchcase
from pathlib import Path

from benchmarks.differences.files import compare_folders, files_in
from benchmarks.differences.jobs import JOBS
from benchmarks.differences.running import REAL_DATA, Side, needed_by, only_one_running
from benchmarks.differences.sources import ROOT, commit_hash, compile_source, earlier_source
from benchmarks.differences.values import TOLERANCE, compare_records, parsed, under


def parse_arguments():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.differences",
        description="List every difference between a commit's outputs and the checkout's.",
    )
    parser.add_argument("commit", help="the earlier commit, whose outputs are cached")
    parser.add_argument(
        "--only",
        action="append",
        metavar="PATTERN",
        help="run the jobs whose names hold this, and those that they need; may be repeated",
    )
    parser.add_argument(
        "--source",
        type=Path,
        default=ROOT,
        metavar="FOLDER",
        help="compare the package in this folder, in place of the checkout's",
    )
    parser.add_argument(
        "--tolerance", type=float, default=TOLERANCE, help="relative (default: %(default)s)"
    )
    parser.add_argument("--workers", type=int, default=2, help="jobs at a time (default: 2)")
    return parser.parse_args()


def chosen_jobs(patterns):
    """Those that match, and those whose outputs they read, in the order of their definition."""
    names = set()
    for pattern in patterns or ["*"]:
        matching = [name for name in JOBS if fnmatchcase(name, f"*{pattern}*")]
        if not matching:
            raise SystemExit(f"No job matches {pattern}. The jobs are: {', '.join(JOBS)}.")
        names.update(matching)
    for job in reversed(JOBS.values()):
        if job.name in names:
            names.update(needed.name for needed in needed_by(job))
    return [job for job in JOBS.values() if job.name in names]


def start(side, jobs, pool):
    """Queue the jobs. The pool takes them in order, so none waits for one that has not begun."""
    futures = {}

    def run_when_ready(job):
        for needed in needed_by(job):
            futures[needed.name].result()
        return side.run(job)

    for job in jobs:
        futures[job.name] = pool.submit(run_when_ready, job)
    return futures


def compare_outcomes(job, earlier, now, tolerance):
    """The exit codes and the printed text of each of a job's commands."""
    for number, (command, old, new) in enumerate(zip(job.commands, earlier, now, strict=True), 1):
        label = f"command {number} ({command.split()[0]})"
        if old.exit_code != new.exit_code:
            yield f"{label}: exit code {old.exit_code} -> {new.exit_code}"
        elif new.exit_code != job.exit_code:
            last_words = new.stderr.strip().rpartition("\n")[2]
            yield f"{label}: both sides exit {new.exit_code}, not {job.exit_code}: {last_words}"
        for stream in ("stdout", "stderr"):
            texts = parsed(getattr(old, stream)), parsed(getattr(new, stream))
            yield from under(f"{label}, {stream}", compare_records(*texts, tolerance))


def print_cost(label, futures):
    outcomes = [(name, each) for name, future in futures.items() for each in future.result()]
    seconds = sum(each.seconds for _, each in outcomes)
    peak, name = max((each.peak_mib, name) for name, each in outcomes)
    print(f"{label}: {seconds:.0f} s of processor time, and at most {peak:.0f} MiB ({name}).")


def compare_sides(jobs, given, pool):
    """Print each job's differences as they are found, and return the names of jobs with any."""
    commit = commit_hash(given.commit)
    compile_source(given.source)
    earlier = Side(commit, earlier_source(commit), reuse=True)
    now = Side("now", given.source, reuse=False)
    print(f"Comparing {earlier.folder}\n     with {now.folder}", flush=True)
    earlier_futures = start(earlier, jobs, pool)
    now_futures = start(now, jobs, pool)
    differing = []
    for job in jobs:
        outcomes = earlier_futures[job.name].result(), now_futures[job.name].result()
        folders = earlier.folder / job.name, now.folder / job.name
        lines = [
            *compare_outcomes(job, *outcomes, given.tolerance),
            *compare_folders(*folders, given.tolerance),
        ]
        if lines:
            differing.append(job.name)
            print(f"{job.name}: DIFFERS", *lines, sep="\n    ", flush=True)
        else:
            print(f"{job.name}: the same ({len(files_in(folders[1]))} files)", flush=True)
    print_cost(f"{commit}, when its outputs were made", earlier_futures)
    print_cost(now.source, now_futures)
    return differing


def main():
    given = parse_arguments()
    jobs = chosen_jobs(given.only)
    if not REAL_DATA.is_dir():
        for job in [job for job in jobs if "real" in job.folders_read]:
            print(f"{job.name}: skipped, since the real data in ../shared are absent")
            jobs.remove(job)
    if not jobs:
        raise SystemExit("No job is left to run.")
    with only_one_running():
        pool = ThreadPoolExecutor(given.workers)
        try:
            differing = compare_sides(jobs, given, pool)
        finally:
            pool.shutdown(cancel_futures=True)
    print(f"{len(differing)} of {len(jobs)} jobs differ.", *differing)
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
