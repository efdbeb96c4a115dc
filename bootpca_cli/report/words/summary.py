"""The components and their spans in words: their verdicts, and their part of the methods."""

from dataclasses import dataclass, replace

import numpy as np

from bootpca_cli.errors import counted, listing, series
from bootpca_cli.pipeline.inference.procedure import resting_on_outliers
from bootpca_cli.pipeline.mapping.columns import BULK, parse_span
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.units import ResampledUnits
from bootpca_cli.report.words.verdicts import (
    Verdict,
    caveat_sentences,
    dependent_verdict,
    tfce_sentences,
    with_caveats,
)
from bootpca_cli.report.words.wording import Wording
from bootpca_cli.stats.corrected import LARGE_NOISE_SHARE

_INFORMATIVE = 1.25  # a lower bound nearer than this to n says little
_MOSTLY_FLAT = 0.5  # of a component's squared loadings
_FOLLOWS_THE_MEAN = 0.9  # a correlation
_GIVEN = ", if the earlier components are taken as known"
_CRITERIA = "bootpca's criteria for stability"
_UNRELIABLE = "Its own intervals and thresholds cannot be relied on."
_OUTLIER_ADVICE = (
    "Look at the images in outliers.txt. If they are faulty, run again with `--exclude-list` and "
    "that file. As it stands, its intervals and thresholds cannot be relied on."
)
_BASES = {
    "principal": "The basis is the sample's components. Its intervals are for the population's "
    "span, in the basis nearest to this one; they do not say that each map is a component.",
    "varimax": "The basis is the varimax rotation of the sample's components. Its intervals take "
    "that rotation as given: they are for the population's span in the basis nearest to this one, "
    "and do not say that another cohort's varimax would choose the same maps.",
}
_INTERVAL_KINDS = {
    "moment": "moment",
    "percentile": "percentile",
    "bca": "BCa (Efron, 1987)",
    "corrected": "noise-corrected (bootpca's own method)",
}


@dataclass(frozen=True)
class ComponentRow:
    """A row of components.tsv. Earlier releases lack the columns that have a default."""

    component: int
    verdict: str
    explained_ratio: float
    cone_degrees: float
    noise_share: float
    rotates_with: int
    identifiable: bool | None = None
    outlier_share: float = 0
    outlier_degrees: float = 0
    group: str | None = None  # the tied components that it is among, as in 2-4, or bulk
    group_verdict: str | None = None
    images_needed: int | None = None
    images_needed_is_lower_bound: bool | None = None
    flat_share: float = 0
    mean_correlation: float | None = None

    @property
    def name(self) -> str:
        """Its name, as in PC1."""
        return f"PC{self.component}"

    @property
    def tie(self) -> range | None:
        """The components that are tied with it, from 0, if there are any and they end at a gap."""
        span = parse_span(self.group) if self.group and self.group != BULK else range(0)
        return span if len(span) > 1 else None

    @property
    def in_stable_tie(self) -> bool:
        """Whether it is tied with others whose span is stable."""
        return self.tie is not None and self.group_verdict == "stable"


@dataclass(frozen=True)
class SpanRow:
    """A row of subspaces.tsv."""

    components: str
    verdict: str
    explained_ratio: float
    degrees: float
    basis: str
    rotates_with: int


def _component_rows(summary: CommandOutput) -> list[ComponentRow]:
    return summary.rows("components.tsv", ComponentRow)


def span_rows(summary: CommandOutput) -> list[SpanRow]:
    """Those of the spans that were mapped."""
    return summary.rows("subspaces.tsv", SpanRow) if summary.has("subspaces.tsv") else []


def component_verdicts(summary: CommandOutput) -> list[Verdict]:
    """The verdict on each of the K components."""
    verdicts = [
        replace(
            _component_verdict(row, summary), effect=_explains(row), remark=_remark(row, summary)
        )
        for row in _component_rows(summary)
    ]
    return with_caveats(verdicts, summary)


