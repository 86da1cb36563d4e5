"""What every EM estimator offers once fitted, and what it supplies to `fitting`."""

import copy
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import joblib
import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from em_sgas.columns.resolution import Resolution
from em_sgas.compiling.signals import watching
from em_sgas.density.curve import ALPHA_MIN
from em_sgas.estimators.criteria import CRITERIA, information_criteria
from em_sgas.estimators.learnt_shapes import hierarchy_of
from em_sgas.estimators.saving import Saveable
from em_sgas.likelihood.shrinkage import Hierarchy
from em_sgas.likelihood.surface import Surface
from em_sgas.likelihood.uncertainty import summarise
from em_sgas.mixture.checks import column_labels, column_names, counted_weights
from em_sgas.mixture.data import Data, standardise
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.gaps import NO_LABELS, Labels
from em_sgas.mixture.labels import places_among
from em_sgas.mixture.parameters import (
    PARAMETER_NAMES,
    AlphaOption,
    Constraints,
    Parameters,
    check_count,
    check_parameters,
)
from em_sgas.mixture.summary import rows_and_level
from em_sgas.search.init_option import Init
from em_sgas.search.race import Starts
from em_sgas.support.threads import single_threaded_blas

if TYPE_CHECKING:
    import pandas as pd


class Task(NamedTuple):
    """Checked input, ready to be fitted."""

    points: NDArray[np.float64]  # in the user's units, with every row, like the weights and labels
    row_weights: NDArray[np.float64]
    set_aside: NDArray[np.intp]  # the `wild_rows`, which have been given no weight
    known: Labels
    data: Data
    constraints: Constraints
    rng: np.random.Generator
    verbose: bool
    notes: tuple[str, ...]  # on how the columns were read and searched
    starts: Starts | None = None  # if the search has been made
    is_rough: bool = False  # whether a brief search and a loose tolerance will do
    is_compared: bool = False  # whether other counts' fits need the same objective


class Estimate(NamedTuple):
    """An algorithm's result, in standard units."""

    data: Data  # as the algorithm read them
    parameters: Parameters
    log_likelihoods: list[float]  # one per iteration
    iterates: list[Parameters]  # one per iteration, or none
    degenerate: NDArray[np.bool_]
    complaint: str  # why it has not converged, unless ``degenerate`` says all
    hierarchy: Hierarchy | None = None  # where the shapes are shrunk


