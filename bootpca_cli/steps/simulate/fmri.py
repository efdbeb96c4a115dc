"""A synthetic study under fMRIPrep's names: runs, with their masks, confounds and events."""

from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.images.writers import Format, MapSet, write_maps
from bootpca_cli.io.records import write_json
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.pipeline.mapping.columns import ColumnValues
from bootpca_cli.pipeline.reading.voxels import mask_map
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.simulation.phantom import Phantom
from bootpca_cli.stats.simulation.scans import TR, Scan, strengths
from bootpca_cli.steps.options.simulate import Simulate

_SPACE = "space-MNI152NLin2009aSym"
_ATLAS = "atlas_dseg"
_MOST_NETWORKS = 26  # that the atlas has, which are named by letters
_BASELINE = 1000
_FIRST_SD = 0.015  # of the first component at the usual voxel, as a share of the baseline
_SD_RATIO = 0.7  # of each component to the one before
_DIAGNOSIS_NOISE = 0.05  # beside the SD of 0.15 that the log of a network's strength has


def write_runs(
    engine: Engine,
    staging: Staging,
    phantom: Phantom,
    space: Space,
    file_format: Format,
    subjects: list[str],
    options: Simulate,
) -> None:
    """Write every subject's runs, each with its mask, sidecar, confounds and events."""
    k, p = phantom.components.shape
    mask = phantom.mask.ravel(order="F")
    sds = _FIRST_SD * np.sqrt(p) * _SD_RATIO ** np.arange(k)
    staging.facts["variances"] = (_BASELINE * sds) ** 2
    files = {
        (subject, run): _run_paths(staging, file_format, f"{name}_task-localiser_run-{run + 1}")
        for subject, name in enumerate(subjects)
        for run in range(options.runs)
    }

    write_tsv(staging.path("participants.tsv"), _participants(subjects, k, options.seed))
    labels, regions = _atlas(phantom, space)
    atlas = MapSet("atlas", ["label"], lambda _: labels, series=False, dtype=np.int32)
    write_maps(list(map(staging.path, file_format.names(_ATLAS))), file_format, space, mask, atlas)
    write_tsv(staging.path(f"{_ATLAS}.tsv"), regions)

    def write_run(_: None, subject_and_run: tuple[int, int]) -> None:
        subject, run = subject_and_run
        paths = files[subject, run]
        rng = generator(options.seed, subject, run, 4)
        subject_sds = sds * strengths(generator(options.seed, subject), k)
        scan = Scan.draw(rng, options.volumes, k)
        maps = subject_sds[:, None] * phantom.components
        values = scan.volumes(rng, maps, np.full(p, _BASELINE), options.noise)
        bold = MapSet("synthetic", [""] * len(values), values.__getitem__, tr=TR)
        write_maps(paths["bold"], file_format, space, mask, bold)
        write_maps(paths["mask"], file_format, space, mask, mask_map(mask))
        write_json(paths["sidecar"][0], {"RepetitionTime": TR})
        write_tsv(paths["confounds"][0], scan.confounds)
        write_tsv(paths["events"][0], scan.events)

    list(engine.map(write_run, None, list(files), "Simulating", 12 * options.volumes * p))


def _atlas(phantom: Phantom, space: Space) -> tuple[Array, ColumnValues]:
    """Cut each network into regions by side, sign, and front or back. Return labels and names."""
    components = phantom.components[:_MOST_NETWORKS]
    networks = np.abs(components).argmax(axis=0)
    loadings = np.take_along_axis(components, networks[None], axis=0)[0]
    places = np.unravel_index(np.flatnonzero(phantom.mask.ravel(order="F")), space.shape, order="F")
    x, y, _ = space.affine[:3, :3] @ places + space.affine[:3, 3:]
    parts = np.column_stack([x > 0, networks, 2 * (loadings < 0) + (y > np.median(y))])
    is_inside = np.abs(loadings) > np.median(np.abs(loadings))
    regions, numbers = np.unique(parts[is_inside], axis=0, return_inverse=True)
    labels = np.zeros(len(loadings), np.int32)
    labels[is_inside] = 1 + numbers.ravel()
    names = [f"{'LR'[side]}H_Net{chr(65 + net)}_{part + 1}" for side, net, part in regions.tolist()]
    return labels, {"index": range(1, len(names) + 1), "name": names}


def _participants(subjects: list[str], k: int, seed: int) -> ColumnValues:
    """Make up participants.tsv. The second network is stronger in patients; age goes with none."""
    people = range(len(subjects))
    logs = np.log([strengths(generator(seed, person), k)[min(1, k - 1)] for person in people])
    noise = np.array([generator(seed, person, 2).standard_normal(2) for person in people])
    liability = logs + _DIAGNOSIS_NOISE * noise[:, 0]
    return {
        "participant_id": subjects,
        "diagnosis": np.where(liability > np.median(liability), "patient", "control").tolist(),
        "age": np.round(45 + 10 * noise[:, 1]).astype(int),
    }


def _run_paths(staging: Staging, file_format: Format, stem: str) -> dict[str, list[Path]]:
    """Stage the files of one run, by their kind. An image may be more than one file."""
    names_by_kind = {
        "bold": file_format.names(f"{stem}_{_SPACE}_desc-preproc_bold"),
        "mask": file_format.names(f"{stem}_{_SPACE}_desc-brain_mask"),
        "sidecar": [f"{stem}_{_SPACE}_desc-preproc_bold.json"],
        "confounds": [f"{stem}_desc-confounds_timeseries.tsv"],
        "events": [f"{stem}_events.tsv"],
    }
    return {kind: list(map(staging.path, names)) for kind, names in names_by_kind.items()}
