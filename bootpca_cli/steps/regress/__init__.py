"""The `regress` step: principal component regression, with its pattern's variability."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.batching import Cost, gathered, in_batches
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import UsageError
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import boot_file, pattern_file
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.io.store.pattern_file import Pattern
from bootpca_cli.pipeline.cohort.tables import cohort_table
from bootpca_cli.pipeline.decomposing.part import bootstrapped_again, chosen_part
from bootpca_cli.pipeline.inference.analysis import (
    Analysis,
    Conclusion,
    MapFamily,
    Needs,
    NoiseCorrected,
    Replicated,
    Scores,
    SignFlips,
)
from bootpca_cli.pipeline.inference.caveats import NEIGHBOURS_IN_TIME
from bootpca_cli.pipeline.inference.driver import infer
from bootpca_cli.pipeline.inference.procedure import Caveat
from bootpca_cli.pipeline.mapping.columns import spread_columns
from bootpca_cli.pipeline.mapping.draft import Draft, folder_draft
from bootpca_cli.pipeline.mapping.loading_maps import interval_request
from bootpca_cli.pipeline.resampling.dependence import dependence_of
from bootpca_cli.pipeline.resampling.diagnostics import diagnose, for_inference, inherited_caveats
from bootpca_cli.pipeline.resampling.replicate import jackknife
from bootpca_cli.report.words.wording import say_verdicts
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.corrected.pattern import CorrectedPattern
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.units import Units
from bootpca_cli.stats.pca.sample import Sample
from bootpca_cli.stats.regression import linear, logistic
from bootpca_cli.stats.regression.linear import Fits
from bootpca_cli.steps.options.questions import required_output
from bootpca_cli.steps.options.regress import Regress
from bootpca_cli.steps.questions import question_step
from bootpca_cli.steps.regress import validation
from bootpca_cli.steps.regress.outcome import Outcome, read_outcome

_BATCH_NUMBERS = 1 << 18
_NEEDS_CENTRING = "--no-centre: the correction needs a covariance"


@question_step(Regress)
def regress(options: Regress, record: Record) -> Path:
    """Regress a column on the K scores in the sample and in every replicate."""
    boot = boot_file.load(Path(options.boot), options.svd)
    output = required_output(options.output)
    _refuse_pairings(boot, options)
    options = options.with_defaults("" if boot.sample.design.shape[1] else _NEEDS_CENTRING)
    record = record.part(options)
    record.follow(boot.path, boot.provenance)
    with folder_draft(options, output, "regress", boot.store, record) as draft:
        draft.store = chosen_part(draft.engine, boot.store, options, [options.outcome])
        draft.facts["boot_content_id"] = boot.content_id  # by which the report finds its own
        boot = bootstrapped_again(draft.engine, boot, draft.store)
        infer(RegressionPattern(boot, options), draft, options)
    say_verdicts(output, "regress")
    return output


def _refuse_pairings(boot: Bootstrapped, options: Regress) -> None:
    """Refuse options that do not go with the way that the boot file was made."""
    RegressionPattern.NEEDS.check(boot.store, "regress")  # reduced runs are not centred either
    if (options.tfce or "corrected" in options.kinds) and not boot.sample.design.shape[1]:
        flag = "--tfce" if options.tfce else "--intervals corrected"
        raise UsageError(f"{flag} does not go with {_NEEDS_CENTRING}.")
    if boot.conditional:
        raise UsageError(
            f"{options.boot} was made with --condition previous, so a replicate's components are "
            "not one PCA. Bootstrap without it."
        )
    options.refuse_bca(bool(boot.scheme.block_length))


class RegressionPattern(Analysis):
    """The map that predicts an outcome from the K component scores."""

    NEEDS = Needs(volumes=True)
    HAS_TEST = True

    def __init__(self, boot: Bootstrapped, options: Regress) -> None:
        self._boot = boot
        self._options = options

    def fit(self, draft: Draft, permutations: int) -> MapFamily:
        """Fit the regression in the sample and each replicate, and return the pattern's maps."""
        boot = self._boot
        options = self._options
        sample = boot.sample
        replicates = boot.replicates
        self._permutations = permutations
        self._table = cohort_table(boot.store.cohort, options, "--outcome")
        outcome = read_outcome(self._table, boot.store, sample.design, options)
        self._model = model = _Model(sample, outcome, options.ridge)
        self._fit = model.fit((sample.identity(replicates.k)[None], np.ones((1, sample.n))))
        self._refits = model.fit_each(draft.engine, replicates.a, replicates.counts)

        def influence() -> Array:
            components = jackknife(draft.engine, sample, boot.scheme, replicates.k)
            left_out = model.fit_each(draft.engine, components, boot.scheme.jackknife_counts())
            return boot.scheme.influence(left_out.patterns[:, :, None])

        request = interval_request(options, double=draft.dtype is np.float64, bound=np.inf)
        estimate = self._fit.patterns.T
        maps = Replicated(sample, estimate, self._refits.patterns[:, :, None], request, influence)
        corrected = self._corrected() if "corrected" in options.kinds else None
        return MapFamily("pattern", ["pattern"], len(replicates.a), maps, corrected)

    def _corrected(self) -> NoiseCorrected:
        boot = self._boot
        outcome = self._model.outcome
        pattern = CorrectedPattern.of(
            for_inference(boot.sample),
            Units.of(boot.scheme),
            boot.replicates.k,
            outcome.values,
            self._options.ridge,
            self._options.level,
            bool(outcome.coding),
        )
        return NoiseCorrected(pattern, SignFlips(pattern.unit_count, boot.settings["seed"]))

    def scores(self) -> Scores:
        """Return each image's expression of the pattern."""
        expressions = self._fit.expressions.T
        studied = [self._options.outcome]
        return Scores("pattern", expressions, self._boot.scheme, self._table, studied)

    def conclude(self, draft: Draft, caveats: list[list[Caveat]]) -> Conclusion:
        """Add the coefficients, the validation, and the pattern that `project` reads."""
        boot = self._boot
        options = self._options
        outcome = self._model.outcome
        k = boot.replicates.k
        spread = Spread.of(self._fit.coefficients[0], self._refits.coefficients, options.level)
        coefficients = spread_columns("coefficient", spread)
        draft.table("coefficients.tsv", {"component": range(1, k + 1), **coefficients})
        draft.facts |= {
            "k": k,
            "replicates": len(boot.replicates.a),
            "model": "logistic" if outcome.coding else "linear",
            "bootstrap_settings": boot.settings,
        }
        dependence = dependence_of(boot, options.independent, self._table)
        verdict = validation.validate(
            draft, boot, outcome, self._fit, self._refits, options.level, self._permutations
        )
        draft.facts["verdict"] = "dependent" if dependence else verdict
        pattern = _pattern(boot, outcome, self._fit, self._refits)
        output = required_output(options.output)
        draft.file("regress.npz", lambda path: pattern_file.save(path, pattern, output))
        codings = [outcome.coding] if outcome.coding else []
        diagnostics = diagnose(draft.engine, boot.sample, boot.scheme, boot.replicates.a, False)
        inherited = inherited_caveats(diagnostics, range(k))
        all_caveats = inherited + caveats[0] + _caveats_of_design(boot)
        return Conclusion([all_caveats], dependence, codings=codings)


