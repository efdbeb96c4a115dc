"""Options that are repeated, or empty."""

from pathlib import Path

import click
import numpy as np
import pytest

import bootpca_cli
from bootpca_cli.cli import main
from tests import fmri
from tests.helpers import cli, record, run, save_table, table


@pytest.fixture
def sheet(data):
    return save_table("t.tsv", age=data[:, 0], tiv=data[:, 1], site=np.arange(16) % 2)


def test_a_repeated_list_grows(images, sheet):
    lists = "--covariates age --covariates tiv,age --intervals moment --intervals bca"
    printed = run(*images, "--table", sheet, *lists.split(), "--percentiles", 5, "--percentiles", 9)
    assert "rank 13" in printed
    assert record()["svd_settings"]["covariates"] == ["age", "tiv"]
    assert {"pc_moment_lower", "pc_bca_lower", "pc_p5", "pc_p9"} <= record()["maps"].keys()
    assert "pc_percentile_lower" not in record()["maps"]


# Each of these names one thing, although its value is a file or a list.
SINGLE = {
    "--networks",
    "--output",
    "--svd",
    "--background",
    "--indices",
    "--contrasts",
    "--dimensions",
}
SINGLE |= {"--save-indices", "--save-inputs", "--save-status"}


@pytest.mark.parametrize("command", main.commands.values(), ids=list(main.commands))
def test_every_option_of_lists_or_files_adds_up(command, monkeypatch):
    """The step is replaced by one that keeps what the command line hands to it."""
    given = {}
    monkeypatch.setattr(bootpca_cli, command.name.replace("-", "_"), given.update)
    options = [each for each in command.params if isinstance(each, click.Option)]
    required = [each.opts[-1] + "=x" for each in options if each.required]
    single_words = {None, "N", "K", "P", "F", "COLUMN", "GROUP", "SIZE", "ADDRESS", "EXT", "CUTOFF"}
    for option in options:
        flag = option.opts[-1]
        if option.type is not click.STRING or option.metavar in single_words or flag in SINGLE:
            continue
        arguments = ["x" for each in command.params if isinstance(each, click.Argument)]
        cli(command.name, *arguments, *required, flag, "1", flag, "2")
        assert [float(each) for each in given[option.name]] == [1, 2], flag


def test_repeated_lists_of_images_and_patterns_of_events_are_all_read(images):
    Path("first.txt").write_text("\n".join(images[:6]))
    Path("second.txt").write_text("\n".join(images[6:]))
    run("--list", "first.txt", "--list", "second.txt")
    assert table("scores")["image"] == images
    fmri.study(people=1)
    events = [f"--events=study/**/*run-{number}_events.tsv" for number in (1, 2)]
    run(fmri.PATTERN, *events, output="repeated")
    run(fmri.PATTERN, "--events", output="found")
    assert table("cohort", "repeated")["trial_type"] == table("cohort", "found")["trial_type"]


def test_a_repeated_value_keeps_the_last_and_warns_of_a_column_or_a_file(images, sheet):
    printed = run(*images, "--table", sheet, "--strata", "age", "--strata", "site", "-o", "other")
    assert record()["bootstrap_settings"]["strata"] == "site"
    assert [each for each in record()["warnings"] if "The last" in each] == [
        "--output takes one value and was given other and out. The last is used.",
        "--strata takes one value and was given age and site. The last is used.",
    ]
    assert printed.count("The last") == 2
    assert "The last" not in run(*images, "-k", 2, "-k", 1, "--seed", 1, "--seed", 2, "-o", "out")
    assert (record()["k"], record()["bootstrap_settings"]["seed"]) == (1, 2)


def test_a_pair_is_one_value(images):
    run(*images)
    cli("fixed-effects", "out/svd.h5", "-o", "out", "--dimensions", "3,4", "--dimensions", "2,1")
    assert record("fixed_effects")["settings"]["dimensions"] == [2, 1]


def test_every_empty_text_is_accepted_with_a_warning(images):
    flags = [
        option.opts[-1]
        for option in main.commands["run"].params
        if isinstance(option, click.Option) and option.type is click.STRING and not option.required
    ]
    assert {"--mask", "--cluster", "--covariates", "--exclude", "--atlas", "--where"} < set(flags)
    assert "empty" not in run(*images, output="plain")
    run(*images, *(word for flag in flags for word in (flag, "")))
    empty = {warning.split()[0] for warning in record()["warnings"] if "empty" in warning}
    assert empty == set(flags)
    assert record()["checksums"] == record(folder="plain")["checksums"]


def test_python_keywords_are_settled_alike(images, sheet):
    bootpca_cli.svd(images, "svd.h5", mask="", table=sheet, covariates="age, tiv")
    facts = bootpca_cli.info("svd.h5")
    assert (facts["rank"], facts["settings"]["mask"]) == (13, None)
    assert "--mask was given an empty value" in facts["warnings"][0]
