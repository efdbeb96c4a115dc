"""One comparison of two groups' components, and when it is withheld. bootpca's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.stats.comparison.cosine import Distance
from bootpca_cli.stats.comparison.difference import Difference, DifferenceErrors
from bootpca_cli.stats.comparison.groups import Group, Pair
from bootpca_cli.stats.comparison.influence import SpanInfluence
from bootpca_cli.stats.comparison.ratio import variance_ratio
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.verdict import Diagnostics

FEWEST_UNITS = 15  # in each group
AGREEING_COSINE = 0.9
Estimate = tuple[float, float, float]  # the value, and the ends of its interval
_UNKNOWN = (np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class Comparison:
    """How a component or span of one group compares with its partner in the other."""

    difference: Difference
    raw_cosine: float  # for spans, the mean over their principal angles
    stability: list[str]  # the verdict in each group
    verdict: str  # agrees, differs or inconclusive; or, with no p, dependent, outliers or unstable
    cosine: Estimate = _UNKNOWN
    p: float = np.nan
    ratio: Estimate = _UNKNOWN

    @classmethod
    def of(
        cls,
        groups: Sequence[Group],
        by_group: Sequence[Diagnostics],
        parts: Sequence[Array],
        pair: Pair,
        level: float,
    ) -> "Comparison":
        """Compare a pair. It is tested only if it is stable in both groups.

        `parts` are those of the whole sample's scores, which stand in for all the voxels.
        """
        reference, other = (
            group_parts[span] / np.linalg.norm(group_parts[span], axis=1, keepdims=True)
            for group_parts, span in zip(parts, pair, strict=True)
        )
        cross = reference @ other.T
        raw_cosine = min(float(np.linalg.svdvals(cross).mean()), 1)
        stability = [each.span(span).verdict for each, span in zip(by_group, pair, strict=True)]
        if reason := _reason_to_withhold(stability):
            return cls(Difference.of(groups, pair, cross), raw_cosine, stability, reason)

        spikes = [
            Spikes.of(group.sample, span.stop, diagnostics.spikes.units, span)
            for group, diagnostics, span in zip(groups, by_group, pair, strict=True)
        ]
        influences = [
            SpanInfluence.of(group.sample, group.scheme, group_spikes, span)
            for group, group_spikes, span in zip(groups, spikes, pair, strict=True)
        ]
        difference = Difference.of(groups, pair, cross, influences)
        # The inflation for selection bias takes more of the distance for noise, so it must not
        # raise the cosine's lower limit.
        plain = _distance(difference, groups, influences, parts, inflated=False)
        inflated = _distance(difference, groups, influences, parts, inflated=True)
        least = plain.least_cosine(level)
        greatest = max(inflated.greatest_cosine(level), plain.cosine)
        p = inflated.p

        if p <= 1 - level:
            verdict = "differs"
        elif least >= AGREEING_COSINE:
            verdict = "agrees"
        else:
            verdict = "inconclusive"
        cosine = (plain.cosine, least, greatest)
        ratio = variance_ratio(groups, spikes, pair, level)
        return cls(difference, raw_cosine, stability, verdict, cosine, p, ratio)


def _reason_to_withhold(stability: Sequence[str]) -> str | None:
    """Return the verdict on a pair that is not stable in both groups, or None if it is."""
    for reason in ("dependent", "outliers"):
        if reason in stability:
            return reason
    return None if all(verdict == "stable" for verdict in stability) else "unstable"


def _distance(
    difference: Difference,
    groups: Sequence[Group],
    influences: Sequence[SpanInfluence],
    parts: Sequence[Array],
    *,
    inflated: bool,
) -> Distance:
    """Estimate the distance between the maps, with or without the inflation for selection bias."""
    errors = DifferenceErrors.of(groups, influences, difference.rotation, inflated)
    reference, other = difference.loadings(parts)
    terms = [errors.of_map(parts, j)[0] for j in range(len(other))]
    return Distance.of(other - reference, np.hstack(terms))
