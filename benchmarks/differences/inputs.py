"""The jobs' seeded inputs. They are made without bootpca, so both sides read the same bytes."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

SHAPE = (12, 14, 10)
AFFINE = nib.affines.from_matvec(np.diag([6.0, 6.0, 6.0]), [-33, -39, -27])
PLACES = np.indices(SHAPE).transpose(1, 2, 3, 0) / (np.array(SHAPE) - 1) - 0.5
BRAIN = np.linalg.norm(PLACES, axis=-1) < 0.52
CENTRES = [(-0.25, 0, 0.1), (0.25, 0.15, 0), (0, -0.3, -0.1)]
SPREADS = np.array([5.0, 2.4, 2.3])  # The first component stands clear, and the next two are tied.
REPETITION_TIME = 2.0
REGIONS = [f"{lobe}_{side}" for lobe in ("front", "back") for side in "abcd"]


def write_inputs(folder):
    """Each writer has a seed of its own, so that a change to one leaves the others' files alone."""
    writers = [_anatomy, _cohort, _visits, _faulty, _surfaces, _tables, _runs, _regional_series]
    for seed, writer in enumerate(writers):
        writer(folder, np.random.default_rng(seed))


def _save(path, volumes):
    """Save one volume, or a stack whose first axis counts the volumes."""
    values = np.moveaxis(volumes, 0, -1) if volumes.ndim == 4 else volumes
    image = nib.Nifti1Image(values.astype(np.float32), AFFINE)
    image.header["pixdim"][4] = REPETITION_TIME
    image.header.set_xyzt_units("mm", "sec")
    path.parent.mkdir(parents=True, exist_ok=True)
    image.to_filename(path)


def _save_table(path, columns):
    pd.DataFrame(columns).to_csv(path, sep="\t", index=False, na_rep="n/a", float_format="%.6g")


def _names(count):
    return [f"sub-{number:02d}" for number in range(1, count + 1)]


def _patterns():
    distances = np.array([np.linalg.norm(PLACES - centre, axis=-1) for centre in CENTRES])
    return np.exp(-((distances / 0.2) ** 2)) * BRAIN


def _scores(rng, count):
    """Three uncorrelated columns of variance 1, so that the planted spectrum is the sample's."""
    drawn = rng.normal(size=(count, 3))
    return np.linalg.qr(drawn - drawn.mean(axis=0))[0] * np.sqrt(count - 1)


def _noise(rng, count):
    return gaussian_filter(rng.normal(size=(count, *SHAPE)), (0, 0.5, 0.5, 0.5))


def _volumes(rng, scores):
    mean = 100 - 40 * np.linalg.norm(PLACES, axis=-1)
    signal = np.tensordot(scores * SPREADS, _patterns(), 1)
    return (mean + signal + _noise(rng, len(scores))) * BRAIN


def _people(rng, scores):
    count = len(scores)
    ill = scores[:, 0] + 0.6 * rng.normal(size=count) > 0
    return {
        "participant_id": _names(count),
        "age": rng.uniform(20, 80, count).round(),
        "sex": rng.choice(["F", "M"], count),
        "site": rng.permutation(count) % 3 + 1,
        "diagnosis": np.where(ill, "patient", "control"),
        "memory": scores[:, 0] + 0.5 * rng.normal(size=count),
        "speed": scores[:, 1] + 0.5 * rng.normal(size=count),
        "unrelated": rng.normal(size=count),
        "iq": np.where(np.arange(count) % 20 == 7, -9999, rng.normal(100, 15, count).round()),
    }


def _anatomy(folder, rng):
    _save(folder / "mask.nii.gz", BRAIN)
    _save(folder / "atlas.nii.gz", (1 + (PLACES > 0) @ [1, 2, 4]) * BRAIN)
    _save_table(folder / "atlas.tsv", {"index": range(1, 9), "name": REGIONS})
    _save(folder / "patterns.nii.gz", _patterns())
    _save(folder / "guess.nii.gz", _patterns()[0] + 0.02 * _noise(rng, 1)[0])
    nib.Nifti1Image(np.ones((9, 9, 9), np.uint8), np.eye(4)).to_filename(folder / "other_grid.nii")


