"""Damage to an HDF5 file is found, and writers on different machines cannot cause it."""

import shutil
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from bootpca_cli.io.store import chunks
from tests.helpers import ROOT, cli, planted, run, save, save_each, save_table, stored


def flip(path, place, bits=0x01):
    with open(path, "r+b") as file:
        file.seek(place)
        byte = file.read(1)[0]
        file.seek(place)
        file.write(bytes([byte ^ bits]))


def data_start(path):
    with h5py.File(path) as file:
        return file["data"].id.get_chunk_info(0).byte_offset


@pytest.mark.parametrize(
    "command",
    [
        "summarize out/boot.h5 -o new",
        "project out/boot.h5 sub-01.nii.gz -o new.tsv",
        "regress out/boot.h5 --table t.tsv --outcome y -o new",
        "pls out/svd.h5 --table t.tsv --behaviour y -B 10 --permutations 9 -o new",
        "fixed-effects out/svd.h5 -o new",
        "coverage out/svd.h5 -o new",
        "info out/svd.h5 --verify",
    ],
)
def test_one_flipped_bit_stops_every_pass(images, data, command):
    run(*images)
    save_table("t.tsv", y=data[:, 0])
    flip("out/svd.h5", data_start("out/svd.h5") + 800)
    assert "out/svd.h5: corrupt" in cli(*command.split(), code=1)
    assert not list(Path().glob("new*"))


@pytest.mark.parametrize("kind", ["svd", "boot"])
def test_every_array_text_and_attribute_is_covered(images, kind):
    run(*images)
    path, places = f"out/{kind}.h5", []
    assert "by its checksums" in cli("info", path, "--verify")
    with h5py.File(path) as file:
        file.visititems(
            lambda name, item: (
                places.append(item.id.get_offset())
                if getattr(item, "dtype", np.dtype(object)).kind in "iuf"
                else None
            )
        )
    content = Path(path).read_bytes()
    texts = [b"sub-07", b"volume"] if kind == "svd" else [b"svd.h5"]
    places = [
        *filter(None, places),
        *(content.index(text) for text in [*texts, b'"seed"' if kind == "boot" else b"smooth"]),
    ]
    assert len(places) > 8
    for place in places:
        flip(path, place)
        assert "corrupt" in cli("info", path, "--verify", code=1)
        flip(path, place)


def test_format_1_is_checked_for_consistency():
    shutil.copytree(ROOT / "tests/format_1", "old")
    assert "no checksums" in cli("info", "old/svd.h5", "--verify")
    assert "no checksums" in cli("info", "old/boot.h5", "--verify")
    flip("old/svd.h5", data_start("old/svd.h5") + 42, 0x40)
    assert "no longer fit" in cli("info", "old/svd.h5", "--verify", code=1)


def test_a_write_that_is_lost_is_found_before_the_decomposition(images, monkeypatch):
    monkeypatch.setattr(chunks, "write_all", lambda file, piece: file.write(piece[1:]))
    assert "corrupt" in cli("svd", *images, "-o", "svd.h5", code=1)
    assert not Path("svd.h5").exists()


@pytest.mark.parametrize(("form", "p"), [("3D", 9000), ("runs", 9000), ("3D", 700), ("3D", 70000)])
def test_no_two_writes_share_a_page(monkeypatch, form, p):
    data, shape = planted(70, p).astype(np.float32), (p // 100, 10, 10)
    settings = {"shape": shape, "dtype": "float32"}
    if form == "3D":
        images = save_each(data, "s{:02d}.nii", **settings)
    else:
        images = [
            save(f"r{i}.nii", part, **settings) for i, part in enumerate(np.split(data, [23, 51]))
        ]
    pages, write, settle = [], chunks.write_all, chunks.StoredMatrix.settle

    def spy(file, piece):
        pages.extend(range(file.tell() >> 16, (file.tell() + piece.nbytes - 1 >> 16) + 1))
        write(file, piece)

    def alone(*arguments):
        monkeypatch.setattr(chunks, "write_all", write)
        settle(*arguments)

    monkeypatch.setattr(chunks, "write_all", spy)
    monkeypatch.setattr(chunks.StoredMatrix, "settle", alone)
    cli("svd", *images, "-o", "svd.h5")
    assert len(set(pages)) == len(pages) >= (p > 1000)
    assert (stored("data", "svd.h5") == data).all()
    with h5py.File("svd.h5") as file:
        assert zlib.crc32(file["data"].id.read_direct_chunk((0, 0))[1]) == file["data_checksums"][0]
