"""`BootstrapPCA`: the analysis of `run`, as a scikit-learn transformer."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from bootpca_cli import limits
from bootpca_cli.arrays import Array
from bootpca_cli.errors import BootpcaError, UsageError, counted, listing
from bootpca_cli.io.images.writers import MapSet, as_images
from bootpca_cli.io.tables.table import BY_ORDER
from bootpca_cli.messages import recorded, recording
from bootpca_cli.paths import InMemory
from bootpca_cli.pipeline.inference.driver import infer
from bootpca_cli.pipeline.mapping.columns import component_names
from bootpca_cli.report.outputs import OutputInMemory
from bootpca_cli.steps.api import inputs
from bootpca_cli.steps.api.in_memory import bootstrapping, in_keywords
from bootpca_cli.steps.api.projection import Projection
from bootpca_cli.steps.api.result import Result
from bootpca_cli.steps.summarize.components import Components

_GROUPS = "groups"
_DEFAULT_K = 3


class _InvalidDataError(BootpcaError, ValueError, TypeError):
    """Both what bootpca promises, and what scikit-learn expects."""


class BootstrapPCA(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Principal components with their exact bootstrap, verdicts and intervals.

    X is an array or data frame with a row for each observation, or images: a 4D one, or a list or
    generator of images or paths. A data frame may hold the images in one column, beside the columns
    named below.

    Parameters
    ----------
    n_components : int, default None
        Leading components to bootstrap. None is 3, or fewer if X is too small for 3.
    mask : path, image or nilearn masker, default None
        The voxels to analyse. None is those that are finite and non-zero in every image.
    covariates, categorical : list of str, default ()
        Columns to regress out, and those of them whose numbers are codes.
    cluster, strata : str, default None
        Columns that name the people or families to resample whole, and groups to resample within.
    independent, unit_variance, replicates, intervals, level, permutations, seed, threads, memory
        As for `run`, but that corrected intervals are among the default ones.

    Attributes
    ----------
    result_ : the tables, maps, verdicts, figures and methods, as `load` gives them of a folder.
    components_, mean_ : (K, p) and (p,). Voxels are in a masker's order, or else run x fastest.
    explained_variance_, explained_variance_ratio_ : (K,)
    verdicts_ : components.tsv as a data frame, with each verdict `in_words` and its `advice`.
    maps_ : the summary's maps by name, as images, data frames or arrays, according to X.
    components_img_, mask_img_ : only for images.
    warnings_ : list of str
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        mask: Any = None,
        covariates: Sequence[str] = (),
        categorical: Sequence[str] = (),
        cluster: str | None = None,
        strata: str | None = None,
        independent: bool = False,
        unit_variance: bool = False,
        replicates: int = 1000,
        intervals: Sequence[str] = ("moment", "percentile", "corrected"),
        level: float = 0.95,
        permutations: int = 0,
        seed: int = 0,
        threads: int | None = None,
        memory: str | int = "1G",
    ) -> None:
        self.n_components = n_components
        self.mask = mask
        self.covariates = covariates
        self.categorical = categorical
        self.cluster = cluster
        self.strata = strata
        self.independent = independent
        self.unit_variance = unit_variance
        self.replicates = replicates
        self.intervals = intervals
        self.level = level
        self.permutations = permutations
        self.seed = seed
        self.threads = threads
        self.memory = memory

    def fit(self, X: Any, y: Any = None, groups: Any = None, table: Any = None) -> Self:
        """Find the components and bootstrap them. `y` is not used.

        `groups` says whose each row or run is, to resample people whole. `table` has the columns
        that the parameters name, where X does not.
        """
        self.fit_transform(X, y, groups, table)
        return self

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None, table: Any = None) -> Any:
        """Fit as `fit` does, and return the scores (n, K)."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        with self._in_own_words(), recording():
            data, columns = self._parted(X, fitting=True)
            keywords = self._keywords(X, data, columns, groups, table)
            with bootstrapping("X", keywords) as work:
                infer(
                    Components(work.boot, work.options, self.independent), work.draft, work.options
                )
                results = OutputInMemory(work.draft)
                store, k = work.boot.store, work.boot.replicates.k
                self._projection = Projection.of(store, k)
            results.record["warnings"] = list(
                dict.fromkeys(recorded() + results.record["warnings"])
            )
            self.components_ = self._projection.components
            self.mean_ = self._projection.mean
            if inputs.is_masker(self.mask):
                order = inputs.MaskerOrder.of(keywords["mask"], store)
                self.components_ = order.arranged(self.components_)
                self.mean_ = order.arranged(self.mean_)
        sample = work.boot.sample
        self.n_components_ = k
        self.n_samples_ = sample.n
        self.explained_variance_ = sample.eigenvalues[:k]
        self.explained_variance_ratio_ = sample.explained[:k]
        self.result_ = Result(results)
        self.warnings_ = self.result_.warnings
        self.verdicts_ = _verdict_frame(self.result_, k)
        self._keep_maps(results, X, data)
        return self._for_output(sample.scores(k), X)

    def transform(self, X: Any, table: Any = None) -> Any:
        """Return the scores (m, K), with the mean, scaling and covariates' effects of `fit`.

        An image that lacks some of the mask's voxels is scored on those that it has.
        """
        check_is_fitted(self)
        with self._in_own_words():
            data, columns = self._parted(X, fitting=False)
            table_options = _table_options(X, data, columns, table)
            if isinstance(data, np.ndarray):
                data = inputs.with_labels(X, data, None)
            return self._for_output(self._projection.scores(data, table_options), X)

    def inverse_transform(self, X: Any) -> Any:
        """Turn scores (m, K) back into data: an array (m, p), or a 4D image if `fit` had images.

        They are the mean plus the components, in the data's own units, at the covariates' means.
        """
        check_is_fitted(self)
        try:
            scores = check_array(X)
        except (TypeError, ValueError) as error:
            raise _InvalidDataError(f"X must be scores in rows. {error}") from None
        if scores.shape[1] != self.n_components_:
            raise _InvalidDataError(
                f"X has {counted(scores.shape[1], 'column')}, and needs one of scores for each of "
                f"the {counted(self.n_components_, 'component')}."
            )
        projection = self._projection
        values = projection.data_of(scores)
        if projection.space.is_table:
            return values
        names = [str(row) for row in range(len(values))]
        maps = MapSet("reconstruction", names, values.astype(np.float32).__getitem__)
        return inputs.in_form_of(self._surface, as_images(projection.space, projection.mask, maps))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the scores' columns pc1, pc2 and so on."""
        check_is_fitted(self)
        return np.array(component_names(self.n_components_), object)

    def _for_output(self, scores: Array, X: Any) -> Any:
        """Keep `set_output` from giving the index of a list of runs to their volumes' scores."""
        chosen = getattr(self, "_sklearn_output_config", {})
        wants_frame = chosen.get("transform", get_config()["transform_output"]) == "pandas"
        if wants_frame and isinstance(X, pd.DataFrame | pd.Series) and len(X) != len(scores):
            return pd.DataFrame(scores)
        return scores

    @contextmanager
    def _in_own_words(self) -> Iterator[None]:
        """Messages name the estimator's arguments, and errors are what scikit-learn expects."""
        names = {name: name for name in [*self.get_params(deep=False), "table"]}
        try:
            with in_keywords(names | {"k": "n_components"}):
                yield
        except BootpcaError as error:
            raise _InvalidDataError(str(error)) from None

    def _parted(self, X: Any, fitting: bool) -> tuple[Any, dict[str, Any]]:
        """Part X into its images or its array of numbers, and the columns that describe them."""
        X = inputs.listed(X)
        columns = {}
        if isinstance(X, pd.DataFrame):
            columns = {name: X[name] for name in self._described_by() if name in X.columns}
            X = _images_or_numbers(X.drop(columns=list(columns)) if columns else X)
        if inputs.are_images(X):
            return X if inputs.is_image(X) else list(X), columns
        try:
            fewest = limits.MIN_IMAGES if fitting else 1
            values = validate_data(self, X, reset=fitting, ensure_min_samples=fewest, order="C")
        except (TypeError, ValueError) as error:
            needed = "be images, or numbers in rows" if fitting else "be laid out as in `fit`"
            raise BootpcaError(f"X must {needed}. {error}") from None
        if np.ma.is_masked(X):
            raise BootpcaError("X has masked values. Leave out their rows or columns.")
        return values, columns

    def _described_by(self) -> list[str]:
        """The columns that the parameters name."""
        covariates = () if self.covariates is None else self.covariates
        names = covariates.split(",") if isinstance(covariates, str) else list(covariates)
        return [name for name in (*names, self.cluster, self.strata) if name is not None]

    def _variables(self, X: Any) -> Any:
        """The labels of a data frame's columns of numbers, or None for anything else."""
        if not isinstance(X, pd.DataFrame):
            return None
        return X.columns.drop(self._described_by(), errors="ignore")

    def _keywords(
        self, X: Any, data: Any, columns: dict[str, Any], groups: Any, table: Any
    ) -> dict[str, Any]:
        """The keywords with which `run` would make this analysis."""
        keywords: dict[str, Any] = self.get_params(deep=False)
        k = keywords.pop("n_components")
        if groups is not None:
            if self.cluster or table is not None or np.ndim(groups) != 1:
                raise UsageError(
                    "`groups` is a value for each row, and does not go with `cluster` or `table`. "
                    "With a table, put the groups in it, and name their column as `cluster`."
                )
            columns = columns | {_GROUPS: pd.Categorical(inputs.lined_up(groups, X, "groups"))}
            keywords["cluster"] = _GROUPS
        keywords |= _table_options(X, data, columns, table)
        if not isinstance(data, np.ndarray):
            if inputs.is_masker(self.mask):
                keywords["mask"] = inputs.mask_of(self.mask, data)
            return keywords | {"images": data, "k": _DEFAULT_K if k is None else k}
        if self.mask is not None:
            raise UsageError("`mask` is for images, and X is numbers. Leave it out.")
        if k is None:
            k = min(_DEFAULT_K, len(data) - 1, data.shape[1])
        # Every row and column is data here, whatever it looks like.
        matrix = InMemory("X", inputs.with_labels(X, data, self._variables(X)))
        return keywords | {"matrix": matrix, "k": k, "transpose": False}

    def _keep_maps(self, results: OutputInMemory, X: Any, data: Any) -> None:
        """Set `maps_`, and for images `components_img_` and `mask_img_`, in the form of X."""
        names = [name for name in results.record["maps"] if name.startswith("pc")]
        self.maps_: dict[str, Any] = {}
        if results.is_table:
            variables = self._variables(X)
            for name in names:
                if name != "pc_draws":  # which only the figures use
                    maps = results.maps(name)
                    values = maps.stacked()
                    if variables is not None:
                        values = pd.DataFrame(values, maps.columns, variables)
                    self.maps_[name] = values
            return
        first = data[0] if isinstance(data, list) else data
        self._surface = first if inputs.is_surface(first) else None
        for name in names:
            self.maps_[name] = inputs.in_form_of(self._surface, results.as_images(name))
        self.components_img_ = self.maps_["pc"]
        self.mask_img_ = inputs.in_form_of(self._surface, results.as_images("mask"))
        if self._surface is not None:
            self._surface = self.mask_img_  # it has the same mesh, and none of the data

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _repr_html_(self) -> str:
        text = f"<code>{escape(repr(self))}</code>"
        return text + self.result_._repr_html_() if self.__sklearn_is_fitted__() else text

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}


