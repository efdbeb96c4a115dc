"""The `pls` step: partial least squares, from the same svd.h5 as the principal components."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, counted
from bootpca_cli.io.records import Record
from bootpca_cli.io.store import pattern_file, svd_file
from bootpca_cli.io.store.pattern_file import Pattern
from bootpca_cli.io.tables.contrasts import row_names
from bootpca_cli.pipeline.decomposing.part import chosen_part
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
from bootpca_cli.pipeline.mapping.draft import Draft, folder_draft
from bootpca_cli.pipeline.mapping.loading_maps import interval_request
from bootpca_cli.pipeline.resampling.diagnostics import for_inference
from bootpca_cli.pipeline.resampling.permuting import p_values
from bootpca_cli.pipeline.resampling.schemes import resamples_of
from bootpca_cli.report.words.wording import say_verdicts
from bootpca_cli.stats.bootstrap.resampling import count_draws, indicators
from bootpca_cli.stats.corrected.latent_influence import LatentInfluence
from bootpca_cli.stats.corrected.saliences import CorrectedSaliences
from bootpca_cli.stats.linalg import column_basis
from bootpca_cli.stats.pls.hypotheses import Hypotheses
from bootpca_cli.stats.pls.latent import Latent, Problem
from bootpca_cli.stats.pls.models import Behavioural, sample_weights
from bootpca_cli.stats.pls.validation import fold_count
from bootpca_cli.steps.options.pls import Pls
from bootpca_cli.steps.options.questions import required_output
from bootpca_cli.steps.pls import correlation
from bootpca_cli.steps.pls.replicates import PlsReplicates, solve, usable
from bootpca_cli.steps.pls.study import PlsStudy, open_study
from bootpca_cli.steps.pls.tables import Tables
from bootpca_cli.steps.questions import question_step

_DEFAULT_K = 5


@question_step(Pls)
def pls(options: Pls, record: Record) -> Path:
    """Write the saliences with their intervals, and test and validate each latent variable."""
    store = svd_file.load(Path(options.svd))
    output = required_output(options.output)
    options = options.with_defaults()
    with folder_draft(options, output, "pls", store, record.part(options)) as draft:
        if options.correlation:
            Needs(no_gaps="--correlation").check(store, "pls")
        draft.store = chosen_part(draft.engine, store, options, options.columns_used)
        infer(Saliences(options), draft, options)
    say_verdicts(output, "pls")
    return output


class Saliences(Analysis):
    """The maps of the latent variables that relate the images to behaviours or to a design."""

    NEEDS = Needs(volumes=True, every_component=True)
    HAS_TEST = True

    def __init__(self, options: Pls) -> None:
        self._options = options

    def fit(self, draft: Draft, permutations: int) -> MapFamily:
        """Find, bootstrap and test the latent variables, and return the maps to be computed."""
        options = self._options
        engine = draft.engine
        study = open_study(draft.store, options)
        problem, rescaling = _problem(draft, study, options)
        latent = _latent(problem, study, options)
        counts = count_draws(
            resamples_of(study.bootstrap_scheme, options, latent.k), study.sample.n
        )
        replicates = solve(engine, problem, latent, counts)
        replicates = usable(replicates, problem, row_names(study.row_labels))

        # The estimate is of `problem`. The tests also allow for what the data lost beforehand.
        for_tests = _with_nuisance(problem, for_inference(study.sample).design)
        hypotheses = Hypotheses.of(for_tests, study.scheme)
        self._p = _p_values(engine, hypotheses, study, latent.k, permutations, options.seed)
        influence = LatentInfluence.of(for_tests, study.scheme, rescaling, draft.store.sample.p)
        has_contrasts = study.contrasts is not None
        self._corrected = CorrectedSaliences.of(
            influence, latent, has_contrasts, study.scheme, options.level
        )

        names = [f"lv{j + 1}" for j in range(latent.k)]
        request = interval_request(options, double=draft.dtype is np.float64)
        maps = None
        if options.correlation and isinstance(study.model, Behavioural):
            # Correlations leave the sample's span, so only a pass of their own finds each M M'.
            products = correlation.add_maps(
                draft,
                study.model,
                latent,
                replicates.counts,
                study.bootstrap_scheme,
                request,
                names,
            )
            replicates = replace(replicates, products=products)
        else:
            jackknife = partial(_jackknife_influence, engine, problem, latent, study)
            maps = Replicated(
                study.sample, latent.saliences, replicates.saliences, request, jackknife
            )
        corrected = None
        if "corrected" in options.kinds:
            null = SignFlips(self._corrected.unit_count, options.seed)
            corrected = NoiseCorrected(self._corrected, null)

        for_held_out, self._caveats = _as_tested(hypotheses, options)
        self._tables = Tables(
            study, problem, for_held_out, latent, replicates, options.level, options.seed
        )
        return MapFamily("salience", names, len(replicates.counts), maps, corrected)

    def scores(self) -> Scores:
        """Return the images' brain scores, with the columns that they are meant to follow."""
        study = self._tables.study
        studied = [self._options.groups, self._options.conditions]
        return Scores("salience", self._tables.brain_scores, study.scheme, study.table, studied)

    def conclude(self, draft: Draft, caveats: list[list[Caveat]]) -> Conclusion:
        """Add the tables and the pattern that `project` reads, and complete latent.tsv."""
        options = self._options
        tables = self._tables
        study = tables.study
        latent = tables.latent
        pattern = _pattern(draft, study, latent, tables.replicates, options)
        draft.file(
            "pls.npz",
            lambda path: pattern_file.save(path, pattern, required_output(options.output)),
        )
        draft.table("weights.tsv", tables.weights())
        draft.table("latent_scores.tsv", tables.scores(draft.store.cohort.labels))
        draft.facts |= {
            "k": latent.k,
            "replicates": len(tables.replicates.counts),
            "kind": "behavioural" if options.behaviour else "task",
            "centring": study.centring,
            "groups_kept": bool(options.groups) and study.keeps_groups and not options.indices,
            "folds": fold_count(study.bootstrap_scheme),
            "clusters": len(study.scheme.cluster_members),
        }
        columns = tables.latent_variables(
            self._p, self._corrected, mapped="corrected" in options.kinds
        )
        if study.dependence:
            columns["verdict"] = ["dependent"] * latent.k
        caveats = [of_map + self._caveats for of_map in caveats]
        return Conclusion(caveats, study.dependence, "latent.tsv", columns, study.codings)


