"""What speaks against a component or pattern, however stable it is. Each caveat is a clause.

- It lies between runs or sites: They hold a third of its scores' variance, beyond chance. A column
  counts if its heading is `site`, `scanner`, `centre`, `hospital`, `clinic`, `batch`, `study`,
  `dataset` or `run`, and it is not what is being studied.
- It lies in one site: That site gives half of its variance, and four times the odds that its size
  would.
- The images of a site are alike, where the sites are as many and as small as families would be.
- It follows each image's coverage: The number of voxels that an image covers accounts for a third
  of its variance.
- It follows head motion: The scores of fMRI volumes correlate with the head's displacement or its
  position. Or people's scores do with a column such as `mean_displacement` or `mean_fd`.
- It lies outside the brain: A third of its squared loadings lie over 6 mm outside the brain.
- It lies in a few large variables: A third of its squared loadings lie in variables of a matrix
  that swamp the rest. Or the variables are measures in unlike units.
- It follows the gaps that were filled, or they inflate its variance by half its standard error.
"""

from collections.abc import Collection, Iterator
from itertools import compress

import numpy as np

from bootpca_cli.arrays import Array
from bootpca_cli.errors import listing, series
from bootpca_cli.io.store.svd_file import Store
from bootpca_cli.io.tables.headings import names_motion, site_word
from bootpca_cli.io.tables.table import Table, column_key
from bootpca_cli.pipeline.cohort.doubtful_columns import as_argument
from bootpca_cli.pipeline.inference.analysis import Scores
from bootpca_cli.pipeline.inference.procedure import Caveat
from bootpca_cli.pipeline.mapping.draft import Draft
from bootpca_cli.pipeline.mapping.name_matching import measures_in_unlike_units
from bootpca_cli.pipeline.reading.brain import find_brain, mean_level
from bootpca_cli.pipeline.reading.gaps import weighted_losses
from bootpca_cli.pipeline.reading.prepared import PreparedData
from bootpca_cli.pipeline.resampling.dependence import are_alike_in_small_sites, are_groups
from bootpca_cli.stats.association import confounding
from bootpca_cli.stats.bootstrap.resampling import Scheme
from bootpca_cli.stats.linalg import divide
from bootpca_cli.stats.pca import filling
from bootpca_cli.stats.screening.flags import most_swamping, swamping

_MARGIN_MM = 6  # smoothing and misregistration carry the brain this far past the template's
_UNEVEN = 0.002  # of the usual coverage
_QUICK_LOOK_VOXELS = 200_000
NEIGHBOURS_IN_TIME = Caveat(
    "held-out volumes lie next to the others in time, so its figures are too good"
)
_Clauses = Iterator[tuple[int, str]]  # each is a map's index, and what speaks against it


def find_caveats(draft: Draft, scores: Scores) -> list[list[Caveat]]:
    """Find what speaks against each of the draft's maps that these scores belong to."""
    store = draft.store
    caveats: list[list[Caveat]] = [[] for _ in scores.values.T]
    for name, cells in _groupings(store, scores.table, scores.studied):
        for index, caveat in _of_grouping(store, scores, name, cells).items():
            caveats[index].append(caveat)
    for index, caveat in _of_peoples_motion(store, scores):
        caveats[index].append(caveat)
    clauses = list(_of_coverage(store, scores.values))
    clauses += _of_motion(store, scores.values)
    clauses += _outside_the_brain(draft, scores.maps)
    clauses += _in_large_variables(draft, scores.maps)
    clauses += _of_gaps(draft, scores)
    of_units = _of_unlike_units(store)
    for of_map in caveats:
        of_map += of_units
    for index, clause in clauses:
        caveats[index].append(Caveat(clause))
    return caveats


