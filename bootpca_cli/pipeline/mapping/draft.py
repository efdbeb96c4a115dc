"""A command's results in the making: its maps, its tables and the facts of its record.

A `Draft` keeps them in memory. A `FolderDraft` keeps the maps in a scratch file, and is written to
a folder once it is complete.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.edges import as_square
from bootpca_cli.io.images.regrid import read_on_grid
from bootpca_cli.io.images.writers import Format, MapSet, choose_format, write_maps
from bootpca_cli.io.overwriting import check_free, files_written_by
from bootpca_cli.io.records import Record
from bootpca_cli.io.scratch import RowsInMemory, Scratch, ScratchRows
from bootpca_cli.io.spaces import Space
from bootpca_cli.io.staging import Staging, staged_results
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.tsv import Columns, read_tsv, write_tsv
from bootpca_cli.messages import logger, note
from bootpca_cli.paths import PathLike, as_list
from bootpca_cli.pipeline.mapping.jobs import Layout, MapJob, compute_maps, keep_largest, rows_of
from bootpca_cli.pipeline.mapping.options import ImageOptions
from bootpca_cli.pipeline.reading.gaps import missing_shares
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.reading.voxels import mask_map


class Draft:
    """Results that are gathered in memory."""

    def __init__(self, engine: Engine, command: str, store: Store, record: Record) -> None:
        self.engine = engine
        self.command = command
        self.store = store
        self.record = record  # of the settings and the inputs
        self.dtype = store.space.map_dtype
        self.maps: dict[str, MapSet] = {}
        self.maxima: dict[str, Array] = {}  # see `MapJob`
        self.tables: dict[str, dict[str, Array | list[Any]]] = {}  # those that stay in memory
        self.facts: dict[str, Any] = {}  # what the command adds to its record

    def table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """Add the table of that file name."""
        self.tables[name] = {
            heading: values if isinstance(values, np.ndarray) else list(values)
            for heading, values in columns.items()
        }

    def file(self, name: str, write: Callable[[Path], object]) -> None:
        """Add a file that only later commands read, and that results in memory do without."""

    def image(self, stem: str, form: Format, space: Space, maps: MapSet) -> None:
        """Add an image in another space than the data's, which only the report reads."""

    def check_free(self, layout: Layout) -> None:
        """Refuse, before the work, maps whose files could not be written."""

    def is_taken(self, stem: str) -> bool:
        """Say whether an image of this name is in the way: an input, or not this command's."""
        return False

    def scratch_rows(self, name: str, rows: int, dtype: type[np.generic]) -> Scratch:
        """Make room for so many maps."""
        return RowsInMemory(np.empty((rows, self.store.sample.p), dtype))

    def compute(self, job: MapJob, label: str) -> None:
        """Add the maps of one pass over the data."""
        self.check_free(job.layout)
        scratch = self.scratch_rows(next(iter(job.layout)), job.count, self.dtype)
        data = PreparedData.of(self.store)
        parts = compute_maps(self.engine, data, job, label, self.dtype)
        for part, chunk in zip(parts, data.chunks, strict=True):
            scratch.write_rows(0, part.maps, chunk.span.start)
            keep_largest(self.maxima, part.maxima)
            self.note_kernels(part.kernels)
        self.add_rows(scratch, job.layout)

    def note_kernels(self, name: str) -> None:
        """Record that these kernels ran, and say so under -v."""
        so_far = self.facts.get("kernels", [])
        if name not in so_far:
            logger.debug("Kernels: %s", name)
            self.facts["kernels"] = sorted([*so_far, name])

    def add_rows(self, scratch: Scratch, layout: Layout) -> None:
        """Add the maps that lie in scratch rows, in the order of the layout."""
        for name, rows in rows_of(layout).items():
            intent = "z score" if name.endswith("_z") else "none"
            row = _shifted(scratch.row, rows.start)
            self.maps[name] = MapSet(name, layout[name], row, intent=intent)

    def add_mean(self, name: str) -> None:
        """Add the mean image, which figures are drawn over."""
        mean = self.store.read_mean().astype(self.dtype)
        self.maps[name] = MapSet(name, ["mean"], lambda _: mean, series=False)

    def add_missing_share(self) -> None:
        """Add the map of the share of the images that lack each voxel, if gaps were filled."""
        if self.store.preparation.fills:
            shares = missing_shares(PreparedData.of(self.store)).astype(self.dtype)
            name = "missing_share"
            self.maps[name] = MapSet(name, [name], lambda _: shares, series=False)

    def add_mask(self) -> None:
        """Add the map `mask`."""
        self.maps["mask"] = mask_map(self.store.mask)

    def all_facts(self) -> dict[str, Any]:
        """Give the facts that every record has of its cohort, and then the command's own."""
        store = self.store
        excluded = [
            {"image": entry["image"], "reason": entry["reason"]} for entry in store.cohort.excluded
        ]
        return {
            "n": store.sample.images,
            "p": store.sample.p,
            "rank": store.sample.rank,
            "space": store.space.kind,
            "orientation_guessed": store.space.guessed,
            "structures": [structure.name for structure in store.space.structures],
            "excluded": excluded,
            **({"runs": store.runs_in_brief} if store.cohort.series else {}),
            **({"connectomes": store.connectomes_in_brief} if store.space.has_edges else {}),
            **({"filled": store.provenance["filled"]} if store.preparation.fills else {}),
            **({"part_of": store.whole.sample.images} if store.whole else {}),
            "svd_content_id": store.content_id,
            "svd_settings": store.provenance["settings"],
            **self.facts,
        }


