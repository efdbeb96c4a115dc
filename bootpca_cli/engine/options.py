"""The options that say where work runs, and with how much."""

import re
from dataclasses import dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, Options
from bootpca_cli.errors import UsageError
from bootpca_cli.paths import PathLike

_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}
_LEAST_MEMORY = 2**20


def parse_size(size: str | int) -> int:
    """Return the bytes that a value of --memory, such as "4G" or "256 MiB", stands for."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt]?)(i?b)?\s*", str(size).lower())
    count = int(float(match[1]) * _UNITS[match[2]]) if match else 0
    if count < _LEAST_MEMORY:
        raise UsageError(f"--memory is '{size}'; give 1M or more with its unit, as in 256M or 4G.")
    return count


@dataclass(frozen=True, kw_only=True)
class RunningOptions(Options):
    """The options from which an engine is made."""

    SECTION = "Running"

    threads: Annotated[int | None, Flag("Default: the CPUs that this process may use.", "N")] = None
    memory: Annotated[str | int, Flag("Working memory, beside the interpreter's own.", "SIZE")] = (
        "1G"
    )
    scheduler: Annotated[
        str | None, Flag("Compute on a Dask cluster that shares these files.", "ADDRESS")
    ] = None

    def check(self) -> None:
        """Refuse a number of threads or a size of memory that cannot be used."""
        if self.threads is not None:
            limits.check_range("--threads", self.threads, 1, 4096)
        parse_size(self.memory)


@dataclass(frozen=True, kw_only=True)
class StepOptions(RunningOptions):
    """The options of a step that keeps a record of what its output was made from."""

    SECTION = "Running"

    if_changed: Annotated[
        bool, Flag("Do nothing if the output was made from the same files and settings.")
    ] = False
    save_inputs: Annotated[
        PathLike | None, Flag("List the files that were read, one a line.", "FILE", written=True)
    ] = None


@dataclass(frozen=True, kw_only=True)
class RuleOptions(StepOptions):
    """The options of a step that is a rule of the Makefile."""

    SECTION = "Running"

    dry_run: Annotated[bool, Flag("Only say whether the output is up to date.")] = False
    save_status: Annotated[
        PathLike | None,
        Flag("Write whether the output is up to date, for a Makefile.", "FILE", written=True),
    ] = None
