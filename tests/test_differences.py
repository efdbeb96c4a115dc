"""The comparers of `benchmarks.differences` list real changes, and not rounding or times."""

import base64
import io
import json
import zlib

import h5py
import nibabel as nib
import numpy as np
import pytest
from PIL import Image

from benchmarks.differences import running
from benchmarks.differences.__main__ import chosen_jobs, compare_outcomes
from benchmarks.differences.files import compare_folders
from benchmarks.differences.jobs import JOBS, job
from benchmarks.differences.running import Outcome, Side, needed_by
from benchmarks.differences.values import TOLERANCE
from bootpca_cli.cli import main
from tests.helpers import WINDOWS

VALUES = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
TABLE = "image\tp\tverdict\n007\t0.25\tstable\n008\t1e-20\tn/a\n"


@pytest.fixture
def differences(tmp_path):
    """What is listed for a file that `write` makes once as it is, and once with changes."""

    def listed(name, write, **changes):
        for side, keywords in (("earlier", {}), ("now", changes)):
            (tmp_path / side).mkdir()
            write(tmp_path / side / name, **keywords)
        return "\n".join(compare_folders(tmp_path / "earlier", tmp_path / "now", TOLERANCE))

    return listed


def assert_lists(listed, expected):
    """An empty expectation is that nothing is listed."""
    assert expected in listed
    assert bool(listed) == bool(expected)
    assert "could not be compared" not in listed


def write_image(path, values=VALUES, shift=0, intent="z score", description="bootpca 0.2.0 Z"):
    image = nib.Nifti1Image(values, nib.affines.from_matvec(np.eye(3), [shift, 0, 0]))
    image.header.set_intent(intent)
    image.header["descrip"] = description
    image.to_filename(path)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"values": np.nextafter(VALUES, np.float32(99))}, ""),
        ({"description": "bootpca 0.3.1 Z"}, ""),
        ({"values": VALUES * 1.001}, "values: 23 of 24 values differ, most at (1, 2, 3)"),
        ({"values": np.where(VALUES == 5, np.nan, VALUES)}, "1 of 24 values are NaN on one side"),
        ({"values": np.where(VALUES == 5, np.inf, VALUES)}, "5 -> inf"),
        ({"values": VALUES.astype(float)}, "data type float32 -> float64"),
        ({"values": VALUES[:1]}, "shape (2, 3, 4) -> (1, 3, 4)"),
        ({"shift": 1}, "affine: 1 of 16"),
        ({"intent": "estimate"}, "intent_code"),
        ({"description": "bootpca 0.2.0 SE"}, "[Z -> SE]"),
    ],
)
def test_images(differences, changes, expected):
    assert_lists(differences("map.nii.gz", write_image, **changes), expected)


def test_surfaces(differences):
    def write(path, scale=1):
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(VALUES.ravel() * scale)]).to_filename(path)

    assert_lists(differences("map.func.gii", write, scale=-1), "23 of 24 values differ")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TABLE.replace("0.25", "0.2500000001"), ""),
        (TABLE.replace("0.25", "0.25001"), "column p, line 2: '0.25' -> '0.25001'"),
        (TABLE.replace("1e-20", "1e-19"), "column p, line 3"),
        (TABLE.replace("007", "7"), "column image, line 2"),
        (TABLE.replace("n/a", "nan"), "column verdict, line 3"),
        (TABLE.replace("stable", "stable\textra"), "4 cells"),
        ("image\tp\n007\t0.25\n008\t1e-20\n", "column verdict is gone"),
        ("p\timage\tverdict\n0.25\t007\tstable\n1e-20\t008\tn/a\n", "order of columns"),
        (TABLE + "009\t1\tnoise\n", "3 lines -> 4"),
    ],
)
def test_tables(differences, text, expected):
    def write(path, text=TABLE):
        path.write_text(text, newline="")

    assert_lists(differences("scores.tsv", write, text=text), expected)


def test_zero_may_round_otherwise_but_in_a_column_of_p_values(differences):
    def write(path, zero="1e-17"):
        path.write_text(f"correlation\tp_fwe\n{zero}\t{zero}\n", newline="")

    assert (
        differences("a.tsv", write, zero="3e-17")
        == "a.tsv: column p_fwe, line 2: '1e-17' -> '3e-17'"
    )


