"""The jobs that both sides run.

Each job has a folder, in which its commands run in turn. Beside that folder lie `in`, with the
generated inputs, `real`, with the real data, and the other jobs' folders. A job may read the folder
of one that is listed before it, which spares a decomposition, but must never write there. Patterns
are left for bootpca to expand.
"""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Job:
    name: str
    commands: tuple[str, ...]
    exit_code: int  # of every command, so that a job cannot pass by failing alike on both sides

    @property
    def folders_read(self):
        """The names of the folders beside its own that the commands mention."""
        return set(re.findall(r"\.\./([\w-]+)/", " ".join(self.commands)))


def job(name, *commands, exit_code=0):
    return Job(name, commands, exit_code)


def python_job(function):
    """A job that calls this function of python_jobs.py."""
    return job(f"python-{function.replace('_', '-')}", f"python {function}")


IMAGES = "../in/cohort/sub-*.nii.gz"
COHORT = f"{IMAGES} --table ../in/people.tsv"
VISITS = "../in/visits.nii.gz --table ../in/visits.tsv"
REGIONS = "--matrix ../in/regions.tsv --table ../in/region_people.tsv"
RUNS = "../in/fmri/**/*_bold.nii.gz"
THICKNESS = "../real/aomic/data-cortical_type-aparc.a2009s_measure-thickness"
ATLAS = "--atlas ../in/atlas.nii.gz --atlas-names ../in/atlas.tsv"
SVD = "../steps/out/svd.h5"
BOOT = "../steps/out/boot.h5"
EVERY_INTERVAL = "--intervals moment,percentile,bca,corrected"
CORRECTED = "--intervals corrected --permutations 99"
DRAWN = "-o out --dpi 40"
SMALL = f"-k 2 -B 200 {DRAWN}"
RENDER = "render out --dpi 40"

COMPONENTS = [
    job(
        "steps",
        f"mask {IMAGES} --threshold 80 -o mask.nii.gz",
        f"svd {COHORT} -m mask.nii.gz -o out/svd.h5 --save-inputs inputs.txt",
        "bootstrap out/svd.h5 -k 3 -B 200 --save-indices indices.txt -o out/boot.h5",
        "summarize out/boot.h5 -o out",
        "summarize out/boot.h5 -o out --if-changed",
        RENDER,
    ),
    job("info", f"info {SVD} --verify", f"info {BOOT}", f"info {BOOT} --json"),
    job(
        "run-publish",
        f"run {COHORT} -k 4 -B 200 {DRAWN} {EVERY_INTERVAL} --permutations 99 --tfce {ATLAS} "
        "--subspace auto --colour-by diagnosis",
    ),
    job(
        "run-covariates",
        f"run {COHORT} {SMALL} --covariates age,sex,site --categorical site --strata diagnosis "
        f"{CORRECTED} --level 0.9 --seed 3 --colour-by age --panels thresholded",
    ),
    job(
        "run-chosen",
        f"run {COHORT} {SMALL} --where age>25 --where site=1,2 --exclude sub-03 --covariates iq "
        "--missing iq=-9999 --drop-missing --smooth 8 --smooth-within-mask --unit-variance",
    ),
    job(
        "run-subprofile",
        f"run {COHORT} {SMALL} --relative-threshold 0.8 --log --image-mean remove --format img "
        "--split --view axial,coronal,sagittal --slices 0,10 --background ../in/guess.nii.gz",
    ),
    job("run-clusters", f"run {VISITS} {SMALL} --cluster subject --strata group {CORRECTED}"),
    job("run-dependent", f"run {VISITS} {SMALL} --subspace 1-2"),
    job("run-leading", f"run {IMAGES} {SMALL} --leading 12 {EVERY_INTERVAL} --memory 64M"),
    job("run-noise", f"run ../in/noise.nii.gz {SMALL} {CORRECTED} --subspace 1-2"),
    job(
        "run-again",
        f"run {IMAGES} {SMALL} --no-render --hypothesis ../in/guess.nii.gz --threads 1",
        f"run {IMAGES} {SMALL} --no-render --hypothesis ../in/guess.nii.gz --if-changed",
        f"run {IMAGES} {SMALL} --no-render --target ../in/patterns.nii.gz --if-changed",
    ),
    job("run-faulty", f"run ../in/faulty/sub-*.nii -m ../in/mask.nii.gz {SMALL}"),
    job(
        "run-outlier",
        f"run ../in/faulty/sub-*.nii --exclude sub-09 --exclude sub-13 --exclude sub-18 -B 200 "
        f"{DRAWN} --intervals corrected --subspace 1-2",
    ),
    job(
        "run-too-few",
        f"run ../in/cohort/sub-0*.nii.gz --table ../in/people.tsv --covariates site -k 2 -B 12 "
        f"{DRAWN} {EVERY_INTERVAL} --permutations 9",
    ),
    job(
        "bootstrap-conditioned",
        f"bootstrap {IMAGES} --indices ../in/indices.txt --condition previous -o out/boot.h5",
        "summarize out/boot.h5 -o out",
        f"bootstrap {SVD} -k 2 -B 50 --condition flat -o flat/boot.h5",
        "summarize flat/boot.h5 -o flat",
    ),
    job(
        "summarize-regions",
        f"summarize {BOOT} -o out --subspace 2-3 --varimax --hypothesis ../in/guess.nii.gz "
        "--target ../in/patterns.nii.gz --ellipse-axes 2 --export-replicates 0,5 --z mean "
        f"--percentiles 5,50 --permutations 99 {ATLAS}",
        f"{RENDER} --dimensions 2,3",
    ),
    job(
        "summarize-rotated",
        f"summarize {BOOT} -o out --procrustes target --target ../in/patterns.nii.gz --format nii",
        RENDER,
        f"summarize {BOOT} -o sample --procrustes sample --intervals bca",
    ),
]

