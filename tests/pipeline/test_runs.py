"""fMRI runs through the command line, against nilearn's cleaning and a naive bootstrap."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import nilearn
import numpy as np
import pytest

import bootpca_cli
from tests import naive
from tests.fmri import BOLD, PATTERN, cleaned, cosine_drifts, denoised, study, truncated
from tests.helpers import (
    SHARED,
    assert_close,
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
from tests.io.images.files import AXES, cifti, gifti
from tests.report.reading import report_text

SIMPLE = "--denoise", "simple", "--scale-runs", "zscore"
NILEARN = Path(nilearn.__file__).parent / "interfaces/fmriprep/data"


@pytest.fixture
def runs():
    return study()


def svd(*arguments, code=0):
    return cli("svd", *arguments, "-o", "out/svd.h5", code=code)


def data():
    return stored("data", "out/svd.h5")[:, stored("kept", "out/svd.h5") == 1]


def volumes_drawn(lengths, rows):
    """The volumes of each resample of reduced runs, which have that many rows each."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return [np.repeat(np.arange(len(owner)), own[::rows][owner]) for own in stored("counts")]


def test_an_fmriprep_folder_gives_the_naive_bootstrap_of_its_cleaned_runs(runs):
    printed = run(PATTERN, *SIMPLE, "--cluster", "subject", replicates=8)
    clean = [denoised(stem, values) for stem, (values, _) in runs.items()]
    assert_close(data(), np.vstack(clean))
    naive.assert_summary(naive.bootstrap(np.vstack(clean), resamples()))
    assert "only 3 clusters" in printed
    assert "rank" not in " ".join(record()["warnings"])
    found = table("runs")
    assert found["volumes_kept"].tolist() == list(map(len, clean))
    assert found["freedom"].tolist() == [np.linalg.matrix_rank(own, 1e-6) for own in clean]
    moved = [np.nanmean(scan.confounds["framewise_displacement"]) for _, scan in runs.values()]
    assert_close(found["mean_displacement"], moved)
    assert_close(
        maps("mean")[0], np.mean([own[2:].mean(axis=0) for own, _ in runs.values()], 0), 1e-6
    )
    assert list(table("cohort")) == ["image", "subject", "task", "run"]


@pytest.mark.parametrize("more", [(), ("--leading", 12), ("--memory", "1M")])
def test_reduced_runs_give_the_naive_bootstrap_of_the_truncated_ones(runs, more):
    run(PATTERN, *SIMPLE, "--reduce-runs", 9, "--cluster", "run", *more, replicates=8)
    clean = [denoised(stem, values) for stem, (values, _) in runs.items()]
    whole, short = np.vstack(clean), np.vstack([truncated(own, 9) for own in clean])
    drawn = volumes_drawn(list(map(len, clean)), 9)
    expected = naive.bootstrap(short, drawn)
    totals = np.array([np.sum(whole[rows] ** 2) for rows in drawn])
    expected.explained = expected.singular_values**2 / totals[:, None]
    expected.d = np.append(expected.d, np.linalg.norm(whole - short))
    naive.assert_summary(expected, tolerance=1e-8)
    assert (len(data()), record()["n"], len(table("influence")["image"])) == (54, *[len(whole)] * 2)
    assert_close(
        by_component(table("score_intervals"), "_se"), expected.scores.std(0, ddof=1), 1e-7
    )
    assert_close(
        bootpca_cli.replicate_scores("out/boot.h5", drawn_only=False), expected.scores, 1e-7
    )
    assert_close(
        bootpca_cli.reconstruct("out/svd.h5", 3), short @ expected.pc.T @ expected.pc, 1e-7
    )
    kept = [np.sum(truncated(own, 9) ** 2) / np.sum(own**2) for own in clean]
    assert_close(table("runs")["variance_kept"], kept)


