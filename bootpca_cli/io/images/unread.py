"""Says what a file is that is in none of the formats read, and how to convert it."""

import re
from typing import NoReturn

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.names import Name

_READ = "NIfTI, Analyze, MGH, FreeSurfer's surface data, AFNI BRIK, MINC, CIFTI or GIFTI"
_MATRIX = "Save a row for each person in one TSV or .npy file, and give that as --matrix."
_ITK = "Convert a volume with `c3d IN -o OUT.nii.gz`."
_MESH = "It serves as --mesh. As an image, give values on it, such as lh.thickness."
# What it is, its endings, how its content starts, and the remedy. An ending counts first.
_FORMATS = (
    ("an MRtrix image", "mif mih", rb"mrtrix image", "Convert it with `mrconvert IN OUT.nii`."),
    ("DICOM", "dcm ima", rb".{128}DICM", "Convert its folder with dcm2niix."),
    ("Philips PAR/REC", "par rec", rb"# === DATA DESCRIPTION", "Convert it with dcm2niix."),
    ("an ECAT image", "v", rb"MATRIX7", "Convert it with dcm2niix."),
    ("an NRRD image", "nrrd nhdr", rb"NRRD0", _ITK),
    ("a MetaImage", "mha mhd", rb"ObjectType *=", _ITK),
    ("a VTK file", "vtk vti vtp", rb"# vtk", f"{_ITK} Save values on a mesh as GIFTI."),
    ("a BrainVoyager file", "vmr v16 vmp vtc fmr smp mtc", b"", "Export it as NIfTI or GIFTI."),
    ("a SUMA dataset", "dset", b"", "Convert it with `ConvertDset -o_gii`."),
    ("a FreeSurfer paint file", "w", b"", "Convert it with `mri_surf2surf --src_type paint`."),
    ("a FreeSurfer surface mesh", "", rb"\xff\xff[\xfd-\xff]", _MESH),
    ("a surface mesh", "obj ply stl srf", b"", "Give values on it, as GIFTI or MGH."),
    ("a file of streamlines", "tck trk trx", b"", "Make a map of it, as with tckmap."),
    ("a MATLAB or R file", "mat rds rdata", rb"MATLAB \d", _MATRIX),
    ("a picture", "png jpg jpeg tif tiff", b"", "Give the volume that it was made from."),
    ("a table", "tsv csv xlsx npy", rb"\x93NUMPY", "Give it as --matrix, or as --table."),
    ("an HDF5 file", "h5 hdf5", rb"\x89HDF", "If it is MINC 2, end its name in .mnc."),
    ("an archive", "zip tar tgz 7z xz npz", rb"PK\x03\x04|.{257}ustar", "Unpack it first."),
    ("numbers as text, as CIVET writes them", "1d", rb"[-+\d\s.,eE]+\Z", _MATRIX),
    ("text", "", rb"[^\0]+\n[^\0]*\Z", "Give a list of images as --list, or a table as --matrix."),
)


def refuse(name: Name, otherwise: str = f"not an image. The formats read are {_READ}.") -> NoReturn:
    """Raise an error that names the file's format and a remedy, or else says `otherwise`."""
    with open_bytes(name.header) as stream:
        start = stream.read(512)
    by_ending = [
        (kind, remedy)
        for kind, endings, _, remedy in _FORMATS
        if name.ending[1:] in endings.split()
    ]
    by_content = [
        (kind, remedy)
        for kind, _, signature, remedy in _FORMATS
        if signature and re.match(signature, start, re.S)
    ]
    if candidates := by_ending + by_content:
        kind, remedy = candidates[0]
        raise BootpcaError(f"{name.given}: {kind}, which is not read as an image. {remedy}")
    raise BootpcaError(f"{name.given}: {otherwise}")
