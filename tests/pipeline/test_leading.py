"""With --leading, replicates and maps are as exact as without it."""

from pathlib import Path

import h5py
import numpy as np
import pytest

import bootpca_cli
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.store import boot_file, gram, hdf5, svd_file
from bootpca_cli.pipeline.decomposing import leading as decomposing
from bootpca_cli.stats.bootstrap import leading, streamed
from tests import naive
from tests.helpers import (
    assert_close,
    assert_maps,
    by_component,
    cli,
    maps,
    planted,
    record,
    resamples,
    run,
    save,
    save_table,
    stored,
    table,
)

N = 150


@pytest.fixture(autouse=True)
def several_squares(monkeypatch):
    monkeypatch.setattr(gram, "_SIDE", 128)


@pytest.mark.parametrize("design", ["plain", "covariates", "runs", "blocks", "duplicates", "noise"])
def test_equal_to_the_naive_bootstrap(design):
    data = planted(N, sds=(0,) if design == "noise" else (30, 15, 7))
    if design == "duplicates":
        data[100:] = data[:50]
    runs, age = np.arange(N) // 10, np.random.default_rng(1).standard_normal(N)
    options, columns = {
        "covariates": (["--covariates", "age"], np.column_stack([np.ones(N), age])),
        "runs": (["--runs", "run", "--centre-runs", "--cluster", "run"], np.eye(15)[runs]),
        "blocks": (["--runs", "run", "--block-length", 3], np.eye(15)[runs]),
    }.get(design, ([], None))
    run(
        save("all.nii", data),
        "--table",
        save_table("t.tsv", run=runs, age=age),
        *options,
        "--leading",
        12,
        replicates=12,
    )
    expected = naive.bootstrap(data, resamples(), 3, columns)
    naive.assert_summary(expected)
    assert_close(table("spectrum")["eigenvalue"], expected.d[:12] ** 2 / (N - 1))
    variances = expected.components.var(axis=0, ddof=1).sum(axis=1)
    within = (expected.components @ expected.pc.T).var(axis=0, ddof=1).sum(axis=1)
    assert_close(table("components")["rotation_share"], within / variances, 1e-7)
    if design != "runs":  # there a resample misses whole runs
        assert_close(
            by_component(table("score_intervals"), "_se"), expected.scores.std(axis=0, ddof=1), 1e-7
        )
    assert "by its checksums" in cli("info", "out/svd.h5", "--verify")


