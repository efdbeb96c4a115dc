"""The latent variables of `pls` in words: their verdicts, and their part of the methods."""

import math
from dataclasses import dataclass

from bootpca_cli.errors import counted, listing, series
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.verdicts import (
    Verdict,
    caveat_sentences,
    correction_sentences,
    dependent_verdict,
    map_advice,
    with_caveats,
)
from bootpca_cli.report.words.wording import Wording
from bootpca_cli.stats.pls.validation import FOLDS, REPEATS, SPLITS

# By the verdict in latent.tsv: its colour, what is said of it, and how far to trust it.
_WORDS = {
    "reliable": (
        "stable",
        "is significant, and holds in held-out images",
        "Report the cross-validated correlation.",
    ),
    "noisy_map": (
        "rotates",
        "is significant and holds in held-out images, but its map is noisy",
        "Two halves of the sample give different maps, so read the map as a whole and not voxel "
        "by voxel. Its intervals lie too close to zero.",
    ),
    "few_images": (
        "rotates",
        "is significant and holds in held-out images, but its map rests on a few of them",
        "A few images or clusters carry most of its noise, so no interval or threshold of its map "
        "can be relied on. Look for outliers in the images and the behaviours, and merge small "
        "groups.",
    ),
    "marginal": (
        "rotates",
        "is significant and holds in held-out images, but does not stand clear",
        "It lies too near to noise, or to another latent variable, for the intervals and "
        "thresholds of its map to be relied on. Report the cross-validated correlation. For a map "
        "to publish, add images, or give --contrasts that were chosen beforehand.",
    ),
    "rotates": (
        "rotates",
        "is significant, but its weights change from one resample to the next",
        "It mixes with its neighbours, so interpret them together. Its bootstrap ratios take the "
        "weights as known, and do not show this.",
    ),
    "unconfirmed": (
        "rotates",
        "is significant, but is not confirmed in held-out images",
        "There is evidence of an association, but this sample is too small to say what the pattern "
        "is. Do not rely on its map or its weights.",
    ),
    "noise": (
        "noise",
        "cannot be told from noise",
        "Do not interpret its map or its weights. Noise alone gives large bootstrap ratios, and "
        "correlations whose intervals exclude zero.",
    ),
    "untested": (
        "untested",
        "was not tested",
        "Run it with --permutations before you interpret its map.",
    ),
}
_NAMED_BEHAVIOURS = 4
_RATIOS = "Its bootstrap ratios are pointwise, and are not corrected for the number of voxels."
_SHARED = (
    " The ratios take the weights as known, so places that belong to another significant latent "
    "variable can pass in this one too."
)


@dataclass(frozen=True)
class LatentRow:
    """A row of latent.tsv."""

    component: int
    verdict: str
    p: float | None
    explained_ratio: float
    correlation: float
    cv_correlation: float
    cv_correlation_lower: float
    cv_correlation_upper: float
    split_half_salience: float
    contrast: str | None = None

    @property
    def name(self) -> str:
        """Its name, as in LV1."""
        return f"LV{self.component}"

    @property
    def short_title(self) -> str:
        """Its name, with that of its contrast if it has one."""
        return self.name if self.contrast is None else f"{self.name} ({self.contrast})"

    def title(self, results: CommandOutput) -> str:
        """The same with its question, as in LV1 of memory."""
        return f"{self.short_title} of {question(results)}"


def question(results: CommandOutput) -> str:
    """Name what the images were related to."""
    settings = results.settings
    factors = series([settings[kind] for kind in ("groups", "conditions") if settings[kind]])
    if not settings["behaviour"]:
        return factors
    names = settings["behaviour"]
    words = series(names) if len(names) <= _NAMED_BEHAVIOURS else listing(names, 2)
    if factors:
        words += f" by {factors}"
    return f"{words} (correlations)" if settings["correlation"] else words


def latent_rows(results: CommandOutput) -> list[LatentRow]:
    """One for each latent variable."""
    return results.rows("latent.tsv", LatentRow)


def latent_verdicts(results: CommandOutput) -> list[Verdict]:
    """The verdict on each latent variable."""
    rows = latent_rows(results)
    significant = sum(row.verdict not in ("noise", "untested") for row in rows)
    return with_caveats([_verdict(row, results, significant) for row in rows], results)


def _figure(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.2f}"