def span_verdicts(summary: CommandOutput) -> list[Verdict]:
    """The verdict on each span, which has the caveats of its components."""
    components = _component_rows(summary)
    verdicts = []
    for row in span_rows(summary):
        caveats = tuple(
            f"for PC{j + 1}, {caveat}"
            for j in parse_span(row.components)
            for caveat in summary.procedure.caveats[j]
        )
        members = [components[j] for j in parse_span(row.components)]
        led_by_outliers = [each.name for each in members if each.verdict == "outliers"]
        if led_by_outliers and row.verdict != "outliers":
            caveats = (str(resting_on_outliers(led_by_outliers)), *caveats)
        verdict = _span_verdict(row, summary)
        verdicts.append(replace(verdict, effect=_explains(row), caveats=caveats))
    return verdicts


def _explains(row: ComponentRow | SpanRow) -> str:
    return f"It explains {row.explained_ratio:.1%} of the variance."


def _remark(row: ComponentRow, summary: CommandOutput) -> str:
    """Say so if a component is mostly a shift of the whole image, which may or may not be meant."""
    r = row.mean_correlation or 0
    if not (row.flat_share > _MOSTLY_FLAT and abs(r) > _FOLLOWS_THE_MEAN):
        return ""
    observation, _ = summary.nouns
    is_cleaned = summary.record.get("runs", {}).get("cleaned")
    flag = "--confounds global_signal" if is_cleaned else "--image-mean remove"
    mean = "mean connectivity" if "connectomes" in summary.record else "mean"
    return f"It is mostly each {observation}'s {mean} (r = {r:.2f}), which `{flag}` takes out."


def _partner(row: ComponentRow | SpanRow, summary: CommandOutput) -> str:
    k = summary.record["k"]
    name = f"PC{row.rotates_with}"
    return f"{name} (past K = {k})" if row.rotates_with > k else name


def _is_conditional(summary: CommandOutput) -> bool:
    return bool(summary.record["bootstrap_settings"]["condition"] == "previous")


def _component_verdict(row: ComponentRow, summary: CommandOutput) -> Verdict:
    name = row.name
    if dependence := summary.dependence:
        return dependent_verdict(name, name, _explains(row), dependence)
    detail = (
        f"{_explains(row)} In {100 * summary.level:g}% of resamples it lies within "
        f"{row.cone_degrees:.0f}° of the sample's. About {row.noise_share:.0%} of its eigenvalue "
        "is noise."
    )
    if row.verdict == "stable":
        given = _GIVEN if _is_conditional(summary) and row.component > 1 else ""
        headline = f"{name} is stable{given}."
        trust = _which_intervals(row, summary)
    elif row.verdict == "outliers":
        headline = f"{name} is not stable: it rests on outlying images."
        detail += f" {_outliers(row, summary)}"
        trust = _OUTLIER_ADVICE
    elif row.verdict == "noise":
        headline = f"{name} cannot be told from noise."
        detail += _images_needed(row, summary)
        trust = f"Do not interpret its map. {_UNRELIABLE}"
    else:
        headline = f"{name} is not stable: it rotates with {_partner(row, summary)}."
        if row.in_stable_tie:
            headline += f" Components {row.group} are stable together."
        detail += _images_needed(row, summary)
        trust = f"{_UNRELIABLE} {_tie_advice(row, summary)}".strip()
    return Verdict(name, row.verdict, row.verdict, headline, detail, trust)


def _outliers(row: ComponentRow, summary: CommandOutput) -> str:
    influence = summary.table("influence.tsv")
    flagged = summary.record["outliers"]
    shares = influence.numbers(f"pc{row.component}_share") * np.isin(influence["image"], flagged)
    worst = f"{influence['image'][int(shares.argmax())]} gives {shares.max():.0%} of its variance"
    turn = f"it turns by {row.outlier_degrees:.0f}°"
    if len(flagged) == 1:
        return f"{worst}. Without that image {turn}."
    together = f"the {len(flagged)} outlying images together {row.outlier_share:.0%}"
    return f"{worst}, and {together}. Without them {turn}."


def _which_intervals(row: ComponentRow, summary: CommandOutput) -> str:
    if row.noise_share > LARGE_NOISE_SHARE:
        text = (
            "With this much noise the moment, percentile and BCa intervals cover too rarely, and "
            "the eigenvalue is too large."
        )
    else:
        text = (
            "Noise distorts it little, but in a small sample the plain intervals can still cover "
            "too rarely."
        )
    if summary.procedure.corrected:
        where = ", where pc_fwe_corrp passes," if summary.procedure.map_draws else ""
        return f"{text} Report the pc_corrected maps{where} and eigenvalue_corrected."
    if summary.record.get("correctable"):
        return f"{text} Add `corrected` to `--intervals` for intervals that allow for this."
    return text