def _groupings(
    store: Store, table: Table | None, studied: Collection[str | None]
) -> Iterator[tuple[str, list[str]]]:
    """Yield the groupings that should not matter: the name of each, and each image's group."""
    run_column = store.provenance["settings"]["runs"]
    skipped = {column_key(name) for name in studied if name}
    if store.cohort.runs.any() and not run_column and "run" not in skipped:
        skipped.add("run")
        yield "run", store.cohort.files
    # A table that is given for one question may lack the sites that the cohort's own has.
    for each in filter(None, (table, store.cohort.table)):
        for column, name in enumerate(each.names):
            key = column_key(name)
            if (site_word(name) or name == run_column) and key not in skipped:
                skipped.add(key)
                yield name, each.cells(column)


def _of_grouping(store: Store, scores: Scores, name: str, cells: list[str]) -> dict[int, Caveat]:
    """Find what one grouping says against each map, by the map's index."""
    clauses = dict(_of_groups(scores.values, scores.scheme, name, cells))
    word = site_word(name)
    if word in ("", "run"):
        return {index: Caveat(clause) for index, clause in clauses.items()}
    if are_groups(cells) and are_alike_in_small_sites(store, scores.scheme, cells):
        alike = f"the images of each {word} are alike, so its intervals may be too narrow"
        clauses = dict.fromkeys(range(scores.values.shape[1]), alike) | clauses
    return {index: Caveat(clause, _as_covariate(name)) for index, clause in clauses.items()}


def _as_covariate(name: str) -> str:
    return f"allow for that with `--covariates {as_argument([name])}`"


def _of_groups(scores: Array, scheme: Scheme, name: str, cells: list[str]) -> _Clauses:
    """Find the scores that lie between the groups, or else in one of them."""
    levels, codes = np.unique(cells, return_inverse=True)
    if len(levels) == 1 or not are_groups(cells):
        return
    between = confounding.between_groups(scores, codes, scheme.clusters)
    groups, shares = confounding.in_one_group(scores, codes, scheme.clusters)
    plural = f"{name}s" if name in ("run", "site", "scanner") else f"the values of '{name}'"
    for j in range(scores.shape[1]):
        if between[j]:
            yield j, f"{between[j]:.0%} of its variance lies between {plural}"
        elif shares[j]:
            yield j, f"{shares[j]:.0%} of its variance lies in one {name}, {levels[groups[j]]}"


def _of_coverage(store: Store, scores: Array) -> _Clauses:
    """Find the scores that follow how many voxels each image covers."""
    checks = store.provenance.get("input_checks")
    # Where most of an image is zero, as in a lesion map, the zeros are data.
    if store.space.is_table or not checks or np.median(checks["zero_share"]) > 0.5:
        return
    coverage = np.array(checks.get("coverage") or 1 - np.array(checks["zero_share"]), float)
    if np.ptp(coverage) > _UNEVEN * np.median(coverage):
        for j, r in enumerate(confounding.along(scores, coverage)):
            if r:
                yield j, f"it follows how many voxels each image covers (r = {r:.2f})"


def _of_motion(store: Store, scores: Array) -> _Clauses:
    """Find the scores of fMRI volumes that follow head motion."""
    if not (check := store.cohort.motion_check(scores)):
        return
    for j in range(scores.shape[1]):
        if check.displacement.notable[j]:
            yield j, f"it follows head motion (r = {check.displacement.correlations[j]:.2f})"
        elif check.position.notable[j]:
            closeness = check.position.correlations[j]
            yield j, f"it follows head motion (r = {closeness:.2f} with the head's position)"


def _motion_column(store: Store, scores: Scores) -> tuple[str, Array] | None:
    """Find the first column of people's mean motion that is neither studied nor a variable."""
    studied = {column_key(name) for name in scores.studied if name}
    for table in filter(None, (scores.table, store.cohort.table)):
        for column, name in enumerate(table.names):
            if not names_motion(name) or column_key(name) in studied or name in store.variables:
                continue
            if (motion := table.numbers_if_any(column)) is not None:
                return name, motion
    return None


