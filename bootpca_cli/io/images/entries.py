"""The images that a command was given, one entry each, before any is left out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bootpca_cli import limits
from bootpca_cli.errors import BootpcaError, UsageError
from bootpca_cli.io import names
from bootpca_cli.io.images.headers import open_source
from bootpca_cli.io.images.sources import Source
from bootpca_cli.io.selectors import select
from bootpca_cli.io.text import printable
from bootpca_cli.messages import track
from bootpca_cli.paths import Images, as_list, readable

_MOST_WITHOUT_PROGRESS = 50  # files that are opened without a progress bar


@dataclass(frozen=True)
class Entry:
    """One image, or a name that gave none. Its problem counts only if the image is used."""

    file: str
    label: str  # the file, with [volume] where it has several
    source: Source | None = None
    volume: int = 0
    problem: str = ""
    listed_in: str = ""  # the list that names it


def open_entries(
    images: Images | None, image_list: Images | None = None, most: int | None = None
) -> list[Entry]:
    """Open the images that are named directly or in list files, with an entry for each volume.

    `most` is the limit on images. Twice as many entries are allowed, as two hemispheres may yet be
    joined into one image.
    """
    most = most or limits.MAX_IMAGES
    by_list = [("", as_list(images))]
    by_list += [(str(path), [*names.read_list(readable(path))]) for path in as_list(image_list)]
    requested = [name for _, of_list in by_list for name in of_list]
    if not requested:
        raise UsageError("No images were given. Name them, or use --list FILE.")
    if len(requested) > 2 * most:
        raise BootpcaError(f"{len(requested):,} images were given; the limit is {most:,}.")

    sources: dict[Path, Source] = {}
    entries: list[Entry] = []
    resolved = [(path, name) for path, of_list in by_list for name in names.resolve_each(of_list)]
    for listed_in, name in _with_progress(resolved):
        file = printable(name.given)
        try:
            if isinstance(name, names.Unusable):
                raise BootpcaError(name.problem)
            if name.data not in sources:
                sources[name.data] = open_source(name)
            volumes = _volume_entries(file, replace(sources[name.data], name=name))
            entries += (
                [replace(each, listed_in=listed_in) for each in volumes] if listed_in else volumes
            )
        except BootpcaError as error:
            entries.append(Entry(file, file, problem=str(error), listed_in=listed_in))
        if len(entries) > 2 * most:
            raise BootpcaError(f"Too many images were given; the limit is {most:,}.")
    if not entries:
        raise BootpcaError(f"{requested[0]}: not an image.")
    return entries


def _with_progress(
    resolved: list[tuple[str, names.Name | names.Unusable]],
) -> Iterable[tuple[str, names.Name | names.Unusable]]:
    if len(resolved) > _MOST_WITHOUT_PROGRESS:
        return track(resolved, len(resolved), "Opening images")
    return resolved


def _volume_entries(file: str, source: Source) -> Iterator[Entry]:
    """Yield an entry for each volume that the name's selector picks."""
    selector = source.name.selector
    labels = source.labels[: source.count]
    by_label = bool(selector and selector in labels and not selector.isdecimal())
    for volume in select(file, selector, source.count, labels):
        label = file
        if source.count > 1:
            label += f"[{selector if by_label else volume}]"
        placement = source.placements.get(volume)
        volume_source = replace(source, space=placement) if placement else source
        yield Entry(file, label, volume_source, volume)
