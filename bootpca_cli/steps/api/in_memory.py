"""The path of `run` for `bootstrap_pca` and `BootstrapPCA`, with everything kept in memory."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bootpca_cli.arrays import Array
from bootpca_cli.declaration import parameters
from bootpca_cli.engine.opening import open_engine
from bootpca_cli.engine.threads import Engine
from bootpca_cli.errors import BootpcaError
from bootpca_cli.io.images.stack import Stack
from bootpca_cli.io.records import Record
from bootpca_cli.io.staging import Staging
from bootpca_cli.io.store.boot_file import Bootstrapped
from bootpca_cli.messages import recording, reworded
from bootpca_cli.pipeline.cohort.opening import open_cohort
from bootpca_cli.pipeline.decomposing.plan import SvdPlan
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.objects import admit_objects
from bootpca_cli.pipeline.reading.options import MaskOptions, SvdOptions
from bootpca_cli.pipeline.resampling.options import (
    BootstrapOptions,
    IndependentOption,
    SchemeOptions,
)
from bootpca_cli.pipeline.resampling.replicate import find_replicates, plan_replicates
from bootpca_cli.pipeline.resampling.schemes import draw_resamples
from bootpca_cli.steps.options.run import Run
from bootpca_cli.steps.options.summarize import SummaryOptions
from bootpca_cli.steps.summarize import check_design

_FLAG = re.compile(r"(?<![\w-])(--[a-z][a-z-]*|-[kBmo])(?![\w-])( \d+\b)?")


@dataclass(frozen=True)
class Bootstrapping:
    """A cohort whose replicates have been found, and an empty draft for their summary."""

    boot: Bootstrapped
    resamples: Sequence[Array]
    options: SummaryOptions
    draft: Draft


@contextmanager
def bootstrapping(
    name: str, keywords: Mapping[str, Any], resamples: Array | None = None
) -> Iterator[Bootstrapping]:
    """Decompose and bootstrap a cohort, which messages call by `name`.

    `keywords` are those of `run`, and `resamples` (B, n) take the place of those that it draws.
    """
    given = admit_objects(parameters(Run), {"images": None, **keywords})
    options = Run(**given, output=name, render=False)
    scheme_options = SchemeOptions.of(options)
    reading = scheme_options.reading(SvdOptions.of(options))
    record = Record()
    with ExitStack() as stack, recording(), open_engine(options) as engine:
        opened = open_cohort(options.images, reading, scheme_options.columns_used)
        resampling = draw_resamples(
            opened.cohort, scheme_options, BootstrapOptions.of(options), table_read=True
        )
        if resamples is not None:
            resampling = replace(resampling, resamples=list(resamples))
        check_design(options, resampling.scheme, options.k, False, centred=True)

        plan = SvdPlan(record, opened, reading, MaskOptions(), needed=options.k)
        voxels = plan.choose_voxels(engine)
        staging = None
        if _needs_a_disk(engine, plan, voxels.count):
            scratch = TemporaryDirectory(prefix="bootpca-", ignore_cleanup_errors=True)
            folder = Path(stack.enter_context(scratch))
            staging = Staging(folder, folder, record)
        store = replace(plan.carry_out(engine, voxels, staging, Path("svd.h5")), path=Path(name))

        boot_record = plan_replicates(record, store, resampling)
        boot = find_replicates(engine, store, resampling, boot_record, Path(name))
        summary = SummaryOptions.of(options).with_defaults()
        summary_record = record.part(summary, IndependentOption.of(options))
        draft = Draft(engine, "summary", store, summary_record)
        yield Bootstrapping(boot, resampling.resamples, summary, draft)


def _needs_a_disk(engine: Engine, plan: SvdPlan, voxels: int) -> bool:
    """Whether the data are files too large to hold, or their Gram matrix is."""
    source = plan.opened.source
    if plan.record.settings["leading"]:
        return True
    if not isinstance(source, Stack) or source.is_in_memory:
        return False
    itemsize = 4 if source.fits_float32 else 8
    return source.n * voxels * itemsize > engine.memory // 2


@contextmanager
def in_keywords(keywords: Mapping[str, str]) -> Iterator[None]:
    """Let messages and errors name a function's own arguments in place of the flags of `run`.

    `keywords` gives the function's name for each keyword of `run` that it has.
    """
    by_flag = {
        flag: keywords[parameter.name]
        for parameter in parameters(Run)
        if parameter.name in keywords
        for flag in parameter.flags
    }
    reword = partial(_with_keywords, by_flag)
    try:
        with reworded(reword):
            yield
    except BootpcaError as error:
        error.args = (reword(str(error)),)
        raise


def _with_keywords(by_flag: Mapping[str, str], message: str) -> str:
    """Advice that needs a flag which the function lacks cannot be followed, and is left out."""

    def keyword(flag: re.Match[str]) -> str:
        if flag[1] not in by_flag:
            return flag[0]
        return f"{by_flag[flag[1]]}={flag[2].strip()}" if flag[2] else f"`{by_flag[flag[1]]}`"

    def can_be_followed(sentence: str) -> bool:
        return all(flag[1] in by_flag for flag in _FLAG.finditer(sentence))

    cause, *advice = re.split(r"(?<=\.)(?=\s+[A-Z-])", message)
    return _FLAG.sub(keyword, "".join([cause, *filter(can_be_followed, advice)]))
