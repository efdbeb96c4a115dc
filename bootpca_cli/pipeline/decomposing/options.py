"""The option that says how much of the decomposition is computed."""

from dataclasses import dataclass
from typing import Annotated

from bootpca_cli import limits
from bootpca_cli.declaration import Flag, Options


@dataclass(frozen=True, kw_only=True)
class LeadingOption(Options):
    """The option `--leading`."""

    SECTION = "Many images"

    leading: Annotated[
        int | None,
        Flag(
            "Compute only the first M of the sample's components; 200 suits most studies. "
            "Replicates and maps stay exact. With 7,000 images or more it saves minutes.",
            "M",
        ),
    ] = None

    def check(self) -> None:
        """Refuse a number of components that is out of range."""
        if self.leading is not None:
            limits.check_range("--leading", self.leading, 2, limits.MAX_IMAGES)
