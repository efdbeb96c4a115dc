"""CIFTI files of values on grayordinates or parcels."""

from dataclasses import replace
from typing import Any

import nibabel as nib

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import open_bytes
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.spaces import Space


def as_cifti(source: Source) -> Source:
    axes: Any = nib.cifti2.cifti2_axes
    with open_bytes(source.name.header) as stream:
        header: Any = nib.cifti2.parse_cifti2._Cifti2AsNiftiHeader.from_fileobj(stream)
    matrix = next(found for found in header.extensions if found.get_code() == 32).get_content()
    maps, places = matrix.get_axis(0), matrix.get_axis(1)
    located = (axes.BrainModelAxis, axes.ParcelsAxis)
    if isinstance(maps, located) or not isinstance(places, located):
        raise BootpcaError(f"{source.name.given}: a connectivity matrix. Give dscalar or dtseries.")
    if tuple(header.get_data_shape()[4:]) != (len(maps), len(places)):
        raise BootpcaError(
            f"{source.name.given}: its CIFTI axes do not fit its data. It is corrupt."
        )
    xml = axes.to_header((axes.ScalarAxis([""]), places)).to_xml().decode()
    space = Space("cifti", (len(places),), detail=xml)
    timed = isinstance(maps, axes.SeriesAxis)
    return replace(source, space=space, count=len(maps), interleaved=True, timed=timed)
