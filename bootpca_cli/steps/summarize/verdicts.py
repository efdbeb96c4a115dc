"""The verdicts as columns, the advice that goes with them, and outliers.txt.

In influence.tsv, an image `dominates` above a share of 1/4 and 6/n. It is an `outlier` above a
robust z of 3.5 and 1.25 times the median distance. `tilt` and `identifiable` are n/a with
`--condition previous`, and `group_verdict` is given only for a group within K.
"""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.errors import listing, series
from bootpca_cli.io.store.series import Series
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.mapping.columns import BULK, Columns, span_name
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.stats.bootstrap.scores import ImageInfluence
from bootpca_cli.stats.corrected import LARGE_NOISE_SHARE
from bootpca_cli.stats.corrected.groups import images_needed
from bootpca_cli.stats.corrected.spikes import MAX_TILT
from bootpca_cli.stats.corrected.verdict import Assessment, Diagnostics
from bootpca_cli.steps.options.summarize import SummaryOptions

_CLEAR_OF_THE_CUT = 1.3


def assessment_columns(found: Sequence[Assessment], by_formula: bool = True) -> Columns:
    unknown = [np.nan] * len(found)
    return {
        "rotates_with": [each.partner + 1 for each in found],
        "rotation_weight": [each.weight for each in found],
        "noise_share": [each.noise_share for each in found],
        "tilt": [each.tilt for each in found] if by_formula else unknown,
        "identifiable": [each.tilt <= MAX_TILT for each in found] if by_formula else unknown,
        "verdict": [each.verdict for each in found],
        "swap_share": [each.swaps for each in found],
        "outlier_share": [each.outlier_share for each in found],
        "outlier_degrees": [each.outlier_degrees for each in found],
    }


def verdict_columns(diagnostics: Diagnostics) -> Columns:
    k, unknown = diagnostics.spikes.k, [np.nan] * diagnostics.spikes.k
    groups = [diagnostics.groups.around(j) for j in range(k)]
    spans = {
        group: diagnostics.span(group).verdict for group in set(groups) if group and group.stop <= k
    }
    needed, at_least = images_needed(diagnostics.spikes, diagnostics.sample.images)
    by_formula: Columns = {
        "group": [span_name(group) if group else BULK for group in groups],
        "group_verdict": [spans.get(group, np.nan) if group else np.nan for group in groups],
        "images_needed": needed,
        "images_needed_is_lower_bound": at_least,
    }
    if not diagnostics.by_formula:
        by_formula = dict.fromkeys(by_formula, unknown)
    return assessment_columns(diagnostics.components, diagnostics.by_formula) | by_formula


def advise(diagnostics: Diagnostics, options: SummaryOptions, correctable: bool) -> None:
    """Options that would serve better. The verdicts themselves are said once the folder stands."""
    found, k = diagnostics.components, diagnostics.spikes.k
    noisy = [
        f"{each.noise_share:.0%} of eigenvalue {j + 1}"
        for j, each in enumerate(found)
        if each.verdict == "stable" and each.noise_share > LARGE_NOISE_SHARE
    ]
    if noisy:
        made = "corrected" in options.intervals
        remedy = " Use the corrected ones." if made else " Add --intervals corrected."
        note(
            f"Noise makes up about {series(noisy)}, so the plain bootstrap intervals cover too "
            f"rarely.{remedy * correctable}"
        )
    if any(each.verdict in ("outliers", "dependent") for each in found):
        return  # the gaps will move once that is dealt with
    last = diagnostics.groups.around(k - 1)
    if last and last.stop > k:
        safe = " or ".join(str(cut) for cut in (last.start, last.stop) if cut)
        note(
            f"K = {k} cuts through components {last.start + 1} to {last.stop}, which are tied and "
            f"end at a gap. -k {safe} would not."
        )
    elif not last:
        start = diagnostics.groups.bulk_start
        advice = f" -k {start} ends at the last one." if start else ""
        note(
            f"K = {k} reaches into the bulk: from component {start + 1} on, the eigenvalues fall "
            f"with no clear gap.{advice}"
        )


def warn_of_weak_components(diagnostics: Diagnostics, runs: Series | None) -> None:
    """A run keeps little of a network that is no stronger in it than what the reduction drops."""
    if not (runs and (dropped := runs.runs.get("next_eigenvalue"))):
        return
    weak = diagnostics.sample.eigenvalues < _CLEAR_OF_THE_CUT * np.mean(dropped)
    clear = range(min(diagnostics.spikes.k, diagnostics.groups.bulk_start))
    if found := [f"PC{j + 1}" for j in clear if weak[j]]:
        warn(
            f"Within one run, {listing(found)} can hardly be told from what "
            f"--reduce-runs {runs.reduced} drops, so the variance is understated, perhaps by a "
            f"tenth or more. Use --reduce-runs {3 * runs.reduced}, or none."
        )


def write_outliers(draft: Draft, diagnostics: Diagnostics) -> None:
    """A line an image, as --exclude-list takes them. They are named on the terminal too."""
    sample, labels, suspect = (
        diagnostics.sample,
        draft.store.cohort.labels,
        diagnostics.suspects.flagged,
    )
    if sample.reduction:
        found = ImageInfluence.of_images(sample, diagnostics.spikes.k)
        leads = diagnostics.suspects.dominant.reshape(
            -1, sample.reduction.count * diagnostics.spikes.k
        )
        whole = sample.reduction.of_most_rows(suspect) | leads[sample.reduction.runs].any(axis=1)
        suspect = whole | found.outliers | found.dominant.any(axis=1)
    flagged = [labels[row] for row in np.flatnonzero(suspect)]
    text = "".join(f"{label}\n" for label in flagged)
    content = text.encode("utf-8", "backslashreplace")
    draft.file("outliers.txt", lambda path: path.write_bytes(content))
    draft.facts["outliers"] = flagged
    affected = [j for j, each in enumerate(diagnostics.components) if each.verdict == "outliers"]
    named = [
        f"row {label} (from 0)" if label == str(row) else label for row, label in enumerate(labels)
    ]
    shares = (sample.by_image(sample.u[:, affected]) ** 2).max(axis=1, initial=1e-9) * suspect
    if worst := [named[row] for row in np.argsort(-shares, kind="stable")[: len(flagged)]]:
        note(
            f"Outlying{', though no component rests on them' * (not affected)}: {listing(worst)}. "
            "Look at them; --exclude-list with outliers.txt leaves them out."
        )
