"""Writes maps in the form that their space calls for, always with fresh headers."""

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.cifti2 import cifti2_axes
from nibabel.gifti.gifti import GiftiDataArray, GiftiMetaData

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.version import __version__

FORMATS = ("nii.gz", "nii", "img", "img.gz")
_FSL_FORMATS = {
    f"{family}{zipped}": extension + (".gz" if zipped else "")
    for family, extension in (
        *(("NIFTI", "nii"), ("NIFTI2", "nii2")),
        *(("NIFTI_PAIR", "img"), ("NIFTI2_PAIR", "img2"), ("ANALYZE", "img")),
    )
    for zipped in ("", "_GZ")
}
_SLAB = 1 << 19
_NIFTI1_LARGEST = 32767


@dataclass(frozen=True)
class Format:
    extension: str  # with its dot
    nifti2: bool = False

    def names(self, stem: str) -> list[str]:
        """The files of one image: a pair's header, then the file with the data."""
        header = re.sub(
            "img", lambda found: "hdr" if found[0].islower() else "HDR", self.extension, flags=re.I
        )
        return [stem + extension for extension in dict.fromkeys([header, self.extension])]

    def data_names(self, stem: str) -> list[str]:
        """The files by which one image is named."""
        return self.names(stem)[-1:]


def choose_format(space: Space, requested: str | None) -> Format:
    """Surface data and tables keep their own form; volumes follow --format, then FSLOUTPUTTYPE."""
    if space.kind != "volume":
        parcels = space.kind == "cifti" and "CIFTI_INDEX_TYPE_PARCELS" in space.detail
        own = {
            "cifti": ".dscalar.nii",
            "gifti": ".func.gii",
            "overlay": space.detail,
            "table": ".tsv",
        }
        return Format(".pscalar.nii" if parcels else own[space.kind])
    return volume_format(requested)


def volume_format(requested: str | None) -> Format:
    chosen = requested or os.environ.get("FSLOUTPUTTYPE", "").strip() or "nii.gz"
    name = _FSL_FORMATS.get(chosen.upper(), chosen.lower().lstrip("."))
    if name.replace("2", "") not in FORMATS:
        raise UsageError(
            f"{'--format' if requested else 'FSLOUTPUTTYPE'} is '{chosen}'; choose from "
            f"{', '.join(FORMATS)}, or FSL's {', '.join(_FSL_FORMATS)}."
        )
    return Format("." + name.replace("2", ""), "2" in name)


def named_format(space: Space, name: str, requested: str | None) -> tuple[str, Format]:
    """The stem and format for an output name, whose own extension comes first."""
    patterns = {
        "volume": r"\.(nii|img|hdr)(\.gz)?$",
        "cifti": r"\.[dp]scalar\.nii$",
        "gifti": r"(\.func|\.shape)?\.gii$",
        "overlay": r"\.mg[hz]$",
    }
    if found := re.search(patterns[space.kind], name, re.I):
        return name[: found.start()], Format(found[0].replace("hdr", "img").replace("HDR", "IMG"))
    default = choose_format(space, requested)
    if re.search(r"\.(nii|img|hdr|gii|mg[hz]|mnc|brik|head|gz|bz2)$", name, re.I):
        raise UsageError(
            f"{name}: these data cannot be written so. End the name in {default.extension}."
        )
    return name, default


@dataclass(frozen=True)
class MapSet:
    """Maps over the voxels of a mask; `row(i)` gives the values (p,) of columns[i]."""

    title: str
    columns: Sequence[str]
    row: Callable[[int], Array]
    series: bool = True  # 4D even with one volume
    dtype: type[np.generic] = np.float32
    intent: str = "none"


