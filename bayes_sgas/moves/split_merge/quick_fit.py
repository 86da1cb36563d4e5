"""Quick, rough fits of one component, from which the split-merge move builds its proposals.

Their errors cost acceptance, never exactness.
"""

import math

import numpy as np

from bayes_sgas.conjugate.wishart import Wishart, add_scatter, posterior_root
from bayes_sgas.model.form import is_diagonal
from bayes_sgas.model.hierarchy_prior import log_size_prior
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.target import Target
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import Curve, radial_terms
from em_sgas.density.elementary import logarithm
from em_sgas.density.points import squared_distances
from em_sgas.mixture.noise import add_noise, noise_distance
from em_sgas.mixture.parameters import AUTO, SPHERICAL
from em_sgas.numerics.arithmetic import Vector, dot, total
from em_sgas.numerics.linalg import Matrix, log_determinant, precision_from

_TINY, _VAST = 1e-250, 1e250
_MOST_LEVERAGE = 1 - 1e-9


@kernel
def first_precisions(rows: Matrix, priors: ResolvedPriors) -> Vector:
    """Return weights that keep far rows from ruling a first fit."""
    dim, precisions = rows.shape[1], np.empty(len(rows))
    for i in range(len(rows)):
        distance = 0.0
        for k in range(dim):
            distance += ((rows[i, k] - priors.location_mean[k]) / priors.shape_scale[k]) ** 2
        precisions[i] = 1 / max(1.0, distance / (4 * dim))
    return precisions


@kernel
def moments(rows: Matrix, weights: Vector, noise: Vector) -> tuple[float, Vector, Matrix]:
    """Return the total weight, the mean, and the lower triangle of the scatter about it."""
    mean, scatter = weighted_mean(rows, weights), np.zeros((rows.shape[1], rows.shape[1]))
    add_scatter(scatter, rows, weights, mean)
    add_noise(scatter, weights, noise)
    return total(weights) + _TINY, mean, scatter


@kernel
def weighted_mean(rows: Matrix, weights: Vector) -> Vector:
    """Return the rows' mean."""
    mean, unit = np.zeros(rows.shape[1]), 1 / (total(weights) + _TINY)
    for i in range(len(rows)):
        for k in range(len(mean)):
            mean[k] += unit * weights[i] * rows[i, k]
    return mean


@kernel
def improve_scales(
    wishart: Wishart, scales: Vector, scatter: Matrix, count: float, priors: ResolvedPriors
) -> Vector:
    """Step towards the likeliest scales, by MacKay's (1992) fixed point, in place.

    Scales of zero first take a guess. Returns the information on each one's logarithm.
    """
    dim, degrees = len(scales), wishart.degrees
    is_single = wishart.shapes == AUTO or wishart.shapes == SPHERICAL
    if not scales[0]:
        for k in range(dim):
            variance = (scatter[k, k] + priors.shape_scale[k] ** 2 / 100) / (count + 0.01)
            scales[k] = degrees * variance / wishart.base[k, k]
        for k in range(dim if is_single else 0):
            scales[k] = total(scales) / dim if k == 0 else scales[0]
    precision = precision_from(posterior_root(wishart, scales, scatter))
    shares, information = np.empty(dim), np.empty(dim)  # the prior's share in each column
    for k in range(dim):
        shares[k] = scales[k] * dot(wishart.base[k], precision[k])
    block, whole = dim if is_single else 1, total(shares)
    for k in range(dim):
        share = min(whole if is_single else shares[k], block)
        if wishart.shapes == AUTO:
            resistance = 1 - 2 * log_size_prior(scales[k], priors.shape_df)[1]
        else:
            resistance = scales[k] / (priors.shape_df * priors.shape_scale[k] ** 2)
        scales[k] *= (degrees * (block - share) + 1) / (count * share + resistance)
        information[k] = ((degrees + count) * share * (1 - share / block) + resistance) / 2
    return information


@kernel
def quick_fit(
    rows: Matrix,
    shares: Vector,
    precisions: Vector,
    scales: Vector,
    wishart: Wishart,
    curve: Curve,
    target: Target,
) -> tuple[Vector, Vector]:
    """Make one robust EM step, which updates ``precisions`` and ``scales`` in place.

    Returns each row's squared distance and log-density under a fit that leaves that row out.
    Scales of zero mark the first step.
    """
    (size, dim), is_first = rows.shape, not scales[0]
    weights, count = np.empty(size), max(total(shares) - 1, 0.0)
    for i in range(size):
        weights[i] = shares[i] * precisions[i]
    mass, mean, scatter = moments(rows, weights, target.noise)
    improve_scales(wishart, scales, scatter, count, target.priors)
    root = posterior_root(wishart, scales, scatter)
    distances, constants = squared_distances(rows, mean, root), np.empty(size)
    log_det, is_whole = log_determinant(root), not is_diagonal(wishart.shapes)
    padding = noise_distance(root, target.noise)
    degrees = max(wishart.degrees + count - is_whole * (dim - 1), 1.0)
    for i in range(size):
        rest = max(1 - weights[i] / mass, 1e-9)
        distance = min(distances[i], _VAST) if distances[i] >= 0 else _VAST
        remainder = 1 - is_whole * min(weights[i] * distance / rest, _MOST_LEVERAGE)
        unit = max(degrees - shares[i], 0.5) / (1 + 1 / (mass * rest))
        distances[i] = max(distance * unit / (rest * rest * remainder) + padding * unit, _TINY)
        constants[i] = (dim * logarithm(unit) - log_det - logarithm(remainder)) / 2
    if is_first:
        _match_size(distances, constants, shares, curve.alpha, dim)

    # The shape's own uncertainty widens the tails, as a t variable's precision does.
    log_densities, scratch = np.empty(size), np.empty(size)
    radial_terms(curve, distances, log_densities, precisions, scratch)
    df = degrees * (1 if is_whole else dim)
    for i in range(size):
        factor = (df + dim) / (df + precisions[i] * distances[i])
        distances[i] *= factor
        constants[i] += ((df + dim) * logarithm(factor) + df * (1 - factor)) / 2
    radial_terms(curve, distances, log_densities, precisions, scratch)
    for i in range(size):
        log_densities[i] += constants[i] + math.log(df / (df + dim)) / 2
    return distances, log_densities


@kernel
def _match_size(
    distances: Vector, constants: Vector, shares: Vector, alpha: float, dim: int
) -> None:
    """Give the log-distances their expected mean. EM would take many steps to find the size."""
    excess = 0.0
    for i in range(len(distances)):
        excess += shares[i] * logarithm(distances[i])
    expected = math.log(dim - 0.72) + np.euler_gamma * (2 / alpha - 1)  # roughly
    excess = (excess - expected * total(shares)) / (total(shares) + dim)
    for i in range(len(distances)):
        distances[i] *= math.exp(-excess)
        constants[i] -= dim * excess / 2