SURFACES_AND_TABLES = [
    job(
        "gifti",
        "run ../in/lh.fsaverage5.func.gii ../in/rh.fsaverage5.func.gii "
        f"-k 1 -B 200 {DRAWN} --intervals corrected --permutations 39 --tfce",
    ),
    job("cifti", f"run ../in/cohort.dscalar.nii --table ../in/surface_people.tsv {SMALL}"),
    job("table", f"run {REGIONS} -B 200 {DRAWN} {EVERY_INTERVAL} --permutations 99 {ATLAS}"),
    job("table-untidy", f"run --matrix ../in/untidy.csv {SMALL}"),
    job(
        "table-wide",
        f"run --matrix ../in/wide.npy --columns 1-150 --no-centre {SMALL} --figure-format svg,pdf",
    ),
]

FMRI = [
    job(
        "fmri-reduced",
        f"run {RUNS} {SMALL} --denoise simple --scale-runs zscore --reduce-runs 8 "
        "--cluster subject --intervals corrected",
        "project out/boot.h5 ../in/fmri/sub-01/func/*_bold.nii.gz -o projected.tsv",
    ),
    job(
        "fmri-blocks",
        f"run ../in/fmri/sub-0[12]/func/*_bold.nii.gz {SMALL} --block-length 8 --drop-first 2 "
        "--scrub 0.8 --confounds csf,trans_x --high-pass 64s --low-pass 0.2Hz "
        "--intervals percentile,corrected",
        "project out/boot.h5 ../in/fmri/sub-03/func/*_bold.nii.gz -o projected.tsv",
    ),
    job(
        "fmri-regions",
        f"run --matrix ../in/series/sub-*_timeseries.tsv {SMALL} --scale-runs zscore "
        "--cluster subject --intervals corrected",
    ),
    job(
        "fmri-task",
        f"svd {RUNS} --confounds csf --scale-runs percent --events --where trial_type!=rest "
        "-o out/svd.h5",
        "pls out/svd.h5 --conditions trial_type --cluster subject -B 100 --permutations 99 -o out",
        RENDER,
    ),
]

