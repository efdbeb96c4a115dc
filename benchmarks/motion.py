"""How often the check on head motion finds a planted artefact, and raises a false alarm.

Usage: python -m benchmarks.motion [COHORTS]
A cohort is one run of 300 volumes, or 12 or 40 of 120. Its three scores are networks, and an
artefact gives a share of the first one's variance once both are cleaned. It follows displacement,
or jerks either way, or the head's position. Each cleaning fits what the strategy of that name does.
With ../shared there is also real motion, from other runs of the Haxby data than the real scores.
It exits with 1 if the false alarms of any row pass 2%.
"""

import sys
from functools import cache
from itertools import product

import nibabel as nib
import numpy as np
from threadpoolctl import threadpool_limits

from bootpca_cli.stats.runs.cleaning import Cleaning, cosines
from bootpca_cli.stats.runs.motion import MotionCheck, framewise_displacement, head_series
from bootpca_cli.stats.simulation.scans import TR, Scan, autoregressive
from tests.helpers import SHARED

CLEANINGS = ("centred", "simple", "scrubbing", "compcor", "ica_aroma", "simple, low-pass")
SHARES = (0.1, 0.25, 0.5, 0.9)
DESIGNS = ((1, 300), (12, 120), (40, 120))


def _cleaning(rng, name, scan, displacement):
    columns = scan.confounds
    starts = {"centred": (), "ica_aroma": ("csf", "white", "cos")}.get(
        name, ("trans", "rot", "cos")
    )
    names = [each for each in columns if each.startswith(starts)]
    if name.startswith(("simple", "scrub")):
        names += ["csf", "white_matter"]
    regressors = np.column_stack([np.zeros(len(displacement)), *(columns[each] for each in names)])
    if name == "compcor":
        regressors = np.hstack([regressors, autoregressive(rng, (len(displacement), 20), 0.5)])
    kept = np.flatnonzero(displacement <= (0.5 if name == "scrubbing" else np.inf))
    kept = kept[kept > 1]
    return Cleaning.of(kept, regressors[kept], 0.1 * TR if "low" in name else None, None)


def draw(rng, runs, length, cleaning_name):
    """The cleaned networks (N, 3), each kind of artefact (N,), and what the check is given."""
    parts = []
    direction = rng.standard_normal(6) * [1, 1, 1, 50, 50, 50]
    while len(parts) < runs:
        scan = Scan.draw(rng, length, 3)
        displacement = np.nan_to_num(scan.confounds["framewise_displacement"])
        cleaning = _cleaning(rng, cleaning_name, scan, displacement)
        if cleaning.dof < 20:
            continue
        kept = cleaning.kept
        jerks = displacement * rng.choice([-1, 1], length)
        courses = np.column_stack([scan.networks, displacement, jerks, scan.motion @ direction])
        head = head_series(displacement[kept], scan.motion[kept], cleaning)
        run = np.full(len(kept), len(parts))
        parts.append(
            (cleaning.clean(courses[kept]).values, displacement[kept], head, run, [cleaning.dof])
        )
    courses, *given = map(np.concatenate, zip(*parts, strict=True))
    artefacts = dict(zip(("displacement", "jerks", "position"), courses[:, 3:].T, strict=True))
    return courses[:, :3], artefacts, given


def is_flagged(scores, given):
    check = MotionCheck.of(scores, *given)
    return check.displacement.notable | check.position.notable


def planted(networks, artefact, share):
    scores = networks.copy()
    scores[:, 0] *= np.sqrt(1 - share) / scores[:, 0].std()
    scores[:, 0] += artefact * np.sqrt(share) / artefact.std()
    return scores


@cache
def _haxby():
    folder = SHARED / "data/haxby_runs"
    inside = nib.load(SHARED / "data/haxby/mask.nii.gz").get_fdata() != 0
    runs = [nib.load(path).get_fdata()[inside].T for path in sorted(folder.glob("*_bold.nii.gz"))]
    return runs, [np.roll(np.loadtxt(path), 3, axis=1) for path in sorted(folder.glob("*.par"))]


def real_false_alarm(rng, fits_motion):
    """Each run gets another's motion, reversed in time, so that neither drifts as the other."""
    runs, motions = _haxby()
    parts = []
    for number, (values, other) in enumerate(
        zip(runs, np.roll(range(12), rng.integers(1, 12)), strict=True)
    ):
        motion = motions[other][::-1] * rng.choice([-1, 1])
        displacement = framewise_displacement(motion[:, :3], motion[:, 3:])
        regressors = np.hstack([cosines(121, 2.5 / 128), motion[:, : 6 * fits_motion]])
        cleaning = Cleaning.of(np.arange(121), regressors, None, "zscore")
        head = head_series(displacement, motion, cleaning)
        parts.append(
            (
                cleaning.clean(values).values,
                displacement,
                head,
                np.full(121, number),
                [cleaning.dof],
            )
        )
    values, *given = map(np.concatenate, zip(*parts, strict=True))
    scores = values @ np.linalg.eigh(values.T @ values)[1][:, -3:]
    return is_flagged(scores, given).any()


def main(cohorts=300):
    cohorts = int(cohorts)
    shares = " / ".join(f"{share:.0%}" for share in SHARES)
    print(f"Percent found, at shares of {shares}.")
    print(
        "| Cleaning | Runs | False alarms | Displacement | Jerks | Position |\n"
        + "| --- " * 6
        + "|"
    )
    worst = 0
    for (row, name), (runs, length) in product(enumerate(CLEANINGS), DESIGNS):
        rng = np.random.default_rng([row, runs])
        alarms, found = [], {}
        for cohort in range(cohorts * (3 if runs == 1 else 1)):
            networks, artefacts, given = draw(rng, runs, length, name)
            alarms.append(is_flagged(networks, given).any())
            for (kind, artefact), share in product(artefacts.items(), SHARES):
                if cohort < cohorts / 4 and artefact.any():  # a position that was fitted is gone
                    hit = is_flagged(planted(networks, artefact, share), given)[0]
                    found.setdefault(kind, {}).setdefault(share, []).append(hit)
        cells = [
            " / ".join(f"{100 * np.mean(hits):.0f}" for hits in found.get(kind, {}).values())
            for kind in artefacts
        ]
        print(
            f"| {name} | {runs} | {np.mean(alarms):.1%} | " + " | ".join(cells) + " |", flush=True
        )
        worst = max(worst, np.mean(alarms))
    if SHARED.is_dir():
        rng = np.random.default_rng(0)
        alarms = [real_false_alarm(rng, cohort % 2) for cohort in range(cohorts // 3)]
        print(f"Real scores and real motion: {np.mean(alarms):.1%} of {len(alarms)}.")
        worst = max(worst, np.mean(alarms))
    return "Over 2% of false alarms." if worst > 0.02 else 0


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main(*sys.argv[1:]))
