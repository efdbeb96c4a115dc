"""The `compare` step: whether two groups have the same components, and where they differ."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli import limits
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import UsageError
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import svd_file
from bootpca_cli.messages import note
from bootpca_cli.pipeline.decomposing.part import chosen_part
from bootpca_cli.pipeline.inference.analysis import (
    Analysis,
    Conclusion,
    MapFamily,
    Needs,
    NoiseCorrected,
    Scores,
    SignFlips,
)
from bootpca_cli.pipeline.inference.driver import infer
from bootpca_cli.pipeline.inference.procedure import Caveat
from bootpca_cli.pipeline.mapping.columns import ColumnValues, span_name
from bootpca_cli.pipeline.mapping.draft import Draft, folder_draft
from bootpca_cli.pipeline.options import named_spans
from bootpca_cli.pipeline.reading.voxels import mask_map
from bootpca_cli.pipeline.resampling.diagnostics import diagnose, inherited_caveats
from bootpca_cli.pipeline.resampling.replicate import solve_replicates
from bootpca_cli.report.words.wording import say_verdicts
from bootpca_cli.stats.bootstrap.resampling import count_draws
from bootpca_cli.stats.comparison.difference import SUFFIXES, DifferenceMaps, parts_of
from bootpca_cli.stats.comparison.groups import Group, match, shared_ties
from bootpca_cli.stats.comparison.verdict import Comparison
from bootpca_cli.stats.corrected.thresholds import passes
from bootpca_cli.stats.corrected.verdict import Diagnostics
from bootpca_cli.steps.compare.study import TwoGroups, open_study
from bootpca_cli.steps.options.compare import Compare
from bootpca_cli.steps.options.questions import required_output
from bootpca_cli.steps.questions import question_step

_STEM = "difference"


@question_step(Compare)
def compare(options: Compare, record: Record) -> Path:
    """Compare the components of two groups of one svd.h5."""
    store = svd_file.load(Path(options.svd))
    output = required_output(options.output)
    limits.check_job(options.k, options.replicates, options.seed, store.sample.n)
    analysis = Differences(options)
    options = analysis.options
    with folder_draft(options, output, "compare", store, record.part(options)) as draft:
        draft.store = chosen_part(draft.engine, store, options, [options.groups, options.cluster])
        infer(analysis, draft, options)
    say_verdicts(output, "compare")
    return output


class Differences(Analysis):
    """The differences between two groups' components, or between their spans."""

    NEEDS = Needs(volumes=True, every_component=True, uncleaned=True, covariance=True)

    def __init__(self, options: Compare) -> None:
        self.options = options.with_defaults()
        self._has_default_draws = options.permutations is None

    def fit(self, draft: Draft, permutations: int) -> MapFamily:
        """Match and compare the two groups' components, and return the maps to be computed."""
        options = self.options
        sample = draft.store.sample
        draft.engine.require(_bytes_needed(draft, options), "Comparing the groups")
        with draft.engine.threaded_algebra(sample.rank):
            self._study = study = open_study(draft.store, options)
        self._ties = shared_ties(study.groups, options.k)
        pairs = match(sample, study.groups, options.k, _spans(study, self._ties, options))

        self._diagnostics = []
        for group, spans in zip(study.groups, zip(*pairs, strict=True), strict=True):
            depth = max(options.k, *(span.stop for span in spans))
            diagnostics = _diagnosed(draft.engine, group, depth, bool(study.dependence), options)
            self._diagnostics.append(diagnostics)
        groups = [
            replace(group, sample=diagnostics.sample)
            for group, diagnostics in zip(study.groups, self._diagnostics, strict=True)
        ]
        parts = parts_of(groups, sample.scores(), np.float64)
        self._comparisons = [
            Comparison.of(groups, self._diagnostics, parts, pair, options.level) for pair in pairs
        ]

        differences = [comparison.difference for comparison in self._comparisons]
        source = DifferenceMaps(groups, differences, options.level, draft.dtype)
        null = SignFlips(groups[1].unit_slice.stop, options.seed)
        corrected = NoiseCorrected(source, null, SUFFIXES, "_t", source.nbytes)
        names = [
            f"span{span_name(span)}_{j + 1}" if len(span) > 1 else f"pc{span.stop}"
            for span, _ in pairs
            for j in range(len(span))
        ]
        return MapFamily(_STEM, names, resamples=None, corrected=corrected)

    def scores(self) -> Scores:
        """Return the images' scores for each map of a difference."""
        study = self._study
        values = np.hstack([each.difference.scores(study.groups) for each in self._comparisons])
        studied = [self.options.groups]
        return Scores(f"{_STEM}_reference", values, study.scheme, study.table, studied)

    def conclude(self, draft: Draft, caveats: list[list[Caveat]]) -> Conclusion:
        """Record the groups and their outliers, and complete comparison.tsv."""
        study = self._study
        labels = draft.store.cohort.labels
        draft.maps[f"{_STEM}_mask"] = mask_map(draft.store.mask)
        outliers = [
            [labels[row] for row in group.rows[diagnostics.suspects.flagged]]
            for group, diagnostics in zip(study.groups, self._diagnostics, strict=True)
        ]
        draft.facts |= {
            "k": self.options.k,
            "groups": [study.coding.zero, study.coding.one],
            "sizes": [group.sample.n for group in study.groups],
            "cluster": study.cluster,
            "paired": study.shared_units,
            "ties": list(map(span_name, self._ties)),
            "outliers": outliers,
        }
        columns = _columns(self._comparisons)
        if self.options.permutations:
            columns["places_differing"] = _differing(draft, self._comparisons, self.options.level)
        caveats = _by_comparison(caveats, self._comparisons, self._diagnostics)
        doubts = [any(outliers) and bool(each.difference.errors) for each in self._comparisons]
        columns["variance_ratio_doubted"] = doubts
        last_columns = ["variance_ratio_doubted"]
        if self.options.draws and self._has_default_draws:
            last_columns.append("places_differing")
        return Conclusion(
            caveats, study.dependence, "comparison.tsv", columns, [study.coding], last_columns
        )


