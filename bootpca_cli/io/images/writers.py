"""Writes maps in the form that their space calls for, always with fresh headers.

If FSLOUTPUTTYPE names a type that is not written, such as NIFTI_ZST, volumes are .nii.gz, with a
warning. An explicit extension comes before --format. Headers keep the input's space code and units,
and the qform is left unset only if the affine has shear.
"""

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.gifti.gifti import GiftiDataArray, GiftiMetaData

from bootpca_cli.arrays import Array
from bootpca_cli.errors import UsageError
from bootpca_cli.io.images.cifti import is_parcelled, scalar_xml
from bootpca_cli.io.sides import LEFT, other_side, side_of
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.tables.tsv import write_tsv
from bootpca_cli.messages import warn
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
_UNWRITTEN = re.compile(r"(NIFTI2?(_PAIR)?|ANALYZE)_(?!GZ$|PAIR(_GZ)?$)\w+|MINC\w*")  # as NIFTI_ZST
_SIDES = {"gifti": ("{}_hemi-L", "{}_hemi-R"), "overlay": ("lh.{}", "rh.{}")}
_FSAVERAGE = (163842, 1, 1)  # which nibabel folds, as FreeSurfer does, to fit NIfTI-1
_SLAB = 1 << 19
_NIFTI1_LARGEST = 32767

Target = Path | io.BytesIO


@dataclass(frozen=True)
class Format:
    extension: str  # with its dot
    nifti2: bool = False
    sides: tuple[str, ...] = ("{}",)  # how a stem is marked, for each hemisphere if there are two

    def names(self, stem: str) -> list[str]:
        """The files of one image: a pair's header before its data, and left before right."""
        header = re.sub(
            "img", lambda found: "hdr" if found[0].islower() else "HDR", self.extension, flags=re.I
        )
        extensions = dict.fromkeys([header, self.extension])
        return [side.format(stem) + extension for side in self.sides for extension in extensions]

    def data_names(self, stem: str) -> list[str]:
        """The files by which one image is named."""
        return [side.format(stem) + self.extension for side in self.sides]


def _family(space: Space) -> str:
    """The kind of file that a space is written in. An overlay that came as NIfTI stays so."""
    mesh = space.halves[0] if space.halves else space
    return "volume" if mesh.kind == "overlay" and mesh.detail.endswith(".nii") else mesh.kind


def choose_format(space: Space, requested: str | None) -> Format:
    """Surface data and tables keep their own form; volumes follow --format, then FSLOUTPUTTYPE."""
    family, mesh = _family(space), space.halves[0] if space.halves else space
    if family == "volume":
        form = volume_format(requested)
        if not requested and _UNWRITTEN.fullmatch(asked := _fsl_type().upper()):
            warn(f"FSLOUTPUTTYPE is {asked}, which is not written; the maps are {form.extension}.")
    elif family == "cifti":
        form = Format(".pscalar.nii" if is_parcelled(space) else ".dscalar.nii")
    else:
        own = {"gifti": ".func.gii", "overlay": mesh.detail[-4:], "table": ".tsv"}
        form = Format(own[family])
    return replace(form, sides=_SIDES[mesh.kind]) if space.halves else form


def _fsl_type() -> str:
    return os.environ.get("FSLOUTPUTTYPE", "").strip()


def volume_format(requested: str | None) -> Format:
    chosen = requested or _fsl_type() or "nii.gz"
    if not requested and _UNWRITTEN.fullmatch(chosen.upper()):
        chosen = "NIFTI_GZ"
    name = _FSL_FORMATS.get(chosen.upper(), chosen.lower().lstrip("."))
    if name.replace("2", "") not in FORMATS:
        raise UsageError(
            f"{'--format' if requested else 'FSLOUTPUTTYPE'} is '{chosen}'; choose from "
            f"{', '.join(FORMATS)}, or FSL's {', '.join(_FSL_FORMATS)}."
        )
    return Format("." + name.replace("2", ""), "2" in name)


def named_format(space: Space, name: str, requested: str | None) -> tuple[str, Format]:
    """The stem and format for an output name, whose own extension and hemisphere come first."""
    patterns = {
        "volume": r"\.(nii|img|hdr)(\.gz)?$",
        "cifti": r"\.[dp]scalar\.nii$",
        "gifti": r"(\.func|\.shape)?\.gii$",
        "overlay": r"\.mg[hz]$",
    }
    if found := re.search(patterns[_family(space)], name, re.I):
        stem = name[: found.start()]
        form = Format(found[0].replace("hdr", "img").replace("HDR", "IMG"))
    else:
        stem, form = name, choose_format(space, requested)
        if re.search(r"\.(nii|img|hdr|gii|mg[hz]|mnc|brik|head|gz|bz2|zst|label)$", name, re.I):
            raise UsageError(
                f"{name}: these data cannot be written so. End the name in {form.extension}."
            )
    if not space.halves:
        return stem, form
    if not (side := side_of(stem)):
        return stem, replace(form, sides=_SIDES[space.halves[0].kind])
    both = [own.replace("{", "{{").replace("}", "}}") for own in (stem, other_side(stem))]
    return stem, replace(form, sides=tuple(both if side == LEFT else both[::-1]))


@dataclass(frozen=True)
class MapSet:
    """Maps over the voxels of a mask; `row(i)` gives the values (p,) of columns[i]."""

    title: str
    columns: Sequence[str]
    row: Callable[[int], Array]
    series: bool = True  # 4D even with one volume
    dtype: type[np.generic] = np.float32
    intent: str = "none"
    tr: float | None = None  # in seconds, if the maps are a time series

    def stacked(self) -> Array:
        """All the maps: (maps, p)."""
        return np.array([self.row(index) for index in range(len(self.columns))])

    def in_memory(self) -> "MapSet":
        """The same maps in one array, which needs no scratch file and can be pickled."""
        return replace(self, row=self.stacked().__getitem__)


