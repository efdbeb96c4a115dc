"""The data for the page's viewer of connectomes. Maps that would make it too large are left out."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.report.plots.connectome import COLOURS, RegionOrder, colour_limit
from bootpca_cli.report.plots.sheets import LEAST_P, Sheet
from bootpca_cli.report.plots.style import interval_name

_MOST_BYTES = 8_000_000  # of the page
_TOP = 2**15 - 1  # what a map's largest value is scaled to
_ABSENT = -(2**15)


@dataclass
class EdgeViewer:
    """Gathers each sheet's values at every edge, as whole numbers of two bytes."""

    regions: RegionOrder | None = None
    sheets: list[dict[str, Any]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    _bytes: int = 0

    def add(self, regions: RegionOrder, sheet: Sheet) -> None:
        """Keep a sheet's estimate, its first interval and its p value, as far as there is room."""
        self.regions = regions
        maps = {sheet.estimate.title: sheet.estimate.values}
        if sheet.corrected:  # as a log, since a small p is the one that matters
            maps["p, FWE"] = np.log10(np.maximum(1 - sheet.corrected.corrp["fwe"], LEAST_P))
        for kind, (lower, upper) in list(sheet.intervals.items())[:1]:
            name = interval_name(kind)
            maps |= {f"Lower end, {name}": lower, f"Upper end, {name}": upper}
        map_bytes = 8 * len(sheet.estimate.values) // 3
        room = (_MOST_BYTES - self._bytes) // map_bytes
        if room < min(len(maps), 2):
            self.left_out.append(sheet.label)
            return
        names = list(maps)[: len(maps) if room >= len(maps) else 2]
        self._bytes += len(names) * map_bytes
        passes = sheet.corrected.passes("fwe") if sheet.corrected else None
        self.sheets.append(
            {
                "label": sheet.label,
                "limit": colour_limit(sheet.estimate),
                "maps": [_packed(name, maps[name]) for name in names],
                "passes": None if passes is None else _base64(np.packbits(passes)),
                "verdict": sheet.verdict.in_words.replace("`", "") if sheet.verdict else "",
                "colour": sheet.verdict.colour if sheet.verdict else "",
            }
        )

    @property
    def content(self) -> dict[str, Any] | None:
        """What the page's script reads, or None if there is nothing to view."""
        if not (self.regions and self.sheets):
            return None
        return {
            "regions": self.regions.names,
            "order": self.regions.order.tolist(),
            "networks": self.regions.networks,
            "palette": COLOURS(np.arange(256), bytes=True)[:, :3].tolist(),
            "sheets": self.sheets,
            "leftOut": self.left_out,
        }


def _packed(name: str, values: Array) -> dict[str, Any]:
    unit = float(np.abs(np.nan_to_num(values)).max()) / _TOP or 1.0
    whole = np.where(np.isnan(values), _ABSENT, np.round(values / unit)).astype("<i2")
    return {"name": name, "unit": unit, "isLog": name.startswith("p,"), "values": _base64(whole)}


def _base64(values: Array) -> str:
    return base64.b64encode(values.tobytes()).decode()
