"""`StableMixture`: the exact maximum-likelihood estimator."""

import numbers
from typing import Literal, Self

from numpy.typing import ArrayLike

from em_sgas.columns.resolution import Resolution
from em_sgas.density.draws import RandomState
from em_sgas.estimators.base import BaseEM, Estimate, Task
from em_sgas.estimators.fitting import fit_task, prepare
from em_sgas.estimators.supervision import check_unlabelled_weight
from em_sgas.likelihood.ascent import Ascent, ascend
from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import (
    AlphaOption,
    Constraints,
    CovarianceType,
    Parameters,
    check_count,
)
from em_sgas.search.init_option import Init
from em_sgas.support.progress import progress_bar

_ROUGH_TOL = 1e-3  # in log-likelihood, for a count that is only screened


class StableMixture(BaseEM):
    """A mixture of sub-Gaussian alpha-stable laws, fitted by exact EM.

    Parameters
    ----------
    n_components : int, default 1
        The number of components, K; at most 100.
    covariance_type : {"auto", "full", "tied", "diag", "spherical"}, default "auto"
        The form of the shape matrices. "auto" shrinks them towards a common shape, and that towards
        a diagonal one, as far as the data support. It maximises a penalised likelihood, and needs
        only three rows per component. The others are as in `sklearn.mixture.GaussianMixture`, and
        give exact maximum likelihood; "full" is the paper's model.
    alpha : {"free", "shared"}, float or sequence of K floats, default "free"
        Estimate a tail index per component, estimate one for all, or fix them. With "auto" shapes
        an estimate from n rows is at most 2 - 1/n, or 1.99 if that is more.
    init : {"auto", "k-medoids"}, array of n labels, or dict, default "auto"
        "auto" searches over several kinds of start. "k-medoids" is the paper's start. A dict
        gives ``weights``, ``locations``, ``shapes`` and ``alphas``.
    n_init : int, default 12
        How many starts "auto" tries. With 1, it uses trimmed k-means alone.
    tol : float, default 1e-12
        The fit has converged when no one parameter's scoring step would raise the mean
        log-likelihood by this much.
    max_iter : int, default 1000
        The most iterations after the start.
    random_state : int, Generator, RandomState or None
        Seeds the search.
    n_jobs : int or None
        Threads for large data; -1 is all cores. The result does not depend on it.
    verbose : bool, default False
        Show progress on standard error.
    resolution : "auto", float, one float per column (in order or by name), or None
        The standard deviation of each column's measurement noise, in its own units. No cluster is
        then narrower, so piles of equal values and derived columns cannot draw one. None is "auto"
        with "auto" shapes, and otherwise 0. With "auto" for both, the search for a start among
        many correlated columns is made in their leading principal components.
    unlabelled_weight : "auto", float in (0, 1], or None
        What a row with no known label counts for, beside one that has. "auto" is 1, unless that
        fit contradicts the known labels. None is "auto" with "auto" shapes, and otherwise 1.
    detect_codes : bool, default True
        Take a value that is recognised as a code, such as -999, for a missing cell, with a
        `SentinelWarning`. That holds for new rows too.

    Attributes
    ----------
    weights_, locations_, shapes_, alphas_ : ndarrays of shapes (K,), (K, d), (K, d, d), (K,)
        The estimate. Components are in order of their first coordinate, unless known labels,
        ``init`` or ``alpha`` give an order.
    converged_ : bool
        Whether the stopping rule was met with no degenerate component. If not, `fit` warns.
    degenerate_, alpha_at_bound_ : boolean ndarrays of shape (K,)
        Which components collapsed or emptied, and which estimated alphas are on a bound.
    rounding_ : ndarray of shape (d,)
        Zeros, unless coarse rounding made the exact likelihood collapse. These steps, over the root
        of 12, then became the resolution, with a `RoundingWarning`.
    codes_ : dict
        Each code that the fit recognised, with the indices of the columns in which it is one.
    resolution_ : ndarray of shape (d,)
    notes_ : tuple of str
        The resolutions, any derived columns and any subspace, in plain words.
    unlabelled_weight_ : float
    set_aside_ : ndarray of row indices
        With "auto" shapes, any few rows that lie too far beyond the others to be their tail. The
        estimate leaves them out, with a `SentinelWarning`.
    log_likelihood_ : float
        Of the observed cells and known labels of the rows that the estimate used.
    classes_, doubted_labels_ : ndarrays, only after a fit with ``known_labels``
        The names of the first components, and the rows whose known label the fit finds very
        improbable.
    n_parameters_, n_iter_ : int
        With "auto" shapes the first is an effective number, and a float.
    shrinkage_ : named tuple or None
        What "auto" shapes learnt. It prints as, say, "nearly proportional, strongly correlated".
    history_ : dict
        ``history_["log_likelihood"]`` has one value per iteration, and never falls. With "auto"
        shapes or a resolution, it is the objective that the fit maximises.

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixture
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> model = StableMixture(3, random_state=0).fit(X)
    >>> model.locations_.round().astype(int).tolist()
    [[-3, 0], [0, 3], [3, 0]]
    >>> model.predict([[-3, 0], [3, 0]]).tolist()
    [0, 2]
    """

    _is_maximum = True

    def __init__(
        self,
        n_components: int = 1,
        *,
        covariance_type: CovarianceType = "auto",
        alpha: AlphaOption = "free",
        init: Init = "auto",
        n_init: int = 12,
        tol: float = 1e-12,
        max_iter: int = 1000,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        resolution: Resolution = None,
        unlabelled_weight: float | Literal["auto"] | None = None,
        detect_codes: bool = True,
    ) -> None:
        self.n_components = n_components
        self.covariance_type = covariance_type
        self.alpha = alpha
        self.init = init
        self.n_init = n_init
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.resolution = resolution
        self.unlabelled_weight = unlabelled_weight
        self.detect_codes = detect_codes

    def fit(
        self,
        X: ArrayLike,
        y: None = None,
        sample_weight: ArrayLike | None = None,
        *,
        known_labels: ArrayLike | None = None,
    ) -> Self:
        """Fit rows ``X``, of shape (n, d), in which NaN is missing at random. ``y`` is ignored.

        A ``sample_weight`` of 3 counts as three copies. ``known_labels`` pins rows to their groups,
        by number or by name, with -1, None or NaN where the group is unknown.
        """
        fit_task(self, prepare(self, X, sample_weight, known_labels))
        return self

    def _check_options(self) -> Constraints:
        check_count("max_iter", self.max_iter)
        if not isinstance(self.tol, numbers.Real) or not self.tol >= 0:
            raise ValueError(f"tol must be a number of at least 0, not {self.tol!r}.")
        check_unlabelled_weight(self.unlabelled_weight)
        return super()._check_options()

    def _estimate(self, task: Task, starts: list[Parameters]) -> Estimate:
        data, constraints = task.data, task.constraints
        with progress_bar("Maximising the likelihood", None, task.verbose) as advance:
            limits = max(self.tol, _ROUGH_TOL * task.is_rough / data.n_rows), self.max_iter
            ascents = [ascend(data, constraints, start, *limits, advance) for start in starts]
        return self._concluded(data, max(ascents, key=lambda ascent: ascent.merit))

    def _concluded(self, data: Data, best: Ascent) -> Estimate:
        complaint = (
            f"The fit stopped after {len(best.log_likelihoods)} iterations without converging. "
            "Raise max_iter or tol, or try fewer components."
        )
        return Estimate(
            data,
            best.state.parameters,
            best.log_likelihoods,
            [],
            best.degenerate,
            "" if best.converged or best.degenerate.any() else complaint,
            best.state.hierarchy,
        )
