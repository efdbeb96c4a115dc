"""The tables of a summary. All come from the low-dimensional replicates."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing
from bootpca_cli.io.store.boot_file import Analysis
from bootpca_cli.messages import warn
from bootpca_cli.passes.columns import Columns, component_names, long_form, spread_columns
from bootpca_cli.stats.bootstrap import regions, scores
from bootpca_cli.stats.bootstrap.regions import Ellipsoid, OutsideMaps
from bootpca_cli.stats.bootstrap.spread import Spread
from bootpca_cli.stats.corrected.spikes import LARGE_NOISE_SHARE, Spikes, eigenvalue_interval
from bootpca_cli.stats.stability import variability as stability
from bootpca_cli.stats.stability.ties import Ties

_MIXING_WEIGHT = 0.3
_DRAWS_SHOWN = 30
_COORDINATES_SHOWN = 15
_OUTSIDE_SPAN = 1e-4


def components(analysis: Analysis, spikes: Spikes, level: float, corrected: bool) -> Columns:
    sample, replicates, k = analysis.sample, analysis.replicates, analysis.replicates.k
    ratio = sample.explained[:k]
    columns: Columns = {"component": range(1, k + 1)}
    for name, estimate, drawn in (
        ("eigenvalue", sample.eigenvalues[:k], replicates.eigenvalues),
        ("explained_ratio", ratio, replicates.explained),
        ("cumulative_ratio", np.cumsum(ratio), np.cumsum(replicates.explained, axis=1)),
    ):
        spread = Spread.of(estimate, drawn, level)
        columns |= spread_columns(name, spread) | {f"{name}_percent_bias": spread.percent_bias}
    if corrected:
        lower, upper = eigenvalue_interval(sample, spikes, level)
        columns["eigenvalue_corrected"] = spikes.eigenvalues
        columns |= {"eigenvalue_corrected_lower": lower, "eigenvalue_corrected_upper": upper}
    cones, variances = (
        regions.cone_cosines(replicates.cosines, level),
        regions.rotation_variances(replicates.a),
    )
    unknown = np.full(k, np.nan)
    return columns | {
        "cone_cosine": cones,
        "cone_degrees": regions.degrees(cones),
        "subspace_norm": unknown
        if analysis.conditional
        else regions.subspace_thresholds(replicates.a, level),
        "variability": stability.variability(replicates.cosines),
        "rotation_share": regions.rotation_share(variances),
        **_verdicts(analysis, spikes, variances),
    }


def _verdicts(analysis: Analysis, spikes: Spikes, variances: Array) -> Columns:
    k, scheme, ties = spikes.k, analysis.scheme, Ties.of(analysis.sample)
    partner = regions.main_partner(variances)
    weight = np.sqrt(np.mean(analysis.replicates.a[:, partner, np.arange(k)] ** 2, axis=0))
    weight[partner == np.arange(k)] = 0  # the data have one component
    # The analytic rule is for independent images and unconditional components.
    judged = not (scheme.clustered or scheme.block_length or analysis.conditional)
    clear = spikes.identifiable | (not judged)
    noise = (spikes.noise_share > 0.5) & (ties.sizes[:k] > 3)
    verdict = np.where(
        clear & (weight <= _MIXING_WEIGHT), "stable", np.where(noise, "noise", "rotates")
    )
    if not clear.all():
        warn(
            f"Component {listing((np.flatnonzero(~clear) + 1).tolist())}: not identifiable, being "
            "too close to a neighbour or to the noise. No interval for such a component can be "
            "relied on."
        )
    noisy = np.flatnonzero(clear & (spikes.noise_share > LARGE_NOISE_SHARE))
    if len(noisy):
        shares = listing([f"{spikes.noise_share[j]:.0%} of eigenvalue {j + 1}" for j in noisy])
        remedy = " Prefer --intervals corrected and --permutations." if judged else ""
        warn(
            f"Noise makes up about {shares}, so the plain bootstrap intervals cover too "
            f"rarely.{remedy}"
        )
    first, last = ties.group_of(k)
    if last > k:
        safe = [str(cut) for cut in (first - 1, last) if 0 < cut < analysis.sample.rank]
        advice = f" K = {' or '.join(safe)} would not." if safe else ""
        warn(
            f"K = {k} cuts through components {first} to {last}, whose eigenvalues are "
            f"tied.{advice} See `bootpca stability`."
        )
    return {
        "rotates_with": partner + 1,
        "rotation_weight": weight,
        "noise_share": spikes.noise_share,
        "tilt": spikes.tilt if judged else np.full(k, np.nan),
        "identifiable": spikes.identifiable if judged else np.full(k, np.nan),
        "verdict": verdict.tolist(),
    }


def spectrum(analysis: Analysis) -> Columns:
    eigenvalues = analysis.sample.eigenvalues
    numbers = range(1, len(eigenvalues) + 1)
    return {
        "component": numbers,
        "eigenvalue": eigenvalues,
        "explained_ratio": analysis.sample.explained,
    }


def replicate_eigenvalues(analysis: Analysis) -> Columns:
    values = analysis.replicates.eigenvalues
    return {
        "replicate": range(len(values)),
        **dict(zip(component_names(values.shape[1]), values.T, strict=True)),
    }


def rotation(analysis: Analysis, level: float) -> Columns:
    a = analysis.replicates.a
    spread = Spread.of(np.eye(*a.shape[1:]), a, level)
    return long_form(spread, {"on_component": range(1, a.shape[1] + 1)}, "sample", 1)


def rotation_draws(analysis: Analysis) -> Columns:
    a = analysis.replicates.a[:_DRAWS_SHOWN, : max(_COORDINATES_SHOWN, analysis.replicates.k + 2)]
    replicate, on, component = (index.ravel() for index in np.indices(a.shape))
    return {
        "replicate": replicate,
        "component": component + 1,
        "on_component": on + 1,
        "weight": a.ravel(),
    }


def influence(analysis: Analysis) -> Columns:
    found = scores.Influence.of(analysis.sample, analysis.replicates.k)
    names = component_names(analysis.replicates.k)
    return {
        "image": analysis.store.cohort.labels,
        **{f"{name}_share": found.shares[:, j] for j, name in enumerate(names)},
        "dominates": [" ".join(np.array(names)[row]) for row in found.dominant],
        "residual": found.residual,
        "residual_z": found.residual_z,
        "outlier": found.outliers,
    }


def hypotheses(
    analysis: Analysis,
    labels: Sequence[str],
    maps: OutsideMaps,
    ellipsoids: Sequence[Ellipsoid],
    level: float,
) -> Columns:
    """Each map against each component's cone and ellipse, and all together against the subspace."""
    replicates, units = analysis.replicates, maps.unit_coordinates
    cones = regions.cone_cosines(replicates.cosines, level)
    rows = []
    for label, unit in zip(labels, units.T, strict=True):
        outside = max(0.0, 1 - float(unit @ unit))
        for j, ellipsoid in enumerate(ellipsoids):
            cosine, distance = (
                min(abs(unit[j]), 1),
                float(ellipsoid.distance(unit * np.copysign(1, unit[j]))),
            )
            rows.append((label, "cone", j + 1, cosine, cones[j], bool(cosine >= cones[j]), outside))
            # The ellipse is blind outside the span, so a map that leaves it must pass the cone too.
            inside = distance <= ellipsoid.threshold and (
                outside < _OUTSIDE_SPAN or cosine >= cones[j]
            )
            rows.append(
                (label, "ellipse", j + 1, distance, ellipsoid.threshold, bool(inside), outside)
            )
        if outside >= _OUTSIDE_SPAN:
            warn(
                f"{label}: {outside:.1%} of its squared length lies outside the span of the "
                "sample, where the bootstrap sees no variability. The elliptical region judges "
                "only the rest."
            )
    count = len(labels)
    if count <= replicates.k and maps.independent and not analysis.conditional:
        span = maps.span_coordinates
        norm, least = (
            np.linalg.norm(span[:count]),
            regions.subspace_thresholds(replicates.a, level)[count - 1],
        )
        rows.append(
            (
                "all maps",
                "subspace",
                count,
                norm,
                least,
                bool(norm >= least),
                max(0.0, 1 - np.sum(span**2) / count),
            )
        )
    else:
        warn(
            "The hypothesised maps were not tested against the principal subspace: that takes K "
            "or fewer independent maps, and no --condition previous."
        )
    names = ("map", "region", "component", "statistic", "threshold", "inside", "outside_span")
    return dict(zip(names, zip(*rows, strict=True), strict=True))
