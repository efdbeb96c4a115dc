"""The elliptical confidence regions, and tests of outside maps against the regions."""

from collections.abc import Sequence

import numpy as np

from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.messages import warn
from bootpca_cli.pipeline.mapping import outside_maps
from bootpca_cli.pipeline.mapping.columns import ColumnValues, component_names
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.loading_maps import FurtherMaps, plain_maps
from bootpca_cli.stats.bootstrap import regions
from bootpca_cli.stats.bootstrap.regions import REPLICATES_PER_AXIS, Ellipsoid, OutsideMaps
from bootpca_cli.steps.options.summarize import SummaryOptions

_HEADINGS = ("map", "region", "component", "statistic", "threshold", "inside", "outside_span")


def ellipses(
    draft: Draft, boot: Bootstrapped, options: SummaryOptions, components: ColumnValues
) -> list[FurtherMaps]:
    """Find each component's elliptical region if an option needs it, and return its axes' maps.

    It adds the regions' columns to `components`, and any hypotheses.tsv to the folder.
    """
    if not (options.ellipse_axes or options.hypothesis):
        return []
    a = boot.replicates.a[:, : boot.sample.rank]
    count, rank, k = a.shape
    ellipsoids = [Ellipsoid.of(a[:, :, j], j, options.level) for j in range(k)]
    if boot.sample.complete:
        components["ellipse_threshold"] = [ellipsoid.threshold for ellipsoid in ellipsoids]
        components["ellipse_dimensions"] = [len(ellipsoid.sds) for ellipsoid in ellipsoids]
    else:
        components["ellipse_threshold"] = [np.nan] * k
        components["ellipse_dimensions"] = [np.nan] * k
    if options.ellipse_axes and any(ellipsoid.truncated for ellipsoid in ellipsoids):
        warn(
            f"B = {count} is too few for an elliptical region in all {rank} directions, so "
            f"only its {len(ellipsoids[0].sds)} longest axes are used. -B "
            f"{REPLICATES_PER_AXIS * rank} would use them all."
        )
    if options.hypothesis:
        labels, maps = outside_maps.read_maps(draft, boot.sample, options.hypothesis, "hypotheses")
        draft.table("hypotheses.tsv", _hypotheses(boot, labels, maps, ellipsoids, options.level))
    axes = np.stack([ellipsoid.half_axes(options.ellipse_axes) for ellipsoid in ellipsoids], axis=2)
    names = component_names(k)
    return [
        plain_maps(boot.sample, f"pc_ellipse_axis{axis + 1}", names, axes[:, axis])
        for axis in range(options.ellipse_axes)
    ]


def _hypotheses(
    boot: Bootstrapped,
    labels: Sequence[str],
    maps: OutsideMaps,
    ellipsoids: Sequence[Ellipsoid],
    level: float,
) -> ColumnValues:
    """Test each map against each component's cone and ellipse, and all against the subspace."""
    replicates = boot.replicates
    rank = boot.sample.rank
    directions = maps.unit_coordinates[:rank]
    # Past the leading components, what lies in the span is not known.
    nan_if_unknown = 0 if boot.sample.complete else np.nan
    cones = regions.cone_cosines(replicates.cosines, level)
    a = replicates.a[:, :rank]
    limits = [
        np.quantile(ellipsoid.widened_distance(a[:, :, j]), level, method="linear")
        for j, ellipsoid in enumerate(ellipsoids)
    ]

    rows = []
    for label, direction in zip(labels, directions.T, strict=True):
        outside = max(0.0, 1 - float(direction @ direction)) + nan_if_unknown
        for j, ellipsoid in enumerate(ellipsoids):
            cosine = min(abs(direction[j]), 1)
            in_cone = bool(cosine >= cones[j])
            rows.append((label, "cone", j + 1, cosine, cones[j], in_cone, outside))
            distance = float(ellipsoid.widened_distance(direction * np.copysign(1, direction[j])))
            in_ellipse = bool(distance <= limits[j])
            rows.append((label, "ellipse", j + 1, distance, limits[j], in_ellipse, outside))

    count = len(labels)
    if count <= replicates.k and maps.independent and not boot.conditional:
        span = maps.span_coordinates
        norm = np.linalg.norm(span[:count])
        threshold = regions.subspace_thresholds(replicates.a, level)[count - 1]
        in_subspace = bool(norm >= threshold)
        outside = max(0.0, 1 - np.sum(span**2) / count) + nan_if_unknown
        rows.append(("all maps", "subspace", count, norm, threshold, in_subspace, outside))
    else:
        warn(
            "The hypothesised maps were not tested against the principal subspace: that takes K "
            "or fewer independent maps, and no --condition previous."
        )
    return dict(zip(_HEADINGS, zip(*rows, strict=True), strict=True))
