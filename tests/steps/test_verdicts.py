"""Verdicts, outliers, groups of tied components and their spans, through the command line."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from tests import naive
from tests.helpers import (
    ROOT,
    SHARED,
    assert_close,
    assert_maps,
    cli,
    maps,
    needs_shared,
    planted,
    run,
    save,
    save_each,
    save_table,
    table,
)


def with_spectrum(*leading, n=60, components=None):
    """Data whose sample eigenvalues are exactly these, and then 1."""
    rng = np.random.default_rng(1)
    signs = [np.resize(np.repeat([1, -1], run), n) for run in (1, 2)]
    u = np.linalg.qr(np.column_stack([np.ones(n), *signs, rng.uniform(-1, 1, (n, n - 3))]))[0][
        :, 1:
    ]
    v = rng.standard_normal((210, n - 1))
    if components is not None:
        v[:, : len(components)] = components.T
    eigenvalues = np.append(leading, 1 - 1e-9 * np.arange(n - 1 - len(leading)))
    return 10 + (u * np.sqrt((n - 1) * eigenvalues)) @ np.linalg.qr(v)[0].T


def test_an_outlier_changes_the_verdict_and_leaving_it_out_restores_it():
    data = planted(40, sds=(30, 8))
    data[7] += 25 * np.random.default_rng(1).standard_normal(210)
    images = save_each(data)
    printed = run(*images, "-k", 1)
    assert "Outlying: sub-08.nii.gz." in printed and printed.count("rests on outlying") == 1
    assert Path("out/outliers.txt").read_text() == "sub-08.nii.gz\n"
    found, (centred, d, v) = table("components"), naive.pca(data)
    assert found["verdict"] == ["outliers"]
    assert_close(found["outlier_share"], (centred[7] @ v[0] / d[0]) ** 2)
    without = naive.pca(np.delete(data, 7, axis=0))[2][0]
    assert_close(found["outlier_degrees"], np.degrees(np.arccos(abs(without @ v[0]))), 1e-6)
    run(*images, "-k", 1, "--exclude-list", "out/outliers.txt", output="clean")
    assert table("components", "clean")["verdict"] == ["stable"]
    assert Path("clean/outliers.txt").read_text() == ""


@needs_shared
def test_the_real_contrasts_are_not_called_stable():
    printed = run(SHARED / "data/emotion_regulation/*.img", replicates=200)
    assert table("components")["verdict"][0] == "outliers"
    assert "con_00810016" in printed


def test_a_group_that_ends_at_a_gap_is_told_from_the_bulk():
    image = save("all.nii", with_spectrum(2000, 100, 95, 90))
    printed = run(image)
    assert "components 2 to 4, which are tied and end at a gap. -k 1 or 4" in printed
    assert table("components")["group"] == ["1", "2-4", "2-4"]
    cli("render", "out", "--dpi", 30)
    assert "-k 4 --subspace 2-4" in Path("out/figures/report.html").read_text()
    assert "from component 5 on" in run(image, "-k", 6)
    assert table("components")["group"][4:] == ["bulk", "bulk"]
    assert "go past K = 3" in run(image, "--subspace", "auto")
    assert "-k 4 or more" in cli("run", image, "--subspace", "2-4", "-o", "no", code=2)


def test_the_example_has_a_stable_component_and_a_stable_pair():
    printed = run(ROOT / "example_data/sub-*", "--subspace", "auto", replicates=200)
    assert table("components")["verdict"] == ["stable", "rotates", "rotates"]
    assert (table("subspaces")["components"], table("subspaces")["verdict"]) == (
        ["2-3"],
        ["stable"],
    )
    assert "PC1 is stable." in printed


def test_a_span_equals_a_direct_computation():
    """With equal noise eigenvalues, each map is the plain regression on its score."""
    data = with_spectrum(100, 100 - 1e-3)
    run(save("all.nii", data), "-k", 2, "--subspace", "1-2")
    basis = naive.pca(data)[2][:2] * np.sqrt(100 / 99)
    assert_maps(maps("subspace_1-2_basis"), basis)
    assert_maps(maps("subspace_1-2"), [np.linalg.norm(basis, axis=0)])
    sd = np.linalg.norm(naive.pca(data)[2][2:59], axis=0) / np.sqrt(57 * 99)
    assert np.median(basis / maps("subspace_1-2_basis_t") / sd) == pytest.approx(1, abs=0.01)
    assert (maps("subspace_1-2_lower") <= maps("subspace_1-2")).all()
    assert table("components")["verdict"] == ["rotates", "rotates"]
    assert table("subspaces")["verdict"] == ["stable"]


def test_varimax_finds_separate_networks():
    networks = np.kron(np.eye(2, 7), np.ones(30)) + 0.05 * planted(2, sds=(0,), mean=0)
    data = with_spectrum(100, 99, components=np.array([[1, 1], [1, -1]]) @ networks)
    run(save("all.nii", data), "-k", 2, "--subspace", "1-2", "--varimax")
    v = naive.pca(data)[2][:2]

    def turned(angle):
        return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ v

    best = optimize.minimize_scalar(
        lambda angle: -np.sum(turned(angle) ** 4), bounds=(0, np.pi / 2), options={"xatol": 1e-9}
    )
    found = maps("subspace_1-2_basis")
    found /= np.linalg.norm(found, axis=1, keepdims=True)
    assert_close(np.abs(found @ turned(best.x).T).max(axis=1), [1, 1], 1e-6)
    assert (np.max(found @ networks.T / np.linalg.norm(networks, axis=1), axis=0) > 0.98).all()


def test_images_needed_is_a_lower_bound_for_a_tie():
    run(save("all.nii", with_spectrum(2000, 100, 99)))
    found = table("components")
    assert found["images_needed_is_lower_bound"] == ["no", "yes", "yes"]
    assert found["images_needed"][0] <= 60 < found["images_needed"][1]


def test_the_report_claims_no_more_than_was_measured():
    image = save("all.nii", with_spectrum(2000, 100, 99))
    cli("run", image, "-o", "out", "-B", 40, "--dpi", 30, "--permutations", 20)
    page = Path("out/figures/report.html").read_text()
    assert "controlled" not in page
    assert "PC2 and PC3 did not meet" in page
    assert "Read the span of components 2-3" in page
    cli("run", image, "-o", "out", "-B", 40, "--dpi", 30, "--procrustes", "sample")
    page = Path("out/figures/report.html").read_text()
    assert "leave out the rotation among components" in page
    assert "--intervals corrected" not in page


def test_conditioning_does_not_excuse_a_tie_with_a_later_component():
    printed = run(
        save("all.nii", with_spectrum(2000, 100, 55)), "--condition", "previous", replicates=200
    )
    assert table("components")["verdict"] == ["stable", "rotates", "stable"]
    assert "PC3 is stable, if the earlier components are taken as known." in printed


def test_running_out_of_directions_is_no_gap():
    np.save("noise.npy", np.random.default_rng(0).standard_normal((100, 3)))
    assert "stable together" not in run("--matrix", "noise.npy")
    assert table("components")["group"] == ["bulk"] * 3
    assert "keep: none" in cli("stability", "out/svd.h5", "-o", "out", "-B", 10)
    assert "says nothing" in cli(
        "summarize", "out/boot.h5", "-o", "no", "--subspace", "1-3", code=2
    )


@pytest.mark.parametrize(
    "command",
    ["stability -B 5", "coverage -k 1 -B 5 --cohorts 2", "pls --behaviour y -B 5 --permutations 0"],
)
def test_dependence_that_a_command_was_not_told_of_is_warned_of(data, command):
    image, sheet = (
        save("all.nii", data),
        save_table("t.tsv", subject=np.arange(16) // 2, y=data[:, 0]),
    )
    assert "Add --cluster subject" in run(image, "--table", sheet)
    assert "resampled apart" not in run(image, "--table", sheet, "--cluster", "subject")
    name, *options = command.split()
    assert "Add --cluster subject" in cli(name, "out/svd.h5", *options, "-o", "out", "-q")
    assert "--cluster subject" not in cli(
        name, "out/svd.h5", *options, "--cluster", "subject", "-o", "out"
    )
