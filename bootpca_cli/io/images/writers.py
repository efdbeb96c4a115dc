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
_FSL_FORMATS = {  # a 2 in the extension asks for NIfTI-2
    "NIFTI": "nii",
    "NIFTI_GZ": "nii.gz",
    "NIFTI2": "nii2",
    "NIFTI2_GZ": "nii2.gz",
    "NIFTI_PAIR": "img",
    "NIFTI_PAIR_GZ": "img.gz",
    "NIFTI2_PAIR": "img2",
    "NIFTI2_PAIR_GZ": "img2.gz",
    "ANALYZE": "img",
    "ANALYZE_GZ": "img.gz",
}
_UNWRITTEN = re.compile(r"(NIFTI2?(_PAIR)?|ANALYZE)_(?!GZ$|PAIR(_GZ)?$)\w+|MINC\w*")  # as NIFTI_ZST
_EXTENSION_PATTERNS = {
    "volume": r"\.(nii|img|hdr)(\.gz)?$",
    "cifti": r"\.[dp]scalar\.nii$",
    "gifti": r"(\.func|\.shape)?\.gii$",
    "overlay": r"\.mg[hz]$",
}
_SIDES = {"gifti": ("{}_hemi-L", "{}_hemi-R"), "overlay": ("lh.{}", "rh.{}")}
_FSAVERAGE = (163842, 1, 1)  # which nibabel folds, as FreeSurfer does, to fit NIfTI-1
_SLAB_VOXELS = 1 << 19  # written at a time
_NIFTI1_LARGEST = 32767

Destination = Path | io.BytesIO


@dataclass(frozen=True)
class Format:
    """The type of file that maps are written in, and how their files are named."""

    extension: str  # with its dot
    nifti2: bool = False
    sides: tuple[str, ...] = ("{}",)  # how a stem is marked, for each hemisphere if there are two

    def names(self, stem: str) -> list[str]:
        """List the files of one image: a pair's header before its data, and left before right."""
        header_extension = re.sub(
            "img", lambda img: "hdr" if img[0].islower() else "HDR", self.extension, flags=re.I
        )
        extensions = dict.fromkeys([header_extension, self.extension])
        return [side.format(stem) + extension for side in self.sides for extension in extensions]

    def data_names(self, stem: str) -> list[str]:
        """List the files by which one image is named, which leaves out a pair's header."""
        return [side.format(stem) + self.extension for side in self.sides]


def _one_file(space: Space) -> Space:
    """Return the space of one file: the left hemisphere of a pair, or else the space itself."""
    return space.halves[0] if space.halves else space


def _family(space: Space) -> str:
    """Return the kind of file that a space is written in. An overlay from NIfTI stays NIfTI."""
    space = _one_file(space)
    return "volume" if space.kind == "overlay" and space.detail.endswith(".nii") else space.kind


def choose_format(space: Space, requested: str | None) -> Format:
    """Choose the format of maps in this space.

    Surface data and tables keep their own form. Volumes follow --format, then FSLOUTPUTTYPE.
    """
    family = _family(space)
    if family == "volume":
        form = volume_format(requested)
        fsl_type = _fsl_type().upper()
        if not requested and _UNWRITTEN.fullmatch(fsl_type):
            warn(
                f"FSLOUTPUTTYPE is {fsl_type}, which is not written; the maps are {form.extension}."
            )
    elif family == "cifti":
        form = Format(".pscalar.nii" if is_parcelled(space) else ".dscalar.nii")
    else:
        extensions = {
            "gifti": ".func.gii",
            "overlay": _one_file(space).detail[-4:],
            "table": ".tsv",
            "edges": ".tsv",
        }
        form = Format(extensions[family])
    if space.halves:
        return replace(form, sides=_SIDES[_one_file(space).kind])
    return form


def _fsl_type() -> str:
    return os.environ.get("FSLOUTPUTTYPE", "").strip()


def volume_format(requested: str | None) -> Format:
    """Return the format of volumes: the requested one, or else FSLOUTPUTTYPE's, or .nii.gz."""
    choice = requested or _fsl_type() or "nii.gz"
    if not requested and _UNWRITTEN.fullmatch(choice.upper()):
        choice = "NIFTI_GZ"
    name = _FSL_FORMATS.get(choice.upper(), choice.lower().lstrip("."))
    extension = name.replace("2", "")
    if extension not in FORMATS:
        raise UsageError(
            f"{'--format' if requested else 'FSLOUTPUTTYPE'} is '{choice}'; choose from "
            f"{', '.join(FORMATS)}, or FSL's {', '.join(_FSL_FORMATS)}."
        )
    return Format("." + extension, nifti2="2" in name)


