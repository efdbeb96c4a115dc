"""Runs are read as their pipelines describe them: times, unusable volumes, regions, confounds."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bootpca_cli.io import bids
from bootpca_cli.io.run_files import matched_by_name
from bootpca_cli.io.tables.plain import read_block
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.stats.screening.flags import unsteady_count
from bootpca_cli.stats.simulation.scans import Scan, autoregressive
from tests.fmri import BOLD, PATTERN, cleaned, cosine_drifts, denoised, study
from tests.helpers import (
    AFFINE,
    SHAPE,
    SHARED,
    assert_close,
    cli,
    maps,
    needs_shared,
    planted,
    run,
    save,
    save_each,
    save_table,
    stored,
    table,
)
from tests.io.images.files import AXES, cifti

STEM = "sub-1_task-a"
IMAGE = f"{STEM}_desc-preproc_bold.nii"
CONFOUNDS = Path(f"{STEM}_desc-confounds_timeseries.tsv")
QUICK = "-k", 1, "--independent", "--intervals", "moment"


def svd(*arguments, code=0):
    return cli("svd", *arguments, "-o", "out/svd.h5", code=code)


def data():
    return stored("data", "out/svd.h5")[:, stored("kept", "out/svd.h5") == 1]


def sidecar(path, **fields):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(json.dumps(fields))


def events(path=f"{STEM}_events.tsv", onset=(10, 31), duration=(1, 1), **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    save_table(path, onset=onset, duration=duration, **columns or {"trial_type": "ab"})


def labelled(*arguments):
    """The acquired volumes that are not rest, with their kinds; and what was printed."""
    printed = run(*arguments, "--events", *QUICK)
    pairs = zip(table("volumes")["acquired_volume"], table("cohort")["trial_type"], strict=True)
    return {int(volume): kind for volume, kind in pairs if kind != "rest"}, printed


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"RepetitionTime": 2}, (8, 18)),
        ({"RepetitionTime": 2, "StartTime": 1, "SliceTimingCorrected": True}, (7, 18)),
        ({"RepetitionTime": 2, "StartTime": -4}, (10, 20)),
        ({"RepetitionTime": 2, "DelayTime": 1, "DelayAfterTrigger": 9}, (8, 18)),
        ({"RepetitionTime": 2, "NumberOfVolumesDiscardedByUser": 4}, (8, 18)),
        ({"VolumeTiming": [10 * (i // 2) + i % 2 for i in range(30)]}, (4, 8)),
        ({"RepetitionTimePreparation": [1, 3] * 15}, (8, 18)),
        ({"SamplingFrequency": 0.5}, (8, 18)),
    ],
)
def test_every_timing_field_places_the_events(fields, expected):
    save(IMAGE, planted(30), tr=2 if "VolumeTiming" not in fields else None)
    sidecar(IMAGE.replace(".nii", ".json"), **fields)
    events()
    found, printed = labelled(IMAGE)
    assert found == dict(zip(expected, "ab", strict=True))
    assert "sidecar" not in printed


def test_timing_that_cannot_serve_is_said():
    values = planted(30)
    save(IMAGE, values, tr=2)
    events()
    path = IMAGE.replace(".nii", ".json")
    sidecar(path, RepetitionTime=2, SliceTimingCorrected=True)
    assert "no StartTime" in svd(IMAGE, "--events")
    sidecar(path, VolumeTiming=list(range(29)))
    assert "times of 29 volumes" in svd(IMAGE, "--events", code=1)
    times = np.cumsum(np.resize([1.0, 1, 4], 30))
    sidecar(path, VolumeTiming=times.tolist())
    assert "unevenly spaced" in svd(IMAGE, "--low-pass", "0.1Hz", code=1)
    svd(IMAGE, "--high-pass", "40s")
    step = np.diff(times).mean()
    drifts = np.cos(np.outer(times - times[0] + step / 2, [1, 2, 3]) * np.pi / (30 * step))
    assert_close(data(), cleaned(values, confounds=drifts))


@pytest.mark.parametrize("kind", ["mgz", "gifti ms", "gifti s", "minc"])
def test_the_repetition_time_of_every_format(kind):
    values = planted(30).astype("f4")
    volumes = values.T.reshape((*SHAPE, 30), order="F")
    if kind == "mgz":
        image = nib.MGHImage(volumes, AFFINE)
        image.header["tr"] = 2500
        image.to_filename(name := "run.mgz")
    elif kind == "minc":
        from nibabel.externals.netcdf import netcdf_file

        with netcdf_file(name := "run.mnc", "w") as file:
            dimensions = "time", "zspace", "yspace", "xspace"
            for dimension, size in zip(dimensions, volumes.T.shape, strict=True):
                file.createDimension(dimension, size)
                axis = file.createVariable(dimension, "d", ())
                axis.spacing, axis.start, axis.step = b"regular__", 0.0, 2.5
            file.createVariable("image", "f", dimensions)[:] = volumes.T
            for end in ("image-min", "image-max"):
                file.createVariable(end, "d", ())
    else:
        meta = nib.gifti.GiftiMetaData(TimeStep="2500.000000" if "ms" in kind else "2.5")
        arrays = [nib.gifti.GiftiDataArray(row, "time series", meta=meta) for row in values]
        nib.GiftiImage(darrays=arrays).to_filename(name := "run.func.gii")
    svd(name, "--high-pass", "50s")
    drifts = cosine_drifts(1 / 50, 2.5 * np.arange(30))
    assert_close(data(), cleaned(values.astype(float), confounds=drifts), 1e-6)


@pytest.mark.parametrize("mode", ["cut", "interpolated"])
def test_the_volumes_that_xcpd_censored_keep_their_times(mode):
    values = planted(40)
    censored = np.isin(np.arange(40), [3, 4, 5, 20])
    save(IMAGE, values[~censored] if mode == "cut" else values, tr=2)
    save_table(f"{STEM}_outliers.tsv", framewise_displacement=censored.astype(int))
    save_table(f"{STEM}_motion.tsv", framewise_displacement=0.1 + censored, other=np.ones(40))
    events()
    found, _ = labelled(IMAGE, "--high-pass", "40s")
    assert found == {8: "a", 18: "b"}
    kept = np.flatnonzero(~censored)
    drifts = cosine_drifts(1 / 40, 2.0 * np.arange(40))
    assert_close(data(), cleaned(values, confounds=drifts, sample_mask=kept))
    assert table("volumes")["seconds"].tolist() == (2 * kept).tolist()
    assert table("runs")["mean_displacement"] == pytest.approx([0.2])

    cli("bootstrap", "out/svd.h5", "-o", "b.h5", "-k", 1, "-B", 30, "--block-length", 4)
    resamples = stored("indices", "b.h5")
    follows = np.diff(resamples, axis=1) == 1
    bridges = np.isin(resamples[:, :-1], [2, 16]) & follows  # volumes 2 and 19 end stretches
    assert bridges.mean() < 0.1 * follows.mean() / 4


def test_a_side_file_of_another_length_is_reconciled_or_refused():
    scan = Scan.draw(np.random.default_rng(0), 40, 1)
    values = planted(40)
    write_tsv(CONFOUNDS, scan.confounds)
    events()
    save(IMAGE, values[2:], tr=2)  # its two unsteady volumes were cut
    found, printed = labelled(IMAGE, "--confounds", "csf")
    assert found == {8: "a", 18: "b"}
    assert "taken to have been cut" in printed
    assert_close(data(), cleaned(values[2:], confounds=scan.confounds["csf"][2:]))
    save(IMAGE, values[3:], tr=2)
    assert "has 40 rows, and" in svd(IMAGE, "--events", code=1)
    assert "lengths differ" in svd(IMAGE)
    CONFOUNDS.unlink()
    save_table(f"{STEM}_outliers.tsv", framewise_displacement=[1] + [0] * 39)
    assert "of which it keeps 39" in svd(IMAGE, "--events", code=1)


def test_events_of_a_longer_raw_run_are_doubted():
    image = save(f"study/derivatives/x/sub-1/func/{IMAGE}", planted(30), tr=2)
    events(f"study/sub-1/func/{STEM}_events.tsv")
    save(f"study/sub-1/func/{STEM}_bold.nii.gz", planted(30), tr=2)
    assert "longer" not in svd(image, "--events")
    save(f"study/sub-1/func/{STEM}_bold.nii.gz", planted(34), tr=2)
    assert "(by 8 s)" in svd(image, "--events")
    assert labelled(image, "--event-delay", -3)[0] == {4: "a", 14: "b"}


def test_3d_files_that_were_sorted_as_text_are_never_taken_for_time():
    files = save_each(planted(24), "run/vol{}.nii")
    assert "vol19.nii comes before run/vol2.nii" in svd("run/*.nii", "--drop-first", 1, code=1)
    assert "comes before" in cli("run", "run/*.nii", "--block-length", 3, "-o", "out", code=1)
    assert "comes before" not in svd("run/*.nii", "--scale-runs", "zscore")
    assert "comes before" not in svd(*files, "--drop-first", 1)
    assert "Check that order" in svd(*files[::-1], "--drop-first", 1)


@pytest.mark.parametrize("options", [(), ("--confounds", "csf"), ("--scale-runs", "zscore")])
def test_unsteady_volumes_go_whenever_their_file_is_read(options):
    runs = study(2, 1)
    printed = svd(PATTERN, *options)
    assert len(data()) == sum(len(values) - 2 for values, _ in runs.values())
    assert "brighter" not in printed


def test_a_bright_start_is_warned_of_and_a_drift_is_not():
    values = planted(60, mean=1000)
    values[:3] *= [[1.1], [1.04], [1.02]]
    assert "run.nii (3). Leave them out with --drop-first" in svd(save("run.nii", values, tr=2))
    assert "brighter" not in svd("run.nii", "--drop-first", 3)
    rng = np.random.default_rng(0)
    means = 1000 + 5 * autoregressive(rng, (200, 2000), 0.8) - np.linspace(0, 30, 200)[:, None]
    assert np.mean([unsteady_count(column) > 0 for column in means.T]) < 0.005


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("is_large", [False, True])
def test_volumes_of_zeros_are_censored(blank, is_large, monkeypatch):
    if is_large:  # then only residuals are searched
        monkeypatch.setattr("bootpca_cli.pipeline.runs.scans._QUICK_BYTES", 0)
    values = planted(40, mean=0 if is_large else 100)
    zeroed = values.copy()
    zeroed[[0, 7, 8]] = blank
    assert "3 volumes of 1 file (holding only zeros)" in svd(save("errts.a.nii.gz", zeroed))
    assert_close(data(), np.delete(values, [0, 7, 8], axis=0))


def test_a_file_of_several_runs_is_censored_and_the_head_may_move_between_them():
    values = planted(60, mean=0)
    values[[7, 41]] = 0
    position = np.zeros((60, 6))
    position[:, 3] = 0.1 * np.arange(60) + 5 * (np.arange(60) >= 30)
    np.savetxt("dfile_rall.1D", position)
    options = "--table", save_table("t.tsv", part=[1] * 30 + [2] * 30), "--runs", "part"
    run(save("errts.a.nii.gz", values), *options, *QUICK)
    assert table("runs")["volumes_kept"].tolist() == [29, 29]
    assert_close(table("runs")["max_displacement"], [0.1, 0.1])
    assert "n = 58 " in svd("errts.a.nii.gz", *options, "--scrub", 0.5)


def test_a_condition_is_one_whether_or_not_pandas_gave_it_a_point():
    events(trial_type=["2", "2.0"])
    kinds, _ = labelled(save(IMAGE, planted(40), tr=2))
    assert list(kinds.values()) == ["2", "2"]


def series_tables(change, count=4):
    """Write regional series, of which `change(person, columns)` alters some."""
    runs = [planted(30, 12, person, mean=0) for person in range(count)]
    for person, values in enumerate(runs):
        columns = {f"area{chr(97 + j)}": list(column) for j, column in enumerate(values.T)}
        change(person, columns)
        save_table(f"sub-{person}_timeseries.tsv", **columns)
    return np.vstack(runs)


@pytest.mark.parametrize("cell", ["n/a", "nan", "", 0, 7.5, None])
def test_a_region_that_a_run_lacks_is_left_out_for_everyone(cell):
    def change(person, columns):
        if name := {0: "areac", 2: "areaf"}.get(person):
            columns[name] = [cell] * 30
            if cell is None:
                del columns[name]

    whole = series_tables(change)
    printed = run("--matrix", "sub-*.tsv", *QUICK)
    assert "areac" in printed and "areaf" in printed and "text" not in printed
    loadings = table("pc")
    assert {loadings["variable"][j] for j in np.flatnonzero(np.isnan(loadings["pc1"]))} == {
        "areac",
        "areaf",
    }
    assert_close(data(), np.delete(whole, [2, 5], axis=1))
    cli("project", "out", "sub-*.tsv", "-o", "new.tsv")
    assert_close(table("new", ".")["pc1"], table("scores")["pc1"])

    printed = run("--matrix", "sub-*.tsv", "--exclude", "sub-0,sub-2", *QUICK)
    assert "n/a or constant" not in printed
    assert_close(data(), np.vstack([whole[30:60], whole[90:]]))
    assert "areac" in cli("project", "out", "sub-0_timeseries.tsv", "-o", "new.tsv", code=1)


def test_gaps_in_a_series_and_files_that_cannot_be_read():
    def change(person, columns):
        if person == 1:
            columns["areab"][4] = "n/a"
        for column in columns.values():
            column[9] = "nan" if person == 2 else column[9]

    series_tables(change)
    assert "areab is missing in row 4" in svd("--matrix", "sub-*.tsv", code=1)
    Path("sub-1_timeseries.tsv").write_text("failed")
    assert "sub-1_timeseries.tsv" in svd("--matrix", "sub-*.tsv", code=1)
    assert "n = 89" in svd("--matrix", "sub-*.tsv", "--exclude", "sub-1")


def test_a_constant_parcel_of_a_cifti_series_is_named():
    vertices = AXES.BrainModelAxis.from_mask(np.ones(4), "CortexLeft")
    parcels = AXES.ParcelsAxis.from_brain_models([(f"p{j}", vertices[j : j + 1]) for j in range(4)])
    for person in range(3):
        values = planted(25, 4, person)
        values[:, 2] = 3 if person == 1 else values[:, 2]
        cifti(f"s{person}.ptseries.nii", values, parcels, AXES.SeriesAxis(0, 2, 25))
    assert "some run: p2; most in s1.ptseries.nii" in svd("s*.ptseries.nii")
    assert data().shape == (75, 3)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("time", 0.72 * np.arange(30)),
        ("x", np.delete(np.arange(33), [4, 5, 9])),
        ("Time (s)", np.cumsum(np.resize([1, 1.3, 7], 30))),
    ],
)
def test_a_column_of_times_is_no_region(name, cells):
    whole = series_tables(lambda _, columns: columns.update({name: cells}))
    assert f"Column {name} counts time" in svd("--matrix", "sub-*.tsv")
    assert_close(data(), whole)


def test_series_that_are_not_held_in_memory_give_the_same(monkeypatch):
    monkeypatch.setattr("bootpca_cli.pipeline.runs.tables._HELD_BYTES", 0)
    whole = series_tables(lambda *_: None)
    svd("--matrix", "sub-*.tsv", "--drop-first", 1)
    assert_close(data(), np.vstack([cleaned(each[1:]) for each in np.split(whole, 4)]))


@pytest.mark.parametrize(
    ("text", "is_plain"),
    [
        ("a\tb\n1.5\t-2e-3\nn/a\t4\n", True),
        ("1.5,-2e-3\r\nnan,4\r\n", True),
        ("  1.5   -2e-3\n  NaN 4\n", True),
        ("Node\ta\tb\nx\t1.5\t-2e-3\ny\tn/a\t4\n", True),
        ("1,5\t2\n3\t4\n", False),
        ("title\na\tb\n1\t2\n", False),
        ("1\t2\t3\n4\n", False),
        ("1\ttrue\n2\tnull\n", False),
        ("a\ta\n1\t2\n3\t4\n", False),
    ],
)
def test_only_plain_blocks_are_read_quickly(text, is_plain):
    Path("a.txt").write_bytes(text.encode())
    block = read_block(Path("a.txt"))
    assert bool(block) == is_plain
    if block:
        np.testing.assert_array_equal(block.values, [[1.5, -2e-3], [np.nan, 4]])


def test_the_lowest_file_overrides_and_a_field_that_it_lacks_is_inherited():
    folder = "study/derivatives/x/sub-1/ses-1/func"
    image = save(f"{folder}/sub-1_ses-1_task-a_acq-b+c_desc-preproc_bold.nii", planted(30))
    sidecar("study/bold.json", RepetitionTime=3, StartTime=1)
    sidecar("study/sub-1/sub-1_task-a_bold.json", RepetitionTime=2)
    sidecar(f"{folder}/sub-1_ses-1_task-a_acq-b_bold.json", RepetitionTime=9)
    sidecar(f"{folder}/sub-1_ses-1_task-a_desc-other_bold.json", RepetitionTime=8)
    events("study/events.tsv", trial_type="xy")
    events("study/sub-1/ses-1/sub-1_ses-1_task-a_events.tsv")
    assert labelled(image)[0] == {7: "a", 18: "b"}


def test_labels_are_exact_and_indices_are_numbers():
    image = save("sub-01_task-a_run-1_bold.nii", planted(30), tr=2)
    events("sub-1_task-a_run-1_events.tsv", trial_type="xy")
    assert "although their names differ" in labelled(image)[1]
    events("sub-01_task-a_run-01_events.tsv")
    found, printed = labelled(image)
    assert (found, "names differ" in printed) == ({8: "a", 18: "b"}, False)
    assert bids.acquisition("sub-1_acq-a+b_bold.nii") != bids.acquisition("sub-1_acq-a+c_bold.nii")


def test_a_run_with_no_bids_name_never_takes_anothers_events():
    images = [save(f"run{number}_bold.nii", planted(30, seed=number), tr=2) for number in (1, 2)]
    events("run1_events.tsv", trial_type="xy")
    events("run2_events.tsv")
    assert labelled(images[1])[0] == {8: "a", 18: "b"}


def test_only_na_is_missing_among_the_kinds_of_event():
    save(IMAGE, planted(30), tr=2)
    onsets = [1, 11, 21, 31, "n/a", 41]
    events(onset=onsets, duration=[4] * 6, Stim=["null", "NA", "go", "Go", "late", "n/a"])
    assert "--event-column" in svd(IMAGE, "--events", code=1)
    found, _ = labelled(IMAGE, "--event-column", "Stim")
    assert list(found.values()) == np.repeat(["null", "NA", "go", "Go"], 2).tolist()
    options = "--conditions", "stim", "--block-length", 2, "-B", 10, "--permutations", 0, "-k", 1
    cli("pls", "out/svd.h5", *options, "-o", "pls")
    assert len(set(table("latent_scores", "pls")["condition"])) == 5
    found, _ = labelled(IMAGE, "--event-column", "Stim", "--where", "stim=null,Go")
    assert found == {3: "null", 4: "null", 18: "Go", 19: "Go"}


def test_a_pattern_may_fit_no_column_in_some_runs():
    values = planted(30)
    for person, spikes in enumerate([[20], []]):
        save(f"sub-{person}_bold.nii", values + person)
        marks = {f"motion_outlier{i:02d}": np.eye(30)[at] for i, at in enumerate(spikes)}
        more = {"drift": np.arange(30)} if spikes else {}
        save_table(
            f"sub-{person}_desc-confounds_timeseries.tsv",
            a=values[:, 0],
            b=values[:, 1],
            **marks,
            **more,
        )
    assert "fits no column" not in run("*_bold.nii", "--confounds", "a,motion_outlier*", *QUICK)
    assert table("runs")["regressors"].tolist() == [3, 2]
    assert "fits no" not in cli("project", "out", "sub-1_bold.nii", "-o", "new.tsv")
    assert "dri* fits no column of sub-1" in svd("*_bold.nii", "--confounds", "dri*")
    assert "no column named 'typo*'" in svd("*_bold.nii", "--confounds", "typo*", code=1)
    assert "no column named 'drift'" in svd("*_bold.nii", "--confounds", "drift", code=1)


@pytest.mark.parametrize("writer", ["tedana", "fMRIPrep 1.1", "C-PAC"])
def test_a_strategy_takes_other_files_and_other_headings(writer):
    ((stem, (values, scan)),) = study(1, 1, 80).items()
    expected = denoised(stem, values, standardize=None)
    original = Path(f"{stem}_desc-confounds_timeseries.tsv")
    columns = scan.confounds
    options = []
    if writer == "tedana":  # which has confounds of its own
        options = ["--confound-files", original.rename(original.name)]
        save_table(original, rmse_mean=np.ones(80), rmse_std=np.ones(80))
    else:
        original.unlink()
        old = dict(zip(["X", "Y", "Z", "RotX", "RotY", "RotZ"], scan.motion.T, strict=True))
        old |= {f"Cosine0{j}": drift for j, drift in enumerate(scan.drifts.T)}
        old |= {f"NonSteadyStateOutlier0{j}": np.eye(80)[j] for j in range(2)}
    if writer == "fMRIPrep 1.1":
        save_table(
            f"{stem}_bold_confounds.tsv",
            **old,
            CSF=columns["csf"],
            WhiteMatter=columns["white_matter"],
        )
    elif writer == "C-PAC":
        old |= {name: np.degrees(old[name]) for name in ("RotX", "RotY", "RotZ")}
        old |= {
            "CerebrospinalFluidMean0": columns["csf"],
            "WhiteMatterMean0": columns["white_matter"],
        }
        header = "C-PAC 1.8\nNuisance regressors:\n" + "\t".join(old)
        rows = np.column_stack(list(old.values()))
        np.savetxt(f"{stem}_desc-confounds_timeseries.1D", rows, delimiter="\t", header=header)
    run(stem + BOLD, "--denoise", "simple", *options, *QUICK)
    assert_close(data(), expected, 1e-7)
    assert_close(table("volumes")["framewise_displacement"], columns["framewise_displacement"][2:])
    assert "has no column a_comp_cor_*" in svd(
        stem + BOLD, "--denoise", "compcor", *options, code=1
    )


def test_side_files_are_found_in_linear_time(monkeypatch):
    runs = [f"sub-{person:04d}_task-a_bold.nii" for person in range(500)]
    files = [name.replace("bold.nii", "events.tsv") for name in runs]
    for file in files:
        Path(file).touch()
    parsed = []
    parse = bids.entities
    for module in ("bids", "run_files"):
        monkeypatch.setattr(
            f"bootpca_cli.io.{module}.entities", lambda path: parsed.append(1) or parse(path)
        )
    finder = bids.RunFileFinder()
    assert [finder.beside(name, "_events.tsv").path.name for name in runs] == files
    assert list(map(str, matched_by_name(runs, files, "").values())) == files
    assert len(parsed) < 20 * len(runs)


@needs_shared
def test_haxby_gives_the_same_as_fmriprep_xcpd_and_afni_lay_it_out():
    """fMRIPrep keeps every volume, XCP-D cuts the censored ones, and AFNI zeroes them."""
    folder = SHARED / "data/haxby_runs"
    for number, path in enumerate(sorted(folder.glob("*_bold.nii.gz")), start=1):
        image = nib.load(path)
        values = image.get_fdata().reshape(-1, 121, order="F").T
        turns, moves = np.hsplit(np.loadtxt(str(path).replace("bold.nii.gz", "motion.par")), 2)
        moved = np.append(0, np.abs(np.diff(np.hstack([50 * turns, moves]), axis=0)).sum(axis=1))
        censored = moved > 0.15
        names = [f"{kind}_{axis}" for kind in ("rot", "trans") for axis in "xyz"]
        motion = dict(zip(names, np.hstack([turns, moves]).T, strict=True))
        regressors = np.hstack([turns, moves, cosine_drifts(1 / 128, 2.5 * np.arange(121))])
        residuals = np.zeros_like(values)
        residuals[~censored] = cleaned(values[~censored], confounds=regressors[~censored])
        stem = f"sub-1_task-a_run-{number:02d}"
        grid = {"shape": image.shape[:3], "affine": image.affine, "tr": 2.5}
        save(f"fmriprep/{stem}_desc-preproc_bold.nii", values, **grid)
        save_table(f"fmriprep/{stem}_desc-confounds_timeseries.tsv", **motion)
        save(f"xcpd/{stem}_desc-denoised_bold.nii", residuals[~censored], **grid)
        save_table(f"xcpd/{stem}_motion.tsv", **motion, framewise_displacement=moved)
        save_table(f"xcpd/{stem}_outliers.tsv", framewise_displacement=censored.astype(int))
        afni = f"afni/run{number:02d}.results"
        save(f"{afni}/errts.run{number:02d}.tproject.nii", residuals, **grid)
        np.savetxt(f"{afni}/dfile_rall.1D", np.hstack([np.degrees(turns), moves]))
        Path(f"run{number:02d}_events.tsv").write_bytes(
            Path(str(path).replace("bold.nii.gz", "events.tsv")).read_bytes()
        )
    common = "-m", SHARED / "data/haxby/mask.nii.gz", "--scale-runs", "zscore", "--cluster-by-file"
    common += "--events", "run*_events.tsv"
    cleaning = "--confounds", "rot_*,trans_*", "--high-pass", "128s", "--scrub", 0.15
    run("fmriprep/*.nii", *cleaning, *common, output="a")
    assert 1000 < len(table("volumes", "a")["run"]) < 1440
    for pattern in ("xcpd/*.nii", "afni/*/errts*.nii"):
        run(pattern, *common)
        for name in ("pc", "pc_se", "pc_corrected_t"):
            assert_close(maps(name), maps(name, "a"), 1e-4)
        assert table("cohort")["trial_type"] == table("cohort", "a")["trial_type"]
        assert_close(table("amplitudes")["pc2"], table("amplitudes", "a")["pc2"], 1e-6)
        assert_close(table("volumes")["seconds"], table("volumes", "a")["seconds"])
        moved = [np.nanmax(table("runs", out)["max_displacement"]) for out in ("a", "out")]
        assert moved[0] == pytest.approx(moved[1])
