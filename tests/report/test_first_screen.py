"""What a reader meets first and must be able to find: cards, peaks, names and methods."""

import base64
import io
import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

import bootpca
from tests import fmri
from tests.helpers import cli, planted, run, save, save_table, table
from tests.report.reading import render, report_text

MNI_SHAPE = (46, 55, 46)
MNI_AFFINE = np.array([[-4.0, 0, 0, 90], [0, 4, 0, -126], [0, 0, 4, -72], [0, 0, 0, 1]])
BLOB_MM = (-46, -22, 44)


def html():
    return Path("out/figures/report.html").read_text("utf-8")


def one_blob():
    voxels = np.indices(MNI_SHAPE).reshape(3, -1, order="F").T
    mm = nib.affines.apply_affine(MNI_AFFINE, voxels)
    blob = np.exp(-np.sum((mm - BLOB_MM) ** 2, axis=1) / 30)
    inside = np.sum(((mm - (0, -18, 10)) / (70, 85, 70)) ** 2, axis=1) < 1
    rng = np.random.default_rng(0)
    data = (5 + 60 * np.outer(rng.normal(size=20), blob) + rng.normal(size=(20, len(mm)))) * inside
    return save("all.nii", data, MNI_SHAPE, np.float32, MNI_AFFINE), "-k", 1, "--permutations", 39


def install_atlas(folder, parts):
    """FSL's layout and spelling, with a gyrus that fills the left half, and a structure in it."""
    atlases = Path(folder, "data/atlases")
    x, y, z = np.indices(MNI_SHAPE)
    volumes = {"cort": 2 * (x > 22), "sub": np.where((x == 34) & (y == 26) & (z == 29), 2, 1)}
    names = {"cort": ("Frontal Pole", "Postcentral Gyrus"), "sub": ("Left Cerebral Cortex ", "Pit")}
    for part in parts:
        image = atlases / f"HarvardOxford/HarvardOxford-{part}-maxprob-thr25-2mm.nii.gz"
        save(image, volumes[part].ravel("F"), MNI_SHAPE, np.uint8, MNI_AFFINE)
        labels = "".join(f'<label index="{i}">{name}</label>' for i, name in enumerate(names[part]))
        xml = f"<atlas><header><type>Probabalistic</type></header><data>{labels}</data></atlas>"
        title = "Cortical" if part == "cort" else "Subcortical"
        (atlases / f"HarvardOxford-{title}.xml").write_text(xml)
    return atlases


def test_a_blob_is_on_its_card_and_is_named_from_the_machines_atlas(monkeypatch):
    run(*one_blob())
    render()
    encoded = re.search(r'class="thumbnail" src="data:image/png;base64,(.*?)"', html())[1]
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(encoded))), int)
    assert np.sum((pixels[..., 0] > 230) & (pixels[..., 2] < 120)) > 100
    assert "To name the peaks" in report_text()
    assert np.isnan(table("peaks", "out/figures")["region"]).all()

    install_atlas("cache/fsl", ["cort"])
    monkeypatch.setenv("NILEARN_DATA", "cache")
    render()
    assert table("peaks", "out/figures")["region"][0] == "Left Postcentral Gyrus"
    assert "Harvard-Oxford cortical atlas" in report_text()

    atlases = install_atlas("fsl", ["cort", "sub"])
    monkeypatch.setenv("FSLDIR", "fsl")
    render()
    for name in ("peaks", "clusters"):
        found = table(name, "out/figures")
        for x, y, z, region in zip(*(found[key] for key in (*"xyz", "region")), strict=True):
            elsewhere = "Left Postcentral Gyrus" if x < 0 else "Left Cerebral Cortex"
            assert region == ("Pit" if (x, y, z) == BLOB_MM else elsewhere)
    assert "Pit" in table("peaks", "out/figures")["region"]

    (atlases / "HarvardOxford-Cortical.xml").write_text("<atlas")
    assert "cannot name the peaks" in render()
    assert "Harvard-Oxford cortical atlas" in report_text()


