"""A result for each person: amplitudes, and how they go with the cohort's columns."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.amplitudes import finds_a_link
from bootpca_cli.report.sections.associations import Column
from tests.fmri import PATTERN, denoised, study, truncated
from tests.helpers import assert_close, cli, maps, run, save_table, table
from tests.report.reading import report_text

SPAN = "--subspace", "1-2", "--varimax"


@pytest.mark.parametrize("reduced", [0, 9])
def test_amplitudes_are_the_sds_of_the_scores_on_the_written_maps(reduced):
    runs = study()
    options = ["--reduce-runs", reduced] if reduced else []
    run(
        PATTERN,
        "--denoise",
        "simple",
        "--scale-runs",
        "zscore",
        "--cluster",
        "run",
        *SPAN,
        *options,
    )
    clean = [denoised(stem, values) for stem, (values, _) in runs.items()]
    clean = [truncated(each, reduced) if reduced else each for each in clean]
    written = np.vstack([maps("pc"), maps("subspace_1-2_basis")])
    expected = [np.std(each @ written.T, axis=0, ddof=1) for each in clean]
    cli("project", "out", PATTERN, "-o", "new.tsv")
    for found in (table("amplitudes"), table("new_amplitudes", ".")):
        assert found.pop("file") == table("runs")["file"]
        assert list(found) == ["pc1", "pc2", "pc3", "subspace_1-2_basis1", "subspace_1-2_basis2"]
        assert_close(np.column_stack(list(found.values())), expected, 1e-6)
    assert table("runs")["unit"].tolist() == [0, 0, 1, 1, 2, 2]


def regional_study(people=24, runs=2):
    """The first network is twice as strong in the patients."""
    rng = np.random.default_rng(0)
    networks = np.linalg.qr(rng.standard_normal((12, 2)))[0].T
    for person, number in np.ndindex(people, runs):
        courses = rng.standard_normal((40, 2)) * [6 + 6 * (person % 2), 3]
        values = courses @ networks + rng.standard_normal((40, 12))
        columns = {f"area{chr(97 + j)}": column for j, column in enumerate(values.T)}
        save_table(f"sub-{person:02d}_run-{number}_timeseries.tsv", **columns)
    names = [f"sub-{person:02d}" for person in range(people)]
    diagnoses = np.resize(["control", "patient"], people)
    save_table(
        "people.tsv", participant_id=names, diagnosis=diagnoses, age=rng.normal(50, 9, people)
    )
    return "--matrix", "sub-*.tsv", "--table", "people.tsv", "--cluster", "subject", "-k", 2


def test_the_report_finds_a_group_difference_with_people_as_the_units():
    cli("run", *regional_study(), "--drop-first", 1, "-B", 20, "--dpi", 30, "-o", "out")
    found = table("amplitude_associations", "out/figures")
    assert found["column"] == ["diagnosis"] * 2 + ["age"] * 2
    assert set(found["people"]) == {24}
    of_people = table("amplitudes")["pc1"].reshape(24, 2).mean(axis=1)
    assert found["value"][0] == pytest.approx(np.corrcoef(of_people, np.arange(24) % 2)[0, 1])
    assert (found["p_fwe"] <= 0.05).tolist() == [True, False, False, False]
    assert "its amplitude goes with diagnosis" in report_text()
    assert "go with no column" not in report_text()
    assert Path("out/figures/amplitudes.png").exists()


def test_amplitudes_go_into_a_matrix_as_they_are():
    run(*regional_study(), "--reduce-runs", 6)
    for question in (("pls", "--behaviour", "age"), ("regress", "--outcome", "age")):
        assert "amplitudes.tsv" in cli(question[0], "out", *question[1:], code=1)
    given = "--matrix", "out/amplitudes.tsv", "-k", 1
    assert "Add --cluster subject" in run(*given, output="people")
    run(*given, "--cluster", "subject", "--where", "run=1", output="people")
    assert len(table("scores", "people")["image"]) == 24
    printed = run(
        *given, "--table", "people.tsv", "--cluster", "subject", output="people", replicates=200
    )
    assert "arning" not in printed
    cli("pls", "people", "--conditions", "diagnosis", "-B", 20, "--no-render", "-o", "pls")
    assert table("latent", "pls")["p"][0] < 0.01


def test_a_question_about_people_is_not_put_to_centred_volumes():
    run(*regional_study(), "--drop-first", 1)
    for question in (
        ("pls", "--behaviour", "age"),
        ("regress", "--outcome", "diagnosis"),
        ("pls", "--conditions", "diagnosis"),
    ):
        assert "amplitudes.tsv" in cli(question[0], "out", *question[1:], "--no-render", code=1)


def test_the_associations_hold_their_level_on_skewed_amplitudes_and_have_power():
    rng = np.random.default_rng(0)
    assert np.mean([finds_a_link(rng, 20, "outliers", 0, 99) for _ in range(300)]) < 0.08
    assert np.mean([finds_a_link(rng, 60, "log-normal", 1.2, 99) for _ in range(40)]) > 0.8


def test_an_age_that_is_capped_is_still_a_number():
    assert Column.of("age", ["71", "89+", "n/a", "64.5"]).values[[0, 1, 3]].tolist() == [
        71,
        89,
        64.5,
    ]
