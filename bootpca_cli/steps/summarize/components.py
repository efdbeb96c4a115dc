"""The principal components as an analysis: their maps, their verdicts and their tables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.pipeline.inference.analysis import (
    Analysis,
    Conclusion,
    MapFamily,
    NoiseCorrected,
    Replicated,
    Scores,
    SignFlips,
)
from bootpca_cli.pipeline.inference.procedure import Caveat
from bootpca_cli.pipeline.mapping import outside_maps
from bootpca_cli.pipeline.mapping.columns import (
    component_names,
    spread_columns,
)
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps, interval_request, plain_maps
from bootpca_cli.pipeline.mapping.options import IntervalOptions
from bootpca_cli.pipeline.mapping.parcels import is_brain_atlas, write_parcels
from bootpca_cli.pipeline.resampling.dependence import dependence_of
from bootpca_cli.pipeline.resampling.diagnostics import diagnose
from bootpca_cli.pipeline.resampling.replicate import jackknife, reserve_summaries
from bootpca_cli.stats.bootstrap.alignment import aligned, target_variance
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.bootstrap.streamed import Coordinates
from bootpca_cli.stats.corrected.loadings import Correction
from bootpca_cli.stats.corrected.maps import SUFFIXES
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.stats.corrected.thresholds import ScorePermutations, direction_length
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.summarize import tables, verdicts
from bootpca_cli.steps.summarize.regional_means import write_regional_means
from bootpca_cli.steps.summarize.regions import ellipses
from bootpca_cli.steps.summarize.runs import write_runs
from bootpca_cli.steps.summarize.subspaces import span_maps

_CURVES_SHOWN = 30
_WIDE = 10_000  # variables
_NORM_TOLERANCE = 1e-3


class Components(Analysis):
    """The K leading components of a bootstrap.

    `independent` waives the check for dependence. `asked` are the options before their defaults
    were filled in, if that made a difference.
    """

    def __init__(
        self,
        boot: Bootstrapped,
        options: SummaryOptions,
        independent: bool,
        asked: SummaryOptions | None = None,
    ) -> None:
        self._asked = asked or options
        self._boot = boot
        self._options = options
        self._independent = independent

    def fit(self, draft: Draft, permutations: int) -> MapFamily:
        """Diagnose the components, add their tables, and return the maps to be computed."""
        boot = self._boot
        options = self._options
        sample = boot.sample
        count = len(boot.replicates.a)
        k = boot.replicates.k
        draft.facts |= {
            "k": k,
            "replicates": count,
            "clusters": len(boot.scheme.cluster_members),
            "rank": sample.rank,
            "leading": None if sample.complete else sample.rank,
            "bootstrap_settings": boot.settings,
            "boot_content_id": boot.content_id,
        }
        if options.atlas and is_brain_atlas(options.atlas, boot.store.space):
            write_parcels(draft, options.atlas, options.atlas_names)
        needs_jackknife = "bca" in options.kinds
        reserve_summaries(
            draft.engine, sample.n, sample.rank, sample.complete, count, k, needs_jackknife
        )
        target = _procrustes_target(draft, boot, options)
        maps = replicated_components(draft, boot, options, target)
        self._estimate = maps.estimate

        self._dependence = dependence_of(boot, self._independent)
        diagnostics = diagnose(
            draft.engine,
            sample,
            boot.scheme,
            boot.replicates.a,
            dependent=self._dependence is not None,
            conditional=boot.conditional,
        )
        correctable = sample.centred and not (boot.conditional or options.procrustes)
        verdicts.write_outliers(draft, diagnostics)
        verdicts.warn_of_weak_components(diagnostics, boot.store.cohort.series)
        verdicts.advise(diagnostics, options, correctable)
        draft.facts["correctable"] = correctable
        draft.facts |= verdicts.facts_of_gaps(diagnostics)

        for_inference = replace(boot, sample=diagnostics.sample)
        is_corrected = "corrected" in options.kinds
        self._columns = tables.components(
            for_inference, diagnostics.spikes, options.level, is_corrected
        )
        self._columns |= verdicts.verdict_columns(diagnostics)
        further = [
            *_replicate_maps(boot, maps.replicates, options),
            *ellipses(draft, boot, options, self._columns),
        ]
        by_default = self._asked.has_default_spans
        seed = boot.settings["seed"]
        spans, self._basis_weights = span_maps(draft, diagnostics, options, seed, by_default)
        if boot.store.cohort.series:  # for the amplitudes of new runs
            draft.facts["basis_weights"] = self._basis_weights
        _write_tables(draft, boot, maps, options)
        tables.write_input_checks(draft)
        draft.add_mask()
        draft.add_missing_share()

        corrected = None
        if is_corrected or options.permutations:
            corrected = corrected_components(draft, for_inference, diagnostics.spikes, options)
        write_regional_means(draft, maps, corrected, options)
        return MapFamily("pc", component_names(k), count, maps, corrected, further, "mean", spans)

    def scores(self) -> Scores:
        """Return the scores of the images, or of every volume if the runs were reduced."""
        sample = self._boot.sample
        scheme = self._boot.scheme
        if reduction := sample.reduction:
            scheme = Scheme(reduction.of_runs(scheme.strata), reduction.of_runs(scheme.clusters))
        return Scores("pc", tables.image_scores(sample, self._estimate), scheme)

    def conclude(self, draft: Draft, caveats: list[list[Caveat]]) -> Conclusion:
        """Check the finished maps, add the tables of fMRI runs, and complete components.tsv."""
        _check_unit_length(draft)
        sample = self._boot.sample
        scores = self.scores()
        unrotated = tables.image_scores(sample, sample.identity(self._boot.replicates.k))
        basis_scores = {name: unrotated @ weights for name, weights in self._basis_weights.items()}
        motion = write_runs(draft, scores.scheme, scores.values, basis_scores)
        columns = self._columns | motion
        means = tables.image_means(draft, sample, self._estimate)
        last = list(means)
        if self._asked.intervals is None:
            last += [name for name in columns if "_corrected" in name]
        if motion:
            last.append("position_correlation")
        return Conclusion(caveats, self._dependence, "components.tsv", columns | means, (), last)


def replicated_components(
    draft: Draft, boot: Bootstrapped, options: IntervalOptions, target: Array | None = None
) -> Replicated:
    """Return the components and their replicates, rotated to any `target` coordinates (rank, K)."""
    sample = boot.sample
    scheme = boot.scheme
    k = boot.replicates.k

    def influence() -> Array:
        left_out = jackknife(draft.engine, sample, scheme, k, boot.conditional)
        return scheme.influence(aligned(left_out, target))

    # A wide array in single precision is worked on as images are, which halves the time.
    single = boot.store.matrix.dtype == np.float32 and sample.p > _WIDE
    request = interval_request(options, double=draft.dtype is np.float64 and not single)
    estimate = aligned(sample.identity(k), target)
    return Replicated(sample, estimate, aligned(boot.replicates.a, target), request, influence)


def corrected_components(
    draft: Draft, boot: Bootstrapped, spikes: Spikes, options: IntervalOptions
) -> NoiseCorrected:
    """Undo the loadings' shrinkage by noise. Without corrected intervals, only t is kept."""
    correction = Correction.of(boot.sample, spikes, options.level, draft.dtype)
    suffixes = SUFFIXES if "corrected" in options.kinds else SUFFIXES[-1:]
    if correction.units.dependent:
        flips = SignFlips(correction.unit_count, boot.settings["seed"])
        return NoiseCorrected(correction, flips, suffixes)
    return NoiseCorrected(correction, partial(_permuted_scores, boot, correction), suffixes)