def test_reduction_waits_for_the_final_mask_and_the_limit_on_n_comes_after_it(runs, monkeypatch):
    monkeypatch.setattr("bootpca_cli.limits.MAX_IMAGES", 100)
    stem, (values, _) = [*runs.items()][-1]
    values[9, 3], values[20, 8] = 0, np.nan
    save(stem + BOLD, values)
    svd(PATTERN, "--reduce-runs", 4)
    rows, inside = data(), np.delete(np.arange(210), [3, 8])
    short = np.vstack([truncated(cleaned(own[2:, inside]), 4) for own, _ in runs.values()])
    assert_close(rows.T @ rows, short.T @ short)
    assert "100" in svd(PATTERN, "--drop-first", 1, code=1)


def test_reduced_runs_are_drawn_whole_or_not_at_all(runs):
    svd(PATTERN, "--reduce-runs", 5)
    sheet = save_table("t.tsv", half=np.arange(sum(len(own) for own, _ in runs.values())) % 2)
    np.savetxt("drawn.tsv", [[0, *range(29)]] * 2, "%d", "\t")
    for finer in (
        (),
        ("--block-length", 3),
        ("--cluster", "half", "--table", sheet),
        ("--cluster", "run", "--indices", "drawn.tsv"),
    ):
        assert "whole runs" in cli("bootstrap", "out/svd.h5", "-o", "boot.h5", *finer, code=1)
    options = "--cluster", "run", "-B", 10
    assert "--reduce-runs 9" in cli("bootstrap", "out/svd.h5", "-o", "boot.h5", *options)
    cli("stability", "out/svd.h5", "-o", "cuts", "--cluster", "run", "-k", 2, "-B", 10)
    for command in (
        ("pls", "out/svd.h5", "--groups", "subject", "--cluster", "run"),
        ("regress", "boot.h5", "--outcome", "half", "--table", sheet),
        ("coverage", "out/svd.h5", "--cluster", "run"),
        ("fixed-effects", "out/svd.h5"),
        ("bootstrap", "out/svd.h5", *options, "--condition", "flat"),
    ):
        assert "--reduce-runs" in cli(*command, "-o", "refused", code=1)


@pytest.mark.parametrize("strategy", ["simple", "scrubbing", "compcor"])
@pytest.mark.parametrize(
    "source", ["test_desc-confounds_regressors", "test-v21_desc-confounds_timeseries"]
)
def test_nilearns_own_confounds_files(source, strategy):
    """They have 30 rows, which these strategies would use up, so more are made from them."""
    head, *rows = (NILEARN / f"{source}.tsv").read_text().splitlines()
    rng, cells = np.random.default_rng(0), np.array([row.split("\t") for row in rows[5:]])
    more = np.vstack([rng.permuted(cells, axis=0) for _ in range(16)])
    still = np.isin(head.split("\t"), ["framewise_displacement", "std_dvars"])
    more[np.ix_(np.arange(len(more)) % 40 > 1, still)] = "0.1"  # or scrubbing would leave nothing
    name = "sub-1_task-a_" + source.partition("_")[2]
    Path(f"{name}.tsv").write_text("\n".join([head, *rows, *map("\t".join, more)]))
    shutil.copy(NILEARN / f"{source}.json", f"{name}.json")
    values = 100 + rng.standard_normal((430, 210))
    image = save("sub-1_task-a" + BOLD, values)
    svd(image, "--denoise", strategy)
    assert_close(data(), denoised("sub-1_task-a", values, strategy, None), 1e-7)


