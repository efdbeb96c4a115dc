"""Single images that go with a stack: masks, atlases and backgrounds."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, listing
from bootpca_cli.io.brain_models import Structure, same_volume
from bootpca_cli.io.images.entries import given_entries
from bootpca_cli.io.images.hemispheres import arranged
from bootpca_cli.io.images.stack import Stack, mismatch, note_placement, stack_of
from bootpca_cli.io.sides import other_side
from bootpca_cli.io.spaces import MESH_KINDS, UNCHANGED, Space, match
from bootpca_cli.messages import note, warn
from bootpca_cli.paths import Images


def open_single(image: Images, onto: Space | None = None, both_sides: bool = False) -> Stack:
    """For data of both hemispheres, one hemisphere's file brings the other that lies beside it."""
    entries = given_entries(image)
    source, both_sides = entries[0].source, both_sides or bool(onto and len(onto.meshes) > 1)
    if source and len(entries) == 1 and source.space.kind in MESH_KINDS and both_sides:
        folder, name = os.path.split(source.name.given)
        other = os.path.join(folder, other_side(name))
        if other_side(name) != name and os.path.lexists(other):
            selector = source.name.selector
            entries += given_entries(other + (f"[{selector}]" if selector else ""))
    stack = stack_of(arranged(entries, onto))
    if len(set(stack.files)) > 1:
        raise BootpcaError(
            f"{listing(list(dict.fromkeys(stack.files)), 3)}: one image is needed, or a left and a "
            "right hemisphere."
        )
    if stack.n != 1:
        file = stack.files[0]
        raise BootpcaError(
            f"{file}: has {stack.n} volumes where one is needed. Pick one, as in '{file},1'."
        )
    return stack


def read_on_grid(
    image: Images, reference: tuple[str, Space], resample: bool, remedy: str = ""
) -> tuple[Array, list[Path]]:
    """A mask or atlas in the reference's order, with 0 for what is not finite, and its files."""
    stack = open_single(image, reference[1])
    return on_grid(stack, finite_values(stack), reference, resample, remedy), stack.inputs


def finite_values(stack: Stack) -> Array:
    return np.asarray(np.nan_to_num(stack.load()[0], nan=0, posinf=0, neginf=0))


def on_grid(
    stack: Stack, values: Array, reference: tuple[str, Space], resample: bool, remedy: str
) -> Array:
    image, own, (name, space) = stack.files[0], stack.space, reference
    reordering = match(own, space)
    note_placement([(stack.reads[0].source, reordering or UNCHANGED)], name, space)
    if reordering:
        return reordering.apply(values)
    volumes = own.kind == space.kind == "volume"
    if volumes and resample:
        note(f"Resampled {image} to the grid of {name}, by nearest neighbour.")
        return resampled(values, own, space, order=0)
    carried = _by_structure(image, values, own.parted, space.parted)
    if carried is None:
        raise BootpcaError(mismatch(image, own, name, space) + remedy * volumes)
    return carried


def resampled(values: Array, space: Space, onto: Space, order: int) -> Array:
    from scipy.ndimage import affine_transform

    volume = values.reshape(space.shape, order="F")
    transform = np.linalg.solve(space.affine_mm, onto.affine_mm)
    moved = affine_transform(
        volume, transform, output_shape=onto.shape, order=order, mode="grid-constant", cval=0
    )
    return np.asarray(moved.ravel(order="F"))


def _by_structure(image: str, values: Array, space: Space, onto: Space) -> Array | None:
    """Values moved by structure and vertex, or by voxel; None if the two share no such places."""
    given, wanted = space.structures, onto.structures
    if len(given) == len(wanted) == 1 and not (given[0].name and wanted[0].name):
        given = [replace(given[0], name=wanted[0].name)]
    carried, uncovered = np.zeros(onto.size), []
    for place in wanted:
        if place.affine is None:
            parts = [part for part in given if part.name == place.name and part.affine is None]
        else:
            parts = [part for part in given if part.affine is not None]
        if any(part.grid != place.grid or not same_volume(part, place) for part in parts):
            return None
        whole = np.zeros(place.grid)
        for part in parts:
            whole[_subscripts(part)] = values[part.span]
        carried[place.span] = whole[_subscripts(place)]
        uncovered += [place.name] * (not parts)
    if len(uncovered) == len(wanted) or (uncovered and onto.halves):
        return None
    if uncovered:
        warn(f"{image} does not cover {listing(uncovered, 4)}, and counts as 0 there.")
    note(f"{image} was matched to the images by structure and vertex.")
    return carried


def _subscripts(structure: Structure) -> tuple[Array, ...]:
    return tuple(structure.indices.reshape(len(structure.indices), -1).T)