def _verdict(row: LatentRow, results: CommandOutput, significant: int) -> Verdict:
    if dependence := results.dependence:
        detail = "Its held-out figures are too high, as like images lie on both sides."
        return dependent_verdict(row.name, row.title(results), detail, dependence)
    kind, claim, trust = _WORDS[row.verdict]
    if kind == "stable":
        shared = _SHARED if significant > 1 and row.contrast is None else ""
        trust += f" {_RATIOS}{shared} {map_advice('salience', results)}"
    elif row.verdict in ("noisy_map", "rotates") and not results.procedure.corrected:
        trust += " Corrected intervals, which are the default, may still give a map to publish."
    tested = "" if row.p is None else f" (p = {row.p:.2g})"
    effect = (
        f"Its held-out correlation is {_figure(row.cv_correlation)} ({100 * results.level:g}% "
        f"interval {_figure(row.cv_correlation_lower)} to {_figure(row.cv_correlation_upper)})."
    )
    detail = (
        f"{effect} That is of its brain scores with the weighted behaviours or design, and is "
        f"{_figure(row.correlation)} in the sample. The maps of two halves agree at "
        f"{_figure(row.split_half_salience)}."
    )
    headline = f"{row.title(results)} {claim}{tested}."
    return Verdict(row.name, row.verdict, kind, headline, detail, trust, effect)


def _analysis_sentence(results: CommandOutput) -> str:
    settings = results.settings
    factors = series([settings[kind] for kind in ("groups", "conditions") if settings[kind]])
    if settings["behaviour"]:
        measure = "correlations" if settings["correlation"] else "covariances"
        behaviours = series(settings["behaviour"])
        what = f"the {measure} of the images with the standardised behaviours ({behaviours})"
        if factors:
            what += f" within each level of {factors}"
    else:
        means = {"both": "group and condition means", None: "grand mean"}
        if not settings["conditions"]:
            means["condition"] = "mean of the groups' means"
        centring = results.record["centring"]
        what = f"the mean images for {factors}, less the {means.get(centring, f'{centring} mean')}"
    k = results.record["k"]
    if settings["contrasts"]:
        how = f"with {counted(k, 'given contrast')}"
    else:
        how = f"keeping {counted(k, 'latent variable')}"
    return f"Partial least squares (Krishnan et al., 2011) was applied to {what}, {how}."


def _resampling_sentence(results: CommandOutput) -> str:
    settings, record = results.settings, results.record
    if settings["block_length"]:
        units = f"blocks of {counted(settings['block_length'], 'volume')}"
        units += " within runs, each run centred on its own mean"
    elif record["clusters"] < record["n"]:
        units = f"{record['clusters']:,} whole clusters"
    else:
        units = "images"
    groups = settings["groups"] if record["groups_kept"] else None
    if settings["indices"]:
        units += ", which were given in a file"
    elif strata := [column for column in (groups, settings["strata"]) if column]:
        units += f" within {series(strata)}"
    return (
        f"Standard errors came from {counted(record['replicates'], 'bootstrap resample')} of the "
        f"{units}, each rotated to the sample's weights (McIntosh and Lobaugh, 2004), and a "
        "bootstrap ratio is a salience over its standard error, not corrected for multiple "
        "comparisons."
    )


def _sentences(results: CommandOutput) -> list[str]:
    rows = latent_rows(results)
    sentences = [_analysis_sentence(results)]
    sentences += [
        f"In {coding.column}, {coding.zero} was coded as 0 and {coding.one} as 1."
        for coding in results.procedure.codings
    ]
    sentences.append(_resampling_sentence(results))
    if results.record["svd_settings"]["covariates"]:
        sentences.append("The covariates were fitted again in each resample.")
    if permutations := results.procedure.test_permutations:
        test = (
            f"Each latent variable was tested by {counted(permutations, 'permutation')} and as "
            "many sign flips, keeping the larger p value"
        )
        if len(rows) > 1 and not results.settings["contrasts"]:
            test += ", after removing the earlier latent variables (following Winkler et al., 2020)"
        sentences.append(f"{test}.")
    folds = results.record.get("folds", FOLDS)
    sentences.append(
        f"Correlations were cross-validated in {folds} folds, {REPEATS} times over, and "
        f"reproducibility was measured in {SPLITS} splits into halves."
    )
    sentences += correction_sentences("The saliences were", results)
    if others := [row.name for row in rows if row.verdict != "reliable"]:
        sentences.append(
            f"For {series(others)}, bootpca's criteria for a reliable map were not met, so "
            "intervals and thresholds may not hold their level."
        )
    return sentences + caveat_sentences([row.name for row in rows], results)


WORDING = Wording(
    _sentences,
    latent_verdicts,
    {
        "Krishnan et al.": "Krishnan A, Williams LJ, McIntosh AR, Abdi H (2011). Partial Least "
        "Squares (PLS) methods for neuroimaging: a tutorial and review. NeuroImage 56, 455-475.",
        "McIntosh and Lobaugh": "McIntosh AR, Lobaugh NJ (2004). Partial least squares analysis of "
        "neuroimaging data: applications and advances. NeuroImage 23, S250-S263.",
        "Winkler et al.": "Winkler AM, Renaud O, Smith SM, Nichols TE (2020). Permutation "
        "inference for canonical correlation analysis. NeuroImage 220, 117065.",
    },
)
