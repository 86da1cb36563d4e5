"""The Gibbs sweep, after Salas-Gonzalez, Kuruoglu and Ruiz. `docs/bayes.md` lists the conditionals.

Steps 1 and 2 have the latent scales P integrated out. That leaves any earlier P stale, so step 3
draws it afresh and exactly, and no latent variable outlives a sweep.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.latent import draw_log_scales
from bayes_sgas.overrelax import overrelax_gamma, overrelax_normal
from bayes_sgas.priors import Hyperparameters
from bayes_sgas.shape_prior import Vector, log_shape_prior
from em_sgas.density.curve import Curve, Table, collapse_values, radial_values
from em_sgas.density.elementary import exponential
from em_sgas.density.jit import kernel
from em_sgas.density.points import log_densities, squared_distances
from em_sgas.linalg import Matrix, cholesky, invert_lower, multiply_lower, precision_from

# Steps 1 and 2 cost little beside step 3, and do most of the mixing where components overlap.
COLLAPSED_ROUNDS = 6
_SLICE_WIDTH = 8.0  # over the root of the component's size


class Chain(NamedTuple):
    """A chain's state, which a sweep updates in place. Sparse weights need their logarithms."""

    log_weights: Vector
    locations: NDArray[np.float64]
    chols: NDArray[np.float64]
    alphas: Vector


@kernel
def sweep(
    table: Table,
    points: Matrix,
    priors: Hyperparameters,
    chain: Chain,
    rounds: int,
    rng: np.random.Generator,
) -> NDArray[np.int64]:
    """Update every parameter, and return how many rows each component holds.

    Steps 1, 2 and 6 are made ``rounds`` times.
    """
    count, dim = chain.locations.shape
    sizes = np.zeros(count, np.int64)
    for rounds_left in range(rounds - 1, -1, -1):
        labels = draw_labels(table, points, chain, rng)  # step 1
        for j in range(count):
            members = _rows_labelled(points, labels, j)
            sizes[j] = len(members)
            location, chol = chain.locations[j], chain.chols[j]
            distances = squared_distances(members, location, chol)
            alpha = slice_alpha_and_size(table, distances, chol, chain.alphas[j], priors, rng)  # 2
            chain.alphas[j] = alpha
            if not rounds_left:
                log_scales, _ = draw_log_scales(distances, alpha, dim, rng)  # step 3
                precisions = np.exp(-log_scales)
                draw_location(members, precisions, location, chol, priors, rng)  # step 4
                draw_shape_factor(members, precisions, location, chol, priors, rng)  # step 5
        draw_log_weights(sizes, chain.log_weights, priors, rng)  # step 6
    return sizes


