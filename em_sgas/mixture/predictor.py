"""What every fitted mixture can do, whichever way it was estimated."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, DensityMixin, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from em_sgas.density import SubGaussianStable
from em_sgas.density.draws import RandomState, as_generator
from em_sgas.mixture.cautions import caution_on_negative_fills
from em_sgas.mixture.checks import check_table, column_names, counted_weights
from em_sgas.mixture.codes import Codes
from em_sgas.mixture.data import Data
from em_sgas.mixture.directions import Ellipses, separating_directions
from em_sgas.mixture.estep import CHUNK, joint_log_densities, normalise, observed_counts
from em_sgas.mixture.gaps import NO_LABELS, UNKNOWN, Labels, gaps_of
from em_sgas.mixture.imputation import with_centres, with_draws
from em_sgas.mixture.labels import (
    IMPROBABLE,
    ImprobableLabelWarning,
    caution_on_labels,
    check_enough_components,
    component_names,
    encode_labels,
    places_among,
    with_known,
)
from em_sgas.mixture.outliers import OutlierScorer
from em_sgas.mixture.parameters import PARAMETER_NAMES, Parameters, check_count
from em_sgas.support.frames import frame_like, is_frame
from em_sgas.support.pickling import Picklable

_LABEL_RESULTS = ("classes", "doubted_labels")


class Traits(NamedTuple):
    """What tables and pictures need to know of a family of components."""

    matrices: str = "shapes"  # what it calls the (d, d) parameters
    has_distances: bool = True  # whether one distance from a component measures a row's tail
    legend: str = ""  # how to read its own parameters


class MixturePredictor(ClassNamePrefixFeaturesOutMixin, TransformerMixin, DensityMixin, Picklable):
    """Prediction and scoring for a mixture of any family, from its `_memberships`."""

    weights_: NDArray[np.float64]
    codes_: Codes
    _traits = Traits()

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Estimate the mixture from rows ``X``, of shape (n, d)."""
        raise NotImplementedError

    def fit_predict(self, X: ArrayLike, y: None = None, **fit_options: Any) -> NDArray[np.intp]:
        """Fit, then return each row's most probable component, or its known one."""
        predicted = self.fit(X, y, **fit_options).predict(X)
        return with_known(predicted, fit_options.get("known_labels"))

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Return each row's most probable component, of shape (n,)."""
        return self._map_rows(X, lambda rows: self._memberships(rows)[0].argmax(axis=0))

    def predict_proba(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return each row's probability of belonging to each component, of shape (n, K)."""
        return self._map_rows(X, lambda rows: self._memberships(rows)[0].T)

    def score_samples(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return each row's log-density, of shape (n,)."""
        return self._map_rows(X, self._log_densities)

    def score(self, X: ArrayLike, y: None = None, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-density of the rows that have anything observed."""
        log_densities, weights = self._scored_rows(X, sample_weight)
        return float(np.average(log_densities, weights=weights))

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return coordinates that part the clusters, the best first, of shape (n, d).

        They are linear in the columns, and their unit is the clusters' average scale. Gaps are
        first filled as by `impute`.
        """
        check_is_fitted(self)
        centre, directions = separating_directions(self._ellipses)
        return self._map_rows(X, lambda rows: (self._filled(rows) - centre) @ directions)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def _brief_copy(self) -> Any:
        """Return an unfitted copy whose quick fit to any rows compiles what this one needs."""
        plain = type(self)().get_params()
        options = ("init", "resolution", "verbose")  # that may be for particular rows, or print
        return clone(self).set_params(**{name: plain[name] for name in options if name in plain})

    def _forget_fit(self) -> None:
        """Drop an earlier fit, so that a failed one cannot leave old results under new columns."""
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)

    @property
    def _n_features_out(self) -> int:
        return self._ellipses.centres.shape[1]

    @property
    def _ellipses(self) -> Ellipses:
        raise NotImplementedError

    def _filled(self, rows: NDArray[np.float64], known: Labels = NO_LABELS) -> NDArray[np.float64]:
        """Return checked rows with a conditional centre in each gap."""
        return rows

    def _component_names(self) -> list[str]:
        return component_names(getattr(self, "classes_", None), len(self.weights_))

    def _checked_rows(self, X: ArrayLike) -> NDArray[np.float64]:
        check_is_fitted(self)
        return check_table(self, X, reset=False)

    def _scored_rows(
        self, X: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[NDArray, NDArray]:
        """Return each row's log-density and the weight that it counts with."""
        points = self._checked_rows(X)
        weights = counted_weights(points, sample_weight)
        if self._is_overridden("score_samples"):
            return self.score_samples(X), weights
        return _by_chunks(self._log_densities, points), weights

    @classmethod
    def _is_overridden(cls, method: str) -> bool:
        """Tell whether a user's subclass has its own method, which no short cut may pass over."""
        owner = next(each for each in cls.__mro__ if method in vars(each))
        return owner.__module__.partition(".")[0] not in ("em_sgas", "bayes_sgas")

    def _log_densities(self, rows: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._memberships(rows)[1]

    def _memberships(self, rows: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
        """Return the responsibilities (K, n) and log-densities (n,) of checked rows."""
        raise NotImplementedError

    def _map_rows(self, X: ArrayLike, function: Callable[[NDArray], Any]) -> NDArray:
        return _by_chunks(function, self._checked_rows(X))


def _by_chunks(function: Callable[[NDArray], Any], points: NDArray[np.float64]) -> NDArray:
    """Apply ``function`` to a few rows at a time, which bounds the working memory."""
    first = function(points[:CHUNK])
    result = np.empty((len(points), *first.shape[1:]), first.dtype)
    result[:CHUNK] = first
    for start in range(CHUNK, len(points), CHUNK):
        result[start : start + CHUNK] = function(points[start : start + CHUNK])
    return result


class BaseMixture(MixturePredictor):
    """A mixture of stable laws. A subclass fits, then calls `_set_parameters`."""

    random_state: RandomState
    locations_: NDArray[np.float64]
    shapes_: NDArray[np.float64]
    alphas_: NDArray[np.float64]
    notes_: tuple[str, ...] = ()
    preparation_: Any = None  # what the commands did to a file's columns before the fit
    units_: tuple[str, ...] | None = None  # that the file stated for those columns
    _resolution: NDArray[np.float64] | float = 0.0  # as for earlier pickles

    def impute(
        self,
        X: ArrayLike,
        n_draws: int | None = None,
        random_state: RandomState = None,
        *,
        known_labels: ArrayLike | None = None,
    ) -> Any:
        """Return ``X`` with each gap filled by its conditional centre, given the rest of its row.

        That is the mean of the components' own centres, weighted by the row's probabilities. With
        ``n_draws``, return a list of so many tables filled by random draws, for multiple
        imputation. A posterior uses another draw of the parameters for each table. The seed acts
        as in `sample`. A data frame gives frames of its library. ``known_labels`` are as in `fit`.
        It warns if it puts negative values into a column that has none.
        """
        points = self._checked_rows(X)
        has_gap = np.isnan(points).any(axis=1)
        known = places_among(getattr(self, "classes_", None), known_labels, len(points))
        rows, known = points[has_gap], known[has_gap] if len(known) else known
        gaps = gaps_of(rows, known)

        if n_draws is None:
            fills = [self._filled(rows, known)]
        else:
            rng = as_generator(self.random_state if random_state is None else random_state)
            sets = self._parameter_sets(most=None)
            chosen = rng.integers(len(sets), size=check_count("n_draws", n_draws))
            exact = np.zeros(self.n_features_in_)  # the shapes hold any noise already
            fills = [
                rows if gaps is None else with_draws(gaps, sets[i], rng, exact) for i in chosen
            ]
        caution_on_negative_fills(points, rows, fills, column_names(self))

        def like_X(filled: NDArray[np.float64]) -> Any:
            table = points.copy()
            table[has_gap] = np.where(np.isnan(rows), filled, rows)
            return frame_like(X, table) if is_frame(X) else table

        return like_X(fills[0]) if n_draws is None else [*map(like_X, fills)]

    def outlier_score(self, X: ArrayLike) -> NDArray[np.float64]:
        """Return the probability that a row's own component draws a point even farther out.

        It reads like a p-value: small is unusual, and 1% of ordinary rows score below 0.01. Fewer
        do where components overlap, as some far rows then go to a neighbour. A row with gaps is
        judged by its observed cells.
        """
        check_is_fitted(self)
        return self._map_rows(X, self._tail_scorer())

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None
    ) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return draws (n, d) and their components (n,).

        The seed defaults to the estimator's. So an estimator that was seeded with a number repeats
        its draws on every call; pass a Generator as ``random_state`` for fresh ones.
        """
        check_is_fitted(self)
        check_count("n_samples", n_samples)
        rng = as_generator(self.random_state if random_state is None else random_state)
        sets = self._parameter_sets(most=None)
        points, labels = np.empty((n_samples, self.n_features_in_)), np.empty(n_samples, np.int64)
        sources = rng.integers(len(sets), size=n_samples)
        for source in np.unique(sources):
            parameters, laws = sets[source], sets[source].laws()
            rows = np.flatnonzero(sources == source)
            labels[rows] = rng.choice(len(laws), len(rows), p=parameters.weights)
            for j, law in enumerate(laws):
                members = rows[labels[rows] == j]
                points[members] = law.rvs(len(members), rng).reshape(len(members), law.dim)
        return points, labels

    @property
    def components_(self) -> list[SubGaussianStable]:
        """The fitted components, as frozen distributions."""
        check_is_fitted(self)
        return self._parameters.laws()

    @property
    def resolution_(self) -> NDArray[np.float64]:
        """The standard deviation of each column's noise, as the fit took it."""
        check_is_fitted(self)
        return np.zeros(self.n_features_in_) + self._resolution

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _ellipses(self) -> Ellipses:
        return Ellipses(self.weights_, self.locations_, self.shapes_)

    def _filled(self, rows: NDArray[np.float64], known: Labels = NO_LABELS) -> NDArray[np.float64]:
        if not np.isnan(rows).any():
            return rows
        sets = self._parameter_sets(most=100)
        return np.divide(sum(with_centres(rows, each, known) for each in sets), len(sets))

    def _tail_scorer(self) -> Callable[[NDArray], Any]:
        scorers = [OutlierScorer(parameters) for parameters in self._parameter_sets(most=100)]
        return lambda rows: sum(scorer(rows) for scorer in scorers) / len(scorers)

    def _read_labels(self, known_labels: ArrayLike | None, weights: NDArray, count: int) -> Labels:
        """Return the known component or -1 of each row that counts, and set ``classes_``."""
        classes, known = encode_labels(known_labels, len(weights))
        caution_on_labels(known_labels, len(weights))
        check_enough_components(classes, count)
        if classes is not None:
            known[weights == 0] = UNKNOWN
            for name in np.delete(classes, np.unique(known[known != UNKNOWN])).tolist():
                raise ValueError(
                    f"Group {name!r} is labelled only on rows that have no value or no weight, so "
                    "nothing shows where it is. Label another row, or mark those unknown."
                )
            self.classes_ = classes
        return known

    def _doubt_labels(self, points: NDArray[np.float64], known: Labels) -> None:
        """List the rows whose cells make their known label very improbable, and warn of them."""
        if not len(known):
            return
        rows = np.flatnonzero(known != UNKNOWN)
        chances = self._memberships(points[rows])[0][known[rows], np.arange(len(rows))]
        self.doubted_labels_ = doubted = rows[chances < IMPROBABLE]
        if len(doubted):
            message = (
                f"{len(doubted)} of {len(rows)} known label(s), first at index {doubted[0]}, have "
                f"a probability under {IMPROBABLE:.0%} given their rows. They were kept as given; "
                "doubted_labels_ lists them."
            )
            warnings.warn(message, ImprobableLabelWarning, stacklevel=4)

    def _warn_of_unseen_columns(self, data: Data) -> None:
        """Warn of a cluster that never observes a column."""
        if not data.observed_dims:
            return
        counts = observed_counts(data, data.to_standard_units(self._parameters))
        for j, column in np.argwhere((counts < 0.5) & (counts.max(axis=1, keepdims=True) >= 0.5))[
            :1
        ]:
            message = (
                f"Component {j} has no value in column {column_names(self)[column]}, so the data "
                "do not determine its parameters or imputed values there."
            )
            warnings.warn(message, stacklevel=4)

    def _saved_labels(self) -> dict[str, Any]:
        return {n: getattr(self, f"{n}_") for n in _LABEL_RESULTS if hasattr(self, f"{n}_")}

    def _restore_labels(self, record: dict[str, Any]) -> None:
        if "classes" in record:
            self.classes_ = np.array(record["classes"]).reshape(-1)
            self.doubted_labels_ = np.array(record["doubted_labels"], np.intp)
            check_enough_components(self.classes_, len(self.weights_))

    @classmethod
    def _parameter_names(cls) -> tuple[str, ...]:
        return PARAMETER_NAMES

    def _set_parameters(self, *in_order: NDArray, **by_name: NDArray) -> None:
        for name, values in (
            dict(zip(self._parameter_names(), in_order, strict=False)) | by_name
        ).items():
            setattr(self, f"{name}_", values)
        self.n_features_in_ = self.locations_.shape[1]
        self._fitted_options = self.get_params(deep=False)  # for `save`, whatever is set later

    @property
    def _parameters(self) -> Parameters:
        values = self.weights_, self.locations_, np.linalg.cholesky(self.shapes_), self.alphas_
        return Parameters(*(np.array(array, np.float64, order="C") for array in values))

    def _parameter_sets(self, most: int | None) -> Sequence[Parameters]:
        """Return up to ``most`` mixtures to average over: the estimate, or posterior draws."""
        return [self._parameters]

    def _memberships(self, rows: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
        return normalise(joint_log_densities(rows, self._parameters))
