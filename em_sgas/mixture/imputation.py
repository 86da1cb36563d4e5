"""Fill missing cells under a mixture: with their conditional centres, or with exact draws."""

import math

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.density.latent import draw_log_scales
from em_sgas.density.points import BLOCK, squared_distances
from em_sgas.mixture.conditioning import (
    colour,
    condition,
    fill_block,
    observed_log_densities,
    padded_precision,
)
from em_sgas.mixture.estep import joint_log_densities, normalise
from em_sgas.mixture.gaps import NO_LABELS, UNKNOWN, Gaps, Labels, gaps_of
from em_sgas.mixture.noise import noise_distance, pad
from em_sgas.mixture.parameters import Parameters
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix


def with_centres(
    points: NDArray[np.float64], parameters: Parameters, known: Labels = NO_LABELS
) -> NDArray[np.float64]:
    """Fill each gap with the components' conditional centres, weighted by their probabilities."""
    if (gaps := gaps_of(points)) is None:
        return points
    shares = normalise(joint_log_densities(points, parameters, known))[0][:, gaps.order, None]
    parts = zip(shares, parameters.locations, parameters.chols, strict=True)
    centres = np.empty_like(points)
    centres[gaps.order] = sum(share * condition(gaps, *law)[0] for share, *law in parts)
    return np.where(np.isnan(points), centres, points)


@kernel
def with_draws(
    gaps: Gaps, parameters: Parameters, rng: np.random.Generator, noise: Vector
) -> Matrix:
    """Return the rows in their original order, with each gap drawn given the observed cells.

    It draws a row's component unless that is known, then its latent scale, then its cells.
    The variances in ``noise`` pad its distances, as they do in the E-step.
    """
    size, dim = gaps.rows.shape
    labels, result = _draw_labels(gaps, parameters, noise, rng), np.empty((size, dim))
    for i in range(gaps.ends[1]):
        for k in range(dim):
            result[gaps.order[i], k] = gaps.rows[i, k]
    members = np.empty(BLOCK, np.int64)
    for j in range(len(parameters.weights)):
        location, chol, alpha = parameters.locations[j], parameters.chols[j], parameters.alphas[j]
        precision, padding = padded_precision(chol), noise_distance(chol, noise)
        for missing in range(1, gaps.places.shape[1]):
            count, stop = 0, gaps.ends[missing + 1]
            for i in range(gaps.ends[missing], stop):
                members[count] = i
                count += labels[i] == j
                if count == BLOCK or (count and i + 1 == stop):
                    law = location, chol, precision, alpha, padding
                    _draw_block(gaps, members[:count], missing, *law, result, rng)
                    count = 0
    return result


@kernel
def _draw_labels(
    gaps: Gaps, parameters: Parameters, noise: Vector, rng: np.random.Generator
) -> Labels:
    """Return a component for each of ``gaps.rows`` that has a gap, by a race of exponentials."""
    size = len(gaps.rows)
    labels, best, values = gaps.known.copy(), np.full(size, -math.inf), np.empty(size)
    for j in range(len(parameters.weights) if gaps.known.min() == UNKNOWN else 0):
        _, distances, normalisers = condition(gaps, parameters.locations[j], parameters.chols[j])
        pad(distances, noise_distance(parameters.chols[j], noise))
        observed_log_densities(gaps, distances, normalisers, parameters.alphas[j], j, values)
        log_weight = math.log(parameters.weights[j])
        for i in range(gaps.ends[1], size):
            score = values[gaps.order[i]] + log_weight - math.log(rng.standard_exponential())
            if gaps.known[i] == UNKNOWN and (j == 0 or score > best[i]):
                labels[i], best[i] = j, score
    return labels


@kernel
def _draw_block(
    gaps: Gaps,
    members: NDArray[np.int64],
    missing: int,
    location: Vector,
    chol: Matrix,
    precision: Matrix,
    alpha: float,
    padding: float,
    result: Matrix,
    rng: np.random.Generator,
) -> None:
    size, dim = len(members), len(location)
    rows, places = np.empty((size, dim)), np.empty((size, missing), np.int64)
    noise, roots = np.empty((missing, size)), np.empty((missing, missing, size))
    for i in range(size):
        for k in range(dim):
            rows[i, k] = gaps.rows[members[i], k]
        for a in range(missing):
            places[i, a], noise[a, i] = gaps.places[members[i], a], rng.standard_normal()
    filled = np.empty((size, dim))
    fill_block(rows, places, location, precision, filled, roots, np.empty(size))
    distances = squared_distances(filled, location, chol)
    pad(distances, padding)
    log_scales, _ = draw_log_scales(distances, alpha, dim - missing, rng)
    colour(roots, noise)
    for i in range(size):
        root = math.exp(log_scales[i] / 2)
        for a in range(missing):
            filled[i, places[i, a]] += root * noise[a, i]
        for k in range(dim):
            result[gaps.order[members[i]], k] = filled[i, k]