class FolderDraft(Draft):
    """Results that are staged for a folder."""

    def __init__(
        self, engine: Engine, command: str, store: Store, staging: Staging, options: ImageOptions
    ) -> None:
        super().__init__(engine, command, store, staging.record)
        self.staging = staging
        self.format = choose_format(store.space, options.format)
        self.split = options.split and not store.space.is_table
        self.squares = options.split and store.space.has_edges
        self.map_files: dict[str, list[str]] = {}

    def table(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """Stage the table of that file name."""
        write_tsv(self.staging.path(name), columns)

    def written(self, name: str) -> Columns:
        """Read a table back, for a figure that the report draws from the same file."""
        return read_tsv(self.staging.staged(name))

    def file(self, name: str, write: Callable[[Path], object]) -> None:
        """Stage a file, by calling `write` with its path."""
        write(self.staging.path(name))

    def image(self, stem: str, form: Format, space: Space, maps: MapSet) -> None:
        """Stage an unmasked image in another space than the data's."""
        paths = [self.staging.path(name) for name in form.names(stem)]
        write_maps(paths, form, space, np.ones(space.size, bool), maps)

    def check_free(self, layout: Layout) -> None:
        """Refuse maps that would replace another's files. Split maps are not checked here."""
        names = [file for name in layout for file in self.format.names(name)]
        check_free(self.staging.folder, self.command, [] if self.split else names)

    def scratch_rows(self, name: str, rows: int, dtype: type[np.generic]) -> ScratchRows:
        """Make room for so many maps in a scratch file, if the disk can hold them twice."""
        p = self.store.sample.p
        self.staging.require_space(2 * rows * p * np.dtype(dtype).itemsize, f"{rows} maps")
        return ScratchRows.create(self.staging.scratch(name), rows, p, dtype)

    def add_mask(self) -> None:
        """Add the map `mask`, unless the user keeps the same mask under this very name."""
        mask_files = map(Path, as_list(self.store.provenance["settings"]["mask"]))
        self.record.read(path for path in mask_files if path.exists())
        if self._has_users_mask():
            self.record.read(self.staging.folder / file for file in self.format.names("mask"))
            self.map_files["mask"] = self.format.data_names("mask")
            return
        self.check_free({"mask": ()})
        super().add_mask()

    def _has_users_mask(self) -> bool:
        if self.store.space.is_table or not self.is_taken("mask"):
            return False
        paths = [self.staging.folder / file for file in self.format.data_names("mask")]
        with suppress(BootpcaError):
            values = read_on_grid(paths, self.store.reference, resample=False)[0]
            return np.array_equal(values != 0, self.store.mask)
        return False

    def is_taken(self, stem: str) -> bool:
        """Say whether the folder has such an image that is an input, or not this command's."""
        folder = self.staging.folder
        present = [name for name in self.format.names(stem) if (folder / name).exists()]
        written = files_written_by(folder, self.command) if present else ()
        return any(self.staging.is_input(name) or name not in written for name in present)

    def _images(self, name: str) -> Iterator[tuple[str, MapSet]]:
        """Yield the stem and maps of each image that a set is written as: with --split, many."""
        maps = self.maps[name]
        if not (self.split and maps.series):
            yield name, maps
            return
        digits = max(2, len(str(len(maps.columns))))
        for index, column in enumerate(maps.columns):
            single = replace(maps, columns=[column], row=_shifted(maps.row, index), series=False)
            yield f"{name}_{index + 1:0{digits}d}", single

    def _write_squares(self) -> None:
        """Stage each map of edges as a square table too, which has the regions on both sides."""
        regions = self.store.space.region_names
        edges = np.full(self.store.space.size, np.nan)
        corner = "region" if "region" not in regions else ""
        for name, maps in self.maps.items():
            digits = max(2, len(str(len(maps.columns))))
            for index in range(len(maps.columns) if maps.series else 0):
                edges[self.store.mask] = maps.row(index)
                columns = dict(zip(regions, as_square(edges), strict=True))
                self.table(f"{name}_{index + 1:0{digits}d}.tsv", {corner: regions, **columns})

    def write_maps(self) -> None:
        """Stage every map, several at a time."""
        jobs = []
        for name in self.maps:
            for stem, maps in self._images(name):
                paths = [self.staging.path(file) for file in self.format.names(stem)]
                self.map_files.setdefault(name, []).extend(self.format.data_names(stem))
                jobs.append((paths, maps))
        if self.squares:
            self._write_squares()
        if not jobs:
            return
        store = self.store

        def write(_: None, job: tuple[list[Path], MapSet]) -> None:
            paths, maps = job
            write_maps(paths, self.format, store.space, store.mask, maps)

        list(self.engine.local().map(write, None, jobs, "Writing maps", 10 * store.sample.p))


def _shifted(row: Callable[[int], Array], first: int) -> Callable[[int], Array]:
    """Make a reader of rows that counts from row `first`."""
    return lambda index: row(first + index)


@contextmanager
def folder_draft(
    options: StepOptions, path: PathLike, command: str, store: Store, record: Record
) -> Iterator[FolderDraft]:
    """Give a draft to fill, then write its maps and, last, its record `<command>.json`.

    It settles the record, so whatever bears on the result must be in that by now. If the output is
    up to date, or this is a dry run, the block never runs: `recorded_step` catches what is raised.
    """
    record.follow(store.path, store.provenance)
    record.settle()
    images = options if isinstance(options, ImageOptions) else ImageOptions()
    with staged_results(Path(path), command, record) as staging, open_engine(options) as engine:
        draft = FolderDraft(engine, command, store, staging, images)
        yield draft
        draft.write_maps()
        staging.facts = draft.all_facts() | {"maps": draft.map_files}
    note(f"Wrote {len(staging.names)} files in {path}.")