def _images_needed(row: ComponentRow, summary: CommandOutput) -> str:
    if row.identifiable is not False or row.images_needed is None:
        return ""
    units = ResampledUnits.of(summary)
    count = units.as_many_as(row.images_needed)
    if not row.images_needed_is_lower_bound:
        return f" It needs about {count} to stand clear."
    if row.images_needed < _INFORMATIVE * units.images:
        return (
            f" Its gap is too uncertain to say how many {units.plural} would make it stand clear."
        )
    return f" It needs at least {count} to stand clear, and a true tie never will."


def _tie_advice(row: ComponentRow, summary: CommandOutput) -> str:
    group, k = row.group, summary.record["k"]
    if any(other.verdict == "outliers" for other in _component_rows(summary)):
        return "See to the images in outliers.txt first, as they move the gaps."
    if group == BULK:
        return "No clear gap follows it in the spectrum, so no group around it is stable either."
    if row.tie is None or not summary.record["correctable"]:
        return ""
    if row.tie.stop > k:
        return (
            f"Components {group}, which go past K = {k}, end at a gap: "
            f"`-k {row.tie.stop} --subspace {group}` maps their span."
        )
    if not row.in_stable_tie:
        return ""
    if f"subspace_{group}" in summary.record["maps"]:
        return f"Read the span of components {group} in its place."
    return f"`--subspace {group}` maps their span, with intervals."


def _span_verdict(row: SpanRow, summary: CommandOutput) -> Verdict:
    name = f"Span {row.components}"
    subject = f"The span of components {row.components}"
    if dependence := summary.dependence:
        return dependent_verdict(name, subject, _explains(row), dependence)
    detail = (
        f"{_explains(row)} In {100 * summary.level:g}% of resamples no direction in it turns by "
        f"more than {row.degrees:.0f}°."
    )
    if row.verdict == "stable":
        headline = f"{subject} is stable."
        trust = _BASES[row.basis]
    elif row.verdict == "outliers":
        headline = f"{subject} rests on outlying images."
        trust = _OUTLIER_ADVICE
    else:
        headline = f"{subject} is not stable: it mixes with {_partner(row, summary)}."
        trust = "Its intervals cannot be relied on."
    return Verdict(name, row.verdict, row.verdict, headline, detail, trust)


def _resampling_sentence(summary: CommandOutput) -> str:
    record = summary.record
    boot = record["bootstrap_settings"]
    units = ResampledUnits.of(summary)
    how = ""
    if units.are_clusters:
        how = f" of the {units}"
        if units.plural == "clusters":
            how += f" that {boot['cluster']} defines"
        how += ", each taken whole"
    elif boot["block_length"]:
        how = f" of moving blocks of {boot['block_length']} volumes within runs"
        how += ", each run centred on its own mean"
    if boot["strata"]:
        how += f", within each level of {boot['strata']}"
    leading = "component" if record["k"] == 1 else counted(record["k"], "component")
    origin = "were given in a file"
    if not boot["indices"]:
        origin = f"were drawn with the random seed {boot['seed']}"
    return (
        f"The sampling variability of the first {leading} was estimated by the exact bootstrap "
        f"(Fisher et al., 2016), with {record['replicates']:,} resamples{how}. The resamples "
        f"{origin}."
    )


def _bootstrap_sentences(summary: CommandOutput) -> list[str]:
    record, settings = summary.record, summary.settings
    sentences = [_resampling_sentence(summary)]
    if record.get("runs", {}).get("cleaned"):
        sentences.append("Each run was cleaned once, before any resampling.")
    elif record["svd_settings"]["centre"]:
        sentences.append("Centring and any regression were repeated in each resample.")
    sentences.append("Signs were matched to the sample's components by their dot product.")
    if _is_conditional(summary):
        sentences.append("Each component was resampled with the earlier ones taken as known.")
    if record["bootstrap_settings"]["condition"] == "flat":
        sentences.append("A flat mean shift was taken as known and removed first.")
    if kinds := series([_INTERVAL_KINDS[kind] for kind in settings["intervals"]]):
        sentences.append(f"Pointwise {100 * summary.level:g}% intervals were of the {kinds} kind.")
    numerator = "sample loading" if settings["z"] == "sample" else "bootstrap mean"
    return [*sentences, f"Z is the {numerator} over its bootstrap standard error."]


