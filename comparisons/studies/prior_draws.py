"""Models for the samplers' checks, with draws from their priors and what is compared of those."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas import Priors
from bayes_sgas.gibbs.allocation import any_narrow
from bayes_sgas.model.form import FIXED, SHARED, form_of
from bayes_sgas.model.hierarchy_prior import draw_hierarchy
from bayes_sgas.model.priors import ResolvedPriors, resolve
from bayes_sgas.model.restriction import Restriction, least_rows
from bayes_sgas.model.shape_prior import draw_shape
from bayes_sgas.model.state import Allocation, ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from em_sgas.density.draws import log_mixing_scale
from em_sgas.mixture.gaps import NO_LABELS, UNKNOWN, Labels
from em_sgas.mixture.parameters import AUTO, TIED, Constraints, CovarianceType, Parameters

# Calibration needs priors that do not look at the data. These are firm enough for Geweke's chain
# to roam the whole prior quickly, and cover alpha's whole range.
PRIORS = Priors(
    weight_concentration=3,
    location_mean=0,
    location_sd=2,
    shape_scale=1,
    shape_df=4,
    shape_floor=0.3,
    alpha_beta=(2, 1.5),
    strength_medians=(6, 6),
)
# What the defaults give for columns with a median of 0 and a spread of 1.
DEFAULT_FORM = Priors(
    weight_concentration=1, location_mean=0, location_sd=5, shape_scale=1, shape_floor=1e-6
)
SPARSE_FORM = dataclasses.replace(DEFAULT_FORM, weight_concentration=0.01)
COMPONENTS = 2


class Case(NamedTuple):
    """A model, and how it is sampled."""

    priors: Priors = PRIORS
    components: int = COMPONENTS
    covariance_type: CovarianceType = "full"
    alpha: Any = "free"
    is_sparse: bool = False
    sweeps: int = 1
    moves: tuple[str, ...] = ()  # that Geweke's test forces: launch, stored, hamiltonian
    # The restriction, for Geweke's test and the drift. Rank calibration has the estimator's own.
    least_rows: int = 0
    least_spread: float = 0.0
    draws: Literal["auto"] | None = None  # in rank calibration

    def restriction(self, dim: int) -> Restriction:
        return Restriction(self.least_rows, np.full(dim, self.least_spread**2))

    @property
    def constraints(self) -> Constraints:
        return Constraints.from_options(self.components, self.covariance_type, self.alpha)

    def hyperparameters(self, dim: int) -> ResolvedPriors:
        return resolve(self.priors, self.priors, dim)


def draw_state(
    priors: ResolvedPriors, constraints: Constraints, rng: np.random.Generator
) -> tuple[ComponentParameters, Hyperparameters | None]:
    """Draw all of a model's parameters."""
    count, form, hyper = constraints.n_components, form_of(constraints), None
    if form.shapes == AUTO:
        hyper, chols = draw_hierarchy(count, priors, rng)
    else:
        settings = priors.shape_scale, priors.shape_df, priors.shape_floor, rng, form.shapes
        shapes = [draw_shape(*settings) for _ in range(1 if form.shapes == TIED else count)]
        chols = np.linalg.cholesky(np.repeat(shapes, count // len(shapes), axis=0)).astype(
            np.float64
        )
    (low, high), concentration = priors.alpha_range, priors.weight_concentration
    shares = rng.beta(
        priors.alpha_beta[0], priors.alpha_beta[1], 1 if form.alphas == SHARED else count
    )
    alphas = constraints.fixed_alphas if form.alphas == FIXED else low + (high - low) * shares
    log_gammas = np.log(rng.gamma(concentration + 1, size=count)) - rng.exponential(
        1 / concentration, count
    )
    components = ComponentParameters(
        log_gammas - np.logaddexp.reduce(log_gammas),
        rng.normal(priors.location_mean, priors.location_sd, (count, len(priors.location_sd))),
        np.ascontiguousarray(chols),
        np.resize(alphas, count),
    )
    return components, hyper


def mixture_of(components: ComponentParameters) -> Parameters:
    """Return a copy of a state as a mixture."""
    return Parameters(
        np.maximum(np.exp(components.log_weights), 1e-300), *(v.copy() for v in components[1:])
    )


class Sample(NamedTuple):
    """Simulated rows: what is seen of them, and all that is not."""

    points: NDArray[np.float64]
    known: Labels
    allocation: Allocation

    def is_allowed(self, target: Target) -> bool:
        """Tell whether a target's restriction admits it."""
        count = len(target.fixed_alphas)
        fewest = np.bincount(self.allocation.labels, minlength=count).min()
        return fewest >= target.restriction.rows and not any_narrow(target, self.allocation, count)


def observe(mixture: Parameters, n_rows: int, is_partial: bool, rng: np.random.Generator) -> Sample:
    """Draw rows. Partial ones have some labels, and lose cells at a rate that column 0 sets."""
    labels = rng.choice(len(mixture.weights), n_rows, p=mixture.weights)
    uniforms, exponentials = 1 - rng.random(n_rows), rng.standard_exponential(n_rows)
    scales = np.exp(log_mixing_scale(mixture.alphas[labels], uniforms, exponentials))
    noise = np.sqrt(scales)[:, None] * rng.standard_normal((n_rows, mixture.locations.shape[1]))
    whole = mixture.locations[labels] + np.matvec(mixture.chols[labels], noise)
    points, known = whole.copy(), NO_LABELS
    if is_partial:
        rates = np.where(points[:, :1] > 0, 0.5, 0.15)
        points[:, 1:][rng.random(points[:, 1:].shape) < rates] = np.nan
        known = np.where(rng.random(n_rows) < 0.2, labels, UNKNOWN)
    return Sample(points, known, Allocation(labels, 1 / scales, whole))


def allowed_draws(
    case: Case,
    dim: int,
    n_rows: int,
    is_partial: bool,
    rng: np.random.Generator,
    is_fitted: bool = False,
) -> Iterator[tuple[Target, ComponentParameters, Hyperparameters | None, Sample]]:
    """Yield draws of parameters and rows that the restriction admits: the case's, or else a fit's.

    Given the rows, the parameters are then a draw from the restricted posterior.
    """
    priors, constraints = case.hyperparameters(dim), case.constraints
    blank = np.empty((0, dim))
    target = Target.of(blank, NO_LABELS, priors, constraints, 0.0, case.restriction(dim))
    while True:
        components, hyper = draw_state(priors, constraints, rng)
        sample = observe(mixture_of(components), n_rows, is_partial, rng)
        target = target._replace(points=sample.points, known=sample.known)
        if is_fitted:  # these rows are not rounded
            rows = 0 if case.is_sparse else least_rows(constraints, n_rows, dim, sample.known)
            target = target._replace(restriction=Restriction(rows, np.zeros(dim)))
        if sample.is_allowed(target):
            yield target, components, hyper, sample


def invariants(draws: Parameters) -> dict[str, NDArray[np.float64]]:
    """Return quantities that no relabelling changes, for draws along the first axis."""
    weights, log_sizes = draws.weights, np.log(draws.chols.diagonal(0, 2, 3)).sum(axis=2)
    quantities = {
        "largest weight": weights.max(axis=1),
        "mean alpha": (weights * draws.alphas).sum(axis=1),
        "least alpha": draws.alphas.min(axis=1),
        "mean location": (weights * draws.locations[:, :, 0]).sum(axis=1),
        "gap of locations": np.ptp(draws.locations[:, :, -1], axis=1),
        "mean log size": (weights * log_sizes).sum(axis=1),
    }
    if draws.locations.shape[2] > 1:
        correlations = draws.chols[:, :, 1, 0] / np.linalg.norm(draws.chols[:, :, 1], axis=2)
        quantities["mean squared correlation"] = (weights * correlations**2).sum(axis=1)
    return quantities


def shared_invariants(hyper: Hyperparameters | None) -> dict[str, NDArray[np.float64]]:
    """Return the like for the hierarchy, if there is one."""
    if hyper is None:
        return {}
    last = hyper.root[:, -1]
    return {
        "pooling": hyper.strengths[:, 0],
        "decorrelation": hyper.strengths[:, 1],
        "mean log multiple": np.log(hyper.sizes).mean(axis=1),
        "common variance": (last**2).sum(axis=1),
        "common residual share": last[:, -1] ** 2 / (last**2).sum(axis=1),
    }