def named_format(space: Space, name: str, requested: str | None) -> tuple[str, Format]:
    """Return the stem and format for an output name, whose extension and hemisphere come first."""
    if extension := re.search(_EXTENSION_PATTERNS[_family(space)], name, re.I):
        stem = name[: extension.start()]
        form = Format(extension[0].replace("hdr", "img").replace("HDR", "IMG"))
    else:
        stem = name
        form = choose_format(space, requested)
        if re.search(r"\.(nii|img|hdr|gii|mg[hz]|mnc|brik|head|gz|bz2|zst|label)$", name, re.I):
            raise UsageError(
                f"{name}: these data cannot be written so. End the name in {form.extension}."
            )
    if not space.halves:
        return stem, form
    side = side_of(stem)
    if not side:
        return stem, replace(form, sides=_SIDES[space.halves[0].kind])
    # The stem names its side already, so each pattern is a whole stem, with its braces escaped.
    pattern = stem.replace("{", "{{").replace("}", "}}")
    opposite = other_side(stem).replace("{", "{{").replace("}", "}}")
    sides = (pattern, opposite) if side == LEFT else (opposite, pattern)
    return stem, replace(form, sides=sides)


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
        """Return all the maps as one array (maps, p)."""
        return np.array([self.row(index) for index in range(len(self.columns))])

    def in_memory(self) -> "MapSet":
        """Return the same maps in one array, which needs no scratch file and can be pickled."""
        return replace(self, row=self.stacked().__getitem__)


def as_images(space: Space, mask: Array, maps: MapSet) -> list[Any]:
    """Return the nibabel images that `write_maps` would write: one, or one for each hemisphere."""
    form = choose_format(space, "nii")
    form = replace(form, extension=form.extension.replace(".mgz", ".mgh"))
    buffers = [io.BytesIO() for _ in form.sides]
    write_maps(buffers, form, space, mask, maps)
    return [_image_of(buffer.getvalue(), form) for buffer in buffers]


def _image_of(content: bytes, form: Format) -> Any:
    """Parse a file's bytes into an image that holds its values, and keeps no buffer open."""
    if form.extension.endswith(".gii"):
        return nib.GiftiImage.from_bytes(content)
    image: Any
    if form.extension.endswith("scalar.nii"):
        image = nib.Cifti2Image.from_bytes(content)
        return type(image)(image.dataobj[...], image.header, image.nifti_header)
    if form.extension == ".mgh":
        image = nib.MGHImage.from_bytes(content)
    elif nib.Nifti2Header.may_contain_header(content):
        image = nib.Nifti2Image.from_bytes(content)
    else:
        image = nib.Nifti1Image.from_bytes(content)
    return type(image)(np.asarray(image.dataobj).copy("K"), image.affine, image.header)