def test_images_in_another_space_are_not_named(monkeypatch):
    install_atlas("fsl", ["cort"])
    monkeypatch.setenv("FSLDIR", "fsl")
    run(save("all.nii", planted(30)), "-k", 1)
    render()
    assert "Harvard" not in report_text() and "To name the peaks" not in report_text()


def test_what_is_endorsed_comes_first_and_every_result_has_its_question():
    data = planted(40, sds=(60,))
    noise = np.random.default_rng(5).normal(size=(2, 40))
    sheet = save_table("t.tsv", mood=noise[0], speed=noise[1], sex=list("FM") * 20)
    run(save("all.nii", data), "--table", sheet, "-k", 2)
    for outcome in ("mood", "sex"):
        cli("regress", "out", "--outcome", outcome, "--permutations", 39, "--no-render")
    for behaviour in ("mood", "speed"):
        cli("pls", "out", "--behaviour", behaviour, "-B", 20, "--permutations", 39, "--no-render")
    render()
    cards = re.findall(r'"verdict card (\w+)">.*?<strong>(.*?)</strong>', html(), re.S)
    assert cards[0] == ("stable", "PC1 is stable.") and len(cards) == 6
    labels = re.findall(r'"label": "(.*?)"', html())
    questions = ["Pattern of mood", "Pattern of sex", "LV1 of mood", "LV1 of speed"]
    assert labels == ["PC1", "PC2", *questions]
    assert "Disease" not in html()
    assert re.search(r'<a href="#section-\d+">Peaks</a>', html())

    def says_nothing_passes(name):
        texts = bootpca.load("out").plot(name).texts
        return any("Nothing passes" in text.get_text() for text in texts)

    assert says_nothing_passes("salience1") and not says_nothing_passes("pc1")


def test_the_commands_can_be_replayed_in_their_order(images):
    cli("svd", *images, "-o", "out/svd.h5")
    cli("bootstrap", "out/svd.h5", "-B", 20, "-o", "out/boot.h5")
    cli("summarize", "out/boot.h5", "-o", "out")
    render()
    listed = report_text().rpartition("Commands")[2]
    assert re.findall(r"bootpca (\w+)", listed) == ["svd", "bootstrap", "summarize"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "those that were finite and non-zero in every image."),
        (("-m", "mask.nii"), "those of a given mask"),
        (("--threshold", 9.5), "and had a mean above 9.5."),
        (("--min-fraction", 0.8), "were non-zero in at least 80% of the images."),
        (("--tfce",), "H = 2, E = 0.5 and clusters of voxels that touch at a face, edge or corner"),
    ],
)
def test_the_methods_say_how_voxels_were_chosen_and_tested(images, options, words):
    save("mask.nii", np.arange(210) > 9)
    run(*images, "-k", 1, "--permutations", 19, *options)
    methods = bootpca.load("out").methods
    assert words in methods and "false discovery rate" in methods
    assert ") (" not in methods and "--" not in methods


def test_a_study_of_runs_counts_people_and_names_its_runs():
    fmri.study(4, 2, 50)
    run(fmri.PATTERN, "--denoise", "simple", "--cluster", "subject", "-k", 4)
    render()
    text = report_text()
    assert "volumes of 4 people" in text and "A resample draws the 4 people" in text
    assert not re.search(r"needs (about|at least) [\d,]+ images", text)
    assert "were left out as they were not in a steady state." in text
    runs = table("runs")
    worst = re.search(r"sub-\d+", runs["file"][runs["mean_displacement"].argmax()])[0]
    assert re.search(rf"the run that moved most, \S*{worst}", text)
    named = [note.get_text() for note in bootpca.load("out").plot("runs").axes[0].texts]
    assert len(named) == 1 and worst in named[0]


def test_an_atlas_lists_its_regions_by_their_loadings():
    data = planted(30, sds=(0,)) + np.outer(np.arange(30), np.arange(210) >= 207)
    run(save("all.nii", data), "-k", 1, "--atlas", save("atlas.nii", 1 + np.arange(210) // 3))
    render()
    assert re.search(r"All are in regions\.tsv\. [A-Za-z ,.'_]+ 1 70 ", report_text())
