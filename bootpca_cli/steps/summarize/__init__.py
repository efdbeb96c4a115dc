"""The `summarize` step: from boot.h5 to images and tables, in one more pass over the data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import step
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.store import boot_file
from bootpca_cli.io.store.boot_file import Analysis
from bootpca_cli.messages import warn
from bootpca_cli.passes import loading_maps, outside_maps
from bootpca_cli.passes.atlas import read_atlas
from bootpca_cli.passes.columns import (
    Columns,
    component_names,
    long_form,
    score_columns,
    score_interval_columns,
    spread_columns,
)
from bootpca_cli.passes.folder import OutputFolder, output_folder
from bootpca_cli.passes.replicate import jackknife
from bootpca_cli.passes.voxels import mask_map
from bootpca_cli.paths import PathLike as PathLike
from bootpca_cli.stats.bootstrap import alignment, pointwise, scores
from bootpca_cli.stats.bootstrap.regions import REPLICATES_PER_AXIS, Ellipsoid
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected import loadings as corrected
from bootpca_cli.stats.corrected.spikes import Spikes
from bootpca_cli.steps.options.summarize import Summarize, SummaryOptions
from bootpca_cli.steps.summarize import tables

_CURVES_SHOWN = 30
_PER_TAIL = 5  # replicates beyond each end of an interval
Extras = dict[str, tuple[Sequence[str], Array]]


@dataclass(frozen=True)
class _Alignment:
    """Rotates components to a target (rank, K), or leaves them as they are."""

    target: Array | None

    def __call__(self, a: Array) -> Array:
        return a if self.target is None else alignment.aligned(a, self.target)


@step(Summarize)
def summarize(options: Summarize) -> Path:
    """Write the summary folder for a boot.h5."""
    output = Path(options.output)
    with open_engine(options) as engine:
        analysis = boot_file.load(Path(options.boot), options.svd)
        write_summary(engine, analysis, output, SummaryOptions.of(options))
    return output


def write_summary(
    engine: Engine,
    analysis: Analysis,
    output: Path,
    options: SummaryOptions,
    read: Sequence[Path] = (),
) -> None:
    options.refuse_pairings(
        clustered=analysis.scheme.clustered,
        blocks=bool(analysis.scheme.block_length),
        conditional=analysis.conditional,
        centred=analysis.sample.design.shape[1] > 0,
    )
    sample, replicates, level = analysis.sample, analysis.replicates, options.level
    count, k = len(replicates.a), replicates.k
    if beyond := [b for b in options.export_replicates if not 0 <= b < count]:
        raise UsageError(
            f"--export-replicates has {beyond[0]}; replicates count from 0 to {count - 1}."
        )
    settings = asdict(options)
    inherited = analysis.provenance["warnings"]
    with output_folder(
        engine,
        output,
        "summary",
        analysis.store,
        [analysis.path, *read],
        settings,
        inherited,
        options,
    ) as folder:
        folder.record = {
            "k": k,
            "replicates": count,
            "rank": sample.rank,
            "bootstrap_settings": analysis.settings,
        }
        if count < (needed := round(2 * _PER_TAIL / (1 - level))):
            warn(
                f"B = {count} is too few for {100 * level:g}% intervals to be precise. Use -B "
                f"{needed} or more."
            )
        align = _targets(folder, analysis, options, level)
        estimate, a = align(np.eye(sample.rank, k)), align(replicates.a)
        spikes = Spikes.of(sample, k)
        components = tables.components(analysis, spikes, level, "corrected" in options.intervals)
        extras = _replicate_maps(analysis, a, options) | _ellipses(
            folder, analysis, options, level, components
        )
        folder.table("components.tsv", components)
        _write_tables(folder, analysis, estimate, a, options)

        influence = None
        if "bca" in options.intervals:
            left_out = jackknife(engine, sample, analysis.scheme, k, analysis.conditional)
            influence = analysis.scheme.influence(align(left_out))
        correction = None
        if "corrected" in options.intervals or options.permutations:
            correction = corrected.Correction.of(sample, spikes, level)
        plan = pointwise.ReplicateWeights.of(
            sample,
            estimate,
            a,
            loading_maps.interval_request(options, folder.dtype is np.float64),
            influence,
        )
        _add_mask(folder)
        folder.check_free({"mean": ()})
        folder.compute(
            loading_maps.map_job(sample, "pc", component_names(k), plan, correction, extras),
            "Voxel summaries",
        )
        loading_maps.check_unit_length(folder)
        if correction and options.permutations:
            loading_maps.add_adjusted_p(folder, analysis, correction, options.permutations)
        folder.add_mean("mean")


def _add_mask(folder: OutputFolder) -> None:
    """A mask that the user keeps under this very name is left alone if it says the same."""
    store, name = folder.store, folder.format.names("mask")[-1]
    path, given = folder.staging.folder / name, store.provenance["settings"]["mask"]
    if given and Path(given).exists():
        folder.staging.protect([Path(given)])
    if (
        path.exists()
        and store.space.kind != "table"
        and (folder.staging.is_input(name) or not folder.owns(name))
    ):
        try:
            same = np.array_equal(read_on_grid(path, store.reference, False)[0] != 0, store.mask)
        except BootpcaError:
            same = False
        if same:
            folder.staging.protect(path.with_name(file) for file in folder.format.names("mask"))
            folder.map_files["mask"] = [name]
            return
    folder.check_free({"mask": ()})
    folder.maps["mask"] = mask_map(store.mask)


def _targets(
    folder: OutputFolder, analysis: Analysis, options: SummaryOptions, level: float
) -> _Alignment:
    sample, k = analysis.sample, analysis.replicates.k
    if options.target:
        labels, maps = outside_maps.read_maps(folder, sample, options.target, "targets")
        if not maps.independent:
            raise BootpcaError(
                f"{labels[0]} and the other target maps are linearly dependent. Leave one out."
            )
        variance, share = alignment.target_variance(sample, analysis.replicates, maps, level)
        columns = spread_columns("variance", variance) | spread_columns("explained_ratio", share)
        folder.table("targets.tsv", {"map": [*labels, "all maps"], **columns})
        if options.procrustes == "target":
            if len(labels) != k:
                raise BootpcaError(
                    f"--procrustes target needs K = {k} maps, and --target has {len(labels)}."
                )
            return _Alignment(maps.unit_coordinates)
    return _Alignment(np.eye(sample.rank, k) if options.procrustes else None)


def _replicate_maps(analysis: Analysis, a: Array, options: SummaryOptions) -> Extras:
    names = component_names(a.shape[2])
    extras: Extras = {f"pc_replicate_{b}": (names, a[b]) for b in options.export_replicates}
    if analysis.store.space.kind == "table":
        shown = a[:_CURVES_SHOWN]
        extras["pc_draws"] = (
            [f"{name}_{b}" for b in range(len(shown)) for name in names],
            np.hstack(list(shown)),
        )
    return extras


def _ellipses(
    folder: OutputFolder,
    analysis: Analysis,
    options: SummaryOptions,
    level: float,
    components: Columns,
) -> Extras:
    if not (options.ellipse_axes or options.hypothesis):
        return {}
    a = analysis.replicates.a
    ellipsoids = [Ellipsoid.of(a[:, :, j], j, level) for j in range(a.shape[2])]
    components["ellipse_threshold"] = [ellipsoid.threshold for ellipsoid in ellipsoids]
    components["ellipse_dimensions"] = [len(ellipsoid.sds) for ellipsoid in ellipsoids]
    if any(ellipsoid.truncated for ellipsoid in ellipsoids):
        warn(
            f"B = {len(a)} is too few for an elliptical region in all {a.shape[1]} directions, so "
            f"only its {len(ellipsoids[0].sds)} longest axes are used. -B "
            f"{REPLICATES_PER_AXIS * a.shape[1]} would use them all."
        )
    if options.hypothesis:
        labels, maps = outside_maps.read_maps(
            folder, analysis.sample, options.hypothesis, "hypotheses"
        )
        folder.table("hypotheses.tsv", tables.hypotheses(analysis, labels, maps, ellipsoids, level))
    axes = np.stack([ellipsoid.half_axes(options.ellipse_axes) for ellipsoid in ellipsoids], axis=2)
    return {
        f"pc_ellipse_axis{i + 1}": (component_names(a.shape[2]), axes[:, i])
        for i in range(options.ellipse_axes)
    }


def _write_tables(
    folder: OutputFolder,
    analysis: Analysis,
    estimate: Array,
    a: Array,
    options: SummaryOptions,
) -> None:
    sample, replicates, level = analysis.sample, analysis.replicates, options.level
    labels, from_mean = analysis.store.cohort.labels, options.z == "mean"
    folder.table("spectrum.tsv", tables.spectrum(analysis))
    folder.table("replicate_eigenvalues.tsv", tables.replicate_eigenvalues(analysis))
    folder.table("rotation.tsv", tables.rotation(analysis, level))
    folder.table("rotation_draws.tsv", tables.rotation_draws(analysis))
    folder.table("influence.tsv", tables.influence(analysis))

    own, drawn = sample.scores() @ estimate, scores.projected(sample, a, replicates.counts)
    folder.table("scores.tsv", score_columns(labels, own))
    columns = {
        "image": labels,
        **score_interval_columns(Spread.of(own, drawn, level), from_mean),
    }
    if not (options.procrustes or analysis.conditional):  # an EBLUP belongs to an eigenvalue
        blups = Spread.of(*scores.eblups(sample, replicates, drawn), level)
        columns |= score_interval_columns(blups, from_mean, "_eblup")
    folder.table("score_intervals.tsv", columns)

    if options.atlas:
        atlas = read_atlas(
            folder, sample, options.atlas, options.atlas_names, options.resample_atlas
        )
        spread = Spread.of(atlas.coordinates @ estimate, atlas.coordinates @ a, level)
        keys: Columns = {"label": atlas.labels, "name": atlas.names, "voxels": atlas.sizes}
        folder.table("regions.tsv", long_form(spread, keys, "loading", 1, from_mean))
