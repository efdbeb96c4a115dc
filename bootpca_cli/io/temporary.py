"""The temporary folder in which objects that were given in Python are read as files."""

import atexit
import shutil
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootpca_cli.paths import HELD_FOLDER


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A new folder, whose removal never hides the error that ended the block."""
    folder = Path(tempfile.mkdtemp(prefix=HELD_FOLDER))
    try:
        yield folder
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            # Windows cannot remove a file that is mapped, and the traceback keeps maps alive.
            traceback.clear_frames(error.__traceback__)
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