def test_everything_else_agrees_with_the_whole_decomposition():
    data = planted(N, sds=(30, 12, 12, 5), mean=0) * np.random.default_rng(0).lognormal(
        0, 0.1, (N, 1)
    )
    image, sheet = save("all.nii", data), save_table("t.tsv", y=data[:, 0], pair=np.arange(N) // 2)
    outside = [
        "--target",
        save("t.nii", data[:3] - data[3:6] + 0.1),
        "--hypothesis",
        "t.nii",
        "--atlas",
        save("a.nii", 1 + np.arange(210) % 3),
    ]
    options = [
        image,
        "--table",
        sheet,
        "--cluster",
        "pair",
        *outside,
        "--intervals",
        "bca,corrected",
        "--subspace",
        "2-3",
        "--permutations",
        20,
    ]
    for folder, more in (("whole", []), ("out", ["--leading", 20])):
        run(*options, *more, output=folder)
        cli(
            "regress",
            f"{folder}/boot.h5",
            "--outcome",
            "y",
            "--intervals",
            "bca,corrected",
            "-o",
            folder,
        )
        cli("project", f"{folder}/boot.h5", "t.nii", "-o", f"{folder}/new.tsv")
        cli("project", folder, "t.nii", "-o", f"{folder}/pattern_scores.tsv")
        cli("stability", f"{folder}/svd.h5", "-o", folder, "-k", 5, "-B", 10)
    for name in ("pc_bca_lower", "pattern_se", "pattern_bca_upper"):
        assert_maps(maps(name), maps(name, "whole"))
    for name in ("pc_corrected_upper", "subspace_2-3_lower", "pattern_corrected_lower"):
        assert_close(maps(name)[0], maps(name, "whole")[0], 0.02)
    for name, column in (
        ("targets", "variance_se"),
        ("regions", "upper"),
        ("influence", "residual"),
        ("new", "pc2_se"),
        ("predictions", "out_of_bag"),
        ("stability", "variability"),
        ("components", "cone_degrees"),
    ):
        assert_close(table(name)[column], table(name, "whole")[column], 1e-7)
    own, whole = (
        list(table("pattern_scores", folder).values())[1:-1] for folder in ("out", "whole")
    )
    assert_close(own, whole, 1e-7)
    own, whole = table("components"), table("components", "whole")
    assert own["verdict"] == whole["verdict"]
    assert_close(own["noise_share"], whole["noise_share"], 0.1)
    assert np.isnan(table("hypotheses")["outside_span"]).all()
    assert_close(
        *(
            bootpca_cli.replicate_scores(f"{folder}/boot.h5", drawn_only=False)
            for folder in ("out", "whole")
        ),
        1e-7,
    )


def test_what_needs_every_component_says_so():
    image = save("all.nii", data := planted(N))
    run(image, "--leading", 5, "--table", save_table("t.tsv", y=data[:, 0]))
    for command in (
        "coverage out/svd.h5 -k 1",
        "fixed-effects out/svd.h5",
        "pls out/svd.h5 --behaviour y",
        "summarize out/boot.h5 --ellipse-axes 1",
        "bootstrap out/svd.h5 --condition flat",
        "bootstrap out/svd.h5 --condition previous",
        "bootstrap out/svd.h5 -k 5",
    ):
        assert "--leading" in cli(*command.split(), "-o", "no", code=1)
    assert "above K" in cli("run", image, "--leading", 3, "-o", "no", code=2)


def test_a_low_rank_is_found_whole():
    run(save("all.nii", planted(N, noise=0)), "--leading", 10)
    assert (record()["rank"], record()["leading"]) == (3, None)


def test_it_is_used_unasked_only_where_the_job_would_be_refused(monkeypatch):
    monkeypatch.setattr("bootpca_cli.pipeline.decomposing.plan._USUAL_LEADING", 20)
    monkeypatch.setattr("bootpca_cli.pipeline.decomposing.plan._QUICK_BELOW", 50)
    monkeypatch.setattr("bootpca_cli.pipeline.decomposing.plan._SLOW_FROM", 100)
    image = save("all.nii", planted(N))
    assert "--leading 20 would save minutes" in run(image, output="whole")
    assert record(folder="whole")["leading"] is None
    monkeypatch.setattr("bootpca_cli.pipeline.decomposing.plan.memory_limit", lambda: 40 * N * N)
    assert "as with --leading 20" in run(image, "-q")
    assert stored("d", "out/svd.h5").shape == (20,)
    assert "as with --leading 20" in (again := run(image)) and "not read again" in again
    monkeypatch.setattr("bootpca_cli.pipeline.decomposing.plan.memory_limit", lambda: 1 << 40)
    assert "--leading 20." not in run(image, "-q")
    assert record()["leading"] is None


@pytest.mark.parametrize(
    ("sds", "redone"), [((30, 15, 7), False), ((0,), False), ((3e3, 15), True)]
)
def test_a_large_study_takes_float32_only_where_the_spectrum_allows(monkeypatch, sds, redone):
    data = planted(N, sds=sds)
    image = save("all.nii", data)
    run(image, "--leading", 12, "-k", 1, replicates=12, output="double")
    monkeypatch.setattr(decomposing, "_ROUGH_FROM", 0)
    monkeypatch.setattr(leading, "_LARGE_FROM", 0)
    run(image, "--leading", 12, "-k", 2, replicates=12)
    naive.assert_summary(naive.bootstrap(data, resamples(), 2), tolerance=1e-5)
    same = np.array_equal(stored("gram", "out/svd.h5"), stored("gram", "double/svd.h5"))
    assert same == redone


@pytest.mark.parametrize("extra", [[], ["--leading", 12]])
def test_replicates_that_stay_in_their_file_give_the_same_results(monkeypatch, extra):
    data = planted(N, sds=(30, 15, 7))
    image, sheet = save("all.nii", data), save_table("t.tsv", y=data[:, 0])
    atlas = save("atlas.nii", np.arange(210) % 3 + 1)
    for folder in "held", "out":
        options = ["--procrustes", "sample", "--atlas", atlas, "--export-replicates", 5]
        run(image, "--table", sheet, *extra, *options, replicates=12, output=folder)
        cli("regress", f"{folder}/boot.h5", "--outcome", "y", "-o", folder)
        cli("project", f"{folder}/boot.h5", image, "-o", f"{folder}/new.tsv")
        monkeypatch.setattr(boot_file, "LOADED_BYTES", 0)
        monkeypatch.setattr(streamed, "_BATCH_NUMBERS", 2000)
        monkeypatch.setattr(hdf5, "_PIECE_BYTES", 2000)
    assert isinstance(boot_file.load(Path("out/boot.h5")).replicates.a, streamed.Streamed)
    for name in "pc_se", "pc_percentile_lower", "pc_replicate_5", "pattern_se":
        assert_maps(maps(name), maps(name, "held"))
    for name in "components", "rotation", "regions", "score_intervals", "new", "predictions":
        for column, values in table(name, "held").items():
            if isinstance(values, np.ndarray) and not np.isnan(values).all():
                assert_close(table(name)[column], values)
    with h5py.File("out/boot.h5", "r+") as file:
        file["A"][7, 3, 1] += 1e-9
    assert "checksum of its A" in cli("summarize", "out/boot.h5", "-o", "no", code=1)


def test_the_threads_do_not_change_a_product_by_one_bit():
    cli("svd", save("all.nii", planted(900, p=1000), (10, 10, 10)), "--leading", 3, "-o", "svd.h5")
    stored_gram = svd_file.load(Path("svd.h5")).gram
    rows = np.random.default_rng(0).standard_normal((4, 900))
    found = [
        decomposing._times(Engine(count, 1 << 30), stored_gram, rows) for count in range(1, 10)
    ]
    assert all(np.array_equal(own, found[0]) for own in found)
    assert_close(found[0], stored_gram.times(rows), 1e-13)
