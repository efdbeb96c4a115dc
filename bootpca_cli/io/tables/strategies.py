"""The strategies of `--denoise`: which of fMRIPrep's confounds are fitted, and what is censored.

nilearn picks the columns, but its releases differ in their presets. So every choice is stated here,
under nilearn's names and as its version 0.14 has it, and is kept in the record.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError

Choices = Mapping[str, Any]  # arguments of nilearn's `load_confounds`, and `drifts`

_STRATEGIES: dict[str, Choices] = {
    "simple": {"strategy": ["high_pass", "motion", "wm_csf"], "motion": "full", "wm_csf": "basic"},
    "scrubbing": {
        "strategy": ["high_pass", "motion", "wm_csf", "scrub"],
        "motion": "full",
        "wm_csf": "full",
        "fd_threshold": 0.5,  # mm
        "std_dvars_threshold": 1.5,
        "scrub": 5,  # the fewest volumes in a stretch that is kept
    },
    "compcor": {
        "strategy": ["high_pass", "motion", "compcor"],
        "motion": "full",
        "compcor": "anat_combined",
        "n_compcor": "all",
    },
    "ica_aroma": {
        "strategy": ["high_pass", "wm_csf", "ica_aroma"],
        "wm_csf": "basic",
        "ica_aroma": "full",
    },
}


def strategy_choices(name: str, scrub: float | None, drifts: bool) -> Choices:
    """Return a strategy as it is applied: with the threshold of --scrub, and `drifts` or not."""
    choices = {**_STRATEGIES[name], "drifts": drifts}
    if scrub and "fd_threshold" in choices:
        choices["fd_threshold"] = scrub
    return choices


def by_strategy(path: Path, run: str, name: str, choices: Choices) -> tuple[Array, Array | None]:
    """Read the regressors (volumes, m) that a strategy takes from the file, and the kept volumes.

    The latter are None if no volume is censored.
    """
    from nilearn.interfaces.fmriprep import load_confounds

    # nilearn finds the file from a NIfTI image's name, so other formats borrow one.
    stem = path.name.rpartition("_desc-confounds")[0]
    image = run if name == "ica_aroma" else str(path.parent / f"{stem}_desc-preproc_bold.nii.gz")
    arguments = dict(choices)
    drifts = arguments.pop("drifts")
    try:
        with warnings.catch_warnings(action="ignore"):
            frame, kept = load_confounds(image, demean=True, **arguments)
        columns = [column for column in frame if drifts or "cosine" not in column]
        values = frame[columns].to_numpy(float)
    except (ValueError, KeyError, TypeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise BootpcaError(
            f"{path}: nilearn cannot apply --denoise {name} to {run}: "
            f"{cause} Name the columns with --confounds instead."
        ) from None
    if not np.isfinite(values if kept is None else values[kept]).all():
        raise BootpcaError(
            f"{path}: a column that --denoise {name} uses has missing values. Name the "
            "columns with --confounds instead."
        )
    return values, kept
