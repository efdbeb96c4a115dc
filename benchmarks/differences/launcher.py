"""Runs one command with the package in a given folder, and writes down what it cost.

Usage: python -P launcher.py SOURCE USAGE.json (COMMAND [ARGUMENTS] | python FUNCTION)

It is a script, and imports nothing of the checkout's, since the checkout may not be the source.
"""

import atexit
import json
import os
import runpy
import sys
from pathlib import Path


def note_modules(path):
    """Write where each of the package's modules came from, for the caller to check."""
    files = [
        module.__file__
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] in ("bootpca", "bootpca_cli")
    ]
    path.write_text(json.dumps({"modules": files}), "utf-8")


def run(source, arguments):
    sys.path.insert(0, source)
    if arguments[0] == "python":
        python_jobs = runpy.run_path(str(Path(__file__).with_name("python_jobs.py")))
        python_jobs["main"](arguments[1])
    else:
        sys.argv[1:] = arguments
        runpy.run_module("bootpca_cli", run_name="__main__")


def main(source, usage_file, *arguments):
    usage_file = Path(usage_file)
    # A process's peak memory starts from its parent's, so the work is done in a child of this one.
    child = os.fork()
    if child == 0:
        atexit.register(note_modules, usage_file)
        run(source, arguments)
        return 0
    _, status, usage = os.wait4(child, 0)
    noted = json.loads(usage_file.read_text("utf-8")) if usage_file.exists() else {"modules": []}
    noted["seconds"] = usage.ru_utime + usage.ru_stime
    noted["peak_mib"] = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    usage_file.write_text(json.dumps(noted), "utf-8")
    return os.waitstatus_to_exitcode(status)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
