"""The `mask` step: write the voxels that pass a rule."""

import filecmp
from pathlib import Path

from bootpca_cli.engine.opening import open_engine
from bootpca_cli.errors import counted, series
from bootpca_cli.io.images.writers import named_format, write_maps
from bootpca_cli.io.names import resolve
from bootpca_cli.io.overwriting import starts_as
from bootpca_cli.io.records import Record
from bootpca_cli.io.staging import refuse_folder, staged_results
from bootpca_cli.messages import note
from bootpca_cli.pipeline.cohort.selection import choose_images
from bootpca_cli.pipeline.reading.bad_images import warn_of_cropped
from bootpca_cli.pipeline.reading.voxels import compute_mask, mask_map
from bootpca_cli.pipeline.recording import recorded_step
from bootpca_cli.steps.options.mask import Mask

# What NIfTI, GIFTI and CIFTI files say of themselves when `mask` has written them.
_IS_MASK_FILE = starts_as(rb".*(bootpca \S+ mask\0|<Value>mask</Value>|<MapName>mask</MapName>)")


@recorded_step(Mask)
def mask(options: Mask, record: Record) -> Path:
    """Write the voxels that are finite in every image and non-zero in enough of them."""
    output = Path(options.output)
    refuse_folder(output)
    cohort = choose_images(options.images, options.image_list, options)
    stack = cohort.source
    stem, file_format = named_format(stack.space, output.name, options.format)
    written = [output.with_name(name) for name in file_format.data_names(stem)]
    record.read(cohort.inputs)
    record.settle(stack.labels)

    def is_replaceable(path: Path) -> bool:
        # Binary is not enough: a lesion map is, and a shell pattern after -o would name one.
        if filecmp.cmp(path, staging.staged(path.name), shallow=False):
            return True
        return any(_IS_MASK_FILE(name.header) for name in resolve([path])[0])

    with (
        staged_results(written[0], "", record, is_replaceable) as staging,
        open_engine(options) as engine,
    ):
        voxels = compute_mask(engine, stack, options, options.resample_mask)
        assert voxels.coverage
        warn_of_cropped(stack.labels, voxels.coverage, voxels.count)
        record.read(voxels.files)
        paths = [staging.path(name) for name in file_format.names(stem)]
        write_maps(paths, file_format, stack.space, voxels.mask, mask_map(voxels.mask))
    note(f"Wrote {series(written)}: {counted(voxels.count, 'voxel')}.")
    return written[0]
