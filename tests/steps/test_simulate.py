"""The synthetic cohort, and the example that it made."""

import numpy as np

from tests.helpers import ROOT, assert_close, cli, maps, run, table


def test_simulate_makes_the_example_and_its_components_are_recovered():
    example = ROOT / "example_data"
    assert sum(path.stat().st_size for path in example.iterdir()) < 5e6
    cli("simulate", "-o", "cohort")
    assert_close(maps("sub-040_gm", "cohort"), maps("sub-040_gm", example), 1e-5)
    run("cohort/sub-*", "-m", "cohort/mask.nii.gz")
    assert (np.abs(np.vecdot(maps("pc"), maps("true_components", "cohort"))) > 0.9).all()
    assert (
        np.corrcoef(table("scores")["pc1"], table("participants", "cohort")["true_pc1"])[0, 1]
        > 0.99
    )
