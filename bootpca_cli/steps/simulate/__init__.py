"""The `simulate` step: a synthetic VBM-like cohort, or fMRI study, whose components are known."""

from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.io.images.regrid import resampled
from bootpca_cli.io.images.writers import MapSet, choose_format, volume_format, write_maps
from bootpca_cli.io.records import Record
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.staging import staged_results
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.messages import note
from bootpca_cli.pipeline.mapping.columns import by_component, component_names
from bootpca_cli.pipeline.reading.voxels import mask_map
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.stats.bootstrap.resampling import generator
from bootpca_cli.stats.pca.prepare import smooth
from bootpca_cli.stats.simulation.phantom import PATTERNS, Phantom
from bootpca_cli.steps.options.simulate import Simulate
from bootpca_cli.steps.simulate.fmri import write_runs

_MNI = 4


def grey_matter(resolution: float) -> tuple[Array, Space]:
    """The MNI152 grey-matter template that nilearn ships, on a grid of this voxel size."""
    from nilearn.datasets import load_mni152_gm_template

    image = load_mni152_gm_template(resolution=1)
    fine = Space("volume", image.shape, image.affine, _MNI)
    shape = tuple(int(np.ceil(size / resolution)) for size in fine.shape)
    space = Space("volume", shape, fine.affine @ np.diag([resolution] * 3 + [1]), _MNI)
    blurred = smooth(image.get_fdata(), np.full(3, resolution))
    coarse = resampled(blurred.ravel(order="F"), fine, space, order=1)
    return coarse.reshape(shape, order="F"), space


def _participants(phantom: Phantom, n: int, seed: int) -> dict[str, Any]:
    """Age, diagnosis and speed go with the first component, and memory and attention with the
    second. Sex, site and mood go with nothing."""
    scores = np.array([phantom.scores(seed, subject) for subject in range(n)])
    noise = np.array([generator(seed, subject, 2).standard_normal(3) for subject in range(n)])
    more = np.array([generator(seed, subject, 3).standard_normal(4) for subject in range(n)])
    second = scores[:, min(1, scores.shape[1] - 1)]
    true_scores = np.round(scores * phantom.sds, 6)
    return {
        "age": np.round(60 - 8 * scores[:, 0] + 6 * noise[:, 0]).astype(int),
        "sex": np.where(noise[:, 1] > 0, "F", "M").tolist(),
        "site": ["ABC"[subject % 3] for subject in range(n)],
        "memory": np.round(100 + 12 * second + 9 * noise[:, 2], 1),
        "diagnosis": np.where(0.8 * more[:, 0] > scores[:, 0], "patient", "control").tolist(),
        "attention": np.round(50 + 6 * second + 7 * more[:, 1], 1),
        "speed": np.round(300 + 25 * scores[:, 0] + 30 * more[:, 2], 1),
        "mood": np.round(20 + 5 * more[:, 3], 1),
        **{f"true_{name}": column for name, column in by_component(true_scores).items()},
    }


@recorded_step(Simulate)
def simulate(options: Simulate, record: Record) -> Path:
    """Write images, a mask, the true components and a participants table."""
    n, k, seed, resolution = options.n, options.k, options.seed, options.resolution
    limits.check_range("-k", k, 1, len(PATTERNS))
    volume_format(options.format)
    output = Path(options.output)
    record.settle()
    with staged_results(output, "simulate", record) as staging, open_engine(options) as engine:
        template, space = grey_matter(resolution)
        form = choose_format(space, options.format)
        faulty = np.sort(generator(seed).permutation(n)[: options.outliers])
        phantom = Phantom.on(template, space.affine, k, options.noise, options.fwhm)
        samples = phantom, phantom.turned(options.difference)
        mask = phantom.mask.ravel(order="F")
        stored_voxels = len(phantom.template) if "gz" in form.extension else space.size
        count = n * (options.runs * options.volumes or 1)
        staging.require_space(count * 4 * stored_voxels, f"{count} images")
        subjects = [f"sub-{subject + 1:0{max(3, len(str(n)))}d}" for subject in range(n)]
        staging.facts = {
            "synthetic": True,
            "components": list(PATTERNS)[:k],
            "variances": phantom.sds**2,
            "outliers": [subjects[subject] for subject in faulty],
        }
        if options.runs:
            write_runs(engine, staging, phantom, space, form, subjects, options)
        else:
            files = [list(map(staging.path, form.names(f"{name}_gm"))) for name in subjects]

            def write_subject(_: None, subject: int) -> None:
                image = samples[subject % 2].image(seed, subject, subject in faulty)
                maps = MapSet("synthetic", ["image"], lambda _: image, series=False)
                write_maps(files[subject], form, space, mask, maps)

            list(engine.map(write_subject, None, range(n), "Simulating", 40 * space.size))
            table = {"participant_id": subjects, "file": [paths[-1].name for paths in files]}
            table |= _participants(phantom, n, seed)
            if options.difference:
                table["sample"] = [("first", "second")[subject % 2] for subject in range(n)]
            write_tsv(staging.path("participants.tsv"), table)
        truth = MapSet("true components", component_names(k), lambda j: phantom.components[j])
        written = {"mask": mask_map(mask), "true_components": truth}
        if options.difference:
            change = samples[1].components - phantom.components
            written["true_difference"] = MapSet(
                "true difference", truth.columns, lambda j: change[j]
            )
        for stem, maps in written.items():
            write_maps([staging.path(name) for name in form.names(stem)], form, space, mask, maps)
    voxels = len(phantom.template)
    note(f"Wrote {count:,} synthetic images of {voxels:,} grey-matter voxels in {output}.")
    return output
