"""A verdict in words, and the sentences that all analyses share. Backticks mark code."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from bootpca_cli.errors import series
from bootpca_cli.pipeline.inference.procedure import Dependence
from bootpca_cli.report.outputs import CommandOutput

TFCE_CITATION = (
    "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of "
    "smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44, 83-98."
)


@dataclass(frozen=True)
class Verdict:
    """How far to trust one component, span, latent variable, pattern or comparison."""

    name: str  # as in PC1, Span 2-3 or LV1
    verdict: str  # the word that stands in the table or the record
    kind: str = field(repr=False)  # stable, rotates, outliers, noise, dependent or untested
    headline: str = field(repr=False)
    detail: str = field(repr=False)
    trust: str = field(repr=False)  # what may be done with it
    effect: str = field(default="", repr=False)  # the variance explained, or the held-out figure
    caveats: tuple[str, ...] = ()  # clauses
    remark: str = field(default="", repr=False)  # what it is, where that is known
    goes_with: str = field(default="", repr=False)
    dependence: Dependence | None = field(default=None, repr=False)

    @property
    def endorsed(self) -> bool:
        """Whether it is green: it met the criteria, and bootpca knows of nothing against it."""
        return self.kind == "stable" and not self.caveats

    @property
    def colour(self) -> str:
        """The class by which the report colours it."""
        return "caveats" if self.kind == "stable" and self.caveats else self.kind

    @property
    def but(self) -> str:
        """The caveats as a sentence, if there are any."""
        if not self.caveats:
            return ""
        opening = "But" if self.kind == "stable" else "Also,"
        return f"{opening} {'; and '.join(self.caveats)}."

    @property
    def in_words(self) -> str:
        """The verdict and its caveats, in a sentence or two."""
        return self.summary(with_effect=False)

    def summary(self, with_effect: bool) -> str:
        """The same, and if wanted the size of the effect."""
        sentences = self.headline, self.remark, self.effect if with_effect else "", self.but
        return " ".join(filter(None, sentences))


def with_caveats(verdicts: Sequence[Verdict], results: CommandOutput) -> list[Verdict]:
    """Give each verdict the caveats that were found for its row, and the size of any part."""
    if whole := results.record.get("part_of"):
        used = f"It is of {results.record['n']:,} of the {whole:,} {results.nouns[0]}s."
        verdicts = [replace(each, remark=f"{each.remark} {used}".strip()) for each in verdicts]
    return [
        replace(verdict, caveats=tuple(map(str, caveats)))
        for verdict, caveats in zip(verdicts, results.procedure.caveats, strict=True)
    ]


def dependent_verdict(name: str, subject: str, detail: str, dependence: Dependence) -> Verdict:
    """The verdict on anything whose images are not independent. `subject` opens its headline."""
    trust = f"{dependence} Until then its intervals are too narrow, and its p values too small."
    headline = _cannot_be_judged(subject, dependence)
    return Verdict(name, "dependent", "dependent", headline, detail, trust, dependence=dependence)


def _cannot_be_judged(subject: str, dependence: Dependence) -> str:
    """It repeats the remedy, for one who reads no further."""
    remedy = f"Add `{dependence.flag}`." if dependence.flag else "Name the people with `--cluster`."
    return f"{subject} cannot be judged, as the images are not independent. {remedy}"


def spoken(verdicts: Sequence[Verdict], with_effects: bool) -> list[str]:
    """Lines for the terminal. What is so of all the components is said once."""
    if len(verdicts) > 1 and (dependence := verdicts[0].dependence):
        return [_cannot_be_judged("The components", dependence)]
    return [verdict.summary(with_effect=with_effects) for verdict in verdicts]


def caveat_sentences(names: Sequence[str], results: CommandOutput) -> list[str]:
    """What the methods paragraph says against the results that have these names."""
    sentences = [
        f"As a caveat on {name}, {'; and '.join(caveat.clause for caveat in caveats)}."
        for name, caveats in zip(names, results.procedure.caveats, strict=True)
        if caveats
    ]
    if dependence := results.dependence:
        sentences.append(
            f"{dependence.sign}, but they were resampled as if independent, so intervals and p "
            "values may not hold their level."
        )
    return sentences


def map_advice(stem: str, results: CommandOutput) -> str:
    """Say which map to publish, or how to get one."""
    if not results.procedure.corrected:
        return "For a map to publish, leave out `--intervals`, or add `corrected` to it."
    if not results.procedure.map_draws:
        return "For a map to publish, it needs thresholds from `--permutations`."
    return f"The map to publish is `{stem}_corrected`, where `{stem}_fwe_corrp` passes."


def correction_sentences(subject: str, results: CommandOutput) -> list[str]:
    """What the methods paragraph says of maps that were corrected by each image's influence."""
    if not results.procedure.corrected:
        return []
    design = results.record.get("bootstrap_settings", results.settings)
    unit = "image"
    if design.get("block_length"):
        unit = "block"
    elif design.get("cluster") or design.get("cluster_by_file"):
        unit = "cluster"
    elif results.record.get("clusters", results.record["n"]) < results.record["n"]:
        unit = "person"  # `pls` found the people of its conditions by itself
    sentence = (
        f"{subject} corrected for shrinkage by noise, with {100 * results.level:g}% intervals "
        f"from each {unit}'s influence (bootpca's own method)."
    )
    return [sentence, *sign_flip_sentences("map", results)]


def sign_flip_sentences(maps: str, results: CommandOutput) -> list[str]:
    """What it says of thresholds that came from sign flips."""
    if not (draws := results.procedure.map_draws):
        return []
    sentence = (
        f"P values were adjusted for the family-wise error over each {maps}, with {draws:,} sign "
        "flips of those influences, each studentised again."
    )
    return [sentence, *tfce_sentences(results)]


def tfce_sentences(results: CommandOutput) -> list[str]:
    """What it says of TFCE, if that was done."""
    if not results.procedure.tfce:
        return []
    power = results.procedure.tfce_extent_power
    is_volume = results.record["space"] == "volume"
    neighbours = [] if is_volume else ["vertices that share an edge"]
    if is_volume or power == 0.5:
        neighbours.append("voxels that touch at a face, edge or corner")
    extent = f", E = {power:g}" if power else ""
    return [
        "The same draws gave family-wise p values for threshold-free cluster enhancement (Smith "
        f"and Nichols, 2009), with H = 2{extent} and clusters of {series(neighbours)}; these make "
        "a claim about a region and not about each place in it."
    ]