@pytest.mark.parametrize(("more", "limit"), [((), 0.5), (("--scrub", 0.8), 0.8)])
def test_scrubbing_keeps_to_the_thresholds_that_it_states(more, limit):
    rng = np.random.default_rng(0)
    signals = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z", "csf", "white_matter"]
    endings = ["", "_derivative1", "_power2", "_derivative1_power2"]
    columns = {name + end: rng.standard_normal(100) for name in signals for end in endings}
    moved, dvars = np.full(100, limit - 0.01), np.full(100, 1.49)
    moved[[20, 25, 31]] = limit + 0.01  # with four volumes between them, and then five
    dvars[60] = 1.51
    path = "sub-1_task-a_desc-confounds_timeseries.tsv"
    save_table(path, **columns, framewise_displacement=moved, std_dvars=dvars)
    image = save("sub-1_task-a" + BOLD, 100 + rng.standard_normal((100, 210)))
    options = "--denoise", "scrubbing", *more, "-k", 1, "-B", 10, "--dpi", 30
    cli("run", image, *options, "-o", "out")

    assert sorted(set(range(100)) - set(table("volumes")["volume"])) == [*range(20, 26), 31, 60]
    assert table("runs")["regressors"] == [1 + 24 + 8]
    assert record()["runs"]["denoising"]["fd_threshold"] == limit
    assert f"above {limit} mm or a standardised DVARS above 1.5" in report_text()


@pytest.mark.parametrize(
    "source", sorted(NILEARN.glob("*confounds*.tsv")), ids=lambda path: path.stem
)
def test_named_columns_of_nilearns_files_as_they_are(source):
    import pandas

    shutil.copy(source, "sub-1_" + source.name.split("_", 1)[1].removeprefix("nonsteady_"))
    values = 100 + np.random.default_rng(0).standard_normal((30, 210))
    svd(save("sub-1" + BOLD, values), "--confounds", "trans_x*,csf")
    frame = pandas.read_csv(source, sep="\t")
    steady = np.flatnonzero(frame.filter(like="non_steady").sum(axis=1) == 0)
    named = frame.filter(regex="^trans_x|^csf$").bfill()
    assert_close(data(), cleaned(values, confounds=named, sample_mask=steady), 1e-7)


def test_filters_scrubbing_and_other_programs_motion(runs):
    clean = []
    for stem, (values, scan) in runs.items():
        np.savetxt(f"{stem}_mcf.par", np.roll(scan.motion, 3, axis=1))
        Path(f"{stem}_desc-confounds_timeseries.tsv").unlink()
        kept = np.flatnonzero(scan.confounds["framewise_displacement"][3:] <= 0.5) + 3
        choices = {"filter": "cosine", "high_pass": 0.02, "sample_mask": kept}
        confounds = np.hstack([scan.motion, cosine_drift(0.02, len(values))])
        clean.append(cleaned(values, "psc", confounds=confounds, **choices))
    assert len(np.vstack(clean)) < sum(len(own) - 3 for own, _ in runs.values())
    files = "--confound-files", "study/*/func/*.par", "--scale-runs", "percent"
    svd(PATTERN, *files, "--high-pass", "50s", "--drop-first", 3, "--scrub", 0.5)
    assert_close(data(), np.vstack(clean))
    printed = run(PATTERN, *files, "--low-pass", "0.1Hz", "--cluster", "run", replicates=5)
    clean = [
        cleaned(own, "psc", confounds=scan.motion, low_pass=0.1) for own, scan in runs.values()
    ]
    assert_close(data(), np.vstack(clean))
    assert "rank" not in " ".join(record()["warnings"]), printed


def cosine_drift(cutoff, length):
    return cosine_drifts(cutoff, 2.0 * np.arange(length))


