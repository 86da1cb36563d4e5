"""`StableMixtureSEM`: Section 3 of Teimouri, Rezakhah and Mohammadpour, step for step."""

from typing import Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from em_sgas.columns.resolution import Resolution
from em_sgas.density.curve import ALPHA_MIN
from em_sgas.density.draws import RandomState
from em_sgas.density.points import squared_distances
from em_sgas.estimators.base import BaseEM, Estimate, Task
from em_sgas.estimators.fitting import fit_task, prepare
from em_sgas.estimators.weibull import draw_log_v, weibull_shape
from em_sgas.likelihood.ecme import State, evaluate, first_state
from em_sgas.likelihood.guard import has_collapsed, held_back
from em_sgas.likelihood.mstep import updated_weights_and_locations
from em_sgas.likelihood.shrinkage import Hierarchy, best_hierarchy, shrink
from em_sgas.mixture.data import Data
from em_sgas.mixture.estep import (
    CHUNK,
    TINY,
    joint_log_densities,
    normalise,
)
from em_sgas.mixture.gaps import find_gaps, margin_tables
from em_sgas.mixture.imputation import with_draws
from em_sgas.mixture.parameters import (
    AlphaOption,
    Constraints,
    CovarianceType,
    Parameters,
    check_choice,
    check_count,
)
from em_sgas.search.init_option import Init
from em_sgas.support.progress import progress_bar

Assignment = Literal["hard", "draw"]

_CLEARLY_LIKELIER = 2.0  # about a likelihood-ratio test at 5%


def sem_step(
    data: Data,
    constraints: Constraints,
    state: State,
    assignment: Assignment,
    rng: np.random.Generator,
) -> State:
    """Make one iteration. ``state`` holds the E-step's sums of e1 and e2."""
    # M-step.
    weights, locations = updated_weights_and_locations(state.parameters, state.sums)
    current = state.parameters._replace(weights=weights, locations=locations)

    sizes, scatters = np.zeros(len(weights)), np.zeros_like(current.chols)
    log_vs: list[list[NDArray[np.float64]]] = [[] for _ in weights]
    for start in range(0, len(data.points), CHUNK):
        rows = data.points[start : start + CHUNK]
        if np.any(data.resolution):
            rows = rows + data.resolution * rng.standard_normal(rows.shape)
        # First CM step: form the groups, and divide each centred row by the root of an exponential.
        known = data.known[start : start + CHUNK]
        labels = _assign(joint_log_densities(rows, current, known), assignment, rng)
        if data.observed_dims:  # beyond the paper: draw the missing cells within each row's group
            margins = margin_tables(data.dim, data.observed_dims)
            rows = with_draws(find_gaps(rows, labels, margins), current, rng, np.zeros(data.dim))
        for j, (_, location, chol, alpha) in enumerate(zip(*current, strict=True)):
            members = rows[labels == j]
            divided = (members - location) / np.sqrt(rng.standard_exponential((len(members), 1)))
            # Second CM step: draw V given the divided row.
            distances = squared_distances(divided, np.zeros(data.dim), chol)
            log_vs[j].append(draw_log_v(distances, alpha, data.dim, rng))
            normals = divided * np.exp(log_vs[j][-1])[:, None]
            sizes[j] += len(members)
            scatters[j] += normals.T @ normals

    # Third CM step. The scatter is divided by the group's size n_j, where the paper prints n.
    alphas = current.alphas.copy()
    for group in set(constraints.alpha_groups[constraints.free_alphas & (sizes > 0)]):
        sharing = np.flatnonzero(constraints.alpha_groups == group)
        root = weibull_shape(np.concatenate([v for j in sharing for v in log_vs[j]]))
        alphas[sharing] = min(root, constraints.alpha_max)
    collapsed = has_collapsed(data, constraints, state.parameters, state.sums)
    masses, hierarchy = sizes + TINY, state.hierarchy
    if hierarchy is None:
        shapes = constraints.shapes_from(scatters, masses)
    else:  # beyond the paper: exact EM's shrinkage, of the groups' scatters
        shapes, hierarchy = shrink(scatters, masses, current.chols, hierarchy, data.n_rows, True)
        collapsed |= sizes == 0
    chols, alphas = held_back(constraints, collapsed, current, shapes, alphas)

    # E-step, for the next iteration.
    following = evaluate(data, Parameters(weights, locations, chols, alphas), hierarchy)
    return following._replace(collapsed=collapsed)


def _assign(joint: NDArray, assignment: Assignment, rng: np.random.Generator) -> NDArray[np.intp]:
    if assignment == "hard":
        return joint.argmax(axis=0)
    thresholds = normalise(joint)[0][:-1].cumsum(axis=0)
    return (rng.random(joint.shape[1]) >= thresholds).sum(axis=0)


def _average(states: list[State], alpha_max: float) -> tuple[Parameters, Hierarchy | None]:
    """The paper's estimate: the mean of each parameter over the iterations after the burn-in."""
    iterates = [state.parameters for state in states]
    weights, locations, _, alphas = (np.array(values) for values in zip(*iterates, strict=True))
    chols = np.linalg.cholesky(np.mean([iterate.shapes for iterate in iterates], axis=0))
    # Averaging the changes keeps an alpha that never moved exact.
    changes = (alphas - alphas[0]).mean(axis=0)
    alpha = np.where(changes, np.clip(alphas[0] + changes, ALPHA_MIN, alpha_max), alphas[0])
    mean = Parameters(weights.mean(axis=0), locations.mean(axis=0), chols, alpha)
    if strengths := [state.hierarchy[1:] for state in states if state.hierarchy]:
        return mean, best_hierarchy(chols, *np.exp(np.log(strengths).mean(axis=0)).tolist())
    return mean, None