def _problem(draft: Draft, study: PlsStudy, options: Pls) -> tuple[Problem, Array | None]:
    """Return the problem in n-space, and with --correlation its terms of rescaling."""
    if options.correlation and isinstance(study.model, Behavioural):
        return correlation.standardised_problem(
            draft.engine, draft.store, study.model, study.contrasts
        )
    scores = study.sample.scores()
    return Problem(study.model, scores, scores, study.contrasts), None


def _latent(problem: Problem, study: PlsStudy, options: Pls) -> Latent:
    """Find the sample's latent variables, and refuse if there are none, or fewer than -k."""
    latent = Latent.of(problem, options.k or len(study.contrast_names) or _DEFAULT_K)
    if latent.k == 0 or not latent.singular_values.all():
        raise BootpcaError(
            f"{options.svd}: no voxel varies with the weights, so there is no pattern. Check the "
            "columns, and any covariates and contrasts."
        )
    if latent.k < (options.k or 0):
        raise BootpcaError(
            f"{options.svd}: -k {options.k} is more than this design can give; it has "
            f"{counted(latent.k, 'latent variable')}."
        )
    return latent


def _with_nuisance(problem: Problem, design: Array) -> Problem:
    return replace(problem, model=replace(problem.model, design=design))


def _jackknife_influence(
    engine: Engine, problem: Problem, latent: Latent, study: PlsStudy
) -> Array:
    left_out = solve(engine, problem, latent, study.bootstrap_scheme.jackknife_counts())
    return study.bootstrap_scheme.influence(left_out.saliences)


def _as_tested(hypotheses: Hypotheses, options: Pls) -> tuple[Problem, list[Caveat]]:
    """Return the problem for the held-out figures, with the test's strata fitted, and caveats."""
    problem = hypotheses.problem
    strata = hypotheses.scheme.strata
    if not (options.strata and np.ptp(strata)):
        return problem, [NEIGHBOURS_IN_TIME] if options.block_length else []
    design = column_basis(np.hstack([problem.model.design, indicators(strata)]))
    if np.allclose(hypotheses.weights, sample_weights(problem.model)):
        return _with_nuisance(problem, design), []
    caveat = Caveat(
        f"its map includes differences between the strata of {options.strata}, unlike its p value "
        "and held-out figures",
        advice="make that a covariate of `svd`",
    )
    return _with_nuisance(problem, design), [caveat]


def _p_values(
    engine: Engine, hypotheses: Hypotheses, study: PlsStudy, k: int, permutations: int, seed: int
) -> Array:
    if not permutations:
        return np.full(k, np.nan)
    engine.require(16 * permutations * study.sample.n, f"Holding {permutations:,} permutations")
    orders = hypotheses.draw_permutations(study.conditions, permutations, seed)
    return hypotheses.combined(p_values(engine, hypotheses.tests(k), orders))


def _pattern(
    draft: Draft, study: PlsStudy, latent: Latent, replicates: PlsReplicates, options: Pls
) -> Pattern:
    """Gather what `project` needs to score new images, for the sample and then each replicate."""
    counts = np.vstack([np.ones(study.sample.n, np.int32), replicates.counts])
    coordinates = np.concatenate([latent.saliences[None], replicates.saliences])
    extras = {}
    model = study.model
    if options.correlation and isinstance(model, Behavioural):
        coordinates = coordinates[:, :0]  # such maps have none, and are made again from these
        extras = {"behaviours": model.behaviours, "cells": model.cells, "rotation": latent.rotation}
    by_run = bool(study.bootstrap_scheme.block_length)
    return Pattern("pls", draft.store, study.sample, by_run, counts, coordinates, extras)