@pytest.mark.parametrize("kind", ["cifti", "gifti", "table", "3d", "joined", "scaled"])
def test_every_kind_of_run_is_cleaned_alike(kind):
    runs, given = study(2, 1, 40), ["study/*/func/*_bold.*ii"]
    for stem, (values, _) in runs.items():
        if kind == "cifti":
            places = AXES.BrainModelAxis.from_mask(np.ones(210), "CortexLeft")
            cifti(f"{stem}_bold.dtseries.nii", values, places, AXES.SeriesAxis(0, 2, len(values)))
        elif kind == "gifti":
            for side, half in zip("LR", np.split(values, 2, axis=1), strict=True):
                gifti(f"{stem}_hemi-{side}_space-fsaverage_bold.func.gii", *half)
            given = [given[0], "--tr", 2]
        elif kind == "table":
            columns = [(f"region{j}", own) for j, own in enumerate(values.T)]
            save_table(f"{stem}_series.tsv", **dict(columns[:: -1 if "02" in stem else 1]))
            given = ["--matrix", "study/*/func/*_series.tsv", "--tr", 2]
        elif kind == "3d":
            save_each(values, stem + "_vol-{:03d}.nii")
            given = ["study/*/func/*_vol-*.nii", "--tr", 2]
        elif kind == "scaled":
            image = nib.load(stem + BOLD)
            image.set_data_dtype(np.int16)
            nib.save(image, f"{stem}_bold.nii")
            values[:] = nib.load(f"{stem}_bold.nii").get_fdata().reshape(210, -1, order="F").T
    choices = "--confounds", "rot_*_power2,csf"
    if kind == "joined":
        image = save("all.nii", np.vstack([own for own, _ in runs.values()]), tr=2)
        sheet = save_table("t.tsv", part=np.repeat([1, 2], [40, 41]))
        given, choices = [image, "--table", sheet, "--runs", "part"], ()
    svd(*given, *choices, "--high-pass", "40s", "--drop-first", 2)
    clean = []
    for values, scan in runs.values():
        named = [
            own
            for name, own in scan.confounds.items()
            if name == "csf" or (name[:4], name[-6:]) == ("rot_", "power2")
        ]
        confounds = np.column_stack([*named * bool(choices), cosine_drift(1 / 40, len(values))])
        kept = np.arange(2, len(values))
        clean.append(cleaned(values, confounds=np.nan_to_num(confounds), sample_mask=kept))
    assert_close(data(), np.vstack(clean), 1e-8)


