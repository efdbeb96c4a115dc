"""Runs jobs with one side's source, and keeps the outputs for as long as they would be the same."""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

from benchmarks.cohorts import WORK
from benchmarks.differences.inputs import write_inputs
from benchmarks.differences.jobs import JOBS
from benchmarks.differences.sources import ROOT

FOLDER = WORK / "differences"
REAL_DATA = ROOT.parent / "shared" / "data"
HERE = Path(__file__).parent
# These would otherwise change the outputs: a default format, the width of text, a figure's date.
ENVIRONMENT = {"FSLOUTPUTTYPE": "NIFTI_GZ", "COLUMNS": "100", "SOURCE_DATE_EPOCH": "0"}


@contextmanager
def only_one_running():
    """Two comparisons in one work folder would write over each other's outputs."""
    import fcntl  # which Windows lacks, where the comparers are still tested

    FOLDER.mkdir(parents=True, exist_ok=True)
    with open(FOLDER / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SystemExit(f"Another comparison is running in {FOLDER}.") from None
        yield


def _digest(*parts):
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@cache
def inputs_folder():
    """The generated inputs, which are made again only when their recipe changes."""
    folder = FOLDER / f"inputs-{_digest((HERE / 'inputs.py').read_bytes())}"
    finished = folder / "finished"
    if not finished.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_inputs(folder)
        finished.touch()
    return folder


@cache
def _surroundings():
    """All but the job and the commit that outputs follow from, as a new Matplotlib moves pixels."""
    libraries = {(each.name, each.version) for each in distributions() if each.name != "bootpca"}
    scripts = [(HERE / name).read_bytes() for name in ("launcher.py", "running.py")]
    return _digest(sys.version, sorted(libraries), scripts, inputs_folder())


def needed_by(job):
    """The jobs whose outputs this one reads."""
    return [each for each in JOBS.values() if each.name in job.folders_read]


def definition(job):
    """A digest that changes whenever the job's outputs might, for one commit."""
    parts = [_surroundings(), job.commands, *map(definition, needed_by(job))]
    if job.commands[0].startswith("python "):
        parts.append((HERE / "python_jobs.py").read_bytes())
    return _digest(*parts)


@dataclass(frozen=True)
class Outcome:
    """What one command printed, returned and cost."""

    stdout: str
    stderr: str
    exit_code: int
    seconds: float  # of processor time
    peak_mib: float


class Side:
    """One source of the package, and the folder in which its jobs run."""

    def __init__(self, name, source, reuse):
        self.source = source.resolve()
        self.folder = FOLDER / f"outputs-{name}"
        if not reuse:
            shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        for link, target in (("in", inputs_folder()), ("real", REAL_DATA)):
            (self.folder / link).unlink(missing_ok=True)
            (self.folder / link).symlink_to(target)

    def run(self, job):
        """The outcome of each command. The jobs that it needs must have been run."""
        kept = self.folder / f"{job.name}.json"
        folder = self.folder / job.name
        if kept.exists() and folder.exists():
            record = json.loads(kept.read_text("utf-8"))
            if record["definition"] == definition(job):
                return [Outcome(**each) for each in record["outcomes"]]
        kept.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        outcomes = [self._launch(command, folder) for command in job.commands]
        # A failure may be an accident, such as a full disk, so it is tried again next time.
        as_expected = all(each.exit_code == job.exit_code for each in outcomes)
        record = {
            "definition": definition(job) if as_expected else None,
            "outcomes": [vars(each) for each in outcomes],
        }
        kept.write_text(json.dumps(record, indent=2), "utf-8")
        return outcomes

    def _launch(self, command, folder):
        usage_file = folder.with_suffix(".usage")
        usage_file.unlink(missing_ok=True)
        launcher = [sys.executable, "-P", HERE / "launcher.py", self.source, usage_file]
        done = subprocess.run(
            [*launcher, *shlex.split(command)],
            cwd=folder,
            env=os.environ | ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        usage = json.loads(usage_file.read_text("utf-8"))
        usage_file.unlink()
        modules = usage.pop("modules")
        if done.returncode == 0 and not modules:
            raise RuntimeError(f"`{command}` did not say where it found the package.")
        for module in modules:
            if not Path(module).is_relative_to(self.source):
                raise RuntimeError(f"`{command}` imported {module}, outside {self.source}.")
        return Outcome(done.stdout, done.stderr, done.returncode, **usage)
