"""Every command, in the order of `bootpca --help`. A new command is one more entry here."""

from dataclasses import fields

from bootpca_cli.cli.base import step_command
from bootpca_cli.cli.info import JSON_FLAG, print_info
from bootpca_cli.pipeline.connectomes.options import ConnectomeOptions
from bootpca_cli.pipeline.reading.options import PreparationOptions
from bootpca_cli.steps.options.bootstrap import Bootstrap
from bootpca_cli.steps.options.compare import Compare
from bootpca_cli.steps.options.coverage import Coverage
from bootpca_cli.steps.options.fixed_effects import FixedEffects
from bootpca_cli.steps.options.info import Info
from bootpca_cli.steps.options.mask import Mask
from bootpca_cli.steps.options.pls import Pls
from bootpca_cli.steps.options.project import Project
from bootpca_cli.steps.options.regress import Regress
from bootpca_cli.steps.options.render import Render
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.options.simulate import Simulate
from bootpca_cli.steps.options.stability import Stability
from bootpca_cli.steps.options.summarize import Summarize
from bootpca_cli.steps.options.svd import Svd

_START_HERE = "Start here"
_STEPS_OF_RUN = "The steps of `run`"
_FURTHER_ANALYSES = "Further analyses"

COMMANDS = [
    step_command(
        "run",
        section=_START_HERE,
        text="""
Go from images to maps, tables and a report.

It writes corrected maps with family-wise thresholds, and the spans of tied components. Read
DIR/figures/report.html first: it says which of them can be published. `pls`, `regress` and
`compare` then take DIR.
""",
        example="""\
bootpca run sub-*.nii.gz -m mask.nii.gz -o results
bootpca run sub-*.nii.gz --table people.tsv --covariates age -o results
bootpca run --matrix thickness.tsv -k 5 -o results""",
        options=Run,
        usual="-o -m -k --table --covariates --cluster "
        "--exclude-list --matrix --connectomes --atlas --denoise --tfce --colour-by --threads",
    ),
    step_command(
        "simulate",
        section=_START_HERE,
        text="""
Make a synthetic cohort whose components are known.

Each image is the MNI152 grey-matter template, plus planted anatomical patterns and smooth noise. It
also writes the mask, the true components and participants.tsv. With --runs it writes fMRI runs in
their place, with motion, confounds and events.
""",
        example="bootpca simulate -o cohort -n 100 --resolution 2",
        options=Simulate,
        usual="-o -n --resolution --outliers --runs --seed",
        without=["scheduler"],
    ),
    step_command(
        "mask",
        section=_STEPS_OF_RUN,
        text="""
Choose the voxels to analyse.

A voxel is kept if it is finite in every image and non-zero in all of them. `svd` makes that same
mask by itself, so this step is needed only to change the rule or to look at the result.
""",
        example="bootpca mask smwp1*.nii -o mask.nii.gz --threshold 0.1",
        options=Mask,
        usual="-o --threshold --relative-threshold --brain-mask --min-fraction --within",
    ),
    step_command(
        "svd",
        section=_STEPS_OF_RUN,
        text="""
Read the images once, and decompose them.

IMAGES are 3D or 4D volumes on one grid, or surface data, and are kept in the order given. The
output holds a copy of the masked data, so it takes about 4 x n x p bytes.
""",
        example="bootpca svd GM_mod_merg_s3.nii.gz -m GM_mask.nii.gz -o svd.h5",
        options=Svd,
        usual="-o -m --table --covariates --where "
        "--exclude-list --smooth --unit-variance --matrix --denoise --threads",
    ),
    step_command(
        "bootstrap",
        section=_STEPS_OF_RUN,
        text="""
Resample the images, and find each resample's components exactly.

Images are taken to be independent unless a study design says otherwise. Given images in place of
svd.h5, it runs `svd` first and keeps that file beside its output.
""",
        example="bootpca bootstrap svd.h5 -o boot.h5 -k 5 --cluster family",
        options=Bootstrap,
        usual="-o -k -B --table --strata --cluster --block-length --seed --threads",
        without=[
            field.name
            for group in (PreparationOptions, ConnectomeOptions)
            for field in fields(group)
        ],
    ),
    step_command(
        "summarize",
        section=_STEPS_OF_RUN,
        text="""
Write SE, Z and interval maps, and the tables.

Z and the plain intervals are pointwise, and noise makes them cover too rarely. So it also writes
corrected intervals, family-wise thresholds and the spans of tied components. With --intervals, it
writes only what you ask for.
""",
        example="""\
bootpca summarize results --tfce --atlas labels.nii.gz
bootpca summarize boot.h5 -o quick --intervals moment""",
        options=Summarize,
        usual="-o --intervals --permutations --tfce --subspace "
        "--varimax --atlas --atlas-names --level --split",
    ),
    step_command(
        "render",
        section=_STEPS_OF_RUN,
        text="""
Draw the figures and report.html.

The report also takes in what `stability`, `coverage`, `regress`, `pls`, `compare` and
`fixed-effects` wrote in DIR or in its subfolders, if it comes from the same svd.h5 and boot.h5. Z
maps are cut at the summary's level, with no correction for the many voxels.
""",
        example="""\
bootpca render results --colour-by site
bootpca render results --panels thresholded --figure-format png,pdf""",
        options=Render,
        usual="-o --colour-by --view --slices --panels --background --mesh --figure-format --dpi",
        without=["scheduler"],
    ),
    step_command(
        "stability",
        section=_FURTHER_ANALYSES,
        text="""
Find how many components can safely be kept.

It draws the variability plot of Tu et al. beside the scree plot, and groups components whose
eigenvalues Bartlett's test cannot tell apart. Keep a group whole or leave it out. A safe cut does
not show that a component is more than noise.
""",
        example="bootpca stability results",
        options=Stability,
        usual="-k -B --cluster -o --no-render",
    ),
    step_command(
        "coverage",
        section=_FURTHER_ANALYSES,
        text="""
Estimate how often each kind of interval holds, for data like yours.

It simulates cohorts with your n, spectrum, study design, outliers and unequally noisy images, and
counts how often the intervals contain the known truth.
""",
        example="bootpca coverage results",
        options=Coverage,
        usual="-k --cohorts --cluster -o --no-render",
    ),
    step_command(
        "project",
        section=_FURTHER_ANALYSES,
        text="""
Score new images on the components or on a pattern, with intervals.

Give the folder of `run` for the components, or that of `regress` or `pls` for its pattern.
The images are prepared as the sample was; if it had covariates, give theirs with --table. For a
sample from --matrix, give one table in place of IMAGES. The intervals show the uncertainty of the
components or the pattern, not the noise in a new image.
""",
        example="""\
bootpca project results followup/*.nii.gz -o scores.tsv
bootpca project results/regress-age followup/*.nii.gz -o ages.tsv""",
        options=Project,
        usual="-o --table --level",
    ),
    step_command(
        "regress",
        section=_FURTHER_ANALYSES,
        text="""
Regress an outcome on the components, and map the pattern.

An outcome of two groups gives a logistic disease pattern. The PCA and the regression are both
fitted again in every replicate. Judge the model by its p value and its out-of-bag error or AUC:
the fit to the sample is optimistic, and the map of an outcome that is not predicted can still have
large Z values.
""",
        example="""\
bootpca regress results --outcome memory
bootpca regress results --outcome diagnosis --table people.tsv""",
        options=Regress,
        usual="--outcome --table --logistic --reference --permutations --tfce -o --no-render",
    ),
    step_command(
        "pls",
        section=_FURTHER_ANALYSES,
        text="""
Partial least squares: patterns that go with behaviours, groups or conditions.

Each latent variable pairs a map of saliences with weights on the behaviours or the design. Judge
it by its p value and its cross-validated correlation: the correlation in the sample is high even
for noise, and the bootstrap ratios of a latent variable that is not significant mean nothing.
""",
        example="""\
bootpca pls results --behaviour memory,speed
bootpca pls results --groups diagnosis --table people.tsv""",
        options=Pls,
        usual="--behaviour --groups --conditions --contrasts --correlation --table "
        "--cluster -k --permutations --tfce -o --no-render",
    ),
    step_command(
        "compare",
        section=_FURTHER_ANALYSES,
        text="""
Ask whether two groups have the same components, and map where they differ.

Each group is decomposed alone, with its own mean and covariates. Judge a pair of components by the
interval of its corrected cosine: noise lowers the raw cosine, and a large p does not show that two
patterns are the same. A component that is not stable in both groups gets no p value.
""",
        example="""\
bootpca compare results --groups diagnosis
bootpca compare results --groups visit --cluster participant_id""",
        options=Compare,
        usual="--groups --reference --table -k --subspace "
        "--cluster --permutations --tfce -o --no-render",
    ),
    step_command(
        "fixed-effects",
        section=_FURTHER_ANALYSES,
        text="""
Draw confidence ellipses when only the measurement is random.

Use it when the observations are the whole population of interest (Josse, Wager and Husson). It
assumes independent noise of one variance. Smoothed images break that, which makes the ellipses too
small; it measures this and warns.
""",
        example="bootpca fixed-effects svd.h5 -o ellipses -k 2 --method bootstrap",
        options=FixedEffects,
        usual="-o -k --method --debias --dimensions",
    ),
    step_command(
        "info",
        section=_FURTHER_ANALYSES,
        text="Say what an svd.h5 or boot.h5 holds, and how it was made.",
        example="bootpca info results/boot.h5",
        options=Info,
        usual="--verify --json",
        printing=[JSON_FLAG],
        callback=print_info,
    ),
]
