"""A small study under fMRIPrep's names, and its runs as nilearn cleans them."""

import json
import warnings
from pathlib import Path

import numpy as np
from nilearn.glm.first_level import make_first_level_design_matrix
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.signal import clean

from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.stats.simulation.scans import TR, Scan
from tests.helpers import save

BOLD = "_space-MNI_desc-preproc_bold.nii.gz"
PATTERN = f"study/**/*{BOLD}"
THRESHOLDS = {"scrubbing": {"fd_threshold": 0.5, "std_dvars_threshold": 1.5}}  # others before 0.13


def study(people=3, runs=2, volumes=64, seed=0):
    """By the stem of each run's files, its values (about `volumes`, 210) and its time courses."""
    rng, found = np.random.default_rng(seed), {}
    maps = np.linalg.qr(rng.standard_normal((210, 3)))[0].T * [[0.4], [0.25], [0.15]]
    for person, run in np.ndindex(people, runs):
        stem = f"study/sub-{person + 1:02d}/func/sub-{person + 1:02d}_task-a_run-{run + 1}"
        scan = Scan.draw(rng, volumes + 5 * run + person, 3)
        found[stem] = scan.volumes(rng, maps, np.full(210, 1000), 0.01).astype(float), scan
        save(stem + BOLD, found[stem][0], dtype=np.float32, tr=TR)
        Path(stem + BOLD.replace("nii.gz", "json")).write_text(json.dumps({"RepetitionTime": TR}))
        write_tsv(Path(f"{stem}_desc-confounds_timeseries.tsv"), scan.confounds)
        write_tsv(Path(f"{stem}_events.tsv"), scan.events)
    return found


def cleaned(values, standardize=None, **choices):
    with warnings.catch_warnings(action="ignore"):
        own = clean(values, detrend=False, standardize=standardize, **{"t_r": TR} | choices)
    return own - own.mean(axis=0)


def cosine_drifts(cutoff, times):
    design = make_first_level_design_matrix(times, drift_model="cosine", high_pass=cutoff)
    return design.drop(columns="constant").to_numpy()


def denoised(stem, values, strategy="simple", standardize="zscore_sample"):
    confounds, kept = load_confounds_strategy(stem + BOLD, strategy, **THRESHOLDS.get(strategy, {}))
    return cleaned(values, standardize, confounds=confounds, sample_mask=kept)


def truncated(run, count):
    u, d, v = np.linalg.svd(run, full_matrices=False)
    return (u * d)[:, :count] @ v[:count]
