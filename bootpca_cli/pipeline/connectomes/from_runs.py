"""Turns each fMRI run into one connectome: its regions' means, cleaned, and then correlated."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, listing
from bootpca_cli.io.images.entries import Entry
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.images.stack import FileRead, Stack, stack_of
from bootpca_cli.io.names import Name
from bootpca_cli.io.spaces import Space
from bootpca_cli.paths import Images
from bootpca_cli.pipeline.cohort.selection import Chosen
from bootpca_cli.pipeline.connectomes.options import ConnectomeOptions
from bootpca_cli.pipeline.mapping.label_maps import open_atlas
from bootpca_cli.pipeline.reading.masks import given_mask
from bootpca_cli.pipeline.runs.planning import PlannedRun, RunPlan, reads_by_run
from bootpca_cli.stats.runs.connectivity import fisher_z


@dataclass(frozen=True)
class Regions:
    """The regions of a run, and how their series follow from its volumes."""

    names: list[str]
    voxels: Array  # the variables of a volume that lie in some region
    of_voxels: Array  # each one's region
    files: Sequence[Path] = ()

    @classmethod
    def of(cls, stack: Stack, options: ConnectomeOptions, mask: Images | None) -> "Regions":
        """Take the regions that the runs have, or else those of the atlas within any mask."""
        if names := stack.space.region_names:
            return cls(names, np.arange(len(names)), np.arange(len(names)))
        if not options.atlas:
            raise UsageError(f"--connectivity needs the regions of {stack.files[0]}. Give --atlas.")
        reference = stack.files[0], stack.space
        atlas = open_atlas(options.atlas, options.atlas_names, reference, options.resample_atlas)
        labels = np.setdiff1d(atlas.numbers, [0])
        names = [atlas.names.get(label, str(label)) for label in labels.tolist()]
        if len(set(names)) < len(names):
            names = [f"{name}_{label}" for name, label in zip(names, labels, strict=True)]
        inside, mask_files = given_mask(mask, stack, False) if mask else (True, [])
        voxels = np.flatnonzero((atlas.numbers != 0) & inside)
        of_voxels = np.searchsorted(labels, atlas.numbers[voxels])
        return cls(names, voxels, of_voxels, [*atlas.files, *mask_files])

    def as_in(self, names: list[str], file: str) -> "Regions":
        """Put them in the order of a sample's regions."""
        position = {name: index for index, name in enumerate(names)}
        if not position.keys() & set(self.names):
            raise BootpcaError(
                f"{file}: has other regions ({listing(self.names, 3)}) than the sample "
                f"({listing(names, 3)}). Give the sample's --atlas."
            )
        of_voxels = np.array([position.get(name, -1) for name in self.names])[self.of_voxels]
        return Regions(names, self.voxels[of_voxels >= 0], of_voxels[of_voxels >= 0], self.files)

    def means(self, volume: Array) -> Array:
        """Return each region's mean (R,) over its finite voxels, or NaN if it has none."""
        values = volume[self.voxels]
        is_finite = np.isfinite(values)
        of_voxels = self.of_voxels[is_finite]
        sums = np.bincount(of_voxels, values[is_finite], len(self.names))
        counts = np.bincount(of_voxels, minlength=len(self.names))
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


@dataclass(frozen=True)
class _Loader:
    """Yields the connectomes of the runs of one file."""

    runs: list[tuple[PlannedRun, list[FileRead]]]
    regions: Regions
    kind: str
    covered: Array  # (R,): the regions that are used

    def __call__(self, _: Source, volumes: Sequence[int]) -> Iterator[Array]:
        for run, reads in (self.runs[volume] for volume in volumes):
            series = np.empty((len(run.rows), len(self.regions.names)))
            for read in reads:
                for row, values in read.values():
                    series[row - run.rows.start] = self.regions.means(values)
            if run.cleaning:
                series = run.cleaning.clean(series).values
            yield fisher_z(series[run.chosen], self.kind, self.covered)


def as_connectomes(
    volumes: Chosen[Stack], regions: Regions, kind: str, covered: Array | None = None
) -> Chosen[Stack]:
    """Make each run one observation, which has the columns of its first volume.

    Partial correlations depend on which regions are `covered`, so they can be found anew.
    """
    plan = volumes.runs
    assert plan
    _, first_volumes = np.unique(plan.numbers, return_index=True)
    all_files = volumes.files
    files = [all_files[volume] for volume in first_volumes]
    stack = partial(_stack, volumes.source, plan, files, regions, kind)
    return Chosen(
        source=stack(np.ones(len(regions.names), bool) if covered is None else covered),
        table=volumes.table.take(first_volumes.tolist()) if volumes.table else None,
        excluded=_excluded_runs(volumes, files, first_volumes),
        inputs=[*volumes.inputs, *regions.files],
        with_regions=stack if kind == "partial" else None,
    )


def _stack(
    volumes: Stack, plan: RunPlan, files: list[str], regions: Regions, kind: str, covered: Array
) -> Stack:
    runs_of_file = defaultdict(list)
    for file, run, reads in zip(files, plan.runs, reads_by_run(volumes, plan, True), strict=True):
        runs_of_file[file].append((run, reads))
    space = Space.of_edges(regions.names)
    entries = []
    for file, runs in runs_of_file.items():
        name = Name(file, Path(file), Path(file))
        loader = _Loader(runs, regions, kind, covered)
        source = Source(name, space, len(runs), np.dtype(np.float64), loader=loader)
        entries += [Entry(file, run.name, source, index) for index, (run, _) in enumerate(runs)]
    return replace(stack_of(entries), inputs=volumes.inputs)


def _excluded_runs(volumes: Chosen[Stack], files: list[str], firsts: Array) -> list[dict[str, Any]]:
    """Record the files of which no volume was kept, with their positions among the runs."""
    positions = [entry["position"] for entry in volumes.excluded]
    kept = np.setdiff1d(np.arange(len(positions) + len(volumes.labels)), positions)[firsts]
    kept_files = set(files)
    by_file: dict[str, dict[str, Any]] = {}
    for entry in volumes.excluded:
        if entry["file"] not in kept_files:
            by_file.setdefault(entry["file"], entry)
    return [
        entry | {"image": file, "position": earlier + int(np.searchsorted(kept, entry["position"]))}
        for earlier, (file, entry) in enumerate(by_file.items())
    ]