def _cohort(folder, rng):
    scores = _scores(rng, 66)
    people = pd.DataFrame(_people(rng, scores))
    _save_table(folder / "people.tsv", people[:60])
    _save_table(folder / "new_people.tsv", people[60:])
    volumes = _volumes(rng, scores)
    volumes[-1] *= 3  # `project` must flag this one.
    for row, (name, volume) in enumerate(zip(_names(66), volumes, strict=True)):
        _save(folder / ("cohort" if row < 60 else "new") / f"{name}.nii.gz", volume)
    _save(folder / "noise.nii.gz", (100 + _noise(rng, 30)) * BRAIN)
    np.savetxt(folder / "indices.txt", rng.integers(60, size=(50, 60)), "%d")
    _save_table(folder / "contrast.tsv", {"group": ["control", "patient"], "illness": [-1, 1]})


def _visits(folder, rng):
    """Two scans each of 30 people, of whom the patients change between visits."""
    person = np.repeat(np.arange(30), 2)
    later = np.tile([False, True], 30)
    patient = person % 2 == 1
    scores = _scores(rng, 30)[person] * [1.5, 1, 0.5] + 0.3 * rng.normal(size=(60, 3))
    scores[:, 1] += 1.5 * (later & patient)
    _save(folder / "visits.nii.gz", _volumes(rng, scores) + _noise(rng, 30)[person] * BRAIN)
    columns = {
        "subject": np.array(_names(30))[person],
        "visit": np.where(later, "post", "pre"),
        "group": np.where(patient, "patient", "control"),
        "memory": scores[:, 0] + 0.5 * rng.normal(size=60),
    }
    _save_table(folder / "visits.tsv", columns)


def _faulty(folder, rng):
    """A cohort with an outlier, a duplicate, a mis-scaled image and a cropped one."""
    volumes = _volumes(rng, _scores(rng, 24))
    volumes[3, 4:8, 9:12, 5:8] += 25 * BRAIN[4:8, 9:12, 5:8]
    volumes[8] = volumes[7]
    volumes[12] *= 10
    volumes[17, :, :, :4] = 0
    for name, volume in zip(_names(24), volumes, strict=True):
        _save(folder / "faulty" / f"{name}.nii", volume)
    (folder / "faulty" / "not_an_image.nii").write_text("Text in place of an image.\n" * 20)


def _surfaces(folder, rng):
    """A pair of GIFTI files on fsaverage5, and a small CIFTI file with cortex and a thalamus."""
    from nilearn.datasets import load_fsaverage  # It is slow to import, and downloads nothing.

    spheres = load_fsaverage("fsaverage5")["sphere"].parts
    scores = _scores(rng, 24)
    _save_table(folder / "surface_people.tsv", _people(rng, scores))
    for side in ("left", "right"):
        directions = spheres[side].coordinates.T / 100
        values = 3 + directions[2] + 0.02 * (scores * SPREADS) @ np.sin(6 * directions)
        values += 0.05 * rng.normal(size=values.shape)
        values[:, directions[1] < 0.5] = 0  # Leaving most vertices out keeps the jobs small.
        arrays = [nib.gifti.GiftiDataArray(row.astype(np.float32)) for row in values]
        meta = nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side.title()}")
        image = nib.GiftiImage(darrays=arrays, meta=meta)
        image.to_filename(folder / f"{side[0]}h.fsaverage5.func.gii")
    axis = nib.cifti2.BrainModelAxis
    models = axis.from_surface(np.arange(300), 400, "CortexLeft")
    models += axis.from_surface(np.arange(300), 400, "CortexRight")
    models += axis.from_mask(_patterns()[0] > 0.3, "ThalamusLeft", AFFINE)
    values = (scores * SPREADS) @ rng.normal(size=(3, len(models)))
    values += 20 + 2 * rng.normal(size=values.shape)
    image = nib.Cifti2Image(values.astype(np.float32), (nib.cifti2.ScalarAxis(_names(24)), models))
    image.nifti_header.set_intent("ConnDenseScalar")
    image.to_filename(folder / "cohort.dscalar.nii")