def test_events_label_volumes_and_where_chooses_them_after_cleaning(runs):
    svd(PATTERN, *SIMPLE, "--events", "--where", "trial_type!=rest", "--where", "run=2")
    clean, kinds = [], []
    for stem, (values, scan) in [*runs.items()][1::2]:
        own = np.full(len(values), "rest", object)
        for onset, kind in zip(scan.events["onset"], scan.events["trial_type"], strict=True):
            own[int(onset + 6) // 2 :][:8] = kind
        clean.append(denoised(stem, values)[own[2:] != "rest"])
        kinds += [kind for kind in own[2:] if kind != "rest"]
    assert_close(data(), np.vstack(clean))
    options = "--conditions", "trial_type", "--cluster", "run", "-B", 10, "--permutations", 0
    cli("pls", "out/svd.h5", *options, "-o", "out")
    assert table("latent_scores")["condition"] == kinds
    assert record("pls")["clusters"] == 3


def test_names_give_columns_without_cleaning_and_a_run_is_one_persons(runs):
    run(PATTERN, "--centre-runs", "--where", "subject!=2", "--cluster", "run", replicates=5)
    lengths = [len(own) - 2 for stem, (own, _) in runs.items() if "sub-02" not in stem]
    assert np.bincount(stored("scheme/clusters")).tolist() == lengths
    cli("bootstrap", "out/svd.h5", "-o", "boot.h5", "-B", 5, "--cluster", "subject")
    assert stored("scheme/clusters", "boot.h5").max() == 1
    sheet = save_table("t.tsv", participant_id=["sub-03", "sub-02", "sub-01"], age=[30, 40, 50])
    svd(PATTERN, "--table", sheet, "--where", "age<45", "--where", "run=1", "--drop-first", 1)
    assert_close(data(), np.vstack([cleaned(own[2:]) for own, _ in [*runs.values()][2::2]]))


def test_the_runs_masks_keep_what_they_share(runs):
    for at, stem in enumerate(runs):
        save(f"{stem}_space-MNI_desc-brain_mask.nii.gz", np.arange(210) != at)
        save(f"{stem}_space-T1w_desc-brain_mask.nii.gz", np.ones(8), shape=(2, 2, 2))
    svd(PATTERN, "-m", "study/**/*_mask.nii.gz", "--where", "subject=1,3", "--drop-first", 1)
    assert np.flatnonzero(stored("mask", "out/svd.h5") == 0).tolist() == [0, 1, 4, 5]


def test_blocks_do_not_bridge_a_gap_and_draw_short_stretches_their_share():
    values = np.random.default_rng(0).standard_normal((60, 210))
    gone = [f"a.nii[{volume}]" for volume in (20, 23, 24)]
    options = "--drop-first", 1, *(word for name in gone for word in ("--exclude", name))
    run(save("a.nii", values), *options, "--block-length", 5, "-k", 1, replicates=400)
    numbers, drawn = table("volumes")["volume"], stored("indices")
    steps = np.diff(numbers[drawn], axis=1)[np.diff(drawn, axis=1) == 1]
    assert np.mean(steps != 1) < 0.003  # a block may chance to start just after the last one
    assert stored("counts")[:, np.isin(numbers, [21, 22])].mean() == pytest.approx(1, abs=0.15)
    clean = cleaned(values[numbers.astype(int)])
    assert_close(data(), clean)


@pytest.mark.parametrize("reducing", [(), ("--reduce-runs", 9)])
def test_project_cleans_new_runs_alike(runs, reducing):
    run(PATTERN, *SIMPLE, *reducing, "--cluster", "run", replicates=8)
    cli("project", "out/boot.h5", PATTERN, "--where", "subject=3", "-o", "new.tsv")
    new, own = table("new", "."), table("score_intervals")
    assert not any(new["flags"])
    assert new["image"] == own["image"][-len(new["image"]) :]
    for suffix in ("", "_se"):
        assert_close(by_component(new, suffix), by_component(own, suffix)[-len(new["image"]) :])


def test_project_takes_the_new_runs_own_files_and_flags_a_run_that_is_unlike_the_rest(runs):
    for stem, (values, scan) in runs.items():
        save_table(f"{stem}_series.tsv", **{f"region{j}": own for j, own in enumerate(values.T)})
        np.savetxt(f"{stem}.par", scan.motion)
    files, new = ("--confound-files", "study/*/func/*.par"), f"{stem}_series.tsv"
    options = "--reduce-runs", 9, "--cluster", "subject", "--drop-first", 2
    run("--matrix", "study/*/func/*_series.tsv", *files, *options, replicates=8)
    command = "project", "out/boot.h5", new, "-o", "new.tsv"
    assert "new runs' own" in cli(*command, code=2)
    assert "arning" not in cli(*command, *files)
    own = by_component(table("scores"))[2 - len(values) :]
    assert_close(by_component(table("new", ".")), own)
    assert "another --scale-runs" in cli(*command, *files, "--scale-runs", "zscore")
    save_table(new, **{f"region{j}": 50 * own for j, own in enumerate(values.T)})
    cli(*command, *files)
    assert set(table("new", ".")["flags"]) == {"mis-scaled"}


def test_one_table_of_everyones_series_is_cut_by_its_own_column():
    values = np.random.default_rng(0).standard_normal((36, 8))
    people = {"subject": np.repeat(list("abc"), 12), "run": np.arange(36) // 6 % 2}
    sheet = save_table("all.tsv", **people, **dict(zip("stuvwxyz", values.T, strict=True)))
    options = "--runs", "run", "--cluster", "subject", "--scale-runs", "zscore"
    run("--matrix", sheet, *options, replicates=5)
    assert_close(data(), np.vstack([cleaned(own, "zscore_sample") for own in np.split(values, 6)]))
    cli("bootstrap", "out/svd.h5", "-o", "boot.h5", "-B", 5, "--cluster", "run")
    assert np.bincount(stored("scheme/clusters", "boot.h5")).tolist() == [6] * 6


def test_a_run_is_never_everyones_but_a_batch_of_people_is():
    rng = np.random.default_rng(0)
    for person, number in np.ndindex(3, 2):
        save(f"s{person}/run-{number}.nii", rng.standard_normal((5, 210)))
    run("s*/run-*.nii", "--cluster", "run", replicates=5)
    assert np.bincount(stored("scheme/clusters")).tolist() == [5] * 6
    sheet = save_table("t.tsv", run=np.arange(12) // 3)
    run(*save_each(rng.standard_normal((12, 210))), "--table", sheet, "--cluster", "run")
    assert np.bincount(stored("scheme/clusters")).tolist() == [3] * 4


@pytest.mark.parametrize(("sd", "weak"), [(12, False), (3, True)])
def test_a_network_that_the_reduction_understates_is_named(sd, weak):
    runs = np.split(planted(40 * 20, sds=(sd,)), 40)
    images = save_each(runs, "run{:02d}.nii")
    printed = run(*images, "--reduce-runs", 3, "-k", 1, "--cluster-by-file", replicates=5)
    whole = np.linalg.norm(np.vstack([cleaned(own) for own in runs]), 2) ** 2 / 799
    assert (table("components")["eigenvalue"][0] < 0.95 * whole) == weak
    assert ("PC1 can hardly be told" in printed) == weak


def test_inference_counts_the_freedom_that_cleaning_leaves():
    """Without it, the variance would be understated by the half that the confounds take."""
    runs = np.split(planted(30 * 24, sds=(20,)), 30)
    for number in range(30):
        np.savetxt(f"run{number + 1:02d}.1D", np.random.default_rng(number).random((24, 11)))
    options = "--confound-files", "*.1D", "--cluster", "run", "-k", 1, "--intervals", "corrected"
    for reducing in ((), ("--reduce-runs", 4)):
        printed = run(*save_each(runs, "run{:02d}.nii"), *options, *reducing, replicates=5)
        found = table("components")
        assert found["eigenvalue"][0] < 260
        assert found["eigenvalue_corrected_lower"][0] < 400 < found["eigenvalue_corrected_upper"][0]
        assert "fewer than their number" not in printed


def test_a_changed_confounds_file_is_noticed(runs):
    svd(PATTERN, *SIMPLE)
    assert "up to date" in svd(PATTERN, *SIMPLE, "--if-changed")
    Path(f"{next(iter(runs))}_desc-confounds_timeseries.tsv").touch()
    assert "up to date" not in svd(PATTERN, *SIMPLE, "--if-changed")


def test_what_is_wrong_with_runs_is_said(runs):
    stem, (values, _) = next(iter(runs.items()))
    image, sidecar = stem + BOLD, Path(stem + BOLD.replace("nii.gz", "json"))
    assert "arning" not in svd(PATTERN, *SIMPLE, "--high-pass", "100s", "--events")
    assert "with its unit" in svd(image, "--high-pass", 128, code=2)
    assert "nothing faster than 0.25Hz" in svd(image, "--high-pass", "128Hz", code=1)
    assert "cannot apply --denoise compcor" in svd(image, "--denoise", "compcor", code=1)
    assert "too few to clean" in svd(image, "--scrub", 0.001, code=1)
    assert f"censored in {image}" in svd(image, "--drop-first", 40)
    assert "few degrees of freedom" in svd(image, "--denoise", "simple", "--low-pass", "0.1Hz")
    assert "in their order" in svd(image, image, "--drop-first", 1, code=1)
    sheet = save_table("t.tsv", x=np.vstack([own.motion for _, own in runs.values()])[:, 0])
    assert "--confounds" in svd(PATTERN, "--table", sheet, "--covariates", "x")
    sidecar.write_text(json.dumps({"RepetitionTime": 1.5}))
    assert "(1.5 s and 2 s)" in svd(image, "--high-pass", "100s")
    assert "arning" not in svd(image, "--high-pass", "100s", "--tr", 2)
    assert "unlikely" in svd(save("ms.nii", values, tr=2000), "--high-pass", "100000s")
    assert "--confound-files" in svd("ms.nii", "--denoise", "simple", code=1)
    assert "mean near 0" in svd(save("z.nii", cleaned(values)), "--scale-runs", "percent", code=1)
    save(image, 20 * values)
    assert "Add --scale-runs" in svd(PATTERN, "--drop-first", 2)
    save(image, values[1:])
    printed = svd(PATTERN, "--confounds", "csf", code=1)
    assert f"{stem}_desc-confounds_timeseries.tsv has 64 rows, and {image} has 63" in printed
    save(image.replace("MNI", "T1w"), values[:, :8], shape=(2, 2, 2))
    assert "space-MNI, space-T1w" in svd("study/**/*_bold.nii.gz", "--drop-first", 1, code=1)
    echoes = [save(f"sub-1_echo-{echo}_bold.nii", values) for echo in (1, 2)]
    assert "echo-1, echo-2" in svd(*echoes, "--drop-first", 1, code=1)


def test_a_component_that_follows_motion_has_that_caveat_in_the_report(runs):
    jerk = np.random.default_rng(1).standard_normal(210)
    for stem, (values, scan) in runs.items():
        moved = np.nan_to_num(scan.confounds["framewise_displacement"])
        save(stem + BOLD, values + 1500 * np.outer(moved, jerk))
    options = "--confounds", "trans_x,trans_y,trans_z,rot_x,rot_y,rot_z,csf,white_matter"
    options += "--drop-first", 2, "--cluster", "run", "-B", 20, "-k", 2, "--dpi", 30
    cli("run", PATTERN, *options, "--reduce-runs", 8, "-o", "out")
    found = table("components")
    assert abs(found["motion_correlation"][0]) > 0.7
    assert ["motion" in str(cell) for cell in found["caveats"]] == [True, False]
    page = Path("out/figures/report.html").read_text("utf-8")
    for words in ("first 8 temporal components", "Each run (6 in all)", "head motion", "spectra"):
        assert words in page


def test_the_simulated_study_gives_back_its_networks():
    cli("simulate", "-o", "study", "-n", 5, "--runs", 2, "--resolution", 14, "--volumes", 100)
    options = "-m", "study/*_mask.nii.gz", "--reduce-runs", 12, "--cluster", "run"
    run("study/*_bold.nii.gz", "--denoise", "simple", "--scale-runs", "percent", *options)
    assert (np.abs(np.vecdot(maps("pc"), maps("true_components", "study"))) > 0.9).all()


@needs_shared
def test_haxby_is_cleaned_as_by_nilearn_and_its_first_latent_variable_is_significant():
    folder, mask = SHARED / "data/haxby_runs", SHARED / "data/haxby/mask.nii.gz"
    options = "--confound-files", folder / "*.par", "--high-pass", "128s", "--scale-runs", "zscore"
    svd(folder / "*_bold.nii.gz", "-m", mask, *options, "--events")
    inside, clean = nib.load(mask).get_fdata().ravel("F") != 0, []
    for path in sorted(folder.glob("*_bold.nii.gz")):
        values = nib.load(path).get_fdata().reshape(-1, 121, order="F")[inside].T
        drifts = cosine_drifts(1 / 128, 2.5 * np.arange(121))
        motion = np.loadtxt(str(path).replace("bold.nii.gz", "motion.par"))
        clean.append(cleaned(values, "zscore_sample", confounds=np.hstack([motion, drifts])))
    assert_close(data(), np.vstack(clean))
    svd(folder / "*_bold.nii.gz", "-m", mask, *options, "--events", "--where", "trial_type!=rest")
    options = "--conditions", "trial_type", "--cluster", "run", "-B", 20, "--permutations", 199
    cli("pls", "out/svd.h5", *options, "-k", 1, "-o", "out")
    assert table("latent")["p"][0] <= 0.01
