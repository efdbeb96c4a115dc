"""The manual agrees with the product."""

import re
import shutil

import click
import pytest

import bootpca_cli
from bootpca_cli.cli import main
from docs.write_reference import PAGE, reference
from tests.helpers import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    """Of its headings, as GitHub makes them."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_reference_is_current():
    assert PAGE.read_text("utf-8") == reference(), "run `make reference`"


@pytest.mark.parametrize("name", main.commands)
def test_the_reference_gives_a_command_each_of_its_options_once(name):
    text = PAGE.read_text("utf-8")
    blocks = [text.split(f"### {name}\n")[1].split("###")[0]]
    for but, names, block in re.findall(r"^For (all but )?(.*):\n((?:  .*\n)+)", text, re.M):
        if (name in names.split(", ")) != bool(but):
            blocks.append(block)
    shown = re.findall(r"^  (-[\w-]+)", "".join(blocks), re.M)
    own = re.findall(r"^  (-[\w-]+)", cli(name, "--help-all"), re.M)
    assert sorted(shown) == sorted(set(own) - {"-h", "--help"})


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_docs_link_to_real_files_and_use_real_options(page):
    text = page.read_text("utf-8")
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    scripts = "".join(re.findall(r"```sh\n(.*?)```", text, re.S)).replace("\\\n", "")
    for name, rest in re.findall(r"^bootpca ([a-z-]+) (.*)", scripts, re.M):
        command = main.commands[name]
        known = {
            flag
            for parameter in command.get_params(click.Context(command))
            for flag in parameter.opts
        }
        assert set(re.findall(r"(?<= )--?[A-Za-z][\w-]*", " " + rest)) <= known, rest


def test_the_python_examples_run(caplog):
    """In the pages' order, so that hdf5.md reads the files that api.md wrote."""
    shutil.copytree(ROOT / "example_data", "example_data")
    text = "".join(page.read_text("utf-8") for page in PAGES if page.name != "development.md")
    examples, names = re.findall(r"```python\n(.*?)```", text, re.S), {}
    for example in examples:
        if "SLURMCluster" not in example:
            exec(example, names)
    assert names["t_maps"].shape[3] == len(names["pca"].verdicts_) == 3
    assert names["components"].shape[1] == 2
    assert [each.message for each in caplog.records if each.levelname == "WARNING"] == []


def test_the_api_is_documented():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    for name in bootpca_cli.__all__:
        assert getattr(bootpca_cli, name)
        assert f"`{name}" in text