@dataclass(frozen=True)
class _Model:
    """A linear or logistic regression on the components of a sample, or of its resamples."""

    sample: Sample
    outcome: Outcome
    ridge: float

    def fit(self, batch: tuple[Array, Array]) -> Fits:
        """Fit a batch of resamples, from their components' coordinates and their counts."""
        fit = logistic.fit if self.outcome.coding else linear.fit
        return fit(self.sample, *batch, self.outcome.values, self.ridge)

    def fit_each(self, engine: Engine, components: Coordinates, counts: Array) -> Fits:
        """Fit every resample, in batches on the engine."""
        sample = self.sample
        count = len(components)
        numbers = sample.n * (components.shape[2] + sample.design.shape[1])
        # Three kinds of prediction, with what validating and saving them takes, and the patterns.
        result_bytes = counts.size * (72 if self.outcome.coding else 48)
        result_bytes += 32 * count * sample.dimensions + sample.u.nbytes
        cost = Cost(80 * numbers, result_bytes, max(1, _BATCH_NUMBERS // numbers))
        parts = in_batches(engine, _Model.fit, self, [components, counts], "Regressions", cost)
        return gathered(parts, count)


def _caveats_of_design(boot: Bootstrapped) -> list[Caveat]:
    """Return the caveats of a K that ends at no clear gap, and of a block bootstrap."""
    k = boot.replicates.k
    caveats = []
    spikes = Spikes.of(for_inference(boot.sample), k, Units.of(boot.scheme), range(k))
    if not spikes.identifiable.all():
        clause = (
            f"there is no clear gap after component {k}, so another cohort would give another map "
            "and no interval of this one holds"
        )
        caveats.append(Caveat(clause, advice="`bootpca stability` shows the gaps"))
    if boot.scheme.block_length:
        caveats.append(NEIGHBOURS_IN_TIME)
    return caveats


def _pattern(boot: Bootstrapped, outcome: Outcome, fit: Fits, refits: Fits) -> Pattern:
    """Gather what `project` needs to score new images, for the sample and then each replicate."""
    counts = np.vstack([np.ones(boot.sample.n, np.int32), boot.replicates.counts])
    offsets = np.vstack([fit.predictions - fit.expressions, refits.predictions])
    offsets[1:] -= refits.expressions
    extras = {"offsets": offsets}
    if outcome.coding:
        extras["reference"] = outcome.values == 0
    coordinates = np.vstack([fit.patterns, refits.patterns])[:, :, None]
    by_run = bool(boot.scheme.block_length)
    return Pattern("regress", boot.store, boot.sample, by_run, counts, coordinates, extras)
