"""The tutorial's commands run, and give what it says."""

import os
import re
from pathlib import Path

from docs.write_figures import DOCS, PICTURES, run_tutorial
from tests.helpers import table
from tests.report.reading import report_text


def test_the_tutorial():
    text = (DOCS / "tutorial.md").read_text("utf-8")
    printed = list(run_tutorial())
    commands = text.split("```sh\n")[1:]
    for output, after in zip(printed, commands, strict=True):
        for shown in re.findall(r"```text\n(.*?)```", after, re.S):
            assert shown in output

    reports = (report_text("first") + report_text("results")).replace(os.sep, "/")
    quotations = re.findall(r"(?:^> .*\n)+", text, re.M)
    assert quotations
    for quotation in quotations:
        assert " ".join(quotation.replace("> ", "").split()) in reports
    for name in re.findall(r"`(pc_\w+\.nii\.gz)`", text):
        assert Path("results", name).exists()
    assert all(Path(f"{source}.png").exists() for source in PICTURES.values())

    found = table("associations", "results/figures")
    assert f"r = {found['value'][found['column'].index('age')]:.2f}" in text
    assert f"further {table('subspaces', 'results')['explained_ratio'][0]:.0%}" in text