ANALYSES = [
    job(
        "pls-behaviour",
        f"pls {SVD} --behaviour memory,unrelated -B 200 --permutations 99 {EVERY_INTERVAL} "
        "--tfce -o out",
        RENDER,
    ),
    job(
        "pls-correlation",
        f"pls {SVD} --behaviour memory --groups sex --correlation -B 200 {CORRECTED} -o out",
        RENDER,
    ),
    job(
        "pls-task",
        "pls ../run-clusters/out/svd.h5 --groups group --conditions visit --cluster subject "
        "-B 200 --permutations 99 -o out",
        RENDER,
    ),
    job(
        "pls-contrasts",
        "pls ../run-covariates/out/svd.h5 --groups diagnosis --contrasts ../in/contrast.tsv "
        f"-B 200 {CORRECTED} --split -o out",
        RENDER,
    ),
    job(
        "pls-untested",
        "pls ../table/out/svd.h5 --groups site --centring grand -B 20 --permutations 0 -o out",
        RENDER,
    ),
    job(
        "pls-strata",
        f"pls {SVD} --behaviour memory,diagnosis --strata site -B 50 --permutations 39 -o out",
        RENDER,
    ),
    job(
        "people-guessed",
        "pls ../run-clusters/out/svd.h5 --conditions visit -B 50 --permutations 39 -o pls",
        "compare ../run-clusters/out/svd.h5 --groups visit -k 1 -B 50 -o compare",
    ),
    job(
        "regress-linear",
        f"regress {BOOT} --outcome memory --intervals moment,percentile,corrected "
        "--permutations 99 --tfce -o out",
        RENDER,
    ),
    job(
        "regress-logistic",
        f"regress ../run-covariates/out/boot.h5 --outcome diagnosis {CORRECTED} -o out",
        RENDER,
    ),
    job(
        "regress-noise",
        "regress ../table/out/boot.h5 --outcome unrelated --ridge 50 --permutations 99 -o out",
        RENDER,
    ),
    job(
        "compare-images",
        f"compare {SVD} --groups sex -B 100 --permutations 39 --tfce --subspace 2-3 -o out",
        RENDER,
    ),
    job(
        "compare-paired",
        "compare ../run-clusters/out/svd.h5 --groups visit --reference pre --cluster subject "
        "-k 1 -B 100 --permutations 39 -o out",
        RENDER,
    ),
    job(
        "compare-different",
        "svd --matrix ../in/two_samples.npy --table ../in/two_samples.tsv -o out/svd.h5",
        "compare out/svd.h5 --groups sample -B 100 --permutations 99 --subspace auto -o out",
        RENDER,
    ),
    job(
        "stability",
        f"stability {SVD} -k 6 -B 100 -o out",
        RENDER,
        "stability ../run-dependent/out/svd.h5 -k 4 -B 50 -o dependent",
    ),
    job(
        "coverage",
        f"coverage {SVD} -k 2 -B 40 --cohorts 4 -o out",
        RENDER,
        "coverage ../run-clusters/out/svd.h5 --cluster subject -k 1 -B 40 --cohorts 3 -o clusters",
    ),
    job("fixed-effects-images", f"fixed-effects {SVD} -k 3 --residuals --debias -o out", RENDER),
    job(
        "fixed-effects-line",
        f"fixed-effects {SVD} -k 1 --method bootstrap -B 50 --no-maps -o out",
        RENDER,
    ),
    job(
        "fixed-effects-table",
        "fixed-effects ../table/out/svd.h5 --method bootstrap -B 50 -o out",
        RENDER,
        "fixed-effects ../table/out/svd.h5 --method jackknife -o jackknife",
        "fixed-effects ../table/out/svd.h5 --method approx-jackknife -o approximate",
    ),
    job(
        "project",
        f"project {BOOT} ../in/new/*.nii.gz -o components.tsv",
        "project ../table/out/boot.h5 ../in/new_regions.tsv --level 0.8 -o table.tsv",
        "project ../regress-linear/out ../in/new/*.nii.gz -o linear.tsv",
        "project ../regress-logistic/out ../in/new/*.nii.gz --table ../in/new_people.tsv "
        "-o logistic.tsv",
        "project ../pls-behaviour/out ../in/new/*.nii.gz -o pls.tsv",
        "project ../pls-correlation/out ../in/new/*.nii.gz -o correlation.tsv",
        "project ../run-subprofile/out/boot.h5 ../in/new/*.nii.gz -o subprofile.tsv",
    ),
    job(
        "one-report",
        f"summarize {BOOT} -o out {ATLAS}",
        f"regress {BOOT} --outcome diagnosis --permutations 99 -o out",
        f"pls {SVD} --behaviour speed -B 50 --permutations 39 -o out/speed",
        f"stability {SVD} -k 5 -B 50 -o out",
        RENDER,
    ),
    job(
        "simulate",
        "simulate -n 16 --resolution 12 --outliers 1 --difference 30 -o cohort",
        f"run cohort/sub-*.nii.gz --table cohort/participants.tsv --brain-mask {SMALL}",
        "simulate -n 3 --resolution 20 --runs 1 --volumes 20 -o runs",
    ),
]

REFUSALS = [
    job(
        "refused-data",
        "run ../in/faulty/*.nii -o out",
        f"run {IMAGES} -m ../in/other_grid.nii -o out",
        f"run {IMAGES} --table ../in/surface_people.tsv -o out",
        f"regress {BOOT} --outcome memroy -o out",
        f"compare {SVD} --groups site -o out",
        "pls ../run-leading/out/svd.h5 --table ../in/people.tsv --behaviour memory -o out",
        f"summarize {SVD} -o out",
        f"project {BOOT} ../in/cohort.dscalar.nii -o scores.tsv",
        exit_code=1,
    ),
    job(
        "refused-usage",
        f"run {IMAGES} --level 95 -o out",
        f"run {IMAGES} --intervals corrected --procrustes sample -o out",
        f"pls {SVD} -o out",
        f"regress {BOOT} -o out",
        exit_code=2,
    ),
]

PYTHON = [
    python_job("bootstrap_pca"),
    python_job("estimator_on_tables"),
    python_job("estimator_on_images"),
    python_job("steps_on_objects"),
    python_job("refusals"),
]

REAL_DATA = [
    job(
        "real-contrasts",
        "run ../real/emotion_regulation/con_*.img --brain-mask "
        f"--table ../real/emotion_regulation/participants.tsv {SMALL} --intervals corrected",
    ),
    job(
        "real-thickness",
        f"run --matrix {THICKNESS}_hemi-lh.tsv --matrix {THICKNESS}_hemi-rh.tsv "
        "--exclude-columns eTIV,BrainSegVolNotVent,*MeanThickness* "
        f"--atlas ../real/atlases/lh.aparc.a2009s.annot {SMALL}",
    ),
    job(
        "real-runs",
        "run ../real/haxby_runs/run-*_bold.nii.gz --confound-files ../real/haxby_runs/*.par "
        f"--high-pass 128s --scale-runs zscore --reduce-runs 10 --cluster-by-file {SMALL}",
    ),
]

JOBS = {
    each.name: each
    for each in COMPONENTS + SURFACES_AND_TABLES + FMRI + ANALYSES + REFUSALS + PYTHON + REAL_DATA
}
