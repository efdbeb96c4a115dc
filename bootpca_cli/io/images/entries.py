"""The images that a command was given, one entry each, before any is left out."""

from collections.abc import Iterator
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

_FEW = 50


@dataclass(frozen=True)
class Entry:
    """One image, or a name that gave none. Its fault counts only if the image is used."""

    file: str
    label: str  # the file, with [volume] where it has several
    source: Source | None = None
    volume: int = 0
    problem: str = ""


def given_entries(
    images: Images | None, image_list: Images | None = None, most: int | None = None
) -> list[Entry]:
    most = most or limits.MAX_IMAGES
    given = as_list(images)
    for path in as_list(image_list):
        given += names.read_list(readable(path))
    if not given:
        raise UsageError("No images were given. Name them, or use --list FILE.")
    if len(given) > 2 * most:
        raise BootpcaError(f"{len(given):,} images were given; the limit is {most:,}.")
    opened: dict[Path, Source] = {}
    entries: list[Entry] = []
    found = list(names.resolve_each(given))
    for name in track(found, len(found), "Opening images") if len(found) > _FEW else found:
        file = printable(name.given)
        try:
            if isinstance(name, names.Unusable):
                raise BootpcaError(name.problem)
            if name.data not in opened:
                opened[name.data] = open_source(name)
            entries += _volumes(file, replace(opened[name.data], name=name))
        except BootpcaError as error:
            entries.append(Entry(file, file, problem=str(error)))
        if len(entries) > 2 * most:
            raise BootpcaError(f"Too many images were given; the limit is {most:,}.")
    if not entries:
        raise BootpcaError(f"{given[0]}: not an image.")
    return entries


def _volumes(file: str, source: Source) -> Iterator[Entry]:
    selector, labels = source.name.selector, source.labels[: source.count]
    by_label = bool(selector and selector in labels and not selector.isdecimal())
    for volume in select(file, selector, source.count, labels):
        label = f"{file}[{selector if by_label else volume}]" if source.count > 1 else file
        moved = source.placements.get(volume)
        yield Entry(file, label, replace(source, space=moved) if moved else source, volume)
