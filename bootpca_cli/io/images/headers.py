"""Reads and checks one image's header, whatever its format."""

from dataclasses import replace

from nibabel.gifti.parse_gifti_fast import GiftiParseError
from nibabel.minc1 import MincError

from bootpca_cli import limits
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import capacity
from bootpca_cli.io.images.afni import open_afni
from bootpca_cli.io.images.freesurfer import open_annot, open_label, open_morph
from bootpca_cli.io.images.gifti import open_gifti
from bootpca_cli.io.images.in_memory import open_in_memory
from bootpca_cli.io.images.mgh import open_mgh
from bootpca_cli.io.images.minc import open_minc
from bootpca_cli.io.images.nifti import open_nifti_or_analyze
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.names import Name
from bootpca_cli.io.sides import side_of
from bootpca_cli.io.spaces import MESH_KINDS, usable_affine

_TWO_SIDES = "The name and the stated structure give different hemispheres; the latter is used"
_READERS = {
    ".nii": open_nifti_or_analyze,
    ".hdr": open_nifti_or_analyze,
    ".mgh": open_mgh,
    ".mgz": open_mgh,
    ".head": open_afni,
    ".mnc": open_minc,
    ".gii": open_gifti,
    ".label": open_label,
    ".annot": open_annot,
}


def _open_by_content(name: Name) -> Source:
    return open_morph(name) or open_nifti_or_analyze(name)


def open_source(name: Name) -> Source:
    """Read and check an image's header, and add the surface and hemisphere that its name gives."""
    try:
        reader = _READERS.get(name.ending, _open_by_content)
        source = reader(name) if name.image is None else open_in_memory(name)
    except BootpcaError:
        raise
    except (GiftiParseError, MincError, NotImplementedError) as error:  # sound, but unusual
        raise BootpcaError(f"{name.given}: cannot be read ({error}).") from None
    except Exception as error:  # a damaged header shows in many ways
        raise BootpcaError(f"{name.given}: the header is corrupt ({error}).") from None
    _check(source)
    space = source.space.named(name.given)
    warnings = list(source.warnings)
    if space.kind in MESH_KINDS and (side := side_of(name.header.name)):
        space = space.on_side(side)
        if space.side not in (side, ""):
            warnings.append(_TWO_SIDES)
    return replace(source, space=space, warnings=warnings)


def _check(source: Source) -> None:
    """Refuse a source whose type, size or affine cannot be used."""
    file = source.name.given
    space = source.space
    if source.dtype.kind not in "iuf":
        kind = "complex" if source.dtype.kind == "c" else "RGB"
        raise BootpcaError(f"{file}: holds {kind} data. Convert it to one real value a voxel.")
    if min(*space.shape, source.count) < 1:
        raise BootpcaError(f"{file}: the header gives a dimension below 1. The file is corrupt.")
    needed = source.offset + source.count * source.volume_bytes
    if source.loader is None and needed > capacity(source.name.data):
        raise BootpcaError(
            f"{source.name.data}: truncated or corrupt; the header claims {needed:,} bytes, more "
            f"than a file of {source.name.data.stat().st_size:,} can hold. Copy or make it again."
        )
    if space.size > limits.MAX_VOXELS or source.count > limits.MAX_IMAGES:
        raise BootpcaError(
            f"{file}: {source.count:,} volumes of {space.size:,} voxels; the limits are "
            f"{limits.MAX_IMAGES:,} and {limits.MAX_VOXELS:,}."
        )
    if not usable_affine(space.affine):
        raise BootpcaError(f"{file}: its affine is singular or not finite. Mend the header.")
