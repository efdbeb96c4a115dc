"""What speaks against a component or pattern, however stable it is. Each caveat is a clause.

- It lies between runs or sites: They hold a third of its scores' variance, beyond chance. A column
  counts if its heading is `site`, `scanner`, `centre`, `batch`, `study`, `dataset` or `run`, and it
  is not what is being studied.
- It lies in one site: That site gives half of its variance, and four times the odds that its size
  would.
- It follows each image's coverage: The number of voxels that an image covers accounts for a third
  of its variance.
- It lies outside the brain: A third of its squared loadings lie over 6 mm outside the brain.
- It lies in a few large variables: A third of its squared loadings lie in variables of a matrix
  that swamp the rest.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.table import Table, column_key
from bootpca_cli.pipeline.inference.analysis import Scores
from bootpca_cli.pipeline.inference.procedure import Caveat
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.reading.brain import find_brain, mean_level
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.stats.association import confounding
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.runs.motion import motion_correlations
from bootpca_cli.stats.screening.flags import most_swamping, swamping

# Only its heading tells a site, which should not matter, from a diagnosis, which should.
_SITE = re.compile(r"(.*[^a-z])?(site|scanner|cent(re|er)|batch|study|dataset|run)s?_?(id|name)?")
_MARGIN_MM = 6  # smoothing and misregistration carry the brain this far past the template's
_UNEVEN = 0.002  # of the usual coverage
_VOXELS_JUDGED = 200_000
NEIGHBOURS_IN_TIME = Caveat(
    "held-out volumes lie next to the others in time, so its figures are too good"
)
Found = Iterator[tuple[int, str]]  # a map, from 0, and a clause


def find_caveats(draft: Draft, scores: Scores) -> list[list[Caveat]]:
    """Find what speaks against each of the draft's maps that these scores belong to."""
    store = draft.store
    found: list[tuple[int, str]] = []
    for name, cells in _groupings(store, scores.table or store.cohort.table, scores.studied):
        found += _of_groups(scores.values, scores.scheme, name, cells)
    found += _of_coverage(store, scores.values)
    found += _of_motion(store, scores.values)
    found += _outside_the_brain(draft, scores.maps)
    found += _in_large_variables(draft, scores.maps)
    caveats: list[list[Caveat]] = [[] for _ in scores.values.T]
    for index, clause in found:
        caveats[index].append(Caveat(clause))
    return caveats


def _groupings(
    store: Store, table: Table | None, studied: Collection[str | None]
) -> Iterator[tuple[str, list[str]]]:
    """What the groups are called, and each image's."""
    by_column, passed = (
        store.provenance["settings"]["runs"],
        set(map(column_key, filter(None, studied))),
    )
    if store.cohort.runs.any() and not by_column and "run" not in passed:
        passed.add("run")
        yield "run", store.cohort.files
    for column, name in enumerate(table.names if table else ()):
        key = column_key(name)
        if table and (_SITE.fullmatch(key) or name == by_column) and key not in passed:
            yield name, table.cells(column)


def _of_groups(scores: Array, scheme: Scheme, name: str, cells: list[str]) -> Found:
    levels, codes = np.unique(cells, return_inverse=True)
    if not 1 < len(levels) <= len(cells) / 2:
        return
    between = confounding.between_groups(scores, codes, scheme.clusters)
    groups, shares = confounding.in_one_group(scores, codes, scheme.clusters)
    several = f"{name}s" if name in ("run", "site", "scanner") else f"the values of '{name}'"
    for j in range(scores.shape[1]):
        if between[j]:
            yield j, f"{between[j]:.0%} of its variance lies between {several}"
        elif shares[j]:
            yield j, f"{shares[j]:.0%} of its variance lies in one {name}, {levels[groups[j]]}"


def _of_coverage(store: Store, scores: Array) -> Found:
    checks = store.provenance.get("input_checks")
    # Where most of an image is zero, as in a lesion map, the zeros are data.
    if store.space.is_table or not checks or np.median(checks["zero_share"]) > 0.5:
        return
    coverage = np.array(checks.get("coverage") or 1 - np.array(checks["zero_share"]), float)
    if np.ptp(coverage) > _UNEVEN * np.median(coverage):
        for j, r in enumerate(confounding.along(scores, coverage)):
            if r:
                yield j, f"it follows how many voxels each image covers (r = {r:.2f})"


def _of_motion(store: Store, scores: Array) -> Found:
    if series := store.cohort.series:
        found, notable = motion_correlations(scores, series.motion, store.cohort.runs)
        for j in np.flatnonzero(notable).tolist():
            yield j, f"it follows head motion (r = {found[j]:.2f})"


def _outside_the_brain(draft: Draft, stem: str) -> Found:
    store, maps = draft.store, draft.maps[stem]
    if store.space.kind != "volume":
        return
    voxels = np.flatnonzero(store.mask)
    level = mean_level(store.read_mean(), store.provenance["settings"]["log"])
    suspect = list(range(len(maps.columns)))
    # A quick look at some voxels comes first. It cannot fill holes, so it errs towards a caveat.
    for step, filled in ((1 + len(voxels) // _VOXELS_JUDGED, False), (1, True)):
        brain = find_brain(store.space, voxels[::step], level[::step], _MARGIN_MM, filled)
        if brain is None or brain.inside.all():
            return
        squares = {j: np.square(maps.row(j)[::step], dtype=float) for j in suspect}
        shares = {j: own[~brain.inside].sum() / (own.sum() or 1) for j, own in squares.items()}
        if not (suspect := [j for j in shares if shares[j] > confounding.NOTABLE_SHARE]):
            return
    yield from ((j, f"{shares[j]:.0%} of it lies outside the brain") for j in suspect)


def _in_large_variables(draft: Draft, stem: str) -> Found:
    store, maps = draft.store, draft.maps[stem]
    if not store.space.is_table or store.preparation.unit_variance:
        return
    squares = np.square([maps.row(j) for j in range(len(maps.columns))], dtype=float)
    shares = divide(squares, squares.sum(axis=1, keepdims=True))
    if (
        np.sort(shares)[:, -most_swamping(store.sample.p) :].sum(axis=1).max()
        <= confounding.NOTABLE_SHARE
    ):
        return  # which spares most tables a pass
    data = PreparedData.of(store)
    tiles = (tile for chunk in data.chunks for _, tile in data.reader.tiles(chunk))
    large = swamping(np.concatenate([tile.var(axis=0) for tile in tiles]))
    names = listing(np.array(store.space.variables)[store.mask][large].tolist(), 3)
    for j, share in enumerate(shares[:, large].sum(axis=1)):
        if share > confounding.NOTABLE_SHARE:
            yield j, f"{share:.0%} of it lies in {names}, on a far larger scale than the rest"
