"""Runs the tutorial, and copies its pictures. Usage: python -m docs.write_figures"""

import contextlib
import re
import shlex
import tempfile
from glob import glob
from pathlib import Path

from PIL import Image

from tests.helpers import cli
from tests.report.browser import chromium

DOCS = Path(__file__).resolve().parent
PICTURES = {
    "tutorial_inputs": "first/figures/input_checks",
    "tutorial_outlier": "first/figures/scores",
    "tutorial_scores": "results/figures/scores",
    "tutorial_subspace": "results/figures/subspace_2-3",
    "tutorial_pc1": "results/figures/pc1",
}
_SHRINK = 0.6


def run_tutorial():
    """Run its commands in the current folder, and yield what each printed."""
    text = (DOCS / "tutorial.md").read_text("utf-8").replace("\\\n", "")
    for command in re.findall(r"^bootpca ([a-z]+ .*)\n```", text, re.M):
        words = [match for word in shlex.split(command) for match in sorted(glob(word)) or [word]]
        yield cli(*words)


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        list(run_tutorial())
        for name, source in PICTURES.items():
            with Image.open(f"{source}.png") as image:
                size = [round(_SHRINK * side) for side in image.size]
                image.resize(size).save(DOCS / f"figures/{name}.png", optimize=True)
        with chromium(Path(folder, "profile")) as page:
            page.open("results/figures/report.html")
            page.choose("#viewer-map", "t, FWE p ≤ 0.05")
            viewer = page.one("#viewer").rect
            bottom = round(viewer["y"] + viewer["height"]) + 12
            page.driver.set_window_size(1100, bottom + 300)
            page.driver.execute_script("document.activeElement.blur(); scrollTo(0, 0)")
            page.driver.save_screenshot("page.png")
        with Image.open("page.png") as image:
            image.crop((0, 20, image.width - 15, bottom)).save(
                DOCS / "figures/report.png", optimize=True
            )


if __name__ == "__main__":
    main()