def as_images(space: Space, mask: Array, maps: MapSet) -> list[Any]:
    """The nibabel images that `write_maps` would write: one, or one for each hemisphere."""
    form = choose_format(space, "nii")
    form = replace(form, extension=form.extension.replace(".mgz", ".mgh"))
    buffers = [io.BytesIO() for _ in form.sides]
    write_maps(buffers, form, space, mask, maps)
    return [_image_of(buffer.getvalue(), form) for buffer in buffers]


def _image_of(content: bytes, form: Format) -> Any:
    """An image that holds its values, and keeps no file or buffer open."""
    if form.extension.endswith(".gii"):
        return nib.GiftiImage.from_bytes(content)
    image: Any
    if form.extension.endswith("scalar.nii"):
        image = nib.Cifti2Image.from_bytes(content)
        return type(image)(image.dataobj[...], image.header, image.nifti_header)
    if form.extension == ".mgh":
        image = nib.MGHImage.from_bytes(content)
    else:
        is_nifti2 = nib.Nifti2Header.may_contain_header(content)
        image = (nib.Nifti2Image if is_nifti2 else nib.Nifti1Image).from_bytes(content)
    return type(image)(np.asarray(image.dataobj).copy("K"), image.affine, image.header)


def write_maps(
    paths: Sequence[Target], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    if space.halves:
        _write_hemispheres(paths, form, space, mask, maps)
        return
    if space.kind == "volume" or form.extension.lower().startswith((".nii", ".img")):
        _write_nifti(paths, form, space, mask, maps)
        return
    blank = np.nan if space.is_table and maps.dtype is not np.uint8 else 0
    full = np.full((len(maps.columns), space.size), blank, np.float64 if blank else maps.dtype)
    for index, values in enumerate(full):
        values[mask] = maps.row(index)
    if space.is_table:
        columns = dict(zip(maps.columns, full, strict=True))
        assert isinstance(paths[0], Path)
        write_tsv(paths[0], {"variable": space.variables, **columns})
        return
    gifti = form.extension.lower().endswith(".gii")
    surface = _cifti if space.kind == "cifti" else _gifti if gifti else _overlay
    with _opened(paths[0]) as file:
        file.write(surface(space, full, maps).to_bytes())


def _write_hemispheres(
    paths: Sequence[Target], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    (left, right), files = space.halves, len(paths) // 2
    split = np.count_nonzero(mask[: left.size])
    of_left = replace(maps, row=lambda index: maps.row(index)[:split])
    of_right = replace(maps, row=lambda index: maps.row(index)[split:])
    write_maps(paths[:files], form, left, mask[: left.size], of_left)
    write_maps(paths[files:], form, right, mask[left.size :], of_right)


@contextmanager
def _opened(path: Target) -> Iterator[Any]:
    if isinstance(path, io.BytesIO):
        yield path
        return
    with open(path, "wb") as file:
        if path.suffix.lower() in (".gz", ".mgz"):
            with igzip.IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
                yield stream
        else:
            yield file


def _display_range(maps: MapSet) -> tuple[float, float]:
    some = range(min(len(maps.columns), 10))
    values = np.concatenate([(row := maps.row(i))[:: 1 + len(row) // 20_000].copy() for i in some])
    if not len(values):  # a hemisphere that is outside the mask
        return 0.0, 1.0
    size = np.abs(values.astype(np.float64))
    top = float(np.quantile(size, 0.995, method="linear")) or float(size.max()) or 1.0
    return -top if values.min() < 0 else 0.0, top


def _nifti_header(form: Format, paired: bool, space: Space, maps: MapSet) -> Any:
    grid = (*space.shape, 1, 1)[:3]
    shape = (*grid, len(maps.columns)) if maps.series else grid
    if form.nifti2 or max(shape[grid == _FSAVERAGE :]) > _NIFTI1_LARGEST:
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
    header.set_xyzt_units(space.units, maps.tr and "sec")
    header["pixdim"][4] = maps.tr or 1
    header.set_intent(maps.intent)
    header["cal_min"], header["cal_max"] = _display_range(maps)
    header["descrip"] = f"bootpca {__version__} {maps.title}".encode()[:79]
    header["vox_offset"] = 0 if paired else header.single_vox_offset
    return header


def _write_nifti(
    paths: Sequence[Target], form: Format, space: Space, mask: Array, maps: MapSet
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
    image: Any = nib.Nifti2Image(full.reshape(1, 1, 1, 1, *full.shape), None)
    intent = "ConnParcelScalr" if is_parcelled(space) else "ConnDenseScalar"
    image.header.set_intent(intent, name=intent)
    xml = scalar_xml(space, list(maps.columns))
    image.header.extensions.append(nib.nifti1.Nifti1Extension("cifti", xml))
    return image


def _gifti(space: Space, full: Array, maps: MapSet) -> Any:
    meta = {"AnatomicalStructurePrimary": space.structure} if space.structure else {}
    arrays = [
        GiftiDataArray(values, maps.intent, meta={"Name": name})
        for name, values in zip(maps.columns, full, strict=True)
    ]
    return nib.GiftiImage(darrays=arrays, meta=GiftiMetaData(meta))


def _overlay(space: Space, full: Array, maps: MapSet) -> Any:
    frames = full.T.reshape(space.size, 1, 1, -1)
    return nib.MGHImage(frames if len(full) > 1 else frames[..., 0], np.eye(4))