def _has_lost_a_cluster(states: list[State], final: State, degenerate: NDArray[np.bool_]) -> bool:
    """Tell whether a component has under half the weight that it had in a more likely state.

    Hard labels give an overlapped component too few rows, which shrinks it, and so on. If it ends
    degenerate, its likelihood says nothing.
    """
    weights = final.parameters.weights
    return any(
        np.any(weights < state.parameters.weights / 2)
        and (degenerate.any() or state.objective > final.objective + _CLEARLY_LIKELIER)
        for state in states
    )


class StableMixtureSEM(BaseEM):
    """The paper's stochastic EM estimator, with its misprints corrected.

    Parameters
    ----------
    n_components : int, default 1
        The number of components, K.
    n_iter : int, default 70
        The number of iterations, the paper's N.
    burn_in : int, default 40
        How many of them the average leaves out, the paper's N0.
    assignment : {"hard", "draw"}, default "hard"
        The paper gives each row to its most probable component, which biases alpha upward where
        components overlap. "draw" draws the labels instead.
    covariance_type, alpha, init, n_init, random_state, n_jobs, verbose, resolution, detect_codes
        As in `StableMixture`. The paper has ``covariance_type="full"`` and ``init="k-medoids"``.
        The CM steps draw a resolution's noise afresh in each iteration.

    Attributes
    ----------
    history_ : dict
        ``log_likelihood``, ``weights``, ``locations``, ``shapes`` and ``alphas``, each with one
        entry per iteration along its first axis.
    converged_ : bool
        SEM has no stopping rule. This is false, with a warning, if a component degenerates, if hard
        labels all but empty one, or if the log-likelihood still drifts after the burn-in.

    The other attributes are those of `StableMixture`.

    Examples
    --------
    >>> from comparisons.simulate import example_1
    >>> from em_sgas import StableMixtureSEM
    >>> X, _ = example_1().sample(600, random_state=0)
    >>> model = StableMixtureSEM(3, covariance_type="full", init="k-medoids", random_state=0).fit(X)
    >>> model.history_["alphas"].shape
    (70, 3)
    """

    _is_maximum = False

    def __init__(
        self,
        n_components: int = 1,
        *,
        n_iter: int = 70,
        burn_in: int = 40,
        assignment: Assignment = "hard",
        covariance_type: CovarianceType = "auto",
        alpha: AlphaOption = "free",
        init: Init = "auto",
        n_init: int = 12,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        resolution: Resolution = None,
        detect_codes: bool = True,
    ) -> None:
        self.n_components = n_components
        self.n_iter = n_iter
        self.burn_in = burn_in
        self.assignment = assignment
        self.covariance_type = covariance_type
        self.alpha = alpha
        self.init = init
        self.n_init = n_init
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.resolution = resolution
        self.detect_codes = detect_codes

    def fit(self, X: ArrayLike, y: None = None, *, known_labels: ArrayLike | None = None) -> Self:
        """Fit rows ``X``, of shape (n, d). Gaps and ``known_labels`` are as in `StableMixture`."""
        fit_task(self, prepare(self, X, None, known_labels))
        return self

    def _check_options(self) -> Constraints:
        check_choice("assignment", self.assignment, get_args(Assignment))
        if check_count("burn_in", self.burn_in, least=0) >= check_count("n_iter", self.n_iter):
            raise ValueError(f"burn_in ({self.burn_in}) must be less than n_iter ({self.n_iter}).")
        return super()._check_options()

    def _estimate(self, task: Task, starts: list[Parameters]) -> Estimate:
        data, constraints, rng = task.data, task.constraints, task.rng
        states = [first_state(data, constraints, starts[0])]
        with progress_bar("Stochastic EM", self.n_iter, task.verbose) as advance:
            for _ in range(self.n_iter):
                states.append(sem_step(data, constraints, states[-1], self.assignment, rng))
                advance()
        iterates = [state.parameters for state in states[1:]]
        trace = [state.objective for state in states[1:]]
        parameters, hierarchy = _average(states[1 + self.burn_in :], constraints.alpha_max)
        final = evaluate(data, parameters, hierarchy)
        degenerate = final.degenerate(data, constraints)
        degenerate |= np.any([state.collapsed for state in states[1 + self.burn_in :]], axis=0)

        # A settled chain's log-likelihood wanders by about the number of parameters.
        kept = trace[self.burn_in :]
        third = max(len(kept) // 3, 1)
        drift = np.mean(kept[-third:]) - np.mean(kept[:third])
        complaint = ""
        moving = constraints._replace(covariance_type="full") if hierarchy else constraints
        allowed = moving.n_parameters(data.dim) + len(data.points) / 200
        if abs(drift) > allowed and not degenerate.any():
            complaint = (
                f"The log-likelihood drifted by {drift:.1f} after the burn-in. Raise burn_in and "
                "n_iter, and look at history_."
            )
        if self.assignment == "hard" and _has_lost_a_cluster(states, final, degenerate):
            complaint = (
                "Hard labels have all but emptied a component that overlaps another. Use "
                "assignment='draw' (the method sem-draw), or exact EM."
            )
        return Estimate(data, parameters, trace, iterates, degenerate, complaint, hierarchy)