class BaseEM(Saveable):
    """A subclass supplies `_estimate`, which runs its algorithm from the given starts."""

    alpha: AlphaOption
    init: Init
    n_init: int
    n_jobs: int | None
    resolution: Resolution
    unlabelled_weight: float | str | None = None  # an option of exact EM alone

    _is_maximum: bool  # whether the estimate maximises the likelihood
    _training: tuple[Data, Constraints]
    _not_pickled = ("_training", "_hierarchy")  # the rows; up to release 0.5, also their target

    @classmethod
    def from_parameters(
        cls, *, weights: ArrayLike, locations: ArrayLike, shapes: ArrayLike, alphas: ArrayLike
    ) -> Self:
        """Return a mixture that predicts, scores and samples without a fit.

        The shapes of the arguments are (K,), (K, d), (K, d, d), and (K,) or ().
        """
        parameters = check_parameters(weights, locations, shapes, alphas)
        given = {name: getattr(parameters, name) for name in PARAMETER_NAMES}
        return cls._known(given | {"shapes": np.array(shapes, np.float64)})

    @classmethod
    def _known(cls, parameters: dict[str, NDArray[np.float64]]) -> Self:
        count, dim = parameters["locations"].shape
        model = cls(count, covariance_type="full", detect_codes=False)
        model._set_parameters(**parameters)
        model._set_status(np.zeros(count, bool), converged=True)
        model.rounding_, model.codes_ = np.zeros(dim), {}
        model.set_aside_ = np.empty(0, np.intp)
        model.notes_, model.unlabelled_weight_ = (), 1.0
        model.n_iter_, model.history_ = 0, {"log_likelihood": np.empty(0)}
        return model

    def bic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the Bayesian information criterion. Lower is better; a degenerate fit has inf.

        With "auto" shapes, the shrunk parameters cost twice ``shrinkage_.penalty`` in all, and
        each other one log n. So it estimates the same marginal likelihood as for any other form.
        """
        return self._criterion("bic", X, sample_weight)

    def aic(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return Akaike's information criterion. Lower is better; a degenerate fit has inf."""
        log_densities, weights = self._scored_rows(X, sample_weight)
        deviance = np.inf if self.degenerate_.any() else -2 * float((weights * log_densities).sum())
        return deviance + 2 * self.n_parameters_

    def icl(self, X: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return BIC less twice the log-probability of the predicted labels. Lower is better."""
        return self._criterion("icl", X, sample_weight)

    def summary(
        self,
        X: ArrayLike | None = None,
        level: float = 0.95,
        *,
        sample_weight: ArrayLike | None = None,
        known_labels: ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """Return each parameter's estimate, standard error, confidence interval and any caveat.

        Standard errors come from the observed information of the rows given to `fit`. An alpha
        on a bound has none, and `StableMixture` gives an alpha near one a profile-likelihood
        interval. A long table is read once, but its rows with gaps twice per parameter.

        With "auto" shapes the curvature is the penalised objective's. The intervals are then
        approximate posterior ones (Laplace's), which lean as the estimates do.

        A loaded or unpickled model holds no rows. Give it the ``X`` of its fit, with any
        ``sample_weight`` and ``known_labels`` of that fit. Other rows are refused.
        """
        check_is_fitted(self)
        X, level = rows_and_level(X, level)
        if not hasattr(self, "log_likelihood_"):
            raise ValueError("This model was not fitted to data, so it has no standard errors.")
        if self.degenerate_.any():
            raise ValueError("The fit has a degenerate component, so it has no standard errors.")
        if X is None and not (sample_weight is None and known_labels is None):
            raise ValueError("sample_weight and known_labels go with X. Pass that too, or neither.")
        if X is None and not hasattr(self, "_training"):
            raise ValueError(
                "A loaded or unpickled model holds no rows, and standard errors need them. Call "
                "summary(X) with the rows that it was fitted to."
            )
        with single_threaded_blas(), watching():
            data, constraints = (
                self._training if X is None else self._as_fitted(X, sample_weight, known_labels)
            )
            hierarchy = self.shrinkage_ and hierarchy_of(
                self.shrinkage_, data, self._in_standard_units(data)
            )
            return self._summarised(data, constraints, hierarchy, level)

    def __copy__(self) -> Self:
        """Keep the rows, which `copy` would otherwise drop as a pickle does."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__ = copy.deepcopy(self.__dict__, memo)
        return twin

    def _as_fitted(
        self, X: ArrayLike, sample_weight: ArrayLike | None, known_labels: ArrayLike | None
    ) -> tuple[Data, Constraints]:
        """Return the rows as the fit read them. Their log-likelihood shows that they are its."""
        constraints = copy.copy(self).set_params(**self._fitted_options)._check_options()
        if self.preparation_ and self.preparation_.is_needed_for(X):
            X = self.preparation_.transform(X)
        points = self._checked_rows(X)
        weights = counted_weights(points, sample_weight)
        known = places_among(getattr(self, "classes_", None), known_labels, len(points))
        data = standardise(points, weights, constraints, column_names(self), known)
        if len(self.set_aside_):
            data = data.without(np.isin(np.flatnonzero(weights), self.set_aside_))
        data = data._replace(n_jobs=joblib.effective_n_jobs(self.n_jobs))
        found = self._log_likelihood(data, constraints, self._in_standard_units(data))
        if not np.isclose(found, self.log_likelihood_, rtol=1e-6, atol=1e-3):
            raise ValueError(
                f"These are not the rows of the fit: their log-likelihood is {found:.8g}, not "
                f"{self.log_likelihood_:.8g}. Pass the X, sample_weight and known_labels that "
                "fit had."
            )
        data = data.with_unlabelled_weight(self.unlabelled_weight_)
        # Up to release 0.5, resolution_ left out the rounding.
        widths = np.maximum(self.resolution_, self.rounding_ / np.sqrt(12))
        data = data._replace(resolution=widths / data.scale)
        return data, constraints._replace(alpha_max=self._alpha_max)

    def _log_likelihood(self, data: Data, constraints: Constraints, parameters: Any) -> float:
        """Return that of the exact values, in the user's units and with every row counted whole."""
        plain = data.with_unlabelled_weight(1.0)._replace(is_blurred=False, resolution=0.0)
        value = self._surface(plain, constraints).at(parameters).log_likelihood
        return float(plain.user_log_likelihood(np.array(value)))

    # Another family of components overrides this group of methods.

    def _summarised(
        self, data: Data, constraints: Constraints, hierarchy: Hierarchy | None, level: float
    ) -> "pd.DataFrame":
        parameters, names = self._in_standard_units(data), column_labels(self)
        return summarise(data, constraints, parameters, names, level, self._is_maximum, hierarchy)

    def _in_standard_units(self, data: Data) -> Any:
        return data.to_standard_units(self._parameters)

    def _elliptical_init(self, data: Data) -> Init:
        return self.init

    def _surface(self, data: Data, constraints: Constraints) -> Surface:
        return Surface(data, constraints)

    def _published(self, data: Data, parameters: Any) -> dict[str, NDArray[np.float64]]:
        converted = data.to_user_units(parameters)
        return {name: getattr(converted, name) for name in PARAMETER_NAMES}

    def _count_parameters(self, constraints: Constraints) -> int:
        return constraints.n_parameters(self.n_features_in_)

    def _joint(self, points: NDArray[np.float64], known: Labels = NO_LABELS) -> NDArray[np.float64]:
        return joint_log_densities(points, self._parameters, known)

    def _examine(self, data: Data) -> list[Warning]:
        """Set what else a family reports of a fit, and return its warnings."""
        return []

    def _estimate(self, task: Task, starts: list[Parameters]) -> Estimate:
        raise NotImplementedError

    def _check_options(self) -> Constraints:
        check_count("n_init", self.n_init)
        count = check_count("n_components", self.n_components)
        return Constraints.from_options(count, self.covariance_type, self.alpha)

    def _set_status(self, degenerate: NDArray[np.bool_], converged: bool) -> None:
        constraints = self._check_options()
        self.n_parameters_: float = self._count_parameters(constraints)
        if self.shrinkage_ is not None:
            self.n_parameters_ += self.shrinkage_.n_parameters
        self.converged_, self.degenerate_ = converged, degenerate
        is_on_bound = np.isin(self.alphas_, (ALPHA_MIN, self._alpha_max))
        self.alpha_at_bound_ = (constraints.free_alphas & is_on_bound.T).T

    def _criterion(self, name: str, X: ArrayLike, sample_weight: ArrayLike | None) -> float:
        points = self._checked_rows(X)
        return self._criteria(points, counted_weights(points, sample_weight))[name]

    def _criteria(
        self, points: NDArray[np.float64], weights: NDArray[np.float64], known: Labels = NO_LABELS
    ) -> dict[str, float]:
        if weights.sum() < 2 and not np.isin(weights, (0, 1)).all():
            raise ValueError(
                f"The weights count as copies, and sum to only {weights.sum():.3g} rows, which "
                "leaves BIC no penalty. Scale them to sum to the sample size."
            )
        if self.degenerate_.any():
            return dict.fromkeys(CRITERIA, np.inf)
        return information_criteria(
            lambda rows: self._joint(points[rows], known[rows]),
            weights,
            self.n_parameters_,
            self.shrinkage_,
        )