def _tables(folder, rng):
    scores = _scores(rng, 90)
    people = _people(rng, scores)
    _save_table(folder / "region_people.tsv", people)
    values = 30 + (scores * SPREADS) @ rng.normal(size=(3, 8)) + rng.normal(size=(90, 8))
    regions = pd.DataFrame(values, columns=REGIONS)
    regions.insert(0, "participant_id", people["participant_id"])
    _save_table(folder / "regions.tsv", regions)
    _save_table(folder / "new_regions.tsv", regions[:5])
    untidy = regions.assign(eTIV=rng.normal(1.5e6, 1e5, 90), site=people["site"], constant=1)
    untidy.loc[5, REGIONS[2]] = -9999
    untidy.to_csv(folder / "untidy.csv", index=False)
    wide = (scores * SPREADS) @ rng.normal(size=(3, 200)) + 3 * rng.normal(size=(90, 200))
    np.save(folder / "wide.npy", wide)
    # In the second half of the rows, the first component is another pattern.
    wide[45:] += np.outer(scores[45:, 0], 4 * rng.normal(size=200))
    np.save(folder / "two_samples.npy", wide)
    _save_table(folder / "two_samples.tsv", {"sample": np.repeat(["first", "second"], 45)})


def _runs(folder, rng):
    """Two runs each of ten people, named as fMRIPrep names them, with confounds and events."""
    length = 48
    for name in _names(10):
        for run in (1, 2):
            stem = folder / "fmri" / name / "func" / f"{name}_task-faces_run-{run}"
            confounds = _confounds(rng, length)
            scores = lfilter([1], [1, -0.5], rng.normal(size=(length, 3)), axis=0)
            scores[:, 2] /= 2
            scores[:, 0] += 1.5 * ((np.arange(length) - 3) % 24 < 6)
            scores[:, 2] += 4 * confounds["framewise_displacement"].fillna(0)
            bold = f"{stem}_space-T1w_desc-preproc_bold"
            _save(Path(f"{bold}.nii.gz"), _volumes(rng, scores))
            Path(f"{bold}.json").write_text(json.dumps({"RepetitionTime": REPETITION_TIME}))
            _save_table(f"{stem}_desc-confounds_timeseries.tsv", confounds)
            Path(f"{stem}_desc-confounds_timeseries.json").write_text(json.dumps({}))
            kinds = ["face", "house"] * 2
            events = {"onset": [0, 24, 48, 72], "duration": 12, "trial_type": kinds}
            _save_table(f"{stem}_events.tsv", events)


def _regional_series(folder, rng):
    (folder / "series").mkdir(exist_ok=True)
    networks = rng.normal(size=(3, 8))
    for name in _names(12):
        scores = lfilter([1], [1, -0.5], rng.normal(size=(40, 3)), axis=0)
        values = (scores * SPREADS) @ networks + rng.normal(size=(40, 8))
        path = folder / "series" / f"{name}_timeseries.tsv"
        _save_table(path, pd.DataFrame(values, columns=REGIONS))


def _confounds(rng, length):
    columns = {}
    for kind, size in (("trans", 0.03), ("rot", 0.0005)):
        for axis in "xyz":
            steps = size * rng.normal(size=length)
            steps[20] *= 10
            course = pd.Series(steps.cumsum())
            columns[f"{kind}_{axis}"] = course
            columns[f"{kind}_{axis}_power2"] = course**2
            columns[f"{kind}_{axis}_derivative1"] = course.diff()
            columns[f"{kind}_{axis}_derivative1_power2"] = course.diff() ** 2
    columns["framewise_displacement"] = sum(
        millimetres * columns[f"{kind}_{axis}_derivative1"].abs()
        for kind, millimetres in (("trans", 1), ("rot", 50))
        for axis in "xyz"
    )
    for name in ("csf", "white_matter", "global_signal"):
        columns[name] = rng.normal(size=length)
    columns["cosine00"] = np.cos(np.pi * (np.arange(length) + 0.5) / length)
    return pd.DataFrame(columns)
