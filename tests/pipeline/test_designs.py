"""Study designs and preparation equal redoing the whole analysis on each resample."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import smooth_img

import bootpca_cli
from tests import naive
from tests.helpers import (
    SHARED,
    assert_close,
    assert_maps,
    by_component,
    cli,
    maps,
    needs_shared,
    planted,
    record,
    resamples,
    run,
    save,
    save_each,
    save_table,
    stored,
    table,
)

AGE = np.random.default_rng(3).uniform(20, 80, 16).round(1)
SITE = np.array(list("aaaaaaabbbbbbbcc"))
FAMILY = np.array([0, 0, 1, 2, 2, 2, 3, 4, 4, 5, 6, 6, 7, 8, 9, 9])
OUTCOME = planted()[:, :40].sum(axis=1) + AGE / 9
DESIGN = np.column_stack([AGE, SITE[:, None] == np.unique(SITE)])


@pytest.fixture
def sheet():
    names = [f"sub-{i + 1:02d}" for i in range(16)]
    columns = {"participant_id": names, "age": AGE, "site": SITE, "family": FAMILY, "y": OUTCOME}
    return "--table", save_table(
        "participants.tsv", **{name: values[::-1] for name, values in columns.items()}
    )


@pytest.mark.parametrize("n", [24, 176])
def test_covariates_are_fitted_again_in_every_replicate(n):
    age, site = np.resize(AGE, n), np.append(np.resize(SITE[:14], n - 2), ["c", "c"])
    design = np.column_stack([age, site[:, None] == np.unique(site)])
    data = planted(n) + design @ np.random.default_rng(0).normal(0, 100, (4, 210))
    run(
        save("all.nii", data),
        "--table",
        save_table("t.csv", age=age, site=site),
        "--covariates",
        "age,site",
    )
    assert any(rows.max() < n - 2 for rows in resamples()), "no resample missed site c"
    naive.assert_summary(naive.bootstrap(data, resamples(), design=design))


def test_numeric_codes_can_be_categories(images, data):
    codes = np.searchsorted(np.unique(SITE), SITE)
    options = "--table", save_table("t.tsv", site=codes), "--covariates", "site"
    assert "--categorical site" in run(*images, *options)
    run(*images, *options, "--categorical", "site")
    naive.assert_summary(naive.bootstrap(data, resamples(), design=DESIGN[:, 1:]))


def test_strata_keep_their_sizes(images, data, sheet):
    run(*images, *sheet, "--strata", "site")
    assert (SITE[stored("indices")] == SITE).all()
    naive.assert_summary(naive.bootstrap(data, resamples()))


def test_clusters_are_drawn_whole(images, data, sheet):
    run(*images, *sheet, "--cluster", "family", "--strata", "site", "--save-indices", "rows.tsv")
    counts, firsts = stored("counts"), np.unique(FAMILY, return_index=True)[1]
    assert (counts == counts[:, firsts][:, FAMILY]).all()
    assert (counts[:, firsts].sum(axis=1) == 10).all()
    assert len(set(counts.sum(axis=1))) > 1
    naive.assert_summary(naive.bootstrap(data, resamples()))
    cli("bootstrap", "out/svd.h5", "-o", "again.h5", "--cluster", "family", "--indices", "rows.tsv")
    assert (stored("counts", "again.h5") == counts).all()


@pytest.fixture
def series():
    data = planted(n=45) + np.repeat(
        np.random.default_rng(1).normal(0, 9, (3, 210)), [12, 15, 18], axis=0
    )
    return data, np.repeat([0, 1, 2], [12, 15, 18])


def save_runs(data, runs):
    return [save(f"run{run}.nii", data[runs == run]) for run in range(3)]


def test_whole_files_are_drawn(series):
    assert "only 3 clusters" in run(*save_runs(*series), "--cluster-by-file")
    counts = stored("counts")
    assert (counts == counts[:, [0, 12, 27]][:, series[1]]).all()
    naive.assert_summary(naive.bootstrap(series[0], resamples()))


@pytest.mark.parametrize("route", ["run", "steps", "column"])
def test_blocks_stay_within_centred_runs(series, route):
    data, runs = series
    inputs = save_runs(data, runs)
    if route == "column":
        inputs = [save("all.nii", data), "--table", save_table("t.tsv", run=runs), "--runs", "run"]
    if route == "steps":
        cli("svd", *inputs, "-o", "out/svd.h5")
        cli("bootstrap", "out/svd.h5", "-o", "out/boot.h5", "-B", 40, "--block-length", 3)
        cli("summarize", "out/boot.h5", "-o", "out")
    else:
        assert "time series" not in run(*inputs, "--block-length", 3)
    indices = stored("indices")
    assert (runs[indices] == runs).all()
    assert (np.diff(indices.reshape(40, -1, 3)) == 1).all()
    naive.assert_summary(naive.bootstrap(data, indices, design=np.eye(3)[runs]))
    cli("project", "out/boot.h5", *inputs[:3], "-o", "out/new.tsv")
    assert_close(by_component(table("new")), by_component(table("scores")))


def test_only_a_series_is_called_one(data):
    assert "time series" not in run(save("stack.nii", planted(n=60)))
    assert "time series" in run(save("series.nii", np.cumsum(planted(n=60, mean=0), axis=0)))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--block-length", 3, "--intervals", "bca"], "jackknife"),
        (["--no-centre", "--permutations", 10], "for a covariance"),
        (["--condition", "previous", "--tfce"], "rotation among all"),
        (["--block-length", 3, "--strata", "site"], "within runs"),
        (["--procrustes", "sample", "--intervals", "corrected"], "unrotated"),
        (["--no-centre", "--covariates", "age"], "about a mean"),
    ],
)
def test_pairings_are_refused_with_the_reason(images, sheet, options, reason):
    assert reason in cli("run", *images, *sheet, *options, "-o", "out", code=2)


def smoothed(paths):
    return np.array([smooth_img(nib.load(path), 5).get_fdata().ravel("F") for path in paths])


def centred_rows(values):
    return values - values.mean(axis=1, keepdims=True)


PREPARATIONS = {
    "--smooth 5": lambda _, paths: smoothed(paths),
    "--log": lambda values, _: np.log(values),
    "--log --image-mean remove": lambda values, _: centred_rows(np.log(values)),
    "--image-mean divide": lambda values, _: values / values.mean(axis=1, keepdims=True),
    "--unit-variance": lambda values, _: values / values.std(axis=0, ddof=1),
    "--no-centre": lambda values, _: values,
    "--smooth 5 --log --image-mean remove": lambda _, paths: centred_rows(np.log(smoothed(paths))),
}


@pytest.mark.parametrize("options", PREPARATIONS)
def test_preparation_and_projection(options):
    values = planted(n=20, mean=40)
    paths = save_each(values)
    prepared = PREPARATIONS[options](values, paths)
    if options == "--unit-variance":
        prepared = values / values[:16].std(axis=0, ddof=1)
    run(*paths[:16], *options.split())
    centred = options != "--no-centre"
    expected = naive.bootstrap(
        prepared[:16], resamples(), design=np.ones((16, int(centred))), signs_from=maps("pc")
    )
    naive.assert_summary(expected)
    cli("project", "out/boot.h5", *paths, "-o", "out/new.tsv")
    new = table("new")
    assert_close(by_component(new)[:16], by_component(table("scores")))
    drawn = [
        (prepared - centred * prepared[rows].mean(axis=0)) @ v.T
        for rows, v in zip(resamples(), expected.components, strict=True)
    ]
    assert_close(by_component(new, "_upper"), np.quantile(drawn, 0.975, axis=0))


def test_voxels_without_a_log_are_counted(data):
    data += 50
    data[2, :4] = -1
    assert "4 voxels are not positive" in run(save("all.nii", data), "--log")


def test_projection_with_covariates(images, data, sheet):
    run(*images[:14], *sheet, "--covariates", "age", "--unit-variance")
    assert "--table" in cli("project", "out/boot.h5", *images, "-o", "new.tsv", code=2)
    cli("project", "out/boot.h5", *images, *sheet, "-o", "out/new.tsv")
    design = np.column_stack([np.ones(16), AGE])
    scaled = data / naive.residuals(data[:14], design[:14]).std(axis=0, ddof=1)
    expected = naive.bootstrap(scaled[:14], resamples(), design=design[:14])
    drawn = [
        (scaled - design @ np.linalg.lstsq(design[rows], scaled[rows])[0]) @ v.T
        for rows, v in zip(resamples(), expected.components, strict=True)
    ]
    assert_close(by_component(table("new"), "_se"), np.std(drawn, axis=0, ddof=1))
    data[0, 5] = np.nan
    assert "hole.nii (1)" in cli(
        "project", "out/boot.h5", save("sub-01_hole.nii", data[0]), *sheet, "-o", "x.tsv", code=1
    )


def test_reconstruction(images, data, sheet):
    cli("svd", *images, *sheet, "--covariates", "age,site", "-o", "svd.h5")
    centred, _, v = naive.pca(data, DESIGN)
    assert_close(
        bootpca_cli.reconstruct("svd.h5", 2, [3, 1]),
        (data - centred + centred @ v[:2].T @ v[:2])[[3, 1]],
    )
    assert_close(bootpca_cli.reconstruct("svd.h5", 12), data)


def naive_regression(data, y, design, rows, ridge):
    """The pattern, and predictions for every image."""
    everyone = data - design @ np.linalg.lstsq(design[rows], data[rows])[0]
    v = np.linalg.svd(everyone[rows], full_matrices=False)[2][:3]
    columns = np.column_stack([everyone @ v.T, design])
    penalty = np.diag([ridge] * 3 + [0] * design.shape[1])
    coefficients = np.linalg.solve(
        columns[rows].T @ columns[rows] + penalty, columns[rows].T @ y[rows]
    )
    return coefficients[:3] @ v, columns @ coefficients


@pytest.mark.parametrize(("ridge", "covariates"), [(0, False), (900, True)])
def test_regression(images, data, sheet, ridge, covariates):
    run(*images, *sheet, *["--covariates", "age"] * covariates)
    cli(
        "regress",
        "out/boot.h5",
        "--outcome",
        "y",
        "--ridge",
        ridge,
        "-o",
        "out",
        "--intervals",
        "moment,percentile,bca",
    )
    design = np.column_stack([np.ones(16), AGE])[:, : 1 + covariates]
    fits = [
        naive_regression(data, OUTCOME, design, rows, ridge)
        for rows in [np.arange(16), *resamples()]
    ]
    patterns, predictions = map(np.array, zip(*fits, strict=True))
    for suffix, wanted in naive.summaries(patterns[0], patterns[1:], bound=np.inf).items():
        assert_maps(maps("pattern" + suffix), wanted[None])
    errors = np.where(stored("counts") == 0, (predictions[1:] - OUTCOME) ** 2, np.nan)
    assert_close(record("regress")["out_of_bag_rmse"], np.sqrt(np.nanmean(errors, axis=0).mean()))
    assert (maps("pattern_bca_lower") < maps("pattern_bca_upper")).all()


@needs_shared
def test_regression_on_real_data():
    folder = SHARED / "data/emotion_regulation"
    run(folder / "*.img", replicates=20)
    cli(
        "regress",
        "out/boot.h5",
        "--table",
        folder / "participants.tsv",
        "--outcome",
        "Y_Reappraisal_Success",
        "-o",
        "out",
    )
    inside = maps("mask")[0] > 0
    data = np.array(
        [nib.load(path).get_fdata().ravel("F")[inside] for path in sorted(folder.glob("*.img"))]
    )
    y = table("participants", folder)["Y_Reappraisal_Success"]
    assert_close(
        maps("pattern")[0, inside],
        naive_regression(data, y, np.ones((30, 1)), np.arange(30), 0)[0],
        1e-6,
    )


def test_a_matrix_gives_tables():
    data = planted(p=6)
    labels = ["=1+1", "@x", *(f"row {i}" for i in range(14))]
    save_table(
        "m.csv", name=labels, **{f"v{j}": data[:, j] for j in range(6)}, group=SITE, rank=range(16)
    )
    np.save("m.npy", data)
    run("--matrix", "m.csv", "--columns", "v0:v5", "--strata", "group")
    expected = naive.bootstrap(data, resamples())
    assert_close(by_component(table("pc_se")).T, expected.components.std(axis=0, ddof=1))
    assert table("pc")["variable"] == [f"v{j}" for j in range(6)]
    assert table("scores")["image"][:3] == ["'=1+1", "'@x", "row 0"]
    cli("project", "out/boot.h5", "m.csv", "-o", "out/new.tsv")
    assert_close(by_component(table("new")), by_component(table("scores")))
    cli("render", "out", "--dpi", 30)
    assert Path("out/figures/loadings.png").exists()
    for arguments in (["m.npy"], ["m.csv", "--columns", "2-7"]):
        run("--matrix", *arguments, output="other")
        assert_close(by_component(table("pc", "other")).T, expected.pc)


@needs_shared
def test_decathlon_eigenvalues():
    run("--matrix", SHARED / "data/tables/decathlon.csv", "--columns", "2-11", "--unit-variance")
    assert table("components")["eigenvalue"].round(3).tolist() == [3.272, 1.737, 1.405]


def test_new_runs_are_scored_by_every_replicate(series):
    data, runs = series
    paths, drift = save_runs(data, runs), np.sin(np.arange(45))
    sheet = "--table", save_table("t.tsv", drift=drift)
    run(*paths, *sheet, "--covariates", "drift", "--centre-runs", "--cluster-by-file")
    cli("project", "out/boot.h5", *paths, *sheet, "-o", "out/new.tsv")
    expected = naive.bootstrap(data, resamples(), design=np.column_stack([np.eye(3)[runs], drift]))
    centred = [naive.residuals(scores, np.eye(3)[runs]) for scores in expected.scores]
    assert_close(by_component(table("new"), "_se"), np.std(centred, axis=0, ddof=1))
    cli("svd", *paths, "--unit-variance", "-o", "svd.h5")
    assert "--centre-runs" in cli("bootstrap", "svd.h5", "-o", "b.h5", "--block-length", 3, code=1)


@pytest.mark.parametrize(
    ("subjects", "sessions", "clusters", "said"),
    [
        (np.arange(16), np.arange(16) % 4, 4, "all the people of a session together"),
        (np.arange(16) // 2, np.arange(16) // 4, 4, "all the people of a session together"),
        (np.arange(16) // 4, np.arange(16) % 2, 8, "apart from other people's"),
        (np.arange(16) // 2, np.ones(16, int), 8, "apart from other people's"),
        (np.maximum(np.arange(16), 1), np.arange(16) % 4, 16, "only 1 of 15 people have several"),
    ],
)
def test_sessions_nest_in_people_only_where_people_have_several(
    data, subjects, sessions, clusters, said
):
    files = save_each(data, "scan{:02d}.nii")
    families = [f"f{number // 2}" for number in range(16)]
    save_table("t.tsv", file=files, subject=subjects + 100, session=sessions, family=families)
    assert said in run(*files, "--table", "t.tsv", "--cluster", "session")
    assert np.unique(stored("counts"), axis=1).shape[1] == clusters
