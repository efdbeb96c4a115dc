"""What the methods paragraph says of how the connectomes were made."""

from bootpca_cli.report.outputs import CommandOutput
from bootpca_cli.report.words.runs import cleaning_sentences

CITATIONS = {
    "Ledoit and Wolf": (
        "Ledoit O, Wolf M (2004). A well-conditioned estimator for large-dimensional covariance "
        "matrices. Journal of Multivariate Analysis 88(2), 365-411."
    ),
}
_MEASURES = {
    "correlation": "the Pearson correlations",
    "partial": "the partial correlations, with the shrinkage of Ledoit and Wolf (2004),",
}


def sentences(results: CommandOutput) -> list[str]:
    """Say what the edges are, if the cohort is of connectomes."""
    connectomes = results.record.get("connectomes")
    if not connectomes:
        return []
    settings = results.record["svd_settings"]
    regions = f"{len(connectomes['regions']):,} regions"
    if not (kind := settings["connectivity"]):
        words = [f"Each connectome was a matrix of {regions}."]
        if settings["fisher_z"]:
            words.append("Its correlations were turned into Fisher's z.")
        if settings["log_counts"]:
            words.append("Its counts x were turned into log(1 + x).")
        if share := settings.get("min_fraction"):
            words.append(f"Edges were kept if they were non-zero in at least {share:.0%} of them.")
        return words
    words = [f"Each connectome held Fisher's z of {_MEASURES[kind]} among {regions} in one run."]
    words += cleaning_sentences(settings, results.record["n"], connectomes["denoising"], "region")
    if settings["drop_first"]:
        words.append(f"The first {settings['drop_first']} volumes of each run were left out.")
    if settings["scrub"]:
        words.append(f"Volumes that moved over {settings['scrub']:g} mm were left out.")
    return words
