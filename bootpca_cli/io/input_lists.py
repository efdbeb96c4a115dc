"""The list of files that a command read, by which Make knows when to run it again."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.files import check_readable
from bootpca_cli.io.staging import files_read, staged_file

_HEADING = b"# Read by bootpca\n"


def _check_replaceable(path: Path) -> None:
    if path.is_file() and path.stat().st_size and not check_readable(path).startswith(_HEADING):
        raise BootpcaError(
            f"{path} exists and is not a list of inputs. Choose another --save-inputs."
        )


@contextmanager
def saving_inputs(path: Path) -> Iterator[None]:
    """The list bears the time at which the command began, so a later change is newer."""
    _check_replaceable(path)
    read: list[Path] = []
    began, token = time.time(), files_read.set(read)
    try:
        yield
    finally:
        files_read.reset(token)
    _check_replaceable(path)  # the command itself may have written it
    with staged_file(path, read) as staging:
        lines = dict.fromkeys(os.fsencode(each) + b"\n" for each in read)
        staging.path(path.name).write_bytes(b"".join([_HEADING, *lines]))
        os.utime(staging.staged(path.name), (began, began))
