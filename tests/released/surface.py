"""Lists all that a user's program may rely on, a line each. `make surface` adds to the record."""

import dataclasses
import inspect
import json
import tempfile
from contextlib import chdir
from pathlib import Path

import click
import numpy as np

import bootpca_cli
from bootpca_cli.cli import main
from tests.helpers import cli, planted, save, save_each, save_table

RECORD = Path(__file__).with_name("surface.txt")
_SHEET = "--table sheet.tsv"
# Each command with every option that adds an output, by the folder or file that it writes.
_JOBS = {
    "run": "run sub-*.nii.gz -k 2 -B 30 --dpi 30 --intervals moment,percentile,bca,corrected "
    "--permutations 9 --percentiles 50 --export-replicates 0 --ellipse-axes 1 --atlas atlas.nii "
    "--hypothesis map.nii --target map.nii --subspace 1-2 --varimax --table sheet.tsv --tfce",
    "split": "summarize run/boot.h5 --split --format nii --intervals moment",
    "matrix": "run --matrix matrix.tsv -k 2 -B 30 --dpi 30",
    "regions": "run --matrix matrix.tsv -k 2 -B 30 --dpi 30 --atlas atlas.nii "
    "--atlas-names names.tsv",
    "stability": "stability run/svd.h5 -k 3 -B 20",
    "coverage": "coverage run/svd.h5 -k 1 -B 20 --cohorts 2",
    "regress": f"regress run/boot.h5 {_SHEET} --outcome age "
    "--intervals moment,percentile,corrected --tfce --permutations 19",
    "logistic": f"regress run/boot.h5 {_SHEET} --outcome group",
    "pls": f"pls run/svd.h5 {_SHEET} --behaviour age --groups group --correlation "
    "-B 20 --permutations 19 --intervals moment,percentile,bca,corrected --tfce",
    "pls-task": f"pls run/svd.h5 {_SHEET} --groups group --conditions visit --cluster person "
    "-B 20 --permutations 19",
    "pls-contrasts": f"pls run/svd.h5 {_SHEET} --groups group --contrasts contrast.tsv -B 20 "
    "--permutations 19",
    "groups/svd.h5": "svd groups.nii --table groups.tsv",
    "compare": "compare groups/svd.h5 --groups group -k 1 -B 20 --permutations 19 --tfce",
    "project-linear/scores.tsv": "project regress sub-01.nii.gz",
    "project-logistic/scores.tsv": "project logistic sub-01.nii.gz",
    "project-pls/scores.tsv": "project pls sub-01.nii.gz",
    "fixed-effects": "fixed-effects run/svd.h5 --residuals",
    "fixed-effects-matrix": "fixed-effects matrix/svd.h5",
    "project/scores.tsv": "project run/boot.h5 sub-01.nii.gz",
    "simulate": "simulate -n 3 --resolution 20 --difference 10",
    "simulate-runs": "simulate -n 3 --resolution 20 --runs 1 --volumes 20",
    "runs": "run simulate-runs/*_bold.nii.gz --confounds csf --events --reduce-runs 6 "
    "--cluster subject -k 2 -B 30 --dpi 30",
    "project-runs/scores.tsv": "project runs simulate-runs/*_bold.nii.gz",
}


def commands():
    for name, command in main.commands.items():
        yield f"command {name}"
        for parameter in command.params:
            flags = (
                [*parameter.opts, *parameter.secondary_opts]
                if isinstance(parameter, click.Option)
                else []
            )
            for flag in flags:
                yield f"flag {name} {flag}"
                for choice in getattr(parameter.type, "choices", ()):
                    yield f"choice {name} {flag} {choice}"


def api():
    for name in bootpca_cli.__all__:
        yield f"name {name}"
        if inspect.isfunction(function := getattr(bootpca_cli, name)) or name == "BootstrapPCA":
            for place, parameter in enumerate(inspect.signature(function).parameters.values()):
                yield f"keyword {name} {parameter.name}"
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                    yield f"position {name} {place} {parameter.name}"
    fitted = vars(bootpca_cli.BootstrapPCA(replicates=5).fit(planted()))
    yield from (f"attribute BootstrapPCA {name}" for name in fitted if name.endswith("_"))
    result = bootpca_cli.bootstrap_pca(planted(), 1, 5)
    yield from (f"field bootstrap_pca {field.name}" for field in dataclasses.fields(result))
    yield from (f"map bootstrap_pca {name}" for name in result.maps)


def _make_inputs():
    data = planted()
    save_each(data)
    save("atlas.nii", 1 + np.arange(210) % 2)
    save("map.nii", data[0] - data[1])
    save_table(
        "sheet.tsv",
        age=data[:, 0],
        group=list("ab" * 8),
        visit=[1, 1, 2, 2] * 4,
        person=np.arange(16) // 4 * 2 + np.arange(16) % 2,
    )
    save_table("names.tsv", index=[1, 2], name=list("ab"))
    save("groups.nii", planted(40))
    save_table("groups.tsv", group=[0, 1] * 20)
    save_table("contrast.tsv", group=list("ab"), a_over_b=[1, -1])
    save_table("matrix.tsv", **dict(zip("abcde", data.T, strict=False)))


def outputs():
    """It writes in the working folder."""
    _make_inputs()
    for output, job in _JOBS.items():
        cli(*job.split(), "-o", output)
        for path in Path(Path(output).parts[0]).rglob("*"):
            if not path.is_file() or any(part.startswith(".") for part in path.parts):
                continue
            yield f"file {path.as_posix()}"
            if path.suffix == ".tsv":
                header = path.read_text("utf-8").split("\n")[0].split("\t")
                yield from (f"column {path.as_posix()} {name}" for name in header)
            elif path.suffix == ".json":
                record = json.loads(path.read_text("utf-8"))
                yield from (f"key {path.as_posix()} {key}" for key in record)
                yield from (
                    f"setting {path.as_posix()} {key}" for key in record.get("settings", ())
                )
    for kind in ("svd", "boot"):
        yield from (f"info {kind} {key}" for key in bootpca_cli.info(f"run/{kind}.h5"))


def current():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return {*commands(), *api(), *outputs()}


def recorded():
    return set(RECORD.read_text("utf-8").splitlines())


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | current())) + "\n", "utf-8")