def _bytes_needed(draft: Draft, options: Compare) -> int:
    """Estimate the memory for the decompositions, the maps' terms, and the span in hand."""
    sizes = [1] * options.k + [len(span) for span in named_spans(options.subspace)]
    return 8 * draft.store.sample.u.size * (5 + sum(sizes) + 4 * max(sizes))


def _spans(study: TwoGroups, ties: list[range], options: Compare) -> list[range]:
    """Return the spans that --subspace names, with the shared ties that `auto` finds."""
    spans = named_spans(options.subspace)
    for span in spans:
        if len(span) == min(group.sample.rank for group in study.groups):
            raise UsageError(
                f"--subspace {span_name(span)} is every direction that a group has, so it says "
                "nothing."
            )
    if "auto" in options.subspace:
        spans += [tie for tie in ties if tie.stop <= options.k]
        if not spans:
            note(f"--subspace auto found no tie that ends by K = {options.k} in both groups.")
    return sorted(set(spans), key=lambda span: (span.start, span.stop))


def _diagnosed(
    engine: Engine, group: Group, k: int, dependent: bool, options: Compare
) -> Diagnostics:
    """Bootstrap and diagnose one group's components, as `run` would for that group alone."""
    draws = [group.scheme.draw(options.seed, b) for b in range(options.replicates)]
    replicates = solve_replicates(engine, group.sample, count_draws(draws, group.sample.n), k)
    return diagnose(engine, group.sample, group.scheme, replicates.a, dependent)


def _differing(draft: Draft, comparisons: Sequence[Comparison], level: float) -> list[float]:
    """Count, for each comparison that was tested, the voxels that pass in any of its maps."""
    maps = draft.maps[f"{_STEM}_fwe_corrp"]
    passing = (passes(maps.row(index), level) for index in range(len(maps.columns)))
    counts = []
    for comparison in comparisons:
        span, _ = comparison.difference.pair
        count = np.any(list(islice(passing, len(span))), axis=0).sum()
        counts.append(count if comparison.difference.errors else np.nan)
    return counts


def _columns(comparisons: Sequence[Comparison]) -> ColumnValues:
    """Build comparison.tsv, with a row for each comparison."""

    def interval(name: str, values: list[Any]) -> ColumnValues:
        names = name, f"{name}_lower", f"{name}_upper"
        return dict(zip(names, np.array(values).T, strict=True))

    pairs = [each.difference.pair for each in comparisons]
    return {
        "components": [span_name(span) for span, _ in pairs],
        "matched_to": [span_name(partner) for _, partner in pairs],
        "order_differs": [span != partner for span, partner in pairs],
        "cosine": [each.raw_cosine for each in comparisons],
        **interval("cosine_corrected", [each.cosine for each in comparisons]),
        "p": [each.p for each in comparisons],
        **interval("variance_ratio", [each.ratio for each in comparisons]),
        "verdict": [each.verdict for each in comparisons],
        "reference_verdict": [each.stability[0] for each in comparisons],
        "other_verdict": [each.stability[1] for each in comparisons],
    }


def _by_comparison(
    of_maps: list[list[Caveat]],
    comparisons: Sequence[Comparison],
    diagnostics: Sequence[Diagnostics],
) -> list[list[Caveat]]:
    """A comparison has the caveats of all its maps, and those of each group's components."""
    remaining = iter(of_maps)
    gathered = []
    for comparison in comparisons:
        span, _ = comparison.difference.pair
        caveats = [caveat for of_map in islice(remaining, len(span)) for caveat in of_map]
        if comparison.difference.errors:
            for of_group, components in zip(diagnostics, comparison.difference.pair, strict=True):
                inherited = inherited_caveats(of_group, components)
                caveats += [Caveat(caveat.clause) for caveat in inherited]  # it has no outliers.txt
        gathered.append(list(dict.fromkeys(caveats)))
    return gathered
