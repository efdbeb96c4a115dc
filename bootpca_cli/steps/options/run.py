"""The options of `run`."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated

from bootpca_cli.declaration import Flag, refuse
from bootpca_cli.engine.options import StepOptions
from bootpca_cli.pipeline.decomposing.options import LeadingOption
from bootpca_cli.pipeline.options import CohortImages, FolderName
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.resampling.options import BootstrapOptions, SchemeOptions
from bootpca_cli.steps.options.render import FigureOptions
from bootpca_cli.steps.options.summarize import SummaryOptions


@dataclass(frozen=True)
class Run(
    BootstrapOptions,
    SvdOptions,
    MaskOptions,
    LeadingOption,
    SchemeOptions,
    SummaryOptions,
    FigureOptions,
    StepOptions,
):
    """What `bootpca run` takes."""

    images: CohortImages
    output: FolderName
    _: KW_ONLY
    render: Annotated[bool, Flag("Draw nothing.", section="Figures")] = True

    def check(self) -> None:
        """Refuse options of different steps that do not go together."""
        refuse(
            self.makes_mask and (self.mask or self.matrix),
            "--brain-mask, the thresholds, --min-fraction and --within make a mask, so they do not "
            "go with -m or --matrix. To narrow a mask, give it as --within.",
        )
        refuse(
            self.has_edges and replace(MaskOptions.of(self), min_fraction=None).makes_mask,
            "--brain-mask, the thresholds and --within are for voxels, not connectomes.",
        )
        refuse(self.connectivity and self.makes_mask, "--min-fraction is for --connectomes.")
        refuse(
            self.reduce_runs and self.condition == "flat",
            "--condition flat needs each run's volumes, which --reduce-runs does not keep.",
        )
        refuse(self.leading and self.leading <= self.k, f"--leading must be above K = {self.k}.")
        refuse(
            self.leading and self.needs_every_component,
            f"{self.needs_every_component} needs every component, so not --leading.",
        )
        self.refuse_pairings(
            k=self.k,
            blocks=bool(self.block_length),
            conditional=self.condition == "previous",
            centred=self.centre,
        )

    @property
    def needs_every_component(self) -> str:
        """The flag that rules out --leading, or an empty string if none does."""
        if self.condition:
            return "--condition"
        if self.ellipse_axes:
            return "--ellipse-axes"
        return ""
