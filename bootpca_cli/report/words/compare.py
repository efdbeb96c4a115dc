"""The comparisons of `compare` in words. Each verdict leads with the interval of the cosine."""

import math
from dataclasses import dataclass

from bootpca_cli.errors import counted, listing, series
from bootpca_cli.pipeline.mapping.columns import parse_span
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.verdicts import (
    Verdict,
    caveat_sentences,
    dependent_verdict,
    sign_flip_sentences,
    with_caveats,
)
from bootpca_cli.report.words.wording import Wording
from bootpca_cli.stats.comparison.verdict import AGREEING_COSINE

_SMALLEST_P = 0.001  # the approximation is not measured further out
_FAULTS = {
    "rotates": "is not stable, as it rotates with a neighbour",
    "noise": "cannot be told from noise",
    "outliers": "rests on outlying images",
}


@dataclass(frozen=True)
class ComparisonRow:
    """A row of comparison.tsv."""

    components: str  # of the reference group, as in 2 or 2-4
    matched_to: str  # those of the other group
    order_differs: bool
    verdict: str
    reference_verdict: str
    other_verdict: str
    p: float | None  # None if it was not tested
    cosine: float
    cosine_corrected: float
    cosine_corrected_lower: float
    cosine_corrected_upper: float
    variance_ratio: float
    variance_ratio_lower: float
    variance_ratio_upper: float
    places_differing: int | None = None
    variance_ratio_doubted: bool = False

    @property
    def span(self) -> range:
        """The reference group's components, from 0."""
        return parse_span(self.components)

    @property
    def name(self) -> str:
        """The name of the reference group's component or span, as in PC2 or Span 2-4."""
        return _pattern_name(self.components)

    @property
    def partner(self) -> str:
        """The name of what it was matched to."""
        return _pattern_name(self.matched_to)


def _pattern_name(components: str) -> str:
    return f"Span {components}" if len(parse_span(components)) > 1 else f"PC{components}"


def comparison_rows(results: CommandOutput) -> list[ComparisonRow]:
    """One for each component or span that was compared."""
    return results.rows("comparison.tsv", ComparisonRow)


def comparison_verdicts(results: CommandOutput) -> list[Verdict]:
    """The verdict on each comparison."""
    return with_caveats([_verdict(row, results) for row in comparison_rows(results)], results)


def _verdict(row: ComparisonRow, results: CommandOutput) -> Verdict:
    reference, other = results.record["groups"]
    column = results.settings["groups"]
    if row.order_differs:
        subject = f"By {column}, {row.name} of {reference} and {row.partner} of {other}"
    else:
        subject = f"{row.name} by {column}: the patterns of {reference} and {other}"
    raw = f"The raw cosine is {row.cosine:.2f}"
    if dependence := results.dependence:
        return dependent_verdict(row.name, subject, f"{raw}.", dependence)
    if row.p is None:
        kind = "outliers" if row.verdict == "outliers" else "rotates"
        claim = f"cannot be compared: {_faults(row, results)}."
        effect = f"{raw}, but without an interval it says little."
        trust = _remedy(row, results)
    else:
        kind = "untested" if row.verdict == "inconclusive" else "stable"
        claim, trust = _claim(row, row.p)
        order = " Their order differs between the groups." if row.order_differs else ""
        effect = (
            f"{raw}, and {row.cosine_corrected:.2f} once corrected for noise.{order} The variance "
            f"in {other} is {row.variance_ratio:.2f} times that in {reference} "
            f"({row.variance_ratio_lower:.2f} to {row.variance_ratio_upper:.2f})."
            f"{_ratio_doubt(results) if row.variance_ratio_doubted else ''}{_places(row, results)}"
        )
    return Verdict(row.name, row.verdict, kind, f"{subject} {claim}", effect, trust, effect)


def _ratio_doubt(results: CommandOutput) -> str:
    """Outliers on which no component rests leave the cosine alone, but can inflate a variance."""
    outlying = counted(sum(map(len, results.record["outliers"])), "outlying image")
    return f" With {outlying}, the ratio of the variances may be far off."


