"""A series of volumes as it is stored, and what its values alone say of it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.text import natural
from bootpca_cli.messages import warn

_QUICK_BYTES = 256 << 20  # so much is read in well under a second
_NEGATIVE_SHARE = 0.1  # of a volume's values, from which it is a residual and no intensity


@dataclass(frozen=True)
class Scan:
    """A 4D file, or a run of 3D files, which has the name of the first."""

    name: str
    length: int
    sources: Sequence[Source] = field(compare=False)  # the one file, or each in turn

    @property
    def header_tr(self) -> float | None:
        """The repetition time that the first file's header gives, in seconds."""
        source = self.sources[0]
        return source.tr or (source.read_tr(source) if source.read_tr else None)

    @property
    def has_regions(self) -> bool:
        """Whether its variables are regions, which are few and have names."""
        space = self.sources[0].space
        return space.is_table or space.parcelled

    def volumes(self) -> Iterator[Array]:
        """Yield each volume's values, which are valid until the next is read."""
        for source in self.sources:
            for volume, stored in enumerate(source.read(range(source.count))):
                yield source.scaled(stored, volume)


def is_blank(volume: Array) -> bool:
    """Say whether a volume holds nothing but zeros and gaps."""
    # A sample of its values nearly always settles it.
    return not (np.nan_to_num(volume[::97]).any() or np.nan_to_num(volume).any())


def blank_volumes(scan: Scan) -> Array:
    """Say whether each volume (length,) is blank. A fault in the file is left for the long read."""
    with suppress(BootpcaError):
        return np.array([is_blank(volume) for volume in scan.volumes()])
    return np.zeros(scan.length, bool)


def may_hold_blanks(scans: Sequence[Scan]) -> bool:
    """Say whether to search images for blank volumes, which means reading them once more.

    Programs put zeros for censored volumes only in residuals. Other runs are searched if they are
    small.
    """
    if sum(scan.length * scan.sources[0].volume_bytes for scan in scans) <= _QUICK_BYTES:
        return True
    source = scans[0].sources[0]
    with suppress(BootpcaError):
        first = np.nan_to_num(source.scaled(next(source.read([0])), 0))
        return bool(np.count_nonzero(first < 0) >= _NEGATIVE_SHARE * np.count_nonzero(first))
    return False


def check_time_order(files: Sequence[str]) -> None:
    """Refuse the 3D files of a run if they were sorted as text, and warn of any other disorder."""
    pairs = [(earlier, later) for earlier, later in pairwise(files) if earlier != later]
    for earlier, later in pairs:
        if natural(later) < natural(earlier):
            disorder = f"{earlier} comes before {later}, and the files' order is taken for time."
            if all(first < second for first, second in pairs):
                raise BootpcaError(
                    f"{disorder} Pad their numbers with zeros, or name them in order with --list."
                )
            warn(f"{disorder} Check that order.")
            return
