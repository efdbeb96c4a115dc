"""Names places in MNI space from the Harvard-Oxford atlas, where FSL or nilearn has left a copy.

nilearn lays out its copy as FSL does. Nothing is downloaded.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from nibabel.affines import apply_affine

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.images.regrid import open_single
from bootpca_cli.io.tables.atlas_names import read_atlas_names
from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.messages import warn

_USUAL_FOLDERS = ("~/nilearn_data/fsl", "/usr/local/fsl", "/usr/share/fsl", "/opt/fsl", "~/fsl")
_PARTS = {"cort": "Cortical", "sub": "Subcortical"}
# The subcortical part also has these broad labels, to which a named gyrus is preferred.
_BROAD_LABELS = ("Cerebral Cortex", "Cerebral White Matter")
HOW_TO_GET_ONE = (
    "To name the peaks, give `--atlas`, or set FSLDIR to where FSL is installed, or run nilearn's "
    "`datasets.fetch_atlas_harvard_oxford('cort-maxprob-thr25-1mm')` once, and render again."
)


def _fsl_folders() -> Iterator[Path]:
    """Yield the folders that may hold `data/atlases`, those that the user has named first."""
    nilearn_folders = [
        folder
        for variable in ("NILEARN_SHARED_DATA", "NILEARN_DATA")
        for folder in os.environ.get(variable, "").split(os.pathsep)
    ]
    names = [
        os.environ.get("FSLDIR"),
        *(f"{folder}/fsl" for folder in nilearn_folders if folder),
        *_USUAL_FOLDERS,
    ]
    return (Path(os.path.expanduser(name)) for name in names if name)


@dataclass(frozen=True)
class _Labels:
    """One part of the atlas: each voxel's most probable region, where that has 25% or more."""

    numbers: Array  # (x, y, z)
    affine: Array
    names: dict[int, str]
    files: tuple[Path, Path]

    @classmethod
    def find(cls, atlases: Path, part: str) -> Self | None:
        names_path = atlases / f"HarvardOxford-{_PARTS[part]}.xml"
        for size in ("1mm", "2mm"):
            path = atlases / "HarvardOxford" / f"HarvardOxford-{part}-maxprob-thr25-{size}.nii.gz"
            if os.path.isfile(path) and os.path.isfile(names_path):
                stack = open_single(path)
                numbers = stack.load()[0].astype(np.int16).reshape(stack.space.shape, order="F")
                names = read_atlas_names(names_path, [int(numbers.max())])
                return cls(numbers, stack.space.affine_mm, names, (path, names_path))
        return None

    def at(self, millimetres: Array) -> list[str | None]:
        voxels = apply_affine(np.linalg.inv(self.affine), millimetres).round().astype(int)
        clipped = voxels.clip(0, np.array(self.numbers.shape) - 1)
        numbers = self.numbers[tuple(clipped.T)] * (voxels == clipped).all(axis=1)
        return [self.names.get(number) for number in numbers.tolist()]


@dataclass(frozen=True)
class InstalledAtlas:
    """The cortical and subcortical parts of the atlas, or whichever of them is on this machine."""

    parts: dict[str, _Labels]

    @classmethod
    def find(cls) -> Self | None:
        """Read the first copy that there is. One that is damaged is passed over, with a warning."""
        for folder in _fsl_folders():
            try:
                found = {part: _Labels.find(folder / "data" / "atlases", part) for part in _PARTS}
            except BootpcaError as error:
                warn(f"This atlas cannot name the peaks. {error}")
                continue
            if parts := {part: labels for part, labels in found.items() if labels}:
                return cls(parts)
        return None

    @property
    def files(self) -> list[Path]:
        """The files that were read."""
        return [file for labels in self.parts.values() for file in labels.files]

    @property
    def described(self) -> str:
        """A sentence for the caption of a table whose peaks it has named."""
        kinds = " and ".join(_PARTS[part].lower() for part in self.parts)
        return (
            f"Regions are the most probable ones, above 25%, in FSL's Harvard-Oxford {kinds} "
            "atlas, which was found on this machine. `--atlas` names another."
        )

    def names_at(self, millimetres: Array) -> list[str]:
        """Name the region at each place (m, 3), or give MISSING."""
        unnamed = [None] * len(millimetres)
        gyri, structures = (
            self.parts[part].at(millimetres) if part in self.parts else unnamed for part in _PARTS
        )
        names = []
        for x, gyrus, structure in zip(millimetres[:, 0], gyri, structures, strict=True):
            if gyrus and x:  # the atlas gives a side to its subcortical structures alone
                gyrus = f"{'Left' if x < 0 else 'Right'} {gyrus}"
            is_broad = structure is None or structure.endswith(_BROAD_LABELS)
            names.append((gyrus if is_broad else None) or structure or MISSING)
        return names
