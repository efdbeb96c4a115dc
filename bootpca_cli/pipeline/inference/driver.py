"""Takes any analysis from its estimate to its maps, thresholds, caveats and table of verdicts."""

from dataclasses import asdict, replace
from typing import Protocol

from bootpca_cli.messages import warn
from bootpca_cli.pipeline.inference.adjusted import AdjustedMaps
from bootpca_cli.pipeline.inference.analysis import (
    Analysis,
    Conclusion,
    MapFamily,
    Replicated,
    SignFlips,
)
from bootpca_cli.pipeline.inference.caveats import find_caveats
from bootpca_cli.pipeline.inference.neighbourhood import TfceChoice, open_enhancement
from bootpca_cli.pipeline.inference.procedure import (
    Procedure,
    dependence_facts,
    fewest_permutations,
)
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import corrected_maps, map_job
from bootpca_cli.stats.bootstrap.pointwise import ReplicateWeights
from bootpca_cli.stats.corrected.enhancement import Enhancement

_PER_TAIL = 5  # replicates beyond each end of an interval


class InferenceOptions(TfceChoice, Protocol):
    """The options that every analysis has."""

    @property
    def level(self) -> float:
        """The confidence level."""

    @property
    def draws(self) -> int:
        """The number of permutations for a test, and of null draws for the maps."""


def infer(analysis: Analysis, draft: Draft, options: InferenceOptions) -> None:
    """Carry out an analysis, and leave all that it finds in the draft."""
    analysis.NEEDS.check(draft.store, draft.command)
    enhancement = open_enhancement(draft, options)
    can_test = _has_enough_permutations(options, analysis.HAS_TEST)
    test_permutations = options.draws if can_test and analysis.HAS_TEST else 0

    family = analysis.fit(draft, test_permutations)
    add_maps(draft, family, options.level, options.draws, enhancement)
    conclusion = analysis.conclude(draft, find_caveats(draft, analysis.scores()))

    _add_verdicts(draft, conclusion)
    procedure = Procedure(
        corrected=bool(family.corrected and family.corrected.has_intervals),
        test_permutations=test_permutations,
        map_draws=options.draws if family.corrected else 0,
        sign_flips=bool(family.corrected and isinstance(family.corrected.null, SignFlips)),
        tfce=f"{family.stem}_tfce_corrp" in draft.maps,
        tfce_extent_power=enhancement.extent_power if enhancement else None,
        codings=conclusion.codings,
        caveats=conclusion.caveats,
    )
    draft.facts |= dependence_facts(conclusion.dependence)
    draft.facts["procedure"] = asdict(procedure)


def add_maps(
    draft: Draft,
    family: MapFamily,
    level: float,
    null_draws: int = 0,
    enhancement: Enhancement | None = None,
) -> None:
    """Add a family's maps in one pass over the data, and then their maps of 1 - p."""
    if family.resamples is not None:
        warn_of_few_replicates(family.resamples, level)
    corrected = family.corrected
    null = corrected.null(draft.engine, null_draws) if corrected and null_draws else None
    further = list(family.further)
    if corrected:
        maps = corrected_maps(family.stem, corrected.source, family.names, null, corrected.suffixes)
        further.insert(0, maps)
    adjusted = []
    if corrected and null:
        adjusted.append(AdjustedMaps(family.stem, family.names, corrected, null, enhancement))
    for related in family.related:
        null = related.corrected.null(draft.engine, null_draws) if null_draws else None
        further.append(related.plan(null))
        if null:
            adjusted.append(
                AdjustedMaps(related.stem, related.names, related.corrected, null, enhancement)
            )
    background = family.background or f"{family.stem}_background"
    draft.check_free({background: ()})

    if replicated := family.replicated:
        weights = _replicate_weights(replicated)
        memory = draft.engine.memory
        job = map_job(replicated.sample, family.stem, family.names, weights, further, memory)
        draft.compute(job, "Voxel summaries")
    else:
        for maps in further:
            job = maps.job(draft.store.sample.n)
            plan_bytes = corrected.nbytes if corrected else 0
            draft.compute(replace(job, plan_bytes=plan_bytes), "Corrected maps")
    for p_values in adjusted:
        p_values.add_to(draft)
    draft.add_mean(background)


def _replicate_weights(maps: Replicated) -> ReplicateWeights:
    influence = maps.influence() if "bca" in maps.request.intervals else None
    return ReplicateWeights.of(maps.sample, maps.estimate, maps.replicates, maps.request, influence)


def _add_verdicts(draft: Draft, conclusion: Conclusion) -> None:
    """Add the table of verdicts with its caveats, or record those of a single verdict."""
    caveats = [[str(caveat) for caveat in row] for row in conclusion.caveats]
    if conclusion.table:
        cells = ["; ".join(row) for row in caveats]
        columns = conclusion.columns | {"caveats": cells}
        for name in conclusion.last_columns:
            columns[name] = columns.pop(name)
        draft.table(conclusion.table, columns)
    else:
        draft.facts["caveats"] = caveats[0]


def _has_enough_permutations(options: InferenceOptions, has_test: bool) -> bool:
    """Say whether anything could be significant, and warn if some, but too few, were asked for."""
    needed = fewest_permutations(options.level)
    if 0 < options.draws < needed:
        consequence = "nothing is tested" if has_test else "the family-wise maps are empty"
        warn(
            f"With --permutations {options.draws}, nothing can be significant, so "
            f"{consequence}. Use {needed} or more."
        )
    return options.draws >= needed


def warn_of_few_replicates(count: int, level: float) -> None:
    """Warn if too few replicates would lie beyond the ends of an interval to place them."""
    needed = round(2 * _PER_TAIL / (1 - level))
    if count < needed:
        warn(
            f"B = {count} is too few for {100 * level:g}% intervals to be precise. Use -B {needed} "
            "or more."
        )
