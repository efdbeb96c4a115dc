"""The elliptical regions, and maps from outside the sample that are held against the regions."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.mapping import outside_maps
from bootpca_cli.pipeline.mapping.columns import Columns, component_names
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps, plain_maps
from bootpca_cli.stats.bootstrap import regions
from bootpca_cli.stats.bootstrap.regions import REPLICATES_PER_AXIS, Ellipsoid, OutsideMaps
from bootpca_cli.steps.options.summarize import SummaryOptions


def _hypotheses(
    boot: Bootstrapped,
    labels: Sequence[str],
    maps: OutsideMaps,
    ellipsoids: Sequence[Ellipsoid],
    level: float,
) -> Columns:
    """Each map against each component's cone and ellipse, and all together against the subspace."""
    replicates, known = boot.replicates, slice(boot.sample.rank)
    units = maps.unit_coordinates[known]
    # Past the leading components, what lies in the span is not known.
    unknown = 0 if boot.sample.complete else np.nan
    cones = regions.cone_cosines(replicates.cosines, level)
    drawn = replicates.a[:, known]
    limits = [
        np.quantile(each.widened_distance(drawn[:, :, j]), level, method="linear")
        for j, each in enumerate(ellipsoids)
    ]
    rows = []
    for label, unit in zip(labels, units.T, strict=True):
        outside = max(0.0, 1 - float(unit @ unit)) + unknown
        for j, ellipsoid in enumerate(ellipsoids):
            cosine = min(abs(unit[j]), 1)
            distance = float(ellipsoid.widened_distance(unit * np.copysign(1, unit[j])))
            in_cone, in_ellipse = bool(cosine >= cones[j]), bool(distance <= limits[j])
            rows.append((label, "cone", j + 1, cosine, cones[j], in_cone, outside))
            rows.append((label, "ellipse", j + 1, distance, limits[j], in_ellipse, outside))
    count = len(labels)
    if count <= replicates.k and maps.independent and not boot.conditional:
        span = maps.span_coordinates
        norm = np.linalg.norm(span[:count])
        least = regions.subspace_thresholds(replicates.a, level)[count - 1]
        outside = max(0.0, 1 - np.sum(span**2) / count) + unknown
        rows.append(("all maps", "subspace", count, norm, least, bool(norm >= least), outside))
    else:
        warn(
            "The hypothesised maps were not tested against the principal subspace: that takes K "
            "or fewer independent maps, and no --condition previous."
        )
    names = ("map", "region", "component", "statistic", "threshold", "inside", "outside_span")
    return dict(zip(names, zip(*rows, strict=True), strict=True))


def ellipses(
    draft: Draft, boot: Bootstrapped, options: SummaryOptions, components: Columns
) -> list[FurtherMaps]:
    if not (options.ellipse_axes or options.hypothesis):
        return []
    a, level = boot.replicates.a[:, : boot.sample.rank], options.level
    ellipsoids = [Ellipsoid.of(a[:, :, j], j, level) for j in range(a.shape[2])]
    whole = boot.sample.complete
    components["ellipse_threshold"] = [each.threshold if whole else np.nan for each in ellipsoids]
    components["ellipse_dimensions"] = [len(each.sds) if whole else np.nan for each in ellipsoids]
    if options.ellipse_axes and any(ellipsoid.truncated for ellipsoid in ellipsoids):
        warn(
            f"B = {len(a)} is too few for an elliptical region in all {a.shape[1]} directions, so "
            f"only its {len(ellipsoids[0].sds)} longest axes are used. -B "
            f"{REPLICATES_PER_AXIS * a.shape[1]} would use them all."
        )
    if options.hypothesis:
        labels, maps = outside_maps.read_maps(draft, boot.sample, options.hypothesis, "hypotheses")
        draft.table("hypotheses.tsv", _hypotheses(boot, labels, maps, ellipsoids, level))
    axes = np.stack([ellipsoid.half_axes(options.ellipse_axes) for ellipsoid in ellipsoids], axis=2)
    names = component_names(a.shape[2])
    return [
        plain_maps(boot.sample, f"pc_ellipse_axis{i + 1}", names, axes[:, i])
        for i in range(options.ellipse_axes)
    ]