def write_maps(
    paths: Sequence[Destination], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    """Write maps to `paths`, which are in the order of `Format.names`.

    Outside the flat mask, images are 0, and tables are NaN unless the maps are of type uint8.
    """
    if space.halves:
        _write_hemispheres(paths, form, space, mask, maps)
        return
    if space.kind == "volume" or form.extension.lower().startswith((".nii", ".img")):
        _write_nifti(paths, form, space, mask, maps)
        return
    shape = (len(maps.columns), space.size)
    full_maps: Array
    if space.is_table and maps.dtype is not np.uint8:
        full_maps = np.full(shape, np.nan, np.float64)
    else:
        full_maps = np.full(shape, 0, maps.dtype)
    for index, values in enumerate(full_maps):
        values[mask] = maps.row(index)
    if space.is_table:
        columns = dict(zip(maps.columns, full_maps, strict=True))
        assert isinstance(paths[0], Path)
        write_tsv(paths[0], {"variable": space.variables, **columns})
        return
    if space.kind == "cifti":
        make_image = _cifti_image
    elif form.extension.lower().endswith(".gii"):
        make_image = _gifti_image
    else:
        make_image = _overlay_image
    with _opened(paths[0]) as file:
        file.write(make_image(space, full_maps, maps).to_bytes())


def _write_hemispheres(
    paths: Sequence[Destination], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    left, right = space.halves
    files_per_side = len(paths) // 2
    n_left = np.count_nonzero(mask[: left.size])
    left_maps = replace(maps, row=lambda index: maps.row(index)[:n_left])
    right_maps = replace(maps, row=lambda index: maps.row(index)[n_left:])
    write_maps(paths[:files_per_side], form, left, mask[: left.size], left_maps)
    write_maps(paths[files_per_side:], form, right, mask[left.size :], right_maps)


@contextmanager
def _opened(path: Destination) -> Iterator[Any]:
    """Open a destination for writing, through gzip if its name asks for that."""
    if isinstance(path, io.BytesIO):
        yield path
        return
    with open(path, "wb") as file:
        if path.suffix.lower() in (".gz", ".mgz"):
            with igzip.IGzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as stream:
                yield stream
        else:
            yield file


def _thinned(values: Array) -> Array:
    """Copy at most 20,000 evenly spaced values, so that the whole map need not be kept."""
    return values[:: 1 + len(values) // 20_000].copy()


def _display_range(maps: MapSet) -> tuple[float, float]:
    """Choose the range at which a viewer opens the maps, from a sample of the first ten."""
    n_sampled = min(len(maps.columns), 10)
    values = np.concatenate([_thinned(maps.row(index)) for index in range(n_sampled)])
    if not len(values):  # a hemisphere that is outside the mask
        return 0.0, 1.0
    magnitudes = np.abs(values.astype(np.float64))
    top = float(np.quantile(magnitudes, 0.995, method="linear")) or float(magnitudes.max()) or 1.0
    bottom = -top if values.min() < 0 else 0.0
    return bottom, top


def _nifti_header(form: Format, paired: bool, space: Space, maps: MapSet) -> Any:
    grid = (*space.shape, 1, 1)[:3]
    shape = (*grid, len(maps.columns)) if maps.series else grid
    unfolded_axes = shape[1:] if grid == _FSAVERAGE else shape
    if form.nifti2 or max(unfolded_axes) > _NIFTI1_LARGEST:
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
    header.set_xyzt_units(space.units, "sec" if maps.tr else None)
    header["pixdim"][4] = maps.tr or 1
    header.set_intent(maps.intent)
    header["cal_min"], header["cal_max"] = _display_range(maps)
    header["descrip"] = f"bootpca {__version__} {maps.title}".encode()[:79]
    header["vox_offset"] = 0 if paired else header.single_vox_offset
    return header


def _write_nifti(
    paths: Sequence[Destination], form: Format, space: Space, mask: Array, maps: MapSet
) -> None:
    """Write one file or a pair, a slab at a time, so that no whole volume is ever built."""
    paired = len(paths) == 2
    no_extensions = bytes(4)
    header_bytes = _nifti_header(form, paired, space, maps).binaryblock + no_extensions
    if paired:
        with _opened(paths[0]) as file:
            file.write(header_bytes)
    with _opened(paths[-1]) as file:
        file.write(b"" if paired else header_bytes)
        for index in range(len(maps.columns)):
            unwritten = maps.row(index)
            for start in range(0, space.size, _SLAB_VOXELS):
                inside = mask[start : start + _SLAB_VOXELS]
                n_inside = np.count_nonzero(inside)
                slab = np.zeros(len(inside), maps.dtype)
                slab[inside] = unwritten[:n_inside]
                unwritten = unwritten[n_inside:]
                file.write(slab.data.cast("B"))


def _cifti_image(space: Space, full_maps: Array, maps: MapSet) -> Any:
    image: Any = nib.Nifti2Image(full_maps.reshape(1, 1, 1, 1, *full_maps.shape), None)
    intent = "ConnParcelScalr" if is_parcelled(space) else "ConnDenseScalar"
    image.header.set_intent(intent, name=intent)
    xml = scalar_xml(space, list(maps.columns))
    image.header.extensions.append(nib.nifti1.Nifti1Extension("cifti", xml))
    return image


def _gifti_image(space: Space, full_maps: Array, maps: MapSet) -> Any:
    meta = {"AnatomicalStructurePrimary": space.structure} if space.structure else {}
    arrays = [
        GiftiDataArray(values, maps.intent, meta={"Name": name})
        for name, values in zip(maps.columns, full_maps, strict=True)
    ]
    return nib.GiftiImage(darrays=arrays, meta=GiftiMetaData(meta))


def _overlay_image(space: Space, full_maps: Array, maps: MapSet) -> Any:
    frames = full_maps.T.reshape(space.size, 1, 1, -1)
    return nib.MGHImage(frames if len(full_maps) > 1 else frames[..., 0], np.eye(4))
