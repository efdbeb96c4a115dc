"""A results folder in place of the .h5 file: a question is one command."""

from pathlib import Path

import numpy as np
import pytest

import bootpca
from bootpca_cli.steps.options.questions import folder_name
from tests.helpers import assert_close, cli, maps, planted, record, run, save, save_table, table
from tests.report.reading import render, report_text

QUICK = "-B", 20, "--permutations", 39


@pytest.fixture
def study():
    """Thirty people, each scanned twice."""
    data = np.repeat(planted(30, sds=(60, 20)), 2, axis=0) + planted(60, seed=1, sds=(0,))
    person = np.arange(60) // 2
    columns = {"memory": data[::2, 0][person], "sex": person % 2, "site": person % 3}
    sheet = save_table("t.tsv", person=person, **columns)
    return save("all.nii", data), "--table", sheet, "-k", 1


def test_each_question_gets_its_folder_the_runs_design_and_a_place_in_the_report(study):
    run(*study, "--cluster", "person", "--strata", "site")
    render("--colour-by", "sex", "--view", "coronal")
    printed = cli("pls", "out", "--behaviour", "memory", *QUICK)
    assert "The design is that of out/boot.h5: --cluster person." in printed
    assert "bootpca render" not in printed
    cli("pls", "out/svd.h5", "--behaviour", "memory", "--cluster", "person", *QUICK, "-o", "long")
    assert_close(maps("salience_se", "out/pls-memory"), maps("salience_se", "long"))
    assert "LV1 of memory" in report_text()
    drawn = record("render", "out/figures")["settings"]
    assert (drawn["colour_by"], drawn["view"], drawn["dpi"]) == ("sex", ["coronal"], 40)

    for question in (
        ("pls", "--behaviour", "memory", "--groups", "sex", *QUICK),
        ("regress", "--outcome", "memory", "--permutations", 39),
        ("compare", "--groups", "sex", "-k", 1, *QUICK),
        ("stability", "-B", 20),
        ("coverage", "-k", 1, "--cohorts", 2, "-B", 20),
    ):
        assert "does not show these" in cli(question[0], "out", *question[1:], "--no-render")
    assert "Pattern of memory" not in report_text()
    assert set(bootpca.load("out").analyses) == {
        *("pls-memory", "pls-memory-by-sex", "regress-memory", "compare-sex"),
        *("stability", "coverage"),
    }
    assert record("stability", "out/stability")["settings"]["strata"] == "site"
    assert record("pls", "out/pls-memory")["settings"]["strata"] is None
    assert record("compare", "out/compare-sex")["cluster"] == "person"

    cli("summarize", "out", "--permutations", 39)
    assert record()["procedure"]["map_draws"] == 39
    text = report_text()
    for name in ("LV1 of memory by sex", "components predict memory", "PC1 by sex"):
        assert name in text
    peaks = table("peaks", "out/figures")
    assert ("LV1", "LV1 of memory") in zip(peaks["map"], peaks["result"], strict=True)
    assert "bootpca pls out/svd.h5 -o out/pls-memory --behaviour memory" in text


def test_a_design_that_is_given_takes_the_place_of_the_runs(study):
    run(*study, "--cluster", "person")
    cli("pls", "out", "--behaviour", "memory", "--independent", *QUICK, "--no-render")
    assert record("pls", "out/pls-memory")["clusters"] == 60


def test_a_table_that_only_the_bootstrap_had_is_found(study):
    cli("svd", study[0], "-o", "out/svd.h5")
    cli("bootstrap", "out/svd.h5", *study[1:], "--cluster", "person", "-B", 20, "-o", "out/boot.h5")
    written = bootpca.pls("out", behaviour="memory", replicates=20, permutations=0, render=False)
    assert written == Path("out/pls-memory")
    assert record("pls", written)["clusters"] == 30


def test_figures_that_can_no_longer_be_drawn_do_not_lose_the_report(study):
    run(*study, "--independent")
    render("--background", save("anatomy.nii", np.arange(210.0)))
    Path("anatomy.nii").unlink()
    assert "with the default figures" in cli("regress", "out", "--outcome", "memory")
    assert "Pattern of memory" in report_text()


def test_project_takes_the_folder_of_a_run(study):
    run(*study, "--independent")
    cli("project", "out", "all.nii[0]", "-o", "folder.tsv")
    cli("project", "out/boot.h5", "all.nii[0]", "-o", "file.tsv")
    assert Path("folder.tsv").read_text() == Path("file.tsv").read_text()


def test_only_a_results_folder_does_without_an_output(study):
    run(*study, "--independent")
    assert "Missing option '-o'" in cli("pls", "out/svd.h5", "--behaviour", "memory", code=2)
    Path("empty").mkdir()
    assert "empty: has no boot.h5" in cli("regress", "empty", "--outcome", "memory", code=1)


def test_any_columns_name_gives_a_folder_of_its_own():
    columns = ["a/b", "a\\b", "a b", "a_b", "../..", "x" * 300, "x" * 301, "é", "con.", "a:b"]
    names = [folder_name("pls", column) for column in columns]
    assert len(set(names)) == len(columns)
    assert all(len(name) < 70 and not set(name) & set('/\\:*?"<>|. ') for name in names)


def test_a_table_of_new_columns_keeps_the_runs_design_and_its_sites():
    person = np.arange(60) // 2
    data = planted(60, sds=(0,)) + 3 * (person % 3)[:, None]
    sheet = save_table("t.tsv", Person=person, site=person % 3)
    run(save("all.nii", data), "--table", sheet, "--cluster", "Person", "-k", 1)
    new = save_table("new.tsv", iq=data[:, 0])
    printed = cli("pls", "out", "--table", new, "--behaviour", "iq", *QUICK, "--no-render")
    assert record("pls", "out/pls-iq")["clusters"] == 30
    assert "lies between sites" in printed