def _stability_sentences(summary: CommandOutput) -> list[str]:
    rows = _component_rows(summary)
    stable = [row.name for row in rows if row.verdict == "stable"]
    others = [row.name for row in rows if row.verdict != "stable"]
    sentences = []
    if stable:
        given = _GIVEN if _is_conditional(summary) else ""
        sentences.append(f"{series(stable)} met {_CRITERIA}{given}.")
    if others:
        whose = "their" if len(others) > 1 else "its"
        sentences.append(
            f"{series(others)} did not meet {'them' if stable else _CRITERIA}, so {whose} "
            "intervals and thresholds may not hold their level."
        )
    return sentences + caveat_sentences([row.name for row in rows], summary)


def _inference_sentences(summary: CommandOutput) -> list[str]:
    settings, boot = summary.settings, summary.record["bootstrap_settings"]
    sentences = []
    if settings.get("independent") or boot.get("independent"):
        sentences.append("The images were declared to be independent.")
    if leading := summary.record.get("leading"):
        sentences.append(
            f"Only the sample's leading {leading} components were computed. The resamples' were "
            "exact, and noise was estimated from the first two moments of the remaining spectrum."
        )
    if draws := summary.procedure.map_draws:
        units = ResampledUnits.of(summary)
        how = "permutations of its scores"
        if summary.procedure.sign_flips:
            whose = "stretches of the series" if boot["block_length"] else units.plural
            how = f"sign flips of the influences of the {whose}, each studentised again"
        elif units.are_clusters:  # as in earlier releases
            how += f" between whole {units.plural}"
        sentences.append(
            "P values were adjusted for the family-wise error over each component's map, with "
            f"{draws:,} {how}."
        )
        sentences += tfce_sentences(summary)
    if settings["procrustes"]:
        sentences.append(
            f"Maps and scores were aligned to the {settings['procrustes']} by Procrustes rotation. "
            "Their intervals leave out the rotation among components, and describe the variability "
            "of neither the components nor their span (Fisher et al., 2016, section 3.4)."
        )
    return sentences


def _span_sentences(summary: CommandOutput) -> list[str]:
    sentences = [
        f"The span of components {row.components} was mapped in its {row.basis} basis, with "
        "noise-corrected intervals that take the choice of basis as given; it "
        f"{'met' if row.verdict == 'stable' else 'did not meet'} the criteria for stability."
        for row in span_rows(summary)
    ]
    if any(name.endswith("_basis_fwe_corrp") for name in summary.record["maps"]):
        sentences.append(
            "Each map of a basis had its own family-wise threshold, from "
            f"{summary.procedure.map_draws:,} sign flips of the influences on it."
        )
    return sentences


def _sentences(summary: CommandOutput) -> list[str]:
    return [
        *_bootstrap_sentences(summary),
        *_stability_sentences(summary),
        *_inference_sentences(summary),
        *_span_sentences(summary),
    ]


def _verdicts(summary: CommandOutput) -> list[Verdict]:
    return component_verdicts(summary) + span_verdicts(summary)


def _remarks(summary: CommandOutput) -> list[str]:
    """Say how many components are safe to keep, and what stands clear past K."""
    record = summary.record
    if "safe_cuts" not in record:
        return []
    cuts = listing(record["safe_cuts"], 20) or "none"
    remarks = [f"Safe numbers of components to keep, up to K = {record['k']}: {cuts}."]
    if names := record["groups_past_k"]:
        groups = [
            f"components {name} are tied but end at a gap"
            if len(parse_span(name)) > 1
            else f"PC{name} looks stable"
            for name in names
        ]
        last = parse_span(names[-1]).stop
        remarks.append(f"Past K, {series(groups)}. `-k {last}` would examine and map up to there.")
    return remarks


WORDING = Wording(_sentences, _verdicts, remarks=_remarks)
