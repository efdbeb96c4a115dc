"""What the methods paragraph says of `fixed-effects`."""

from bootpca_cli.errors import counted
from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.wording import Wording


def _sentences(results: CommandOutput) -> list[str]:
    record, settings = results.record, results.settings
    debiased = ", with the scores' inflation by noise removed" if settings["debias"] else ""
    return [
        f"Fixed-effects variability in {counted(record['k'], 'dimension')} was estimated by the "
        f"{settings['method']} method of Josse et al. (2016), through {record['route']}{debiased}."
    ]


WORDING = Wording(_sentences)
