"""The strategies of `--denoise`: which of fMRIPrep's confounds are fitted, and what is censored.

They are the presets of nilearn 0.14, under its names, and are kept in the record. nilearn's own
reader is not used, as it takes only the file beside an image, and none with other headings.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.sidecars import read_sidecar
from bootpca_cli.io.tables.confounds import DISPLACEMENT, MOTION, Confounds

_TISSUES = ["csf", "white_matter"]
_EXPANSIONS = ("_derivative1", "_power2", "_derivative1_power2")
Choices = Mapping[str, Any]  # as for nilearn's `load_confounds`, and `drifts`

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


def lacking_columns(confounds: Confounds, choices: Choices) -> list[str]:
    """List the columns that a strategy needs, and that the file does not have."""
    lacking = []
    if "motion" in choices and confounds.position is None:
        lacking += MOTION
    if "wm_csf" in choices:
        lacking += _TISSUES
    if "compcor" in choices:
        lacking.append("a_comp_cor_*")
    if "scrub" in choices:
        lacking += [DISPLACEMENT, "std_dvars"]
    return [name for name in lacking if not confounds.has(name)]


def strategy_regressors(confounds: Confounds, name: str, choices: Choices) -> Array:
    """Return the regressors (rows, m) that a strategy takes from a file."""
    if lacking := lacking_columns(confounds, choices):
        raise _refusal(confounds, name, f"it has no column {listing(lacking)}")
    parts = [confounds.named("cosine*") if choices["drifts"] else confounds.named()]
    if "motion" in choices:
        parts.append(_expanded(confounds, MOTION, confounds.position))
    if choices.get("wm_csf") == "full":
        parts.append(_expanded(confounds, _TISSUES, confounds.named(*_TISSUES)))
    elif "wm_csf" in choices:
        parts.append(confounds.named(*_TISSUES))
    if "compcor" in choices:
        parts.append(_combined_compcor(confounds, name))
    return np.hstack(parts)


def _refusal(confounds: Confounds, name: str, cause: str) -> BootpcaError:
    return BootpcaError(
        f"{confounds.path}: cannot apply --denoise {name}, as {cause}. Name the columns with "
        "--confounds instead."
    )


def _expanded(confounds: Confounds, names: list[str], signals: Array | None) -> Array:
    """Return signals (rows, m) with their derivatives and the squares of both.

    Those come from the file if it has them all.
    """
    assert signals is not None
    expansions = [name + ending for name in names for ending in _EXPANSIONS]
    if confounds.has(*expansions):
        return np.hstack([signals, confounds.named(*expansions)])
    steps = np.diff(signals, axis=0)
    derivatives = np.vstack([steps[:1], steps])
    return np.hstack([signals, derivatives, signals**2, derivatives**2])


def compcor_sidecar(confounds: Confounds) -> Path:
    """Return the file that says from which mask each CompCor component came."""
    return Path(confounds.path).with_suffix(".json")


def _combined_compcor(confounds: Confounds, name: str) -> Array:
    """Return the anatomical CompCor components of the mask of white matter and CSF together."""
    if confounds.table.has("aCompCor00"):  # fMRIPrep then had no other mask
        return confounds.named("a_comp_cor_*")
    sidecar = compcor_sidecar(confounds)
    fields = read_sidecar(sidecar) if sidecar.is_file() else {}
    names = [
        column
        for column, about in fields.items()
        if "a_comp_cor" in column and isinstance(about, dict) and about.get("Mask") == "combined"
    ]
    if not (names and confounds.has(*names)):
        cause = f"no {sidecar.name} beside it says which columns are of the combined mask"
        raise _refusal(confounds, name, cause)
    return confounds.named(*names)


def strategy_censoring(confounds: Confounds, choices: Choices) -> Array:
    """Say whether the strategy censors each row (rows,), for motion or for lying between such."""
    censored = np.zeros(len(confounds), bool)
    if "scrub" not in choices:
        return censored
    for name, limit in ((DISPLACEMENT, "fd_threshold"), ("std_dvars", "std_dvars_threshold")):
        if (values := confounds.with_gaps(name)) is not None:
            censored |= values > choices[limit]
    if not censored.any():
        return censored
    stretches = np.cumsum(censored)
    lengths = np.bincount(stretches, ~censored)
    return np.asarray(censored | (lengths[stretches] < choices["scrub"]))
