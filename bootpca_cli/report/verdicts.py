"""The verdict on each component, in words."""

from dataclasses import dataclass
from typing import Any

from bootpca_cli.io.tables.tsv import MISSING
from bootpca_cli.report.results import Results
from bootpca_cli.stats.corrected.spikes import LARGE_NOISE_SHARE


@dataclass(frozen=True)
class Verdict:
    kind: str  # stable, rotates or noise
    headline: str
    detail: str
    trust: str


def verdicts(summary: Results) -> list[Verdict]:
    table, influence = summary.table("components.tsv"), summary.table("influence.tsv")
    dominated = {name for cell in influence["dominates"] for name in cell.split()}
    table["dominated"] = [
        f"{influence.numbers(name + '_share').max():.0%}" if name in dominated else ""
        for name in (f"pc{j}" for j in table["component"])
    ]
    return [
        _verdict({name: cells[j] for name, cells in table.items()}, summary.settings)
        for j in range(summary.record["k"])
    ]


def _verdict(row: dict[str, str], settings: dict[str, Any]) -> Verdict:
    name, partner, kind = f"PC{row['component']}", f"PC{row['rotates_with']}", row["verdict"]
    headline = {
        "stable": f"{name} is stable.",
        "rotates": f"{name} is not stable: it rotates with {partner}.",
        "noise": f"{name} cannot be told from noise: it rotates with {partner} and others.",
    }[kind]
    noise = float(row["noise_share"])
    detail = (
        f"It explains {float(row['explained_ratio']):.1%} of the variance, and "
        f"{100 * settings['level']:g}% of replicates lie "
        f"within {float(row['cone_degrees']):.0f}° of it. About {noise:.0%} of its eigenvalue is "
        "noise."
    )
    if row["dominated"]:
        detail += f" One image gives {row['dominated']} of its variance: check that image."
    if kind != "stable":
        trust = (
            f"Interpret it together with {partner}, not voxel by voxel."
            if kind == "rotates"
            else "Do not interpret its map."
        )
        trust += " It is not identifiable, so its intervals and thresholds cannot be relied on." * (
            row["identifiable"] == "no"
        )
    elif noise <= LARGE_NOISE_SHARE:
        trust = (
            "Noise distorts it little. In a small sample its percentile and BCa intervals can "
            "still fall short, as `bootpca coverage` will show."
        )
    elif row["identifiable"] == MISSING:
        trust = (
            "With this much noise its intervals cover too rarely, and its eigenvalue is too large."
        )
    else:
        trust = (
            "With this much noise the moment, percentile and BCa intervals cover too rarely, "
            "and the eigenvalue is too large. Trust "
        )
        trust += (
            "the pc_corrected maps and eigenvalue_corrected."
            if "corrected" in settings["intervals"]
            else "what summarize --intervals corrected writes."
        )
    return Verdict(kind, headline, detail, trust)