def _claim(row: ComparisonRow, p: float) -> tuple[str, str]:
    """What is said of the two patterns, and how far to trust it. Limits are rounded outwards."""
    least = f"{math.floor(100 * row.cosine_corrected_lower) / 100:.2f}"
    most = f"{math.ceil(100 * row.cosine_corrected_upper) / 100:.2f}"
    test = f"p = {p:.2g}" if p >= _SMALLEST_P else f"p < {_SMALLEST_P}"
    agree = f"agree at a cosine of at least {least}"
    between = f"have a cosine between {least} and {most}"
    if row.verdict == "agrees":
        trust = "Report that limit. A large p does not show that the patterns are the same."
        return f"{agree}. The test finds no difference in direction ({test}).", trust
    if row.verdict == "differs":
        are_close = row.cosine_corrected_lower >= AGREEING_COSINE
        claim = f"{agree}, but are not the same" if are_close else f"{between}, and so differ"
        return f"{claim} ({test}).", "The interval says how much, and the difference map where."
    trust = "A large p does not show that the patterns are the same. More images would tell."
    return f"{between}: too wide to say whether they agree ({test}).", trust


def _faults(row: ComparisonRow, results: CommandOutput) -> str:
    if row.reference_verdict == row.other_verdict:
        return f"in each group it {_FAULTS[row.other_verdict]}"
    verdicts = row.reference_verdict, row.other_verdict
    by_group = zip(results.record["groups"], verdicts, strict=True)
    return series([f"in {name} it {_FAULTS[kind]}" for name, kind in by_group if kind in _FAULTS])


def _remedy(row: ComparisonRow, results: CommandOutput) -> str:
    record = results.record
    text = "There is no p value, since a test would often find a difference that is not there."
    if images := listing([image for group in record["outliers"] for image in group], 5):
        text += f" Outlying: {images}. If they are faulty, run `svd` again with `--exclude`."
    for name in record["ties"]:
        tie = parse_span(name)
        if len(row.span) == 1 and row.span.start in tie:
            larger_k = f"-k {tie.stop} " if tie.stop > record["k"] else ""
            flags = f"{larger_k}--subspace {name}"
            return f"{text} Components {name} end at a gap, and `{flags}` compares their span."
    return text


def _places(row: ComparisonRow, results: CommandOutput) -> str:
    if row.places_differing is None:
        return ""
    _, variable = results.nouns
    cut = f"family-wise p ≤ {1 - results.level:.2g}"
    if row.places_differing:
        return f" The loadings differ at {counted(row.places_differing, variable)} ({cut})."
    return f" No {variable} differs at {cut}."


def _decomposition_sentence(results: CommandOutput) -> str:
    record = results.record
    observation, _ = results.nouns
    sizes = zip(record["groups"], record["sizes"], strict=True)
    groups = series([f"{name} ({counted(size, observation)})" for name, size in sizes])
    how = ", with the covariates fitted in each" if record["svd_settings"]["covariates"] else ""
    if record["svd_settings"]["unit_variance"]:
        how += ", on the scale of both together"
    return (
        f"The groups {groups} were decomposed separately{how}, and the first "
        f"{counted(record['k'], 'component')} of {record['groups'][0]} matched to the other's by "
        "their cosines."
    )


def _sentences(results: CommandOutput) -> list[str]:
    record, settings = results.record, results.settings
    observation, _ = results.nouns
    rows = comparison_rows(results)
    sentences = [
        _decomposition_sentence(results),
        "Cosines, ratios of variances and differences in loadings were corrected for noise, with "
        f"{100 * results.level:g}% intervals and a test of equal direction from each "
        f"{observation}'s influence (bootpca's own method). The p values of different "
        "components were not adjusted for their number.",
    ]
    if record["cluster"] or settings["cluster_by_file"]:
        units = f"Whole clusters ({record['cluster'] or 'file'}) were the independent units"
        if record["paired"]:
            units += f", and {record['paired']:,} that were in both groups were paired"
        sentences.append(f"{units}.")
    if settings["independent"]:
        sentences.append("The images were declared to be independent.")
    if withheld := [row.name for row in rows if row.p is None]:
        sentences.append(
            f"{series(withheld)} did not meet bootpca's criteria for stability in both groups, and "
            f"{'were' if len(withheld) > 1 else 'was'} not tested."
        )
    if any(row.variance_ratio_doubted for row in rows):
        sentences.append(_ratio_doubt(results).strip())
    sentences += sign_flip_sentences("difference map", results)
    return sentences + caveat_sentences([f"the comparison of {row.name}" for row in rows], results)


WORDING = Wording(_sentences, comparison_verdicts)