def _images_or_numbers(frame: pd.DataFrame) -> Any:
    """The frame's one column of images, or else the frame."""
    unnumbered = frame.select_dtypes(exclude="number")
    with_images = [name for name, column in unnumbered.items() if inputs.are_images(column)]
    if not with_images:
        return frame
    if frame.shape[1] > 1:
        raise UsageError(
            f"X has text or images in {listing(with_images)}. Beside the columns that covariates, "
            "cluster and strata name, it takes numbers, or a column of images."
        )
    return frame[with_images[0]]


def _table_options(X: Any, data: Any, columns: dict[str, Any], table: Any) -> dict[str, Any]:
    """Where the covariates are. Columns that came with X are in its order, whatever they say."""
    if table is not None or not columns:
        # Rows of numbers carry their labels, by which a table is matched as in `run`.
        has_labels = isinstance(data, np.ndarray)
        return {"table": table if has_labels else inputs.lined_up(table, X, "table")}
    if isinstance(data, np.ndarray):
        volumes = [1] * len(data)
    else:
        volumes = inputs.volumes_in(data if isinstance(data, list) else [data])
    by_volume = {name: _by_volume(name, values, volumes) for name, values in columns.items()}
    return {"table": by_volume, "id_column": BY_ORDER}


def _by_volume(name: str, values: Any, volumes: Sequence[int]) -> Any:
    """A value for each volume. One that is given for each run holds for all its volumes."""
    if len(values) == len(volumes):
        return values.repeat(volumes)
    # A pattern or a list may also stand for pairs of hemispheres.
    if sum(volumes) not in (len(values), 2 * len(values)):
        contents = counted(len(volumes), "row")
        if sum(volumes) > len(volumes):
            contents = f"{counted(sum(volumes), 'volume')} in {counted(len(volumes), 'image')}"
        raise UsageError(f"`{name}` has {counted(len(values), 'value')}, and X has {contents}.")
    return values


def _verdict_frame(result: Result, k: int) -> pd.DataFrame:
    """components.tsv, after each verdict in words."""
    verdicts = result.verdicts[:k]
    in_words = {
        "verdict": [verdict.verdict for verdict in verdicts],
        "caveats": ["; ".join(verdict.caveats) for verdict in verdicts],
        "in_words": [verdict.in_words for verdict in verdicts],
        "advice": [verdict.trust for verdict in verdicts],
    }
    rest = result.tables["components"].drop(columns=["component", "verdict", "caveats"])
    # The estimator has always given truth values as the file spells them.
    for name in rest.select_dtypes(bool):
        rest[name] = rest[name].map({True: "yes", False: "no"})
    # Likewise the groups are numbers, unless one is a range such as 2-3.
    if rest["group"].str.isdecimal().all():
        rest["group"] = rest["group"].astype("int64")
    return pd.DataFrame(in_words).join(rest).set_axis(component_names(k))