@kernel
def draw_labels(
    table: Table, points: Matrix, chain: Chain, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Draw each row's component from its responsibilities."""
    count, labels = len(chain.alphas), np.zeros(len(points), np.int64)
    if count == 1:
        return labels
    joint, largest = np.empty((count, len(points))), np.full(len(points), -math.inf)
    for j in range(count):
        curve, line = collapse_values(table, chain.alphas[j]), joint[j]
        log_densities(curve, points, chain.locations[j], chain.chols[j], line)
        log_weight = chain.log_weights[j]
        for i in range(len(line)):
            line[i] += log_weight
            largest[i] = max(largest[i], line[i])
    totals = np.zeros(len(points))
    for line in joint:
        for i in range(len(line)):
            totals[i] += exponential(line[i] - largest[i])
            line[i] = totals[i]
    for i in range(len(points)):
        threshold = totals[i] * rng.random()
        for j in range(count - 1):
            labels[i] += joint[j, i] <= threshold
    return labels


@kernel
def slice_alpha_and_size(
    table: Table,
    distances: Vector,
    chol: Matrix,
    alpha: float,
    priors: Hyperparameters,
    rng: np.random.Generator,
) -> float:
    """Slice-sample alpha, then a factor on the whole shape (Neal, 2003); returns the new alpha.

    ``chol`` and ``distances`` are rescaled in place. Given P, the shape's size could hardly move.
    """
    precisions = np.diag(precision_from(chol))
    width = min(_SLICE_WIDTH / math.sqrt(len(distances) + 1), 3.0)
    curve, log_size = collapse_values(table, alpha), 0.0
    height = _log_conditional(curve, log_size, distances, precisions, priors)
    for moves_alpha in (True, False):
        level = height - rng.standard_exponential()
        low = -width * rng.random()
        high = low + width
        while high - low > 1e-12:
            step = low + (high - low) * rng.random()
            new_alpha, new_size = (alpha + step, 0.0) if moves_alpha else (alpha, step)
            if priors.alpha_range[0] < new_alpha < priors.alpha_range[1]:
                new_curve = collapse_values(table, new_alpha) if moves_alpha else curve
                value = _log_conditional(new_curve, new_size, distances, precisions, priors)
                if value > level:
                    alpha, curve, log_size, height = new_alpha, new_curve, new_size, value
                    break
            low, high = (step, high) if step < 0 else (low, step)
    root, shrink = math.exp(log_size / 2), math.exp(-log_size)
    for j in range(len(chol)):
        for k in range(j + 1):
            chol[j, k] *= root
    for i in range(len(distances)):
        distances[i] *= shrink
    return alpha


@kernel
def draw_location(
    members: Matrix,
    precisions: Vector,
    location: Vector,
    chol: Matrix,
    priors: Hyperparameters,
    rng: np.random.Generator,
) -> None:
    """Update the location under its normal conditional, in place."""
    dim = len(location)
    mass, pull = 0.0, np.zeros(dim)  # taken about the old location, which keeps their digits
    for i in range(len(members)):
        mass += precisions[i]
        for j in range(dim):
            pull[j] += precisions[i] * (members[i, j] - location[j])
    information, score = precision_from(chol), np.zeros(dim)
    for j in range(dim):
        score[j] = (priors.location_mean[j] - location[j]) / priors.location_sd[j] ** 2
        for k in range(dim):
            score[j] += information[j, k] * pull[k]
            information[j, k] *= mass
        information[j, j] += 1 / priors.location_sd[j] ** 2
    root = invert_lower(cholesky(information))
    for j in range(dim):
        present = 0.0  # the old location, in standard deviations from the conditional mean
        for k in range(j + 1):
            present -= root[j, k] * score[k]
        change = overrelax_normal(present, rng) - present
        for k in range(j + 1):
            location[k] += root[j, k] * change


@kernel
def draw_shape_factor(
    members: Matrix,
    precisions: Vector,
    location: Vector,
    chol: Matrix,
    priors: Hyperparameters,
    rng: np.random.Generator,
) -> None:
    """Draw the prior's scales psi, then update the shape under its inverse Wishart, in place."""
    dim, df = len(location), priors.shape_df
    scatter, inverse = np.zeros((dim, dim)), precision_from(chol)
    for j in range(dim):
        rate = (inverse[j, j] + 1 / (df * priors.shape_scale[j] ** 2)) / 2
        scatter[j, j] = rng.standard_gamma((df + dim) / 2) / rate + priors.shape_floor[j] ** 2
    for i in range(len(members)):
        for j in range(dim):
            weighted = precisions[i] * (members[i, j] - location[j])
            for k in range(j + 1):
                scatter[j, k] += weighted * (members[i, k] - location[k])
    # Bartlett: chol = root A^-1, where A is lower triangular with independent entries, normal
    # below the diagonal and chi on it.
    root, bartlett = cholesky(scatter), np.zeros((dim, dim))
    multiply_lower(invert_lower(chol), root, bartlett)
    for j in range(dim):
        halved = overrelax_gamma(bartlett[j, j] ** 2 / 2, (df + len(members) + j) / 2, rng)
        bartlett[j, j] = math.sqrt(2 * halved)
        for k in range(j):
            bartlett[j, k] = overrelax_normal(bartlett[j, k], rng)
    multiply_lower(root, invert_lower(bartlett), chol)


@kernel
def draw_log_weights(
    sizes: NDArray[np.int64], log_weights: Vector, priors: Hyperparameters, rng: np.random.Generator
) -> None:
    """Update the weights under their Dirichlet conditional, in place, as normalised gammas."""
    # Their sum is independent of the weights, so a fresh one gives the gammas back.
    old_total = rng.standard_gamma(priors.weight_concentration * len(sizes) + sizes.sum())
    total = 0.0
    for j in range(len(sizes)):
        shape = priors.weight_concentration + sizes[j]
        if shape >= 1:
            log_weights[j] = math.log(
                overrelax_gamma(old_total * math.exp(log_weights[j]), shape, rng)
            )
        else:  # in logarithms, since the draw itself can underflow
            log_weights[j] = (
                math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape
            )
        total += math.exp(log_weights[j])
    for j in range(len(sizes)):
        log_weights[j] -= math.log(total)


@kernel
def _log_conditional(
    curve: Curve, log_size: float, distances: Vector, precisions: Vector, priors: Hyperparameters
) -> float:
    """Return the log-density of alpha and of t, where the shape is exp(t) times the present one."""
    dim, shrink = len(precisions), math.exp(-log_size)
    scaled, log_values = distances * shrink, np.empty(len(distances))
    radial_values(curve, scaled, log_values)
    # The Jacobian counts the shape's d(d + 1)/2 free entries.
    total = log_values.sum() + log_size * dim * (dim + 1 - len(distances)) / 2
    total += (priors.alpha_beta[0] - 1) * math.log(curve.alpha - priors.alpha_range[0])
    total += (priors.alpha_beta[1] - 1) * math.log(priors.alpha_range[1] - curve.alpha)
    return total + log_shape_prior(
        dim * log_size, precisions * shrink, priors.shape_scale, priors.shape_df, priors.shape_floor
    )


@kernel
def _rows_labelled(points: Matrix, labels: NDArray[np.int64], label: int) -> Matrix:
    rows, size = np.empty((len(points) + 1, points.shape[1])), 0
    for i in range(len(points)):
        for j in range(points.shape[1]):
            rows[size, j] = points[i, j]
        size += labels[i] == label
    return rows[:size]