def record(**changes):
    stored = {
        "created": "2020-01-01T00:00:00+00:00",
        "inputs": {"a.nii": [1, 2]},
        "settings": {"level": 0.95, "split": False},
        "warnings": ["B is too few."],
    }
    return json.dumps(stored | changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"created": "2021-02-02T00:00:00+00:00", "inputs": {"a.nii": [3, 4]}}, ""),
        ({"inputs": {}}, "inputs: key a.nii is gone"),
        ({"settings": {"level": 0.9, "split": False}}, "settings: level: 0.95 -> 0.9"),
        ({"settings": {"level": 0.95, "split": 0}}, "split: False -> 0"),
        ({"warnings": ["B is too small."]}, "B is too [few. -> small.]"),
        ({"warnings": []}, "1 entries -> 0"),
        ({"rank": 3}, "key rank is new"),
    ],
)
@pytest.mark.parametrize("name", ["summary.json", "svd.h5"])
def test_records(differences, name, changes, expected):
    def write(path, **changes):
        if path.suffix == ".json":
            path.write_text(record(**changes))
            return
        with h5py.File(path, "w") as file:
            file["provenance"] = record(**changes)

    assert_lists(differences(name, write, **changes), expected)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"content_id": "other"}, ""),
        ({"counts": (1, 10**7 + 1)}, "scheme: counts: 1 of 2 values differ"),
        ({"block_length": 5}, "scheme: attributes: block_length"),
    ],
)
def test_hdf5(differences, changes, expected):
    def write(path, counts=(1, 10**7), block_length=0, content_id="one"):
        with h5py.File(path, "w") as file:
            file["scheme/counts"] = counts
            file["scheme"].attrs["block_length"] = block_length
            file.attrs["content_id"] = content_id

    assert_lists(differences("boot.h5", write, **changes), expected)


def write_page(path, word="stable", colour="green", day="01", script="", grey=0, array=b"1"):
    Image.new("L", (2, 2), grey).save(png := io.BytesIO(), "png")
    picture = base64.b64encode(png.getvalue()).decode()
    packed = base64.b64encode(zlib.compress(array)).decode()
    path.write_text(
        f"<p>9 images · 2020-01-{day}</p><h2>Verdict</h2>"
        f'<div class="verdict {colour}"><p><strong>PC1 is</strong> {word}</p></div>'
        f'<img alt="pc1" src="data:image/png;base64,{picture}">'
        f'<script type="text/plain">{packed}</script><script>{script}</script>',
        "utf-8",
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"day": "02", "script": "draw()"}, ""),
        ({"word": "steady"}, "Verdict: PC1 is [stable -> steady]"),
        ({"colour": "red"}, "[green -> red]"),
        ({"grey": 1}, "picture pc1: 4 of 4 pixels differ"),
        ({"array": b"2"}, "viewer's arrays"),
    ],
)
def test_pages(differences, changes, expected):
    assert_lists(differences("report.html", write_page, **changes), expected)


def test_a_renamed_file_is_listed(differences):
    def write(path, suffix=".txt"):
        path.with_suffix(suffix).touch()

    assert differences("a", write, suffix=".tsv") == "file a.txt is gone\nfile a.tsv is new"


@pytest.mark.parametrize(
    ("earlier", "now", "expected"),
    [
        (("Done.\n", 0), ("Reading: 8 s so far.\nDone.\n", 0), ""),
        (("Done.\n", 0), ("Warning: odd.\nDone.\n", 0), "stderr: line new: 'Warning: odd.'"),
        (("", 0), ("", 1), "exit code 0 -> 1"),
        (("Error.\n", 1), ("Error.\n", 1), "both sides exit 1, not 0: Error."),
    ],
)
def test_what_commands_print_and_return(earlier, now, expected):
    outcomes = ([Outcome("", stderr, exit_code, 0, 0)] for stderr, exit_code in (earlier, now))
    lines = compare_outcomes(job("one", "run"), *outcomes, TOLERANCE)
    assert_lists("\n".join(lines), expected)


def test_the_jobs_use_every_command_and_follow_those_that_they_need():
    used = {command.split()[0] for each in JOBS.values() for command in each.commands}
    assert used == {*main.commands, "python"}
    earlier = {"in", "real"}
    for each in JOBS.values():
        assert each.folders_read <= earlier
        earlier.add(each.name)
    chosen = chosen_jobs(["project"])
    assert all(needed in chosen for each in chosen for needed in needed_by(each))
    assert JOBS["steps"] in chosen
    assert JOBS["gifti"] not in chosen


@pytest.mark.skipif(WINDOWS, reason="the launcher needs links and getrusage")
def test_a_side_runs_its_own_source_and_refuses_any_other(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "FOLDER", tmp_path)
    monkeypatch.setattr(running, "inputs_folder", lambda: tmp_path)
    monkeypatch.setattr(running, "_surroundings", str)
    package = tmp_path / "source" / "bootpca_cli"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "__main__.py").write_text("import sys; print('stand-in', *sys.argv[1:])")
    side = Side("one", package.parent, reuse=True)
    assert side.run(job("first", "a"))[0].stdout == "stand-in a\n"
    (package / "__main__.py").write_text("print('changed')")
    assert side.run(job("first", "a"))[0].stdout == "stand-in a\n"
    assert side.run(job("first", "b"))[0].stdout == "changed\n"
    monkeypatch.setenv("PYTHONPATH", str(package.parent))
    with pytest.raises(RuntimeError, match="outside"):
        Side("other", tmp_path / "empty", reuse=False).run(job("first", "a"))
