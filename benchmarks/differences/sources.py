"""The package's source as it was at an earlier commit."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cohorts import WORK

ROOT = Path(__file__).resolve().parents[2]


def commit_hash(name):
    """The short hash that a branch, tag or hash stands for today."""
    command = ["git", "rev-parse", "--verify", "--quiet", "--short=12", f"{name}^{{commit}}"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if found.returncode:
        raise SystemExit(f"{name} is not a commit of {ROOT}.")
    return found.stdout.strip()


def earlier_source(name):
    """A folder from which that commit's package can be imported. It is unpacked once."""
    commit = commit_hash(name)
    folder = WORK / commit
    if not folder.exists():
        WORK.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit, "bootpca*"], cwd=ROOT)
        unpacked = Path(tempfile.mkdtemp(dir=WORK))
        subprocess.run(["tar", "-x"], input=archive, cwd=unpacked, check=True)
        unpacked.rename(folder)
        compile_source(folder)
    return folder


def compile_source(folder):
    """Compile the package beforehand, so that no timing includes that."""
    packages = [path for path in folder.glob("bootpca*") if path.is_dir()]
    if not packages:
        raise SystemExit(f"{folder} does not hold bootpca's source.")
    subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