def _of_peoples_motion(store: Store, scores: Scores) -> Iterator[tuple[int, Caveat]]:
    """Find the scores of people that follow their mean motion."""
    if store.cohort.series or not (found := _motion_column(store, scores)):
        return
    name, motion = found
    correlations = confounding.with_known_bias(scores.values, motion, scores.scheme.clusters)
    for j in np.flatnonzero(correlations).tolist():
        clause = f"it follows people's head motion (r = {correlations[j]:.2f})"
        yield j, Caveat(clause, _as_covariate(name))


def _of_gaps(draft: Draft, scores: Scores) -> _Clauses:
    """Find the maps that follow how much of them each person lacks, or that the fill inflates."""
    if not draft.store.preparation.fills:
        return
    maps = draft.maps[scores.maps].stacked().astype(float)
    losses = weighted_losses(PreparedData.of(draft.store), filling.loss_weights(maps))
    correlations = confounding.with_gaps(scores.values, losses, scores.scheme.clusters)
    for j, (r, excess) in enumerate(zip(correlations, filling.inflation(losses), strict=True)):
        if r:
            yield j, f"it follows whose values are missing (r = {r:.2f}), which no fill can mend"
        elif excess:
            yield j, f"filling its gaps inflates its variance by about {excess:.0%}"


def _of_unlike_units(store: Store) -> list[Caveat]:
    """Find the caveat of a table that mixes thickness, area and volume without scaling them."""
    is_scaled = store.preparation.unit_variance or store.provenance["settings"]["log"]
    if store.space.kind != "table" or is_scaled:
        return []
    units = measures_in_unlike_units(list(compress(store.space.variables, store.mask)))
    clause = f"{series(units)} are in unlike units, so the largest numbers decide it"
    return [Caveat(clause, "add `--unit-variance`")] if units else []


def _outside_the_brain(draft: Draft, stem: str) -> _Clauses:
    """Find the maps of which a notable share of the squared loadings lies outside the brain."""
    store = draft.store
    maps = draft.maps[stem]
    if store.space.kind != "volume":
        return
    voxels = np.flatnonzero(store.mask)
    level = mean_level(store.read_mean(), store.provenance["settings"]["log"])
    suspects = list(range(len(maps.columns)))
    # A quick look at some voxels comes first. It cannot fill holes, so it errs towards a caveat.
    quick_step = 1 + len(voxels) // _QUICK_LOOK_VOXELS
    for step, fill_holes in ((quick_step, False), (1, True)):
        brain = find_brain(store.space, voxels[::step], level[::step], _MARGIN_MM, fill_holes)
        if brain is None or brain.inside.all():
            return
        shares = {}
        for j in suspects:
            squares = np.square(maps.row(j)[::step], dtype=float)
            shares[j] = squares[~brain.inside].sum() / (squares.sum() or 1)
        suspects = [j for j, share in shares.items() if share > confounding.NOTABLE_SHARE]
        if not suspects:
            return
    for j in suspects:
        yield j, f"{shares[j]:.0%} of it lies outside the brain"


def _in_large_variables(draft: Draft, stem: str) -> _Clauses:
    """Find the maps that lie in a few variables of a matrix whose scale swamps the rest."""
    store = draft.store
    maps = draft.maps[stem]
    if not store.space.is_table or store.preparation.unit_variance:
        return
    squares = np.square([maps.row(j) for j in range(len(maps.columns))], dtype=float)
    shares = divide(squares, squares.sum(axis=1, keepdims=True))
    largest_shares = np.sort(shares)[:, -most_swamping(store.sample.p) :]
    if largest_shares.sum(axis=1).max() <= confounding.NOTABLE_SHARE:
        return  # which spares most tables a pass
    data = PreparedData.of(store)
    tiles = (tile for chunk in data.chunks for _, tile in data.reader.tiles(chunk))
    large = swamping(np.concatenate([tile.var(axis=0) for tile in tiles]))
    names = listing(np.array(store.space.variables)[store.mask][large].tolist(), 3)
    for j, share in enumerate(shares[:, large].sum(axis=1)):
        if share > confounding.NOTABLE_SHARE:
            yield j, f"{share:.0%} of it lies in {names}, on a far larger scale than the rest"
