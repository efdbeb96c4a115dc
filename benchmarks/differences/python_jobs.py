"""The jobs that use the Python API. Each returns what a user would see, which `main` saves.

The launcher runs this file in the job's folder, once it has chosen the source to import.
"""

import dataclasses
import json
import logging
from glob import glob
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

import bootpca_cli as bootpca


def _images(folder):
    return [nib.load(path) for path in sorted(glob(f"../in/{folder}/*.nii.gz"))]


def _table(name):
    return pd.read_csv(f"../in/{name}.tsv", sep="\t")


def _fitted(estimator, *new, **keywords):
    """Every public attribute, the notebook's view, and the scores of new observations."""
    seen = {name: getattr(estimator, name) for name in dir(estimator) if _is_fitted_attribute(name)}
    seen["notebook"] = estimator._repr_html_()
    seen["feature_names_out"] = estimator.get_feature_names_out()
    seen["transform"] = estimator.transform(*new, **keywords)
    return seen


def _is_fitted_attribute(name):
    return name.endswith("_") and not name.startswith("_")


def bootstrap_pca():
    regions = _table("regions").set_index("participant_id")
    wide = np.load("../in/wide.npy")
    indices = np.loadtxt("../in/indices.txt", int)
    result = bootpca.bootstrap_pca(wide, k=3, replicates=200, seed=1)
    return {
        "array": result,
        "printed": repr(result),
        "indices": bootpca.bootstrap_pca(wide[:60], 1, indices=indices, intervals=["bca"]),
        "frame": bootpca.bootstrap_pca(regions, k=2, replicates=30),
    }


def estimator_on_tables():
    wide = np.load("../in/wide.npy")
    people = _table("region_people")
    frame = _table("regions").drop(columns="participant_id").join(people[["age", "sex", "site"]])
    on_array = bootpca.BootstrapPCA(replicates=200, permutations=39)
    scores = on_array.fit_transform(wide[:80])
    on_frame = bootpca.BootstrapPCA(
        2, covariates=["age", "sex", "site"], categorical=["site"], strata="sex", replicates=200
    )
    on_groups = bootpca.BootstrapPCA(2, unit_variance=True, replicates=50, intervals=["bca"])
    return {
        "scores": scores,
        "array": _fitted(on_array, wide[80:]),
        "frame": _fitted(on_frame.fit(frame[:80]), frame[80:]),
        "groups": _fitted(on_groups.fit(wide, groups=np.arange(90) // 3), wide[:4]),
    }


def estimator_on_images():
    people = pd.concat([_table("people"), _table("new_people")], ignore_index=True)
    frame = people[["age"]].assign(scan=_images("cohort") + _images("new"))
    visits = nib.load("../in/visits.nii.gz")
    cifti = nib.load("../in/cohort.dscalar.nii")
    on_list = bootpca.BootstrapPCA(2, mask=nib.load("../in/mask.nii.gz"), replicates=200)
    on_frame = bootpca.BootstrapPCA(2, covariates=["age"], replicates=200)
    on_4d = bootpca.BootstrapPCA(2, cluster="subject", replicates=200)
    return {
        "list": _fitted(on_list.fit(_images("cohort")), _images("new")),
        "frame": _fitted(on_frame.fit(frame[:60]), frame[60:]),
        "4d": _fitted(on_4d.fit(visits, table=_table("visits")), visits),
        "cifti": _fitted(bootpca.BootstrapPCA(1, replicates=50).fit(cifti), cifti),
    }


def steps_on_objects():
    people = _table("people")
    regions = _table("regions").set_index("participant_id")
    return {
        "svd": bootpca.svd(_images("cohort"), "svd.h5", table=people, covariates=["age"]),
        "bootstrap": bootpca.bootstrap("svd.h5", "boot.h5", k=2, replicates=200),
        "summarize": bootpca.summarize("boot.h5", "out", atlas=nib.load("../in/atlas.nii.gz")),
        "regress": bootpca.regress("boot.h5", "out", outcome="memory", permutations=39),
        "run": bootpca.run(None, "frame", matrix=regions, k=2, replicates=200, dpi=40),
        "info": bootpca.info("boot.h5"),
        "drawn_scores": bootpca.replicate_scores("boot.h5"),
        "all_scores": bootpca.replicate_scores("boot.h5", drawn_only=False),
        "reconstructed": bootpca.reconstruct("svd.h5", 2, images=[0, 7]),
    }


def refusals():
    wide = np.load("../in/wide.npy")
    fitted = bootpca.BootstrapPCA(1, replicates=20).fit(wide)
    calls = {
        "missing": lambda: bootpca.bootstrap_pca(np.where(wide > 30, np.nan, wide), 2, 20),
        "one_axis": lambda: bootpca.bootstrap_pca(wide[0], 2, 20),
        "too_many_components": lambda: bootpca.BootstrapPCA(9).fit(wide[:5]),
        "text": lambda: bootpca.BootstrapPCA().fit(_table("people")),
        "other_width": lambda: fitted.transform(wide[:, :10]),
        "array_as_mask": lambda: bootpca.svd(_images("cohort"), "svd.h5", mask=wide),
    }
    return {name: _refusal(call) for name, call in calls.items()}


def _refusal(call):
    try:
        call()
    except bootpca.BootpcaError as error:
        return {"message": str(error), "is_value_error": isinstance(error, ValueError)}
    raise AssertionError("The call was not refused.")


def _saved(value, name):
    """Write arrays, frames and images to files, and return what JSON can hold of the rest."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: _saved(entry, f"{name}.{key}") for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_saved(entry, f"{name}.{place}") for place, entry in enumerate(value)]
    if isinstance(value, pd.DataFrame):
        value.to_csv(f"{name}.tsv", sep="\t", na_rep="<missing>")
        return {"DataFrame": {str(column): str(kind) for column, kind in value.dtypes.items()}}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return {f"array of {value.dtype}": value.tolist()}
    if isinstance(value, np.ndarray):
        np.save(f"{name}.npy", value)
    elif isinstance(value, nib.Cifti2Image):
        value.to_filename(f"{name}.dscalar.nii")
    elif isinstance(value, nib.Nifti1Image):
        value.to_filename(f"{name}.nii")
    elif isinstance(value, np.generic):
        return value.item()
    elif isinstance(value, str | int | float | None):
        return value
    elif isinstance(value, Path):
        return {"Path": str(value)}
    return type(value).__name__


def main(function):
    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("bootpca").setLevel(logging.INFO)
    returned = _saved(globals()[function](), "returned")
    Path("returned.json").write_text(json.dumps(returned, indent=2), "utf-8")
