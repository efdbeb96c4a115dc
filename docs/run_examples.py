"""Runs the manual's examples that make their own data. Usage: python -m docs.run_examples [PAGE...]

Each command is a process of its own, and gets its patterns unexpanded, as from a shell on Windows.
"""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent


def commands_of(page):
    """The words that follow `bootpca` in each of the page's commands."""
    scripts = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S)
    lines = "".join(scripts).replace("\\\n", "").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("bootpca ")]


def makes_its_data(page):
    commands = commands_of(page)
    return bool(commands) and commands[0][0] == "simulate"


def run_page(page):
    with tempfile.TemporaryDirectory() as folder:
        for words in commands_of(page):
            print(f"{page.name}: bootpca {shlex.join(words)}", flush=True)
            command = [sys.executable, "-m", "bootpca_cli", *words, "--quiet"]
            subprocess.run(command, cwd=folder, check=True)
        if not list(Path(folder).glob("*/figures/report.html")):
            raise SystemExit(f"The commands of {page.name} wrote no report.")


def main():
    named = [DOCS / name for name in sys.argv[1:]]
    for page in named or filter(makes_its_data, sorted(DOCS.glob("*.md"))):
        run_page(page)


if __name__ == "__main__":
    main()
