"""Compares two folders of outputs, reading each file as what it is."""

import hashlib
import io
import re

import h5py
import nibabel as nib
import numpy as np
from PIL import Image

from benchmarks.differences.page import Page
from benchmarks.differences.values import (
    compare_names,
    compare_records,
    compare_tables,
    parsed,
    under,
)

_IMAGE_ENDINGS = (".nii", ".nii.gz", ".img", ".img.gz", ".hdr", ".hdr.gz", ".gii", ".mgh")
_HALF_STEP = 2**-10  # the most by which two neighbouring numbers in half precision differ


def files_in(folder):
    """Hidden ones too."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def compare_folders(earlier, now, tolerance):
    earlier_files = files_in(earlier)
    now_files = files_in(now)
    yield from compare_names(earlier_files, now_files, "file")
    for name in earlier_files:
        if name not in now_files:
            continue
        try:
            yield from under(name, compare_files(earlier / name, now / name, tolerance))
        except Exception as error:  # One broken output must not hide the other differences.
            yield f"{name}: could not be compared: {type(error).__name__}: {error}"


def compare_files(earlier, now, tolerance):
    if earlier.name.startswith(".bootpca-"):  # a record, named after the file that it describes
        return compare_records(parsed(_text(earlier)), parsed(_text(now)), tolerance)
    if earlier.suffix == ".tsv":
        return compare_tables(_text(earlier), _text(now), tolerance)
    if earlier.suffix == ".png":
        return _compare_pictures(earlier.read_bytes(), now.read_bytes())
    if earlier.suffix == ".html":
        return _compare_pages(Page(_text(earlier)), Page(_text(now)), tolerance)
    return compare_records(_content(earlier), _content(now), tolerance)


def _text(path):
    """With its line endings as they are."""
    return path.read_bytes().decode("utf-8")


def _content(path):
    if path.name.endswith(_IMAGE_ENDINGS):
        return _image(nib.load(path))
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return _hdf5(file)
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return {name: _plain(array) for name, array in arrays.items()}
    if path.suffix == ".npy":
        return _plain(np.load(path))
    if path.suffix == ".svg":
        # Matplotlib names an SVG's clipping paths, markers and images at random.
        drawing = re.sub(r'(?<=["#])(p|m|image|C\w+_|Im_image)[0-9a-f]{10}\b', "", _text(path))
        return {"digest of the drawing": hashlib.sha256(drawing.encode()).hexdigest()[:8]}
    if path.suffix == ".pdf":
        return {"digest of the drawing": hashlib.sha256(path.read_bytes()).hexdigest()[:8]}
    return parsed(_text(path))


def _plain(value):
    """Numbers stay an array, and texts become strings, or the records that they spell."""
    array = np.asarray(value)
    if array.dtype.kind not in "OSU":
        return array
    if array.ndim:
        return [_plain(entry) for entry in array]
    text = array.item()
    return parsed(text.decode() if isinstance(text, bytes) else text)


def _hdf5(node):
    if isinstance(node, h5py.Group):
        content = {name: _hdf5(child) for name, child in node.items()}
    elif node.attrs:
        content = {"values": _plain(node[()])}
    else:
        return _plain(node[()])
    content["attributes"] = {name: _plain(value) for name, value in node.attrs.items()}
    return content


def _header(header):
    """Every field, among them the data type, the intent, the description and both transforms."""
    return {name: _plain(header[name]) for name in header}


def _image(image):
    if isinstance(image, nib.GiftiImage):
        maps = [
            {"values": array.data, "intent": array.intent, "meta": dict(array.meta)}
            for array in image.darrays
        ]
        return {"maps": maps, "meta": dict(image.meta)}
    content = {"format": type(image).__name__, "values": np.asarray(image.dataobj)}
    if isinstance(image, nib.Cifti2Image):
        content["header"] = _header(image.nifti_header)
        content["axes"] = image.header.to_xml().decode().replace("><", ">\n<")
    else:
        extensions = getattr(image.header, "extensions", ())
        content["header"] = _header(image.header)
        content["affine"] = image.affine
        content["extensions"] = [_plain(each.content) for each in extensions]
    return content


def _compare_pictures(earlier, now):
    if earlier == now:
        return
    old, new = (np.asarray(Image.open(io.BytesIO(png)).convert("RGBA")) for png in (earlier, now))
    if old.shape != new.shape:
        yield f"size in pixels {old.shape[1::-1]} -> {new.shape[1::-1]}"
    elif (differs := (old != new).any(axis=-1)).any():
        yield f"{differs.sum():,} of {differs.size:,} pixels differ"


def _compare_pages(earlier, now, tolerance):
    yield from compare_records(earlier.text, now.text, tolerance)
    yield from compare_records(earlier.data, now.data, tolerance)
    arrays = compare_records(earlier.viewer_arrays, now.viewer_arrays, max(tolerance, _HALF_STEP))
    yield from under("viewer's arrays", arrays)
    earlier_names = [name for name, _ in earlier.pictures]
    now_names = [name for name, _ in now.pictures]
    if earlier_names != now_names:
        yield from under("pictures", compare_records(earlier_names, now_names, tolerance))
        return
    for (name, old), (_, new) in zip(earlier.pictures, now.pictures, strict=True):
        yield from under(f"picture {name}", _compare_pictures(old, new))
