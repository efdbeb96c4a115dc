"""What a run's JSON sidecars say of the times of its volumes.

A volume's time is its onset, counted from that of the first, plus any `StartTime`. BIDS's other
timing fields move no onset: `DelayTime` is part of the `RepetitionTime`, `SliceTiming` and
`FrameAcquisitionDuration` lie within a volume, and `DelayAfterTrigger` and the
`NumberOfVolumesDiscarded` come before the first.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.text import read_text

# Any of these gives the onsets. The later ones are those of PET, ASL and regional series.
_SPACINGS = (
    "RepetitionTime",
    "VolumeTiming",
    "FrameTimesStart",
    "RepetitionTimePreparation",
    "SamplingFrequency",
)


@dataclass(frozen=True)
class StatedTiming:
    """The timing that sidecars state, in seconds."""

    tr: float | None = None
    onsets: Array | None = None  # of each volume, in place of a repetition time
    source: Path | None = None  # the sidecar that gave either
    start: float | None = None
    is_slice_time_corrected: bool = False

    @classmethod
    def of(cls, sidecars: Sequence[Path]) -> "StatedTiming":
        """Take each field from the first of the sidecars that has it."""
        fields: dict[str, Any] = {}
        for path in reversed(sidecars):
            content = read_sidecar(path)
            fields |= _spacing(path, content)
            if content.get("StartTime") is not None:
                fields["start"] = _number(path, "StartTime", content["StartTime"], -math.inf)
            if "SliceTimingCorrected" in content:
                fields["is_slice_time_corrected"] = content["SliceTimingCorrected"] is True
        return cls(**fields)


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read the fields of a JSON file."""
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise BootpcaError(f"{path}: not JSON ({error}). Correct it.") from None
    return content if isinstance(content, dict) else {}


def _spacing(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Return the repetition time or the onsets of one sidecar. Either replaces the other."""
    name = next((name for name in _SPACINGS if content.get(name) not in (None, "TR")), None)
    if not name:
        return {}
    value = content[name]
    if name == "RepetitionTime" or not isinstance(value, list):
        number = _number(path, name, value, 0)
        tr = 1 / number if name == "SamplingFrequency" else number
        return {"tr": tr, "onsets": None, "source": path}
    onsets = np.array([_number(path, name, each, -math.inf) for each in value])
    if name == "RepetitionTimePreparation":  # it lists the volumes' durations
        onsets = np.cumsum(onsets) - onsets
    if len(onsets) < 2 or np.diff(onsets).min() <= 0:
        raise BootpcaError(f"{path}: its {name} does not give rising times. Correct it.")
    return {"tr": None, "onsets": onsets, "source": path}


def _number(path: Path, name: str, value: object, above: float) -> float:
    if not (isinstance(value, int | float) and above < value < math.inf):
        raise BootpcaError(
            f"{path}: its {name}, {value!r}, is not a number of seconds. Correct it."
        )
    return float(value)
