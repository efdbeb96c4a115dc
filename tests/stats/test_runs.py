"""The algebra of runs, against nilearn and against direct computations."""

import numpy as np
import pytest
from nilearn.signal import clean

from benchmarks import fmri_coverage, motion
from benchmarks.fmri_coverage import Setting
from bootpca_cli.stats.runs.cleaning import Cleaning, cosines
from bootpca_cli.stats.runs.motion import MotionCheck, head_series
from bootpca_cli.stats.runs.reduction import time_courses
from bootpca_cli.stats.simulation.scans import autoregressive
from tests.helpers import assert_close

TR = 2.0


@pytest.mark.parametrize("scale", [None, "zscore", "percent"])
@pytest.mark.parametrize("low_pass", [None, 0.1])
@pytest.mark.parametrize("censored", [[], [0, 1, 17, 18, 40]])
def test_cleaning_is_nilearns(scale, low_pass, censored):
    rng = np.random.default_rng(len(censored))
    confounds = autoregressive(rng, (90, 4), 0.7) * [1, 1e-3, 50, 1] + [0, 0, 1e4, 0]
    volumes = 500 + rng.standard_normal((90, 30)) + confounds[:, :1] * rng.standard_normal(30)
    kept, drifts = np.delete(np.arange(90), censored), cosines(90, TR / 64)
    filters = {"filter": "cosine", "high_pass": 1 / 64, "confounds": confounds}
    if low_pass:
        filters = {"low_pass": low_pass, "confounds": np.hstack([confounds, drifts])}
    expected = clean(
        volumes,
        detrend=False,
        standardize={"zscore": "zscore_sample", "percent": "psc"}.get(scale),
        sample_mask=kept.copy() if censored else None,
        t_r=TR,
        extrapolate=False,
        **filters,
    )
    regressors = np.hstack([confounds, drifts])[kept]
    cleaning = Cleaning.of(kept, regressors, low_pass and low_pass * TR, scale)
    assert_close(cleaning.clean(volumes[kept]).values, expected - expected.mean(axis=0), 1e-8)
    assert cleaning.dof == len(kept) - 1 - 4 - 5


def test_what_cannot_be_cleaned_is_zero_and_idle_confounds_take_nothing():
    rng = np.random.default_rng(0)
    confound = rng.standard_normal(40)
    regressors = np.column_stack([confound, 2 * confound + 1, np.full(40, 0.1), np.zeros(40)])
    volumes = np.column_stack([np.full(40, 1e4 / 3), 7 + confound, *rng.standard_normal((2, 40))])
    volumes[5, 2] = np.inf
    for low_pass in (None, 0.2):
        cleaning = Cleaning.of(np.arange(40), regressors, low_pass, "zscore")
        values = cleaning.clean(volumes).values
        assert cleaning.dof == 38
        assert not values[:, :3].any()
        assert values[:, 3].std(ddof=1) == pytest.approx(1)


@pytest.mark.parametrize(("volumes", "count"), [(30, 6), (5, 8)])
def test_the_rows_have_the_scatter_of_the_truncated_run(volumes, count):
    run = np.random.default_rng(0).standard_normal((volumes, 50))
    run -= run.mean(axis=0)
    courses, following = time_courses(run @ run.T, count)
    u, d, v = np.linalg.svd(run, full_matrices=False)
    assert following == pytest.approx(np.sum(d[count : count + 1] ** 2))
    truncated, rows = (u * d)[:, :count] @ v[:count], courses.T @ run
    assert_close(courses @ rows, truncated)
    assert_close(rows.T @ rows, truncated.T @ truncated)


def test_corrected_intervals_cover_on_whole_and_on_reduced_runs(monkeypatch):
    monkeypatch.setattr(fmri_coverage, "POPULATION", 300)
    monkeypatch.setattr(fmri_coverage, "REPLICATES", 10)
    for stable, every, strong, *_ in fmri_coverage.study(Setting(15, 60, 80, (8, 5, 3)), 12):
        assert stable > 50
        assert 93 < every < 99
        assert 90 < strong < 100


def test_motion_is_noticed_in_a_score_or_its_size_or_by_the_heads_position():
    rng, runs = np.random.default_rng(0), np.arange(480) // 60
    jerks, position = rng.exponential(size=480), rng.standard_normal((480, 6))
    signs = rng.choice([-1, 1], 480)
    scores = np.column_stack([(1 - jerks) * (1 + runs), jerks * signs, position @ np.arange(6)])
    moved = jerks + 5 * runs
    check = MotionCheck.of(scores, moved, head_series(moved, position, None), runs, None)
    assert check.displacement.correlations[0] == pytest.approx(-1)
    assert check.displacement.correlations[1] > 0.95
    assert check.displacement.notable.tolist() == [True, True, False]
    assert check.position.correlations[2] > 0.99
    assert check.position.notable.tolist() == [False, False, True]


def test_slow_scores_and_slow_motion_rarely_go_together_by_chance():
    rng, runs = np.random.default_rng(0), np.arange(120) // 60
    alarms = []
    for _ in range(300):
        position = np.cumsum(rng.standard_normal((120, 6)), axis=0)
        moved = np.abs(autoregressive(rng, (120, 1), 0.9)[:, 0])
        given = moved, head_series(moved, position, None), runs, None
        alarms.append(motion.is_flagged(autoregressive(rng, (120, 3), 0.9), given).any())
    assert np.mean(alarms) < 0.02


@pytest.mark.parametrize("cleaning", motion.CLEANINGS)
def test_an_artefact_is_found_under_each_strategy(cleaning):
    networks, artefacts, given = motion.draw(np.random.default_rng(0), 12, 120, cleaning)
    assert not motion.is_flagged(networks, given).any()
    for share, is_found in ((0.02, False), (0.25, True), (0.9, True)):
        scores = motion.planted(networks, artefacts["displacement"], share)
        assert motion.is_flagged(scores, given).tolist() == [is_found, False, False]
