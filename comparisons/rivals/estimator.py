"""`RivalMixture`: the five rivals behind the interface of the stable estimators."""

import warnings
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture
from sklearn.utils.validation import check_is_fitted

from comparisons.rivals import loop
from comparisons.rivals.families import FAMILIES, Array, Family
from em_sgas import DegenerateComponentWarning
from em_sgas.columns.resolution import measure
from em_sgas.density.draws import RandomState, as_generator
from em_sgas.likelihood.guard import rests_on_few_rows
from em_sgas.likelihood.rules import least_variances
from em_sgas.mixture.checks import check_table, column_names
from em_sgas.mixture.data import Data
from em_sgas.mixture.directions import Ellipses
from em_sgas.mixture.estep import normalise
from em_sgas.mixture.parameters import MOST_COMPONENTS, Constraints, check_choice, check_count
from em_sgas.mixture.predictor import MixturePredictor
from em_sgas.search import partitions
from em_sgas.search.init_option import check_labels
from em_sgas.support.threads import single_threaded_blas

_MOST_FIRST_CHI = 10.0  # nearer to the normal, a hyperbolic law has no slope towards skewness
_FIRST_SKEW = 0.7  # in the component's own scales. At 0 the skew-normal is stationary.


class RivalMixture(MixturePredictor):
    """A mixture with full matrices, fitted by maximum likelihood from one start.

    Parameters
    ----------
    n_components : int, default 1
    family : {"normal", "t", "skew-normal", "skew-t", "gh"}, default "t"
        Each component has its own tail parameters. scikit-learn fits the normal.
    init : array of n labels, optional
        The partition to start from; by default, that of trimmed k-means.
    tol : float, default 1e-3
        The fit has converged when up to 60 fresh quasi-Newton steps gain less log-likelihood.
    max_iter : int, default 5000
    random_state : int, Generator, RandomState or None
        Seeds the default start.
    detect_codes : bool, default True
        Refuse a code for a missing value, such as -999.

    Attributes
    ----------
    weights_, locations_, shapes_, skews_, tails_ : ndarrays, each with a first axis of K
        In the notation of `families`: mu, Gamma, Delta, and nu or (chi, psi).
    log_likelihood_ : float
    n_parameters_, n_iter_ : int
    converged_ : bool
        Whether the stopping rule was met with no degenerate component. If not, `fit` warns.
    degenerate_ : boolean ndarray of shape (K,)

    Examples
    --------
    >>> from comparisons import datasets
    >>> from comparisons.rivals import RivalMixture
    >>> X = datasets.load("banknote")[["Left", "Bottom"]]
    >>> round(RivalMixture(2, family="normal", random_state=0).fit(X).log_likelihood_)
    -387
    """

    _named_tuples: ClassVar = {"_mixture": loop.Mixture}

    def __init__(
        self,
        n_components: int = 1,
        *,
        family: str = "t",
        init: ArrayLike | None = None,
        tol: float = 1e-3,
        max_iter: int = 5000,
        random_state: RandomState = None,
        detect_codes: bool = True,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.init = init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.detect_codes = detect_codes

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Fit rows ``X``, of shape (n, d)."""
        self._forget_fit()
        check_choice("family", self.family, tuple(FAMILIES))
        count = check_count("n_components", self.n_components, most=MOST_COMPONENTS)
        family = FAMILIES[self.family]
        points, free = check_table(self, X, reset=True), Constraints.from_options(count, "full", 2)
        with single_threaded_blas():
            data = measure(points, np.ones(len(points)), free, column_names(self)).data
            begin = _hyperbolic_start if self.family == "gh" else _start
            start = begin(family, data.points, self._first_labels(data), count)
            climb = _maximise_normal if self.family == "normal" else loop.maximise
            mixture, self.n_iter_, has_settled = climb(
                family, start, data.points, self.tol, self.max_iter
            )
        is_short = rests_on_few_rows(data, free, mixture.weights, loop.overall_chols(mixture))
        self.degenerate_ = is_short | loop.is_flat(mixture, least_variances(data))
        self._mixture = mixture = mixture._replace(
            locations=data.centre + mixture.locations * data.scale,
            chols=mixture.chols * data.scale[:, None],
            skews=mixture.skews * data.scale,
        )
        self.weights_, self.locations_, chols, self.skews_, self.tails_ = mixture
        self.shapes_ = chols @ chols.mT
        own = family.is_skewed * data.dim + len(family.first_tails)
        self.n_parameters_ = free.n_parameters(data.dim) + count * own
        self.log_likelihood_ = float(self.score_samples(X).sum())
        self.converged_ = has_settled and not self.degenerate_.any()
        if self.degenerate_.any():
            message = (
                f"Component(s) {np.flatnonzero(self.degenerate_).tolist()} collapsed or emptied."
            )
            warnings.warn(message, DegenerateComponentWarning, stacklevel=2)
        elif not has_settled:
            message = f"The fit stopped after {self.n_iter_} iterations without converging."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def bic(self, X: ArrayLike) -> float:
        """Return the Bayesian information criterion. Lower is better; a degenerate fit has inf."""
        log_densities = self.score_samples(X)
        penalty = np.inf if self.degenerate_.any() else self.n_parameters_
        return float(penalty * np.log(len(log_densities)) - 2 * log_densities.sum())

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None
    ) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
        """Return draws (n, d) and their components (n,). The seed defaults to the estimator's."""
        check_is_fitted(self)
        rng = as_generator(self.random_state if random_state is None else random_state)
        size = check_count("n_samples", n_samples)
        labels = rng.choice(len(self.weights_), size, p=self.weights_ / self.weights_.sum())
        points = rng.standard_normal((size, self.n_features_in_))
        for j in np.unique(labels):
            location, chol, skew, tails = (part[j] for part in self._mixture[1:])
            rows = np.flatnonzero(labels == j)
            t, u = FAMILIES[self.family].latents(rng, len(rows), *tails)
            points[rows] = (
                location + np.outer(t, skew) + points[rows] @ chol.T / np.sqrt(u)[:, None]
            )
        return points, labels

    @property
    def _ellipses(self) -> Ellipses:
        return Ellipses(self.weights_, self.locations_, self.shapes_).skewed(self.skews_)

    def _first_labels(self, data: Data) -> NDArray[np.int64]:
        if self.init is None:
            rng = as_generator(self.random_state)
            return partitions.trimmed_kmeans(data.points, self.n_components, rng)
        if np.shape(self.init) != data.row_weights.shape:
            raise ValueError(f"init must be one label for each of the {len(data.points)} rows.")
        return check_labels(self.init, data.row_weights > 0, self.n_components)

    def _memberships(self, rows: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
        return normalise(loop.joint_log_densities(FAMILIES[self.family], self._mixture, rows))


def _start(family: Family, points: Array, labels: NDArray[np.int64], count: int) -> loop.Mixture:
    """Start from each group's robust moments, with a skew towards its longer side."""
    groups = [points[labels == j] if j in labels else points for j in range(count)]
    locations, shapes = map(np.array, zip(*map(partitions.robust_moments, groups), strict=True))
    chols, skews = loop.cholesky_with_ridge(shapes), np.zeros(locations.shape)
    for j, rows in enumerate(groups if family.is_skewed else ()):
        z = np.linalg.solve(chols[j], (rows - locations[j]).T)
        z *= 3 / np.maximum(np.linalg.norm(z, axis=0), 3)  # far rows must not decide it
        z -= z.mean(axis=1, keepdims=True)
        lean = z @ (z**2).sum(axis=0) + 1e-12
        skews[j] = _FIRST_SKEW * chols[j] @ lean / np.linalg.norm(lean)
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    tails = np.tile(family.first_tails, (count, 1))
    return loop.Mixture(sizes / sizes.sum(), locations - 0.8 * skews, chols, skews, tails)


def _hyperbolic_start(
    family: Family, points: Array, labels: NDArray[np.int64], count: int
) -> loop.Mixture:
    """Start next to the t limit. From exponential tails, far rows would drag components away."""
    student = FAMILIES["t"]
    fit = loop.maximise(student, _start(student, points, labels, count), points, 0.1, 100)[0]
    owners = loop.joint_log_densities(student, fit, points).argmax(axis=0)
    distances = (loop.whiten(fit, points)[0] ** 2).sum(axis=1)
    farthest = distances.max(axis=1, where=owners == np.arange(count)[:, None], initial=1)
    tails = np.column_stack([np.minimum(fit.tails[:, 0], _MOST_FIRST_CHI), 10 / farthest])
    return fit._replace(tails=np.clip(tails, *np.transpose(family.tail_bounds)))


def _maximise_normal(
    family: Family, start: loop.Mixture, points: Array, tol: float, max_iter: int
) -> tuple[loop.Mixture, int, bool]:
    inverses = np.linalg.inv(start.chols)
    model = GaussianMixture(
        len(start.weights),
        tol=tol / 100 / len(points),  # it tests a single step's gain per row
        reg_covar=loop.RIDGE,
        max_iter=max_iter,
        weights_init=start.weights,
        means_init=start.locations,
        precisions_init=inverses.mT @ inverses,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # `fit` warns
        try:
            chols = np.linalg.cholesky(model.fit(points).covariances_)
        except ValueError:
            # Its absolute ridge cannot hold a component on two far rows. Ours is relative, and
            # gives the same model's fit, which is then reported as degenerate.
            return loop.maximise(family, start, points, tol, max_iter)
    fitted = start._replace(weights=model.weights_, locations=model.means_, chols=chols)
    return fitted, model.n_iter_, model.converged_
