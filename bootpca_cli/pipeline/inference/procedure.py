"""What an analysis actually did, as opposed to what was asked of it.

The verdicts and the methods paragraph are written from this. It is kept in the command's record.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

from bootpca_cli.errors import series


@dataclass(frozen=True)
class Caveat:
    """Something that speaks against a result, however stable it is."""

    clause: str
    advice: str = ""  # which names a command or an option, and so has no place in the methods

    def __str__(self) -> str:
        return f"{self.clause} ({self.advice})" if self.advice else self.clause


def resting_on_outliers(components: Sequence[str]) -> Caveat:
    """Word the caveat of a span or pattern that is made from these components."""
    verb = "rests" if len(components) == 1 else "rest"
    return Caveat(
        f"it is made from {series(components)}, which {verb} on outlying images",
        advice="look at those in outliers.txt",
    )


@dataclass(frozen=True)
class Dependence:
    """A sign that images which are resampled apart are not independent."""

    sign: str  # a sentence without its full stop
    remedy: str  # in whole sentences
    flag: str = ""  # the one that allows for it, where that is known

    def __str__(self) -> str:
        return (
            f"{self.sign}, but they are resampled apart. {self.remedy} Or confirm it with "
            "--independent."
        )

    @classmethod
    def of_record(cls, record: Mapping[str, Any]) -> Self | None:
        """Read what `dependence_facts` recorded. Earlier releases kept only the sentences."""
        if parts := record.get("dependence_parts"):
            return cls(**parts)
        if not (text := record.get("dependence")):
            return None
        sign, _, rest = text.partition(", but they are resampled apart. ")
        remedy = rest.removesuffix(" Or confirm it with --independent.")
        if not remedy.startswith("Add --"):
            return cls(sign, remedy)
        first_sentence = f"{remedy} ".partition(". ")[0]
        return cls(sign, remedy, first_sentence.removeprefix("Add "))


def dependence_facts(dependence: Dependence | None) -> dict[str, Any]:
    """Make the entries by which a record keeps what was noticed, or that nothing was."""
    if dependence is None:
        return {"dependence": ""}
    return {"dependence": str(dependence), "dependence_parts": asdict(dependence)}


@dataclass(frozen=True)
class Coding:
    """Which of a column's two groups was coded as 0 and which as 1. It sets the sign of a map."""

    column: str
    zero: str
    one: str

    def __str__(self) -> str:
        return f"{self.column}: {self.zero} is 0, and {self.one} is 1"


def fewest_permutations(level: float) -> int:
    """Count the permutations below which no effect could have a p value of 1 - level or less."""
    return math.ceil(1 / (1 - level) - 1 - 1e-6)


@dataclass(frozen=True)
class Procedure:
    """The steps that were taken, and what was noticed on the way."""

    corrected: bool  # whether there are corrected maps with their intervals
    test_permutations: int  # behind the p values of the table; 0 if no test was made
    map_draws: int  # null draws behind the family-wise maps; 0 if there are none
    tfce: bool
    codings: Sequence[Coding]
    caveats: Sequence[Sequence[Caveat]]  # for each row of the analysis's table of verdicts
    sign_flips: bool = False  # whether the draws were those, where they could be permutations
    tfce_extent_power: float | None = None  # earlier releases did not record it

    @classmethod
    def of_fields(cls, fields: Mapping[str, Any]) -> Self:
        """Undo `dataclasses.asdict`."""
        nested = {
            "codings": [Coding(**coding) for coding in fields["codings"]],
            "caveats": [[Caveat(**caveat) for caveat in row] for row in fields["caveats"]],
        }
        return cls(**{**fields, **nested})
