"""What the methods paragraph says of `stability`."""

from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.wording import Wording


def _sentences(results: CommandOutput) -> list[str]:
    count = results.settings["replicates"]
    return [f"The variability plot (Tu et al., 2009) used {count:,} resamples."]


WORDING = Wording(_sentences)
