"""`BootstrapPCA` is a scikit-learn transformer, and its numbers are the command line's."""

import pickle
import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import image, surface
from nilearn.maskers import NiftiMasker
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from bootpca_cli import BootpcaError, BootstrapPCA, bootstrap_pca
from tests.helpers import (
    SHARED,
    assert_close,
    by_component,
    cli,
    maps,
    needs_shared,
    planted,
    run,
    save,
    table,
)
from tests.steps.test_objects import in_memory


def flat(volume):
    return volume.get_fdata().reshape(210, -1, order="F").T


@pytest.fixture
def sheet():
    ages = np.random.default_rng(0).uniform(20, 60, 16)
    return pd.DataFrame({"age": ages, "site": list("aabb" * 4), "person": np.arange(16) // 2})


def test_it_passes_the_checks_of_scikit_learn():
    check_estimator(BootstrapPCA(replicates=2, intervals=["moment"], threads=1), on_skip=None)


def test_images_give_the_numbers_of_the_command_line(data, images, sheet, monkeypatch, tmp_path):
    inside, new = np.arange(210) % 7 > 0, planted(4, seed=1)
    sheet.to_csv("sheet.csv", index=False)
    sheet[:4].replace({"b": "c"}).to_csv("new.csv", index=False)
    design = ["--table", "sheet.csv", "--covariates", "age,site", "--cluster", "person"]
    kinds = ["--intervals", "moment,percentile,corrected", "--unit-variance"]
    run(*images, "-m", save("mask.nii", inside), *design, *kinds)
    cli("project", "out/boot.h5", save("new.nii", new), "--table", "new.csv", "-o", "out/new.tsv")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before, options = set(Path().rglob("*")), {"unit_variance": True, "replicates": 40}
    pca = BootstrapPCA(mask=in_memory(1.0 * inside), covariates=["age", "site"], **options)
    frame = sheet[["age", "site"]].assign(scan=list(map(in_memory, data)))
    scores = pca.fit_transform(frame, groups=sheet.person)
    pca = pickle.loads(pickle.dumps(pca))

    assert {"pc_corrected_lower", "pc_percentile_upper", "pc_z"} <= pca.maps_.keys()
    for name, volume in pca.maps_.items():
        assert np.array_equal(flat(volume), maps(name)), name
    assert np.array_equal(flat(pca.mask_img_)[0], inside)
    assert_close(pca.components_, flat(pca.components_img_)[:, inside], 1e-6)
    assert_close(pca.explained_variance_, table("components")["eigenvalue"], 1e-12)
    assert_close(pca.verdicts_["cone_degrees"], table("components")["cone_degrees"], 1e-12)
    assert list(pca.verdicts_.verdict) == list(table("components")["verdict"])
    for own in (scores, pca.transform(frame), pca.transform(images, table="sheet.csv")):
        assert_close(own, by_component(table("scores")))
    assert_close(pca.transform(in_memory(new), pd.read_csv("new.csv")), by_component(table("new")))
    assert set(Path().rglob("*")) == before


def test_arrays_and_frames_give_the_numbers_of_the_command_line(data):
    data[:, 5] = 1
    np.save("x.npy", data)
    run("--matrix", "x.npy", "--intervals", "moment,percentile,corrected")
    frame = pd.DataFrame(data, columns=["id", *(f"region {i}" for i in range(209))])
    on_array, on_frame = (BootstrapPCA(replicates=40).fit(own) for own in (data, frame))
    result = bootstrap_pca(frame, 3, 40, intervals=on_array.intervals)
    assert result.maps.keys() == on_array.maps_.keys() == on_frame.maps_.keys()
    for name, own in on_array.maps_.items():
        for values in (own, on_frame.maps_[name], result.maps[name]):
            assert_close(values, by_component(table(name)).T, 1e-12)
    assert on_frame.maps_["pc"].loc["pc2", "region 3"] == pytest.approx(on_array.components_[1, 4])
    assert list(on_frame.set_output(transform="pandas").transform(frame)) == ["pc1", "pc2", "pc3"]
    again = bootstrap_pca(data, indices=result.indices[::-1])
    assert_close(again.singular_values, result.singular_values[::-1])


def test_a_cross_validated_pipeline_removes_covariates_as_each_fold_fits_them(data, sheet):
    data, outcome = data + np.outer(sheet.age, np.arange(210) % 3), data[:, 0]
    folds, expected = list(GroupKFold(2).split(data, groups=sheet.person)), np.empty(16)
    for train, test in folds:
        ages = sheet[["age"]].to_numpy()
        rest = data - LinearRegression().fit(ages[train], data[train]).predict(ages)
        naive = make_pipeline(PCA(2, svd_solver="full"), LinearRegression())
        expected[test] = naive.fit(rest[train], outcome[train]).predict(rest[test])
    pipeline = make_pipeline(BootstrapPCA(2, covariates=["age"], replicates=9), LinearRegression())
    for columns in (
        pd.DataFrame(data).add_prefix("v"),
        pd.DataFrame({"scan": map(in_memory, data)}),
    ):
        frame, people = columns.assign(age=sheet.age), {"bootstrappca__groups": sheet.person}
        assert_close(cross_val_predict(pipeline, frame, outcome, cv=folds, params=people), expected)


def test_a_notebook_shows_verdicts_caveats_and_warnings_as_text():
    frame = pd.DataFrame(planted(60, 20, sds=(9,))).add_prefix("v")
    frame["<b>size"] = np.random.default_rng(0).normal(5000, 1000, 60)
    pca = BootstrapPCA(1, replicates=40)
    assert "PC1" not in pca._repr_mimebundle_()["text/html"]
    shown = pca.fit(frame)._repr_mimebundle_()["text/html"]
    assert "<b>size" in pca.verdicts_.caveats["pc1"]
    assert "PC1 is stable. But 100% of it lies in &lt;b&gt;size" in shown
    assert "B = 40 is too few" in shown
    assert "<b>" not in shown


def test_surfaces_come_back_as_they_were_given(data):
    mesh = surface.InMemoryMesh(data[:3, :105].T, np.arange(105).reshape(-1, 3))
    parts = {"left": data.T[:105], "right": data.T[105:]}
    given = surface.SurfaceImage({"left": mesh, "right": mesh}, parts)
    pca = BootstrapPCA(replicates=9).fit(given)
    assert_close(pca.components_img_.data.parts["right"].T, pca.components_[:, 105:], 1e-6)
    assert_close(pca.transform(given), (data - data.mean(axis=0)) @ pca.components_.T)


def test_new_images_are_checked_against_the_grid(data):
    pca = BootstrapPCA(replicates=9).fit(in_memory(data))
    assert_close(
        pca.transform(nib.as_closest_canonical(in_memory(data))), pca.transform(in_memory(data))
    )
    with pytest.raises(BootpcaError, match="the images in `fit`"):
        pca.transform(in_memory(data).slicer[1:])
    with pytest.raises(BootpcaError, match=r"not finite in <images>\[0\].*bootpca.mask"):
        pca.transform(in_memory(np.where(np.arange(210) > 9, np.nan, data)))
    with pytest.raises(BootpcaError, match="X was images"):
        pca.transform(data)
    with pytest.raises(BootpcaError, match="BootstrapPCA takes images"):
        bootstrap_pca(in_memory(data))


def test_data_in_memory_need_no_disk(data, sheet, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "no such folder")
    bootstrap_pca(data, 2, 9, intervals=["bca", "corrected"])
    pca = BootstrapPCA(
        2, covariates=["age"], replicates=9, permutations=19, mask=in_memory(data[0])
    )
    pca.fit(in_memory(data), table=sheet).transform(in_memory(data), table=sheet)
    assert pca.result_.plot("pc1").texts
    assert not list(Path().iterdir())


def test_files_too_large_to_hold_give_the_same_by_way_of_a_disk():
    file = save("all.nii", planted(12, 8000), shape=(20, 20, 20))
    small, large = (BootstrapPCA(2, replicates=9, memory=size).fit(file) for size in ("1M", "1G"))
    assert_close(small.maps_["pc_se"].get_fdata(), large.maps_["pc_se"].get_fdata(), 1e-6)


def test_a_row_that_equals_the_labels_of_the_columns_is_data():
    values = np.random.default_rng(0).integers(2, 6, (30, 3))
    values[5] = 0, 1, 2
    scores = [
        BootstrapPCA(2, replicates=9).fit_transform(X) for X in (values, pd.DataFrame(values))
    ]
    assert_close(*scores)


@pytest.mark.parametrize(
    "stages",
    [pd.Categorical([1, 2, 3, 2] * 4), ["1", "2", "3", "2"] * 4, ["a", "A", "NA", "A"] * 4],
)
def test_a_frames_categories_are_taken_as_they_are(data, stages):
    frame = pd.DataFrame(data).add_prefix("v").assign(stage=stages)
    pca = BootstrapPCA(2, covariates=["stage"], replicates=9)
    scores = pca.fit_transform(frame)
    indicators = np.eye(3)[[0, 1, 2, 1] * 4]
    residuals = data - indicators @ np.linalg.lstsq(indicators, data)[0]
    assert_close(pca.explained_variance_, PCA(2).fit(residuals).explained_variance_)
    assert_close(pca.transform(frame[:1]), scores[:1])


@pytest.mark.parametrize("unit_variance", [False, True])
def test_all_the_components_give_the_data_back(data, unit_variance):
    pca = BootstrapPCA(4, replicates=9, unit_variance=unit_variance)
    assert_close(pca.inverse_transform(pca.fit_transform(data[:, :4])), data[:, :4])
    with pytest.raises(ValueError, match="4 components"):
        pca.inverse_transform(data[:, :2])


@pytest.mark.parametrize("turned", [False, True])
def test_a_maskers_order_of_voxels_is_kept(data, turned):
    mask = in_memory(1.0 * (np.arange(210) % 7 > 1))
    masker = NiftiMasker(nib.as_closest_canonical(mask) if turned else mask, standardize=None).fit()
    rows = masker.transform(
        nib.as_closest_canonical(in_memory(data)) if turned else in_memory(data)
    )
    expected = PCA(2).fit(rows)
    pca = BootstrapPCA(2, mask=masker, replicates=9)
    scores = pca.fit_transform(image.iter_img(in_memory(data)))
    assert_close(pca.mean_, expected.mean_)
    assert_close(abs(pca.components_), abs(expected.components_))
    restored = pca.inverse_transform(scores)
    restored = masker.transform(nib.as_closest_canonical(restored) if turned else restored)
    assert_close(restored, expected.inverse_transform(expected.transform(rows)), 1e-6)


def test_a_value_for_each_run_holds_for_all_its_volumes(data):
    runs = [in_memory(part) for part in np.split(data, [3, 8, 12])]
    by_run = BootstrapPCA(1, replicates=20).fit(runs, groups=list("abca"))
    by_volume = BootstrapPCA(1, replicates=20).fit(runs, groups=list("aaabbbbbccccaaaa"))
    assert np.array_equal(flat(by_run.maps_["pc_se"]), flat(by_volume.maps_["pc_se"]))
    with pytest.raises(BootpcaError, match="`groups` has 3 values, and X has 16 volumes in 4"):
        by_run.fit(runs, groups=list("abc"))


def test_an_image_with_gaps_is_fitted_on_the_voxels_that_it_has(data):
    pca = BootstrapPCA(2, replicates=9).fit(in_memory(data[1:]))
    present = np.arange(210) % 9 > 0
    fit = np.linalg.lstsq(pca.components_[:, present].T, (data[0] - pca.mean_)[present])[0]
    assert_close(pca.transform([in_memory(np.where(present, data[0], np.nan))])[0], fit)


@needs_shared
def test_real_contrast_images_can_be_cross_validated():
    folder = SHARED / "data/emotion_regulation"
    outcome = pd.read_csv(folder / "participants.tsv", sep="\t").iloc[:, -1]
    pipeline = make_pipeline(
        BootstrapPCA(2, replicates=9, intervals=["moment"]), LinearRegression()
    )
    predicted = cross_val_predict(pipeline, sorted(folder.glob("*.img")), outcome, cv=2)
    assert np.isfinite(predicted).all()


def test_messages_name_the_estimators_own_arguments(data):
    with pytest.raises(BootpcaError, match=r"^X: n_components=200 is more"):
        BootstrapPCA(200).fit(data)
    (warning,) = BootstrapPCA(replicates=9).fit(data).warnings_
    assert warning.endswith("Use replicates=200 or more.")


PEOPLE = pd.Index([f"sub-{i:02}" for i in range(16)], name="participant_id")
SHUFFLED = np.random.default_rng(1).permutation(16)


def adjusted_scores(X, **given):
    return BootstrapPCA(2, covariates=["age"], replicates=20).fit_transform(X, **given)


@pytest.mark.parametrize("as_images", [False, True])
def test_a_table_goes_by_the_index_of_x(data, sheet, as_images):
    X = pd.Series(list(map(in_memory, data)), PEOPLE) if as_images else pd.DataFrame(data, PEOPLE)
    people = sheet[["age"]].set_axis(PEOPLE)
    expected = adjusted_scores(X, table=people)[SHUFFLED]
    pca = BootstrapPCA(2, covariates=["age"], replicates=20)
    assert_close(pca.fit_transform(X.iloc[SHUFFLED], table=people), expected, 1e-5)
    assert_close(pca.transform(X.iloc[SHUFFLED], table=people), expected, 1e-5)


def test_a_column_of_identifiers_goes_by_the_index_of_x_which_labels_the_scores(data, sheet):
    X = pd.DataFrame(data, PEOPLE)
    people = sheet[["age"]].assign(participant_id=PEOPLE)
    pca = BootstrapPCA(2, covariates=["age"], replicates=20)
    scores = pca.fit_transform(X.iloc[SHUFFLED], table=people)
    assert_close(scores, adjusted_scores(X, table=people)[SHUFFLED], 1e-5)
    assert list(pca.result_.tables["scores"].iloc[:, 0]) == list(PEOPLE[SHUFFLED])


def test_groups_go_by_the_index_of_x(data, sheet):
    X, groups = pd.DataFrame(data, PEOPLE), sheet.person.set_axis(PEOPLE)
    in_order, shuffled = (
        BootstrapPCA(2, replicates=20).fit(X, groups=each).maps_["pc_se"]
        for each in (groups, groups.iloc[SHUFFLED])
    )
    assert in_order.equals(shuffled)


def test_numbered_rows_that_were_sorted_apart_get_one_warning(data, sheet):
    X = pd.DataFrame(data).iloc[SHUFFLED]
    by_table = BootstrapPCA(2, covariates=["age"], replicates=20).fit(X, table=sheet[["age"]])
    by_groups = BootstrapPCA(2, replicates=20).fit(X, groups=sheet.person)
    for pca in (by_table, by_groups):
        assert sum("another order" in warning for warning in pca.warnings_) == 1


def test_durations_are_amounts(data):
    ages = pd.DataFrame({"age": np.arange(16) % 5 * 3 + 20})
    durations = ages.apply(pd.to_timedelta, unit="D")
    assert_close(adjusted_scores(data, table=durations), adjusted_scores(data, table=ages), 1e-12)


@pytest.mark.parametrize(("kind", "doubtful"), [(str, True), ("category", False)])
def test_a_covariate_of_digits_is_warned_of_unless_it_is_categorical(data, kind, doubtful):
    ages = pd.DataFrame({"age": np.arange(16) % 4 + 20}).astype(str).astype(kind)
    pca = BootstrapPCA(2, covariates=["age"], replicates=20).fit(data, table=ages)
    assert any("spells numbers" in warning for warning in pca.warnings_) == doubtful


def test_runs_in_a_frame_give_a_frame_with_a_row_for_each_volume(data):
    runs = pd.Series([in_memory(data[at : at + 4]) for at in range(0, 16, 4)], list("abcd"))
    pca = BootstrapPCA(2, replicates=20).set_output(transform="pandas")
    scores = pca.fit_transform(runs.to_frame("run"), groups=list("abcd"))
    assert (scores.shape, list(scores)) == ((16, 2), ["pc1", "pc2"])


def test_none_is_no_list_and_is_refused_as_a_number(data):
    assert BootstrapPCA(2, covariates=None, replicates=20).fit(data).n_components_ == 2
    with pytest.raises(BootpcaError, match="seed is None"):
        BootstrapPCA(seed=None).fit(data)


def test_nullable_numbers_and_truth_values_are_numbers(data):
    for given in (pd.DataFrame(data).convert_dtypes(), data > data.mean(axis=0)):
        centred = np.asarray(given, float) - np.asarray(given, float).mean(axis=0)
        expected = np.linalg.svd(centred, compute_uv=False)[:3] ** 2 / 15
        assert_close(bootstrap_pca(given, replicates=5).eigenvalues, expected, 1e-6)
