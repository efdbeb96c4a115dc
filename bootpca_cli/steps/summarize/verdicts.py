"""The verdicts as columns, the advice that goes with them, and outliers.txt.

In influence.tsv, an image `dominates` above a share of 1/4 and 6/n. It is an `outlier` above a
robust z of 3.5 and 1.25 times the median distance. `tilt` and `identifiable` are n/a with
`--condition previous`, and `group_verdict` is given only for a group within K.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing, series
from bootpca_cli.io.store.series import Series
from bootpca_cli.messages import note, warn
from bootpca_cli.pipeline.mapping.columns import BULK, ColumnValues, span_name
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.resampling.diagnostics import clear_cuts, safe_cuts
from bootpca_cli.stats.bootstrap.scores import ImageInfluence
from bootpca_cli.stats.corrected import LARGE_NOISE_SHARE
from bootpca_cli.stats.corrected.groups import images_needed
from bootpca_cli.stats.corrected.spikes import MAX_TILT
from bootpca_cli.stats.corrected.verdict import OUTLIER_SHARE, Assessment, Diagnostics
from bootpca_cli.steps.options.summarize import SummaryOptions

_CLEAR_OF_THE_CUT = 1.3  # times the largest eigenvalue that the reduction of a run drops


def assessment_columns(assessments: Sequence[Assessment], by_formula: bool = True) -> ColumnValues:
    """Tabulate the verdicts of components or spans, with the figures behind them."""
    unknown = [np.nan] * len(assessments)
    return {
        "rotates_with": [each.partner + 1 for each in assessments],
        "rotation_weight": [each.weight for each in assessments],
        "noise_share": [each.noise_share for each in assessments],
        "tilt": [each.tilt for each in assessments] if by_formula else unknown,
        "identifiable": [each.tilt <= MAX_TILT for each in assessments] if by_formula else unknown,
        "verdict": [each.verdict for each in assessments],
        "swap_share": [each.swaps for each in assessments],
        "outlier_share": [each.outlier_share for each in assessments],
        "outlier_degrees": [each.outlier_degrees for each in assessments],
    }


def verdict_columns(diagnostics: Diagnostics) -> ColumnValues:
    """Build the columns of components.tsv on each component's verdict and its group's."""
    k = diagnostics.spikes.k
    groups = [diagnostics.groups.around(j) for j in range(k)]
    group_verdicts = {
        group: diagnostics.span(group).verdict for group in set(groups) if group and group.stop <= k
    }
    needed, is_lower_bound = images_needed(diagnostics.spikes, diagnostics.sample.images)
    by_formula: ColumnValues = {
        "group": [span_name(group) if group else BULK for group in groups],
        "group_verdict": [
            group_verdicts.get(group, np.nan) if group else np.nan for group in groups
        ],
        "images_needed": needed,
        "images_needed_is_lower_bound": is_lower_bound,
    }
    if not diagnostics.by_formula:
        by_formula = {name: [np.nan] * k for name in by_formula}
    return assessment_columns(diagnostics.components, diagnostics.by_formula) | by_formula


def facts_of_gaps(diagnostics: Diagnostics) -> dict[str, list[int] | list[str]]:
    """Give for the record the safe numbers of components, and the groups that lie past K."""
    if diagnostics.dependent or not diagnostics.by_formula:
        return {}
    sample = diagnostics.sample
    k = diagnostics.spikes.k
    cuts = [cut for cut in clear_cuts(diagnostics) if cut < min(sample.p, sample.dof)]
    past_k = []
    for start, stop in pairwise(cut for cut in cuts if cut >= k):
        # With no replicates of these, the formula alone would pass one image's artefact.
        if np.max(sample.u[:, start:stop] ** 2) > OUTLIER_SHARE:
            break
        past_k.append(span_name(range(start, stop)))
    return {
        "safe_cuts": [cut for cut in safe_cuts(diagnostics) if cut in cuts],
        "groups_past_k": past_k,
    }


def advise(diagnostics: Diagnostics, options: SummaryOptions, correctable: bool) -> None:
    """Name options that would serve better. The verdicts are said once the folder is written."""
    _advise_on_noise(diagnostics.components, options, correctable)
    if any(each.verdict in ("outliers", "dependent") for each in diagnostics.components):
        return  # the gaps will move once that is dealt with
    _advise_on_k(diagnostics)


def _advise_on_noise(
    components: Sequence[Assessment], options: SummaryOptions, correctable: bool
) -> None:
    noisy = [
        f"{component.noise_share:.0%} of eigenvalue {j + 1}"
        for j, component in enumerate(components)
        if component.verdict == "stable" and component.noise_share > LARGE_NOISE_SHARE
    ]
    if not noisy:
        return
    if not correctable:
        remedy = ""
    elif "corrected" in options.kinds:
        remedy = " Use the corrected ones."
    else:
        remedy = " Add corrected to --intervals."
    note(
        f"Noise makes up about {series(noisy)}, so the plain bootstrap intervals cover too "
        f"rarely.{remedy}"
    )


def _advise_on_k(diagnostics: Diagnostics) -> None:
    k = diagnostics.spikes.k
    last_group = diagnostics.groups.around(k - 1)
    if not last_group:
        start = diagnostics.groups.bulk_start
        advice = f" -k {start} ends at the last one." if start else ""
        note(
            f"K = {k} reaches into the bulk: from component {start + 1} on, the eigenvalues fall "
            f"with no clear gap.{advice}"
        )
    elif last_group.stop > k:
        safe_cuts = " or ".join(str(cut) for cut in (last_group.start, last_group.stop) if cut)
        note(
            f"K = {k} cuts through components {last_group.start + 1} to {last_group.stop}, which "
            f"are tied and end at a gap. -k {safe_cuts} would not."
        )


def warn_of_weak_components(diagnostics: Diagnostics, runs: Series | None) -> None:
    """Warn of components that are hardly stronger in a run than what --reduce-runs drops.

    A reduced run keeps little of such a network.
    """
    if not runs:
        return
    dropped = runs.runs.get("next_eigenvalue")
    if not dropped:
        return
    is_weak = diagnostics.sample.eigenvalues < _CLEAR_OF_THE_CUT * np.mean(dropped)
    before_bulk = range(min(diagnostics.spikes.k, diagnostics.groups.bulk_start))
    if names := [f"PC{j + 1}" for j in before_bulk if is_weak[j]]:
        warn(
            f"Within one run, {listing(names)} can hardly be told from what "
            f"--reduce-runs {runs.reduced} drops, so the variance is understated, perhaps by a "
            f"tenth or more. Use --reduce-runs {3 * runs.reduced}, or none."
        )


def write_outliers(draft: Draft, diagnostics: Diagnostics) -> None:
    """Add outliers.txt, with a line for each image as --exclude-list takes them, and name them."""
    labels = draft.store.cohort.labels
    is_outlier = _outlying_images(diagnostics)
    outliers = [labels[row] for row in np.flatnonzero(is_outlier)]
    content = "".join(f"{label}\n" for label in outliers).encode("utf-8", "backslashreplace")
    draft.file("outliers.txt", lambda path: path.write_bytes(content))
    draft.facts["outliers"] = outliers
    if outliers:
        _name_outliers(diagnostics, labels, is_outlier)


def _outlying_images(diagnostics: Diagnostics) -> Array:
    """Return whether each image is outlying. A volume of a reduced run is so if its run is."""
    suspects = diagnostics.suspects
    reduction = diagnostics.sample.reduction
    if not reduction:
        return suspects.flagged
    k = diagnostics.spikes.k
    volumes = ImageInfluence.of_images(diagnostics.sample, k)
    dominant_by_run = suspects.dominant.reshape(-1, reduction.count * k)
    in_dominant_run = dominant_by_run[reduction.runs].any(axis=1)
    in_outlying_run = reduction.of_most_rows(suspects.flagged) | in_dominant_run
    return np.asarray(in_outlying_run | volumes.outliers | volumes.dominant.any(axis=1))


def _name_outliers(diagnostics: Diagnostics, labels: list[str], is_outlier: Array) -> None:
    """Name the outlying images on the terminal, first those on which a component rests most."""
    sample = diagnostics.sample
    affected = [j for j, each in enumerate(diagnostics.components) if each.verdict == "outliers"]
    shares = (sample.by_image(sample.u[:, affected]) ** 2).max(axis=1, initial=1e-9) * is_outlier
    rows = np.argsort(-shares, kind="stable")[: np.count_nonzero(is_outlier)]
    names = [f"row {row} (from 0)" if labels[row] == str(row) else labels[row] for row in rows]
    reassurance = "" if affected else ", though no component rests on them"
    note(
        f"Outlying{reassurance}: {listing(names, 5)}. "
        "Look at them; --exclude-list with outliers.txt leaves them out."
    )