def _permuted_scores(
    boot: Bootstrapped, correction: Correction, engine: Engine, count: int
) -> ScorePermutations:
    """Draw `count` permutations of each component's scores."""
    sample = boot.sample
    size = 4 * correction.k * count * direction_length(sample)
    engine.require(size, f"Holding {count:,} permutations")
    with engine.threaded_algebra(sample.n):
        return ScorePermutations.of(sample, correction, boot.scheme, boot.settings["seed"], count)


def _check_unit_length(draft: Draft) -> None:
    """A component has length 1 unless the stored data are not those that were decomposed."""
    loadings = draft.maps["pc"].row(0)
    if not abs(np.einsum("i,i", loadings, loadings, dtype=np.float64) - 1) < _NORM_TOLERANCE:
        raise BootpcaError(
            f"{draft.store.path}: corrupt; its data no longer fit its decomposition. Run "
            "`bootpca svd` again."
        )


def _procrustes_target(draft: Draft, boot: Bootstrapped, options: SummaryOptions) -> Array | None:
    """Add targets.tsv, and return the coordinates (rank, K) to rotate to, if any."""
    sample = boot.sample
    k = boot.replicates.k
    if options.target:
        labels, maps = outside_maps.read_maps(draft, sample, options.target, "targets")
        if not maps.independent:
            raise BootpcaError(
                f"{labels[0]} and the other target maps are linearly dependent. Leave one out."
            )
        variance, share = target_variance(sample, boot.replicates, maps, options.level)
        columns = spread_columns("variance", variance) | spread_columns("explained_ratio", share)
        draft.table("targets.tsv", {"map": [*labels, "all maps"], **columns})
        if options.procrustes == "target":
            if len(labels) != k:
                raise BootpcaError(
                    f"--procrustes target needs K = {k} maps, and --target has {len(labels)}."
                )
            return maps.unit_coordinates
    return sample.identity(k) if options.procrustes else None


def _replicate_maps(
    boot: Bootstrapped, replicates: Coordinates, options: SummaryOptions
) -> Sequence[FurtherMaps]:
    """Return the maps of --export-replicates, and for a table those that are drawn as curves."""
    names = component_names(boot.replicates.k)
    maps = [
        plain_maps(boot.sample, f"pc_replicate_{b}", names, replicates[b])
        for b in dict.fromkeys(options.export_replicates)
    ]
    if boot.store.space.kind == "table":
        shown = replicates[:_CURVES_SHOWN]
        columns = [f"{name}_{b}" for b in range(len(shown)) for name in names]
        maps.append(plain_maps(boot.sample, "pc_draws", columns, np.hstack(list(shown))))
    return maps


def _write_tables(
    draft: Draft, boot: Bootstrapped, maps: Replicated, options: SummaryOptions
) -> None:
    draft.table("spectrum.tsv", tables.spectrum(boot))
    draft.table("replicate_eigenvalues.tsv", tables.replicate_eigenvalues(boot))
    draft.table("rotation.tsv", tables.rotation(boot, options.level))
    draft.table("rotation_draws.tsv", tables.rotation_draws(boot))
    draft.table("influence.tsv", tables.influence(boot))
    tables.write_scores(draft, boot, maps.estimate, maps.replicates, options)
