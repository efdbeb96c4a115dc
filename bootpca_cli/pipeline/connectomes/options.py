"""Options that make each person's connectivity matrix one observation."""

from dataclasses import dataclass
from typing import Annotated, Literal

from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.paths import Images
from bootpca_cli.pipeline.options import AtlasOptions


@dataclass(frozen=True, kw_only=True)
class ConnectomeOptions(AtlasOptions):
    """Where the connectomes come from, and what is done to their values."""

    SECTION = "Connectomes"

    connectivity: Annotated[
        Literal["correlation", "partial"] | None,
        Flag(
            "Turn each cleaned run into one connectome of Fisher z values. Images need --atlas. "
            "Partial correlations are shrunk."
        ),
    ] = None
    connectomes: Annotated[
        Images | None,
        Flag(
            "Square matrices in place of images: text, .pconn.nii, .mat, .npy or .npz. May be "
            "repeated.",
            "PATTERN",
        ),
    ] = None
    fisher_z: Annotated[bool, Flag("Take Fisher's z of those matrices' correlations.")] = False
    log_counts: Annotated[
        bool, Flag("Take log(1 + x) of those matrices' counts, so that zeros stay in.")
    ] = False

    def check(self) -> None:
        """Refuse options that contradict each other."""
        refuse(
            self.connectivity and self.connectomes,
            "--connectivity makes connectomes of runs, and --connectomes reads them. Give one.",
        )
        refuse(self.fisher_z and self.log_counts, "Give --fisher-z or --log-counts, not both.")
        refuse(
            self.connectivity and self.log_counts,
            "--log-counts is for --connectomes. --connectivity gives Fisher z values.",
        )

    def refuse_idle_atlas(self) -> None:
        """Refuse an atlas without --connectivity, in a command that has no other use for it."""
        refuse(
            self.atlas and not self.connectivity,
            "--atlas is for --connectivity here. For tables and figures, give it to `summarize`.",
        )

    @property
    def has_edges(self) -> bool:
        """Whether the variables are the edges of connectomes."""
        return bool(self.connectivity or self.connectomes)
