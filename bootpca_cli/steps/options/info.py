"""The options of `info`."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli.declaration import Argument, Options
from bootpca_cli.paths import PathLike


@dataclass(frozen=True)
class Info(Options):
    file: Annotated[PathLike, Argument("An svd.h5 or boot.h5.", "FILE.h5")]
