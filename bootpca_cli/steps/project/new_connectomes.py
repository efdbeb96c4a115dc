"""Opens new matrices or runs, to be scored on a sample of connectomes."""

import os
from collections.abc import Sequence

from bootpca_cli.errors import UsageError
from bootpca_cli.io.edges import has_any_edge
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.names import resolve, split_extension
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.matrices import Layout
from bootpca_cli.messages import warn
from bootpca_cli.paths import PathLike, as_list
from bootpca_cli.pipeline.cohort.selection import (
    AsRuns,
    Chosen,
    choose_images,
    choose_series,
)
from bootpca_cli.pipeline.connectomes.choosing import choose_matrices
from bootpca_cli.pipeline.connectomes.from_runs import Regions, as_connectomes
from bootpca_cli.pipeline.connectomes.options import ConnectomeOptions
from bootpca_cli.pipeline.runs.options import RunOptions
from bootpca_cli.steps.options.project import Project


def open_connectomes(
    store: Store, options: Project, cleaning: RunOptions, needed: Sequence[str]
) -> Chosen[Stack]:
    """Open new matrices or runs. They are of the sample's kind, unless an option says otherwise."""
    settings = store.provenance["settings"]
    kind = options.connectivity or (None if options.connectomes else settings["connectivity"])
    inputs = [*as_list(options.connectomes), *as_list(options.images)]
    of_sample = settings["connectivity"]
    if kind and of_sample not in (None, kind):
        raise UsageError(f"The sample was made with --connectivity {of_sample}, so leave that out.")
    if of_sample and not (kind or options.fisher_z):
        warn(f"The sample has Fisher's z of --connectivity {of_sample}. So must these matrices.")
    if not kind:
        if not inputs:
            raise UsageError(f"{store.path} was made from connectomes, so give new ones.")
        transforms = ConnectomeOptions(
            fisher_z=options.fisher_z or settings["fisher_z"],
            log_counts=options.log_counts or settings["log_counts"],
        )
        return choose_matrices(inputs, transforms, options, needed, store.space)

    runs = AsRuns(cleaning, settings["runs"], of_sample=False, are_observations=True)
    if inputs and not split_extension(os.fspath(inputs[0]))[1] and not _is_image(inputs[0]):
        layout = Layout(
            (), (), settings["header"], bool(options.transpose or settings["transpose"])
        )
        volumes = choose_series(inputs, layout, options, needed, runs)
    else:
        volumes = choose_images(inputs, options.image_list, options, needed, runs=runs)
    names = ("atlas", "atlas_names", "resample_atlas")
    atlas = (
        options if options.atlas else ConnectomeOptions(**{name: settings[name] for name in names})
    )
    regions = Regions.of(volumes.source, atlas, settings["mask"])
    regions = regions.as_in(store.space.region_names, volumes.files[0])
    return as_connectomes(volumes, regions, kind, has_any_edge(store.mask))


def _is_image(name: PathLike) -> bool:
    """Say whether a name with no extension of an image stands for one all the same."""
    return any(
        found.image is not None or split_extension(found.header.name)[1]
        for found in resolve([name])[0]
    )
