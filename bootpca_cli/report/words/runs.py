"""What the methods paragraph says of how fMRI runs were cleaned and reduced."""

from collections.abc import Mapping
from typing import Any

from bootpca_cli.errors import counted, series
from bootpca_cli.report.outputs import CommandOutput

CITATIONS = {
    "Calhoun et al.": (
        "Calhoun VD, Adali T, Pearlson GD, Pekar JJ (2001). A method for making group inferences "
        "from functional MRI data using independent component analysis. Human Brain Mapping "
        "14(3), 140-151."
    ),
}
_SCALES = {"zscore": "to unit variance", "percent": "to a percentage of its mean"}
_EXPANSIONS = {"basic": "", "full": " with their derivatives and the squares of both"}


def _strategy_sentences(choices: Mapping[str, Any]) -> list[str]:
    """Say what a strategy of --denoise fitted and censored, from the choices in the record."""
    fitted = []
    if "motion" in choices:
        fitted.append(f"the six motion parameters{_EXPANSIONS[choices['motion']]}")
    if "wm_csf" in choices:
        fitted.append(f"the mean white-matter and CSF signals{_EXPANSIONS[choices['wm_csf']]}")
    if "compcor" in choices:
        fitted.append("all of fMRIPrep's anatomical CompCor components from the combined mask")
    if choices["drifts"]:
        fitted.append("fMRIPrep's cosine drifts")
    sentences = [f"That strategy's regressors were {series(fitted)}."]
    if "ica_aroma" in choices:
        sentences.append("The runs had been denoised non-aggressively by ICA-AROMA.")
    censored = "It censored the volumes that fMRIPrep marked as not in a steady state"
    if "scrub" in choices:
        censored += (
            f", those with a framewise displacement above {choices['fd_threshold']:g} mm or a "
            f"standardised DVARS above {choices['std_dvars_threshold']:g}, and stretches of fewer "
            f"than {choices['scrub']} volumes that those left"
        )
    return [*sentences, f"{censored}."]


def _cleaning_sentence(settings: Mapping[str, Any], run_count: int) -> str:
    """Say what the settings of `svd` regressed out of each run."""
    fitted = ["its mean"]
    if settings["denoise"]:
        fitted.append(f"the regressors of nilearn's '{settings['denoise']}' strategy")
    if settings["confounds"]:
        fitted.append(f"the confounds {series(settings['confounds'])}")
    elif settings["confound_files"]:
        fitted.append("the columns of its confounds file")
    if settings["high_pass"]:
        fitted.append(f"cosine drifts (high-pass cutoff {settings['high_pass']})")
    verb = "were" if len(fitted) > 1 else "was"
    return (
        f"Each run ({run_count:,} in all) was cleaned by itself: {series(fitted)} {verb} removed "
        "from the volumes that were kept."
    )


def cleaning_sentences(
    settings: Mapping[str, Any], run_count: int, choices: Mapping[str, Any] | None, variable: str
) -> list[str]:
    """Say how the runs were cleaned, filtered and scaled. `choices` are those of a strategy."""
    sentences = [_cleaning_sentence(settings, run_count)]
    if choices:
        sentences += _strategy_sentences(choices)
    if settings["low_pass"]:
        sentences.append(
            "Before that fit, data and regressors were low-pass filtered alike (Butterworth, "
            f"order 5, cutoff {settings['low_pass']})."
        )
    if scaling := settings["scale_runs"]:
        sentences.append(f"Each {variable} was then scaled {_SCALES[scaling]} in each run.")
    return sentences


def run_sentences(results: CommandOutput) -> list[str]:
    """Say how the runs were cleaned, scaled, reduced and labelled, if the cohort is of runs."""
    runs = results.record.get("runs")
    if not runs:
        return []
    settings = results.record["svd_settings"]
    _, variable = results.nouns
    sentences = []
    if runs["cleaned"]:
        sentences += cleaning_sentences(settings, runs["count"], runs.get("denoising"), variable)
    if runs["reduced"]:
        sentences.append(
            f"Each run was reduced to its first {counted(runs['reduced'], 'temporal component')} "
            f"(Calhoun et al., 2001), which kept {runs['variance_kept']:.0%} of the variance."
        )
    if settings["events"]:
        delay = settings["event_delay"]
        when = "earlier" if delay >= 0 else "later"
        sentences.append(f"Volumes were labelled by the events {abs(delay):g} s {when}.")
    if results.has("amplitudes.tsv"):
        sentences.append("A run's amplitude on a map was the SD of its scores over time.")
    return sentences
