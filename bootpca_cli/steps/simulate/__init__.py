"""The `simulate` step: a synthetic VBM-like cohort, or fMRI study, whose components are known."""

from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.threads import Engine
from bootpca_cli.io.images.regrid import resampled
from bootpca_cli.io.images.writers import Format, MapSet, choose_format, volume_format, write_maps
from bootpca_cli.io.records import Record
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.staging import Staging, staged_results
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

_MNI = 4  # NIfTI's code for MNI152 space


@recorded_step(Simulate)
def simulate(options: Simulate, record: Record) -> Path:
    """Write images, a mask, the true components and a participants table."""
    n = options.n
    k = options.k
    limits.check_range("-k", k, 1, len(PATTERNS))
    volume_format(options.format)
    output = Path(options.output)
    record.settle()
    with staged_results(output, "simulate", record) as staging, open_engine(options) as engine:
        template, space = grey_matter(options.resolution)
        file_format = choose_format(space, options.format)
        outliers = np.sort(generator(options.seed).permutation(n)[: options.outliers])
        phantom = Phantom.on(template, space.affine, k, options.noise, options.fwhm)
        phantoms = (phantom, phantom.turned(options.difference))

        voxels = len(phantom.template)
        stored_voxels = voxels if "gz" in file_format.extension else space.size
        images = n * (options.runs * options.volumes or 1)
        staging.require_space(images * 4 * stored_voxels, f"{images} images")
        digits = max(3, len(str(n)))
        subjects = [f"sub-{subject + 1:0{digits}d}" for subject in range(n)]
        staging.facts = {
            "synthetic": True,
            "components": list(PATTERNS)[:k],
            "variances": phantom.sds**2,
            "outliers": [subjects[subject] for subject in outliers],
        }
        if options.runs:
            write_runs(engine, staging, phantom, space, file_format, subjects, options)
        else:
            _write_cohort(
                engine, staging, phantoms, space, file_format, subjects, outliers, options
            )
        _write_truth(staging, phantoms, space, file_format, options)
    note(f"Wrote {images:,} synthetic images of {voxels:,} grey-matter voxels in {output}.")
    return output


def grey_matter(resolution: float) -> tuple[Array, Space]:
    """Return the MNI152 grey-matter template that nilearn ships, on a grid of this voxel size."""
    from nilearn.datasets import load_mni152_gm_template

    image = load_mni152_gm_template(resolution=1)
    fine = Space("volume", image.shape, image.affine, _MNI)
    shape = tuple(int(np.ceil(size / resolution)) for size in fine.shape)
    space = Space("volume", shape, fine.affine @ np.diag([resolution] * 3 + [1]), _MNI)
    blurred = smooth(image.get_fdata(), np.full(3, resolution))
    coarse = resampled(blurred.ravel(order="F"), fine, space, order=1)
    return coarse.reshape(shape, order="F"), space


def _write_cohort(
    engine: Engine,
    staging: Staging,
    phantoms: tuple[Phantom, Phantom],
    space: Space,
    file_format: Format,
    subjects: list[str],
    outliers: Array,
    options: Simulate,
) -> None:
    """Write participants.tsv and an image for each subject, from the two phantoms in turn."""
    n = len(subjects)
    mask = phantoms[0].mask.ravel(order="F")
    files = [list(map(staging.path, file_format.names(f"{name}_gm"))) for name in subjects]

    def write_subject(_: None, subject: int) -> None:
        image = phantoms[subject % 2].image(options.seed, subject, subject in outliers)
        maps = MapSet("synthetic", ["image"], lambda _: image, series=False)
        write_maps(files[subject], file_format, space, mask, maps)

    list(engine.map(write_subject, None, range(n), "Simulating", 40 * space.size))
    table = {"participant_id": subjects, "file": [paths[-1].name for paths in files]}
    table |= _participants(phantoms[0], n, options.seed)
    if options.difference:
        table["sample"] = [("first", "second")[subject % 2] for subject in range(n)]
    write_tsv(staging.path("participants.tsv"), table)


def _participants(phantom: Phantom, n: int, seed: int) -> dict[str, Any]:
    """Make up the columns of participants.tsv.

    Age, diagnosis and speed go with the first component, and memory and attention with the second.
    Sex, site and mood go with nothing.
    """
    scores = np.array([phantom.scores(seed, subject) for subject in range(n)])
    noise = np.array([generator(seed, subject, 2).standard_normal(3) for subject in range(n)])
    more_noise = np.array([generator(seed, subject, 3).standard_normal(4) for subject in range(n)])
    first = scores[:, 0]
    second = scores[:, min(1, scores.shape[1] - 1)]
    true_scores = np.round(scores * phantom.sds, 6)
    return {
        "age": np.round(60 - 8 * first + 6 * noise[:, 0]).astype(int),
        "sex": np.where(noise[:, 1] > 0, "F", "M").tolist(),
        "site": ["ABC"[subject % 3] for subject in range(n)],
        "memory": np.round(100 + 12 * second + 9 * noise[:, 2], 1),
        "diagnosis": np.where(0.8 * more_noise[:, 0] > first, "patient", "control").tolist(),
        "attention": np.round(50 + 6 * second + 7 * more_noise[:, 1], 1),
        "speed": np.round(300 + 25 * first + 30 * more_noise[:, 2], 1),
        "mood": np.round(20 + 5 * more_noise[:, 3], 1),
        **{f"true_{name}": column for name, column in by_component(true_scores).items()},
    }


def _write_truth(
    staging: Staging,
    phantoms: tuple[Phantom, Phantom],
    space: Space,
    file_format: Format,
    options: Simulate,
) -> None:
    """Write the mask, the true components, and any difference between the two phantoms'."""
    first, second = phantoms
    mask = first.mask.ravel(order="F")
    names = component_names(options.k)
    maps_by_stem = {
        "mask": mask_map(mask),
        "true_components": MapSet("true components", names, lambda j: first.components[j]),
    }
    if options.difference:
        difference = second.components - first.components
        maps_by_stem["true_difference"] = MapSet("true difference", names, lambda j: difference[j])
    for stem, maps in maps_by_stem.items():
        paths = [staging.path(name) for name in file_format.names(stem)]
        write_maps(paths, file_format, space, mask, maps)
