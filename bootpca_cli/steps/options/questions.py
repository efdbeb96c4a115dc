"""What the commands that take a results folder share, and how their subfolders are named."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from bootpca_cli.declaration import Argument, Flag
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.errors import UsageError
from bootpca_cli.paths import PathLike
from bootpca_cli.pipeline.options import output_flag

_LONGEST_NAME = 60
_UNSAFE = re.compile(r"[^\w+-]+")

ResultsOrSvd = Annotated[
    PathLike, Argument("The folder that `run` wrote, or the file that `svd` wrote.", "DIR|SVD.h5")
]
ResultsOrBoot = Annotated[
    PathLike,
    Argument("The folder that `run` wrote, or the file that `bootstrap` wrote.", "DIR|BOOT.h5"),
]
Subfolder = Annotated[
    PathLike | None,
    output_flag(
        "The folder to write. Default: one in DIR that is named after the question.", "DIR"
    ),
]


@dataclass(frozen=True, kw_only=True)
class Question(StepOptions):
    """The options of a command that can take the folder that `run` wrote."""

    SECTION = "Running"
    STORE: ClassVar[str] = "svd"  # the argument that may be a folder, and the stem of its file
    # Strata are taken from the run only where they would not change what is asked.
    HAS_RUNS_STRATA: ClassVar[bool] = False

    render: Annotated[bool, Flag("Given a results folder, leave its report as it is.")] = True

    @property
    def subfolder(self) -> str:
        """Where in a results folder the command writes by default."""
        raise NotImplementedError


def folder_name(*words: str | None) -> str:
    """Join the words that are given into a name that every system allows.

    A name that had to be changed ends in a digest, so that two questions never share a folder.
    """
    name = "-".join(word for word in words if word)
    safe_name = _UNSAFE.sub("_", name)[:_LONGEST_NAME]
    if safe_name == name:
        return name
    digest = hashlib.sha256(name.encode("utf-8", "backslashreplace")).hexdigest()
    return f"{safe_name.rstrip('_')}-{digest[:6]}"


def required_output(output: PathLike | None) -> Path:
    """Return the folder to write, which must be named unless a results folder was given."""
    if not output:
        raise UsageError(
            "Missing option '-o' / '--output'. Only a results folder, in place of the .h5 file, "
            "does without it."
        )
    return Path(output)
