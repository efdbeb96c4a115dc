"""A synthetic study under fMRIPrep's names: runs, with their masks, confounds and events."""

from pathlib import Path

import numpy as np

from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.images.writers import Format, MapSet, write_maps
from bootpca_cli.io.records import write_json
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.pipeline.reading.voxels import mask_map
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.simulation.phantom import Phantom
from bootpca_cli.stats.simulation.scans import TR, Scan, strengths
from bootpca_cli.steps.options.simulate import Simulate

_SPACE = "space-MNI152NLin2009aSym"
_BASELINE = 1000
_FIRST_SD, _SD_RATIO = 0.015, 0.7  # at the usual voxel, as a share of the baseline


def write_runs(
    engine: Engine,
    staging: Staging,
    phantom: Phantom,
    space: Space,
    form: Format,
    subjects: list[str],
    options: Simulate,
) -> None:
    (k, p), mask = phantom.components.shape, phantom.mask.ravel(order="F")
    sds = _FIRST_SD * np.sqrt(p) * _SD_RATIO ** np.arange(k)
    staging.facts["variances"] = (_BASELINE * sds) ** 2
    files = {}
    for subject, name in enumerate(subjects):
        for run in range(options.runs):
            stem = f"{name}_task-localiser_run-{run + 1}"
            names = {
                "bold": form.names(f"{stem}_{_SPACE}_desc-preproc_bold"),
                "mask": form.names(f"{stem}_{_SPACE}_desc-brain_mask"),
                "sidecar": [f"{stem}_{_SPACE}_desc-preproc_bold.json"],
                "confounds": [f"{stem}_desc-confounds_timeseries.tsv"],
                "events": [f"{stem}_events.tsv"],
            }
            files[subject, run] = {
                kind: list(map(staging.path, own)) for kind, own in names.items()
            }

    def write(_: None, key: tuple[int, int]) -> None:
        paths: dict[str, list[Path]] = files[key]
        rng = generator(options.seed, *key, 4)
        own = sds * strengths(generator(options.seed, key[0]), k)
        scan, maps = Scan.draw(rng, options.volumes, k), own[:, None] * phantom.components
        values = scan.volumes(rng, maps, np.full(p, _BASELINE), options.noise)
        bold = MapSet("synthetic", [""] * len(values), values.__getitem__, tr=TR)
        write_maps(paths["bold"], form, space, mask, bold)
        write_maps(paths["mask"], form, space, mask, mask_map(mask))
        write_json(paths["sidecar"][0], {"RepetitionTime": TR})
        write_tsv(paths["confounds"][0], scan.confounds)
        write_tsv(paths["events"][0], scan.events)

    list(engine.map(write, None, list(files), "Simulating", 12 * options.volumes * p))
