"""What a resample draws, in words: images, or whole people, families, runs or files."""

import math
from dataclasses import dataclass
from typing import Self

from bootpca_cli.io.tables.headings import Heading, heading
from bootpca_cli.report.outputs import CommandOutput

_PLURALS = {
    Heading.PERSON: "people",
    Heading.FAMILY: "families",
    Heading.SESSION: "sessions",
    Heading.RUN: "runs",
}


@dataclass(frozen=True)
class ResampledUnits:
    """The units of a summary's bootstrap."""

    plural: str
    count: int | None  # earlier releases did not record it
    are_clusters: bool
    images: int

    @classmethod
    def of(cls, summary: CommandOutput) -> Self:
        """Name the units from the heading of the column that --cluster named."""
        record = summary.record
        design = record["bootstrap_settings"]
        observation, _ = summary.nouns
        if design["cluster"]:
            plural = _PLURALS.get(heading(design["cluster"]), "clusters")
        elif design["cluster_by_file"]:
            plural = "runs" if "runs" in record else "files"
        else:
            return cls(f"{observation}s", record["n"], False, record["n"])
        return cls(plural, record.get("clusters"), True, record["n"])

    def __str__(self) -> str:
        return f"{self.count:,} {self.plural}" if self.count else self.plural

    def as_many_as(self, images: int) -> str:
        """Say how many units, of the cohort's usual size, would have so many images."""
        if not self.count:
            return f"{images:,} images"
        return f"{math.ceil(images * self.count / self.images):,} {self.plural}"