def write_maps(
    paths: Sequence[Path], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    if space.kind == "volume":
        _write_nifti(paths, form, space, mask, maps)
        return
    blank = np.nan if space.kind == "table" and maps.dtype is not np.uint8 else 0
    full = np.full((len(maps.columns), space.size), blank, np.float64 if blank else maps.dtype)
    for index, values in enumerate(full):
        values[mask] = maps.row(index)
    if space.kind == "table":
        columns = dict(zip(maps.columns, full, strict=True))
        write_tsv(paths[0], {"variable": json.loads(space.detail), **columns})
        return
    surface = {"cifti": _cifti, "gifti": _gifti, "overlay": _overlay}[space.kind]
    with _opened(paths[0]) as file:
        file.write(surface(space, full, maps).to_bytes())


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with open(path, "wb") as file:
        if path.suffix.lower() in (".gz", ".mgz"):
            with igzip.IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
                yield stream
        else:
            yield file


def _display_range(maps: MapSet) -> tuple[float, float]:
    some = range(min(len(maps.columns), 10))
    values = np.concatenate([(row := maps.row(i))[:: 1 + len(row) // 20_000].copy() for i in some])
    size = np.abs(values.astype(np.float64))
    top = float(np.quantile(size, 0.995)) or float(size.max()) or 1.0
    return -top if values.min() < 0 else 0.0, top


def _nifti_header(form: Format, paired: bool, space: Space, maps: MapSet) -> Any:
    shape = (*space.shape, len(maps.columns)) if maps.series else space.shape
    if form.nifti2 or max(shape) > _NIFTI1_LARGEST:
        header: Any = nib.nifti2.Nifti2PairHeader() if paired else nib.Nifti2Header()
    else:
        header = nib.nifti1.Nifti1PairHeader() if paired else nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(maps.dtype)
    header.set_slope_inter(1, 0)
    header.set_sform(space.affine, space.code)
    header.set_qform(space.affine, space.code)
    if not np.allclose(header.get_qform(), space.affine, atol=1e-3 * header["pixdim"][1:4].min()):
        header["qform_code"] = 0  # a qform cannot hold shear, and must not contradict the sform
    header.set_xyzt_units(space.units)
    header.set_intent(maps.intent)
    header["cal_min"], header["cal_max"] = _display_range(maps)
    header["descrip"] = f"bootpca {__version__} {maps.title}".encode()[:79]
    header["vox_offset"] = 0 if paired else header.single_vox_offset
    return header


def _write_nifti(
    paths: Sequence[Path], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    paired = len(paths) == 2
    start = _nifti_header(form, paired, space, maps).binaryblock + bytes(4)
    if paired:
        with _opened(paths[0]) as file:
            file.write(start)
    with _opened(paths[-1]) as file:
        file.write(b"" if paired else start)
        for index in range(len(maps.columns)):
            values = maps.row(index)
            for at in range(0, space.size, _SLAB):
                inside = mask[at : at + _SLAB]
                slab = np.zeros(len(inside), maps.dtype)
                slab[inside], values = np.split(values, [np.count_nonzero(inside)])
                file.write(slab.data.cast("B"))


def _cifti(space: Space, full: Array, maps: MapSet) -> Any:
    parser: Any = nib.cifti2.parse_cifti2.Cifti2Parser()
    parser.parse(string=space.detail.encode())
    places = parser.header.get_axis(1)
    image: Any = nib.Cifti2Image(full, (cifti2_axes.ScalarAxis(list(maps.columns)), places))
    parcels = isinstance(places, cifti2_axes.ParcelsAxis)
    intent = "ConnParcelScalr" if parcels else "ConnDenseScalar"
    image.nifti_header.set_intent(intent, name=intent)
    return image


def _gifti(space: Space, full: Array, maps: MapSet) -> Any:
    meta = {"AnatomicalStructurePrimary": space.detail} if space.detail else {}
    arrays = [
        GiftiDataArray(values, maps.intent, meta={"Name": name})
        for name, values in zip(maps.columns, full, strict=True)
    ]
    return nib.GiftiImage(darrays=arrays, meta=GiftiMetaData(meta))


def _overlay(space: Space, full: Array, maps: MapSet) -> Any:
    frames = full.T.reshape(space.size, 1, 1, -1)
    return nib.MGHImage(frames if len(full) > 1 else frames[..., 0], np.eye(4))
