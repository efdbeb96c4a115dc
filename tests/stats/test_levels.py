"""The claims hold their level, also on data that break the model: `make coverage` in brief."""

import numpy as np
import pytest

from benchmarks.coverage import study
from benchmarks.images_needed import check
from benchmarks.populations import POPULATIONS
from benchmarks.predicted_coverage import compare
from tests.helpers import needs_shared


@pytest.mark.parametrize(
    "name",
    ["weak spikes", "j^-1.5", "twins", "AR 0.5", pytest.param("thalamus", marks=needs_shared)],
)
def test_stable_components_are_covered(name):
    found = study(name, 60, 40)["components"]
    assert found["stable_cases"] >= 20
    assert 0.93 < found["strong"] < 0.99
    assert found["percentile_strong"] < found["strong"] - 0.02
    assert min(found[key] for key in ("eigenvalue", "explained", "cone", "ellipse")) > 0.84
    assert POPULATIONS[name].scheme(60).block_length or found["fwe"] < 0.13


def test_outliers_change_the_verdict():
    assert study("outliers", 100, 15)["components"]["outliers"] > 0.4


def test_unequal_images_do_not_break_the_threshold():
    found = study("mild outliers, skewed", 100, 30)["components"]
    assert found["stable_cases"] >= 20
    assert found["strong"] > 0.93
    assert found["fwe"] < 0.13


def test_tied_networks_are_stable_together_and_covered():
    found = study("tied networks", 60, 30)
    assert found["components"]["stable"] < 0.03
    assert found["spans"]["stable"] > 0.9
    for name in ("length", "basis", "varimax", "pattern"):
        assert 0.92 < found["spans"][name] < 0.99


def test_images_needed_is_about_right():
    found = check("1/j", 50, 0, cohorts=60)
    assert 0.6 < found["estimate"] / found["needed"] < 1.6
    assert found["bound_holds"] > 0.8


@pytest.mark.parametrize("name", ["weak spikes", "repeated scans"])
def test_the_coverage_command_predicts_the_real_coverage(name):
    found = compare(name, 60, samples=3, cohorts=10)
    assert np.isclose(found["percentile_predicted"], found["percentile_real"], atol=0.15)
    assert np.isclose(found["corrected_predicted"], found["corrected_real"], atol=0.04)
    assert found["percentile_predicted"] < found["corrected_predicted"] - 0.04
