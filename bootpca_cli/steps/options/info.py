"""The options of `info`."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from bootpca_cli.declaration import Argument, Flag, Options
from bootpca_cli.paths import PathLike


@dataclass(frozen=True)
class Info(Options):
    """What `bootpca info` takes."""

    file: Annotated[PathLike, Argument("An svd.h5 or boot.h5.", "FILE.h5")]
    _: KW_ONLY
    verify: Annotated[bool, Flag("Read the whole file, and check that none of it is damaged.")] = (
        False
    )
