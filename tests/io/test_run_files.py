"""Finding and reading the files that go with a run."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io import bids
from bootpca_cli.io.run_files import matched_by_name
from bootpca_cli.io.tables.confounds import Confounds
from bootpca_cli.io.tables.events import Events
from tests.helpers import assert_close, save_table

PLACES = [(1, 1), (1, 2), (2, 1), (2, 2), (11, 1), (1, 11)]


@pytest.mark.parametrize(
    ("run", "file"),
    [
        ("s{0}/run{1}.feat/filtered_func_data.nii.gz", "s{0}/run{1}.feat/mc/func_data_mcf.par"),
        ("spm/swrasub{0:02d}_run_{1}.nii", "spm/rp_asub{0:02d}_run_{1}.txt"),
        ("s{0}.results/pb03.s{0}.r{1:02d}.volreg+tlrc.HEAD", "s{0}.results/dfile.r{1:02d}.1D"),
        ("sub-{0:02d}_task-a_run-{1:02d}_bold.nii", "motion/sub-{0}_task-a_run-{1}.par"),
    ],
)
def test_files_are_matched_by_name_and_a_missing_one_is_never_borrowed(run, file):
    runs, files = ([form.format(*place) for place in PLACES] for form in (run, file))
    found = matched_by_name(runs[:5], files[::-1], "--flag")
    assert found == dict(zip(runs[:5], map(Path, files), strict=False))
    for gone in range(len(files)):
        others = files[:gone] + files[gone + 1 :]
        with pytest.raises(BootpcaError, match="no file is named for"):
            matched_by_name(runs[gone : gone + 1], others, "--flag")


def test_one_file_serves_many_runs_only_where_that_is_allowed():
    runs = ["sub-1_task-a_bold.nii", "sub-2_task-a_bold.nii"]
    assert len(matched_by_name(runs, ["task-a_events.tsv"], "", shared=True)) == 2
    with pytest.raises(BootpcaError, match="fits both"):
        matched_by_name(runs, ["task-a_motion.par"], "")
    with pytest.raises(BootpcaError, match="no file is named for"):
        matched_by_name(runs, ["task-b_events.tsv"], "", shared=True)


def test_events_are_found_in_the_raw_study_and_confounds_only_for_that_very_run():
    folder = "study/derivatives/fmriprep/sub-1/func"
    names = [
        "study/sub-1/func/sub-1_task-a_run-01_events.tsv",
        "study/task-a_events.tsv",
        "study/sub-1/func/sub-1_task-a_run-02_events.tsv",
        f"{folder}/sub-1_task-a_run-1_desc-confounds_timeseries.tsv",
        f"{folder}/sub-1_task-a_desc-confounds_timeseries.tsv",
    ]
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    run, finder = (
        f"{folder}/sub-1_task-a_run-{{}}_space-T1w_desc-preproc_bold.nii",
        bids.RunFileFinder(),
    )
    found = [file.path for file in finder.inherited(run.format(1), "_events.tsv")]
    assert found == [Path(name).absolute() for name in names[:2]]
    assert finder.beside(run.format(1), "confounds_timeseries.tsv").path == Path(names[3])
    assert finder.beside(run.format(2), "confounds_timeseries.tsv") is None


def test_each_programs_motion_has_its_own_order_and_units():
    moves, turns = np.random.default_rng(0).standard_normal((2, 9, 3))
    np.savetxt("mcf.par", np.hstack([turns, moves]), delimiter="  ")
    np.savetxt("rp_a.txt", np.hstack([moves, turns]), "%16.9e")
    np.savetxt("dfile.1D", np.hstack([np.degrees(turns), moves]), header="roll pitch yaw dS dL dP")
    for name in ("mcf.par", "rp_a.txt", "dfile.1D"):
        assert_close(Confounds.read(Path(name)).position, np.hstack([moves, turns]), 1e-8)
    np.savetxt("other.txt", np.hstack([moves, turns]))
    assert Confounds.read(Path("other.txt")).position is None


def test_volumes_take_the_event_that_they_show_after_the_delay():
    path = save_table(
        Path("events.tsv"),
        onset=[9, 1, 7.5, 13, 99, 0],
        duration=[4, 4, "n/a", 0, 1, 50],
        trial_type=["c", "a", "b", "d", "e", "n/a"],
    )
    labels, shared, late = astuple(Events.read(path).label(2.0 * np.arange(11), 2.0, 5.0))
    assert labels == ["rest", "rest", "rest", "a", "a", "rest", "rest", "c", "c", "d", "rest"]
    assert (shared, late) == (1, 1)


def test_an_empty_column_is_not_taken_for_stillness_or_for_rest():
    path = save_table(Path("a.tsv"), csf=[1, 2], framewise_displacement=["n/a"] * 2)
    assert Confounds.read(path).with_gaps("framewise_displacement") is None
    path = save_table(Path("events.tsv"), onset=[1, 2], duration=[1, 1], trial_type=["n/a"] * 2)
    with pytest.raises(BootpcaError, match="no event has a trial_type"):
        Events.read(path)
