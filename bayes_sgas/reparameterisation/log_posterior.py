"""The log-posterior and its gradient in `WhitenedCoordinates`.

A position gives *moves* from their origin: of each log-weight, of each location in its
component's whitened axes, of each shape's triangle, and of each alpha's logit. Under the hierarchy
those of the common shape's triangle, the log-sizes and the log-strengths follow.

A triangle B turns a Cholesky factor R into R B^-1, which makes an inverse Wishart nearly normal.
Gradients in shapes are *whitened slopes*, as in `shape_prior.prior_and_slope`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.model.form import FIXED, SHARED, Form, is_diagonal
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.shape_prior import prior_and_slope
from bayes_sgas.model.target import Target
from bayes_sgas.reparameterisation.bartlett import factor_at, pull_back
from bayes_sgas.reparameterisation.noncentring import (
    Pooling,
    hierarchy_factors,
    hierarchy_pull_back,
)
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.estep import Rows, chunk_sums
from em_sgas.mixture.gaps import Gaps
from em_sgas.mixture.parameters import SPHERICAL, TIED, Parameters
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix, Stack, add_multiple, invert_lower, set_multiple

_EPSILON = float(np.finfo(np.float64).eps)


class Origin(NamedTuple):
    """The mixture at position 0, and how a position drives the moves."""

    log_weights: Vector
    locations: Matrix
    chols: Stack
    alphas: Vector  # logits, unless they are fixed
    drivers: NDArray[np.int64]  # each move's coordinate, or -1 if it never happens
    units: Vector  # each move's rough standard error


@kernel
def moves_at(origin: Origin, position: Vector) -> Vector:
    """Return every move."""
    moves = np.zeros(len(origin.drivers))
    for i, driver in enumerate(origin.drivers):
        if driver >= 0:
            moves[i] = position[driver] * origin.units[i]
    return moves


@kernel
def mixture_at(
    origin: Origin, pooling: Pooling | None, priors: ResolvedPriors, form: Form, moves: Vector
) -> tuple[Parameters, Vector]:
    """Return the mixture, and its log-weights."""
    count, dim = origin.locations.shape
    _, shifts, triangles, logits, rest = _parts(moves, count, dim)
    weights, log_weights, alphas = np.empty(count), np.empty(count), origin.alphas.copy()
    locations, chols, log_total = origin.locations.copy(), np.empty((count, dim, dim)), -math.inf
    for j in range(count):
        log_weights[j] = origin.log_weights[j] + moves[j]
        log_total = np.logaddexp(log_total, log_weights[j])
    for j in range(count):
        log_weights[j] -= log_total
        weights[j] = max(math.exp(log_weights[j]), 1e-300)
        for k in range(dim):
            for i in range(k + 1):
                locations[j, k] += origin.chols[j, k, i] * shifts[j * dim + i]
        if pooling is None:
            set_multiple(chols[j], 1.0, factor_at(origin.chols[j], triangles[j], 1.0, 1.0))
        if form.alphas != FIXED:
            low, high = priors.alpha_range[0], priors.alpha_range[1]
            logit = min(max(origin.alphas[j] + logits[j], -30.0), 30.0)
            alphas[j] = low + (high - low) / (1 + math.exp(-logit))
    if pooling is not None:
        chols = hierarchy_factors(pooling, triangles, rest)[0]
    return Parameters(weights, locations, chols, alphas), log_weights


@kernel
def log_density(
    target: Target,
    gaps: Gaps | None,
    origin: Origin,
    pooling: Pooling | None,
    position: Vector,
    gradient: Vector,
) -> float:
    """Return the log-posterior of a position up to a constant, and write its gradient."""
    table, points, _, priors, form, _, noise, _ = target
    (count, dim), moves = origin.locations.shape, moves_at(origin, position)
    mixture, log_weights = mixture_at(origin, pooling, priors, form, moves)
    sums = chunk_sums(Rows(table, points, np.full(len(points), 1.0), noise), gaps, mixture, 0.0)
    by_move, value, prior = np.zeros(len(moves)), sums.log_likelihood, priors.weight_concentration
    _, _, triangles, logits, rest = _parts(moves, count, dim)
    _, by_shift, by_triangle, by_logit, by_rest = _parts(by_move, count, dim)
    for j in range(count):
        value += prior * log_weights[j]
        by_move[j] = sums.masses[j] + prior - (len(points) + count * prior) * mixture.weights[j]
        inverse = invert_lower(mixture.chols[j])
        if _is_singular(mixture.chols[j], inverse):
            value = -math.inf
        for k in range(dim):
            score = (mixture.locations[j, k] - priors.location_mean[k]) / priors.location_sd[k]
            value, slope = value - score**2 / 2, -score / priors.location_sd[k]
            for i in range(k, dim):
                slope += inverse[i, k] * sums.offsets[j, i]
            for i in range(k + 1):
                by_shift[j * dim + i] += origin.chols[j, k, i] * slope
            sums.scatters[j, k, k] -= sums.masses[j]
        if form.alphas != FIXED:
            logit, share = origin.alphas[j] + logits[j], 1 / count if form.alphas == SHARED else 1.0
            (a, b), up, down = (
                priors.alpha_beta,
                np.logaddexp(0.0, -logit),
                np.logaddexp(0.0, logit),
            )
            value -= share * (a * up + b * down)
            by_logit[j] = share * (a * math.exp(-down) - b * math.exp(-up))
            span = priors.alpha_range[1] - priors.alpha_range[0]
            by_logit[j] += sums.alpha_scores[j] * span * math.exp(-up - down)
        if pooling is None:
            own = mixture.chols[j], triangles[j], sums.scatters[j], by_triangle[j]
            value += _shape_terms(form.shapes, count, priors, *own)
    if pooling is not None:
        value += hierarchy_pull_back(
            pooling, priors, triangles, rest, sums.scatters, by_triangle, by_rest
        )

    for i in range(len(gradient)):
        gradient[i] = 0.0
    for i, driver in enumerate(origin.drivers):
        if driver >= 0:
            gradient[driver] += by_move[i] * origin.units[i]
    return value if math.isfinite(value) else -math.inf


@kernel
def _is_singular(chol: Matrix, inverse: Matrix) -> bool:
    """Tell whether rounding could make the shape indefinite. Its density is then mere noise."""
    dim, trace = len(chol), 0.0  # of the inverse of its correlation matrix
    for k in range(dim):
        variance = precision = 0.0
        for i in range(dim):
            variance, precision = variance + chol[k, i] ** 2, precision + inverse[i, k] ** 2
        trace += variance * precision
    return trace * dim * _EPSILON > 1


@kernel
def _shape_terms(
    shapes: int,
    count: int,
    priors: ResolvedPriors,
    chol: Matrix,
    triangle: Vector,
    slope: Matrix,
    out: Vector,
) -> float:
    """Return a shape's log-prior and Jacobian, and write the whole gradient in its triangle."""
    dim, share = len(chol), 1 / count if shapes == TIED else 1.0
    value, prior_slope = prior_and_slope(
        shapes, chol, priors.shape_scale, priors.shape_df, priors.shape_floor
    )
    add_multiple(slope, share, prior_slope)
    pull_back(triangle, 1.0, 1.0, slope, out)
    for k in range(dim):
        power = (
            k - 2.0 * dim if not is_diagonal(shapes) else -2 / dim if shapes == SPHERICAL else -2.0
        )
        value += power * triangle[k]
        out[k] += share * power
    return share * value


@kernel
def _parts(moves: Vector, count: int, dim: int) -> tuple[Vector, Vector, Matrix, Vector, Vector]:
    first = count * (1 + dim)
    second = first + count * dim * (dim + 1) // 2
    triangles = moves[first:second].reshape((count, -1))
    return (
        moves[:count],
        moves[count:first],
        triangles,
        moves[second : second + count],
        moves[second + count :],
    )
