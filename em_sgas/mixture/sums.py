"""The E-step's kernels: weighted sums over rows, complete or not."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import Table, collapse, radial_terms
from em_sgas.density.elementary import exponential
from em_sgas.density.points import BLOCK, ROOM, as_columns, log_normaliser, whiten_columns
from em_sgas.mixture.conditioning import (
    add_covariances,
    fill_block,
    padded_precision,
)
from em_sgas.mixture.gaps import (
    Gaps,
    Labels,
    bar_others,
    margin_table,
)
from em_sgas.mixture.noise import pad
from em_sgas.mixture.parameters import Parameters
from em_sgas.numerics.arithmetic import SIMD_WIDTH, dot, total
from em_sgas.numerics.linalg import invert_lower, sandwich

# A row whose responsibility is below this share of a component's weight adds nothing to its
# moments, which therefore lose at most this share. In few columns the test does not pay.
_NEGLIGIBLE, _SIFTED_FROM = 1e-10, 8


class Sums(NamedTuple):
    """Weighted sums over the rows, for each of K components.

    r is the responsibility (the paper's e1), u the precision weight (its e2), and
    z = chol^-1 (y - location). Where y has gaps, each sum is its mean given the observed cells.
    """

    log_likelihood: float
    masses: NDArray[np.float64]  # (K,): r
    precision_masses: NDArray[np.float64]  # (K,): r u
    offsets: NDArray[np.float64]  # (K, d): r u z
    scatters: NDArray[np.float64]  # (K, d, d): r u z z'
    alpha_scores: NDArray[np.float64]  # (K,): r dlog(f)/dalpha
    alpha_squares: NDArray[np.float64]  # (K,): r (dlog(f)/dalpha)^2
    scale_squares: NDArray[np.float64]  # (K,): r (u z'z)^2


class Group(NamedTuple):
    """What `mixture_sums` needs for rows that all lack the same number of cells."""

    n_missing: int
    places: NDArray[np.int64]
    known: Labels
    precisions: list[NDArray[np.float64]]
    covariances: NDArray[np.float64]  # (K, d, d): it adds r times those of the missing cells


@kernel
def mixture_sums(
    table: Table,
    points: NDArray[np.float64],
    row_weights: NDArray[np.float64],
    parameters: Parameters,
    paddings: NDArray[np.float64],
    row_log_densities: NDArray[np.float64],
    group: Group | None = None,
) -> Sums:
    """Return the sums over ``points``, and write each row's log-density under the mixture.

    ``paddings`` (K,) are added to each component's squared distances. With no ``group``, the
    rows are complete and unlabelled, and numba leaves those branches out.
    """
    count, dim = parameters.locations.shape
    curves = [collapse(table, alpha) for alpha in parameters.alphas]
    constants = np.empty(count)
    for j in range(count):
        constants[j] = math.log(parameters.weights[j]) + log_normaliser(parameters.chols[j])

    whitened, work = np.empty((count, dim, ROOM)), np.empty((4, count, BLOCK))
    distances, shares, precisions, scores = work[0], work[1], work[2], work[3]
    columns, scratch = np.empty((dim, ROOM)), np.empty(ROOM)
    totals, offsets = np.zeros((5, count)), np.zeros((count, dim))
    scatters = np.zeros((count, dim, dim))
    log_likelihood, n_missing = 0.0, 0
    if group is not None:
        n_missing = group.n_missing
        filled, roots = np.empty((BLOCK, dim)), np.empty((count, n_missing, n_missing, BLOCK))
    for start in range(0, len(points), BLOCK):
        rows, weights = points[start : start + BLOCK], row_weights[start : start + BLOCK]
        size = len(rows)
        for j in range(count):
            location, whole = parameters.locations[j], rows
            if group is not None:
                places, whole = group.places[start : start + BLOCK], filled[:size]
                fill_block(rows, places, location, group.precisions[j], whole, roots[j], scratch)
            if group is not None or j == 0:
                as_columns(whole, columns)
            whiten_columns(whole, columns, location, parameters.chols[j], whitened[j], distances[j])
            pad(distances[j, :size], paddings[j])
            radial_terms(curves[j], distances[j, :size], shares[j], precisions[j], scores[j])
            if group is not None:
                for i in range(size):
                    shares[j, i] += scratch[i]
                bar_others(group.known[start : start + BLOCK], j, shares[j])
        log_likelihood += to_responsibilities(
            shares, constants, weights, row_log_densities[start : start + BLOCK], scratch
        )
        for j in range(count):
            if group is not None:
                add_covariances(group.covariances[j], places, roots[j], shares[j, :size])
            _add_scalars(
                totals[:, j],
                shares[j, :size],
                precisions[j],
                scores[j],
                distances[j],
                float(n_missing),
            )
            least, kept = _NEGLIGIBLE * parameters.weights[j], size
            if dim >= _SIFTED_FROM:
                kept = _sift(shares[j, :size], weights, least, precisions[j], whitened[j])
            _add_moments(offsets[j], scatters[j], precisions[j, :kept], whitened[j], scratch)
    return Sums(
        log_likelihood, totals[0], totals[1], offsets, scatters, totals[2], totals[3], totals[4]
    )


@kernel
def sums_with_gaps(
    gaps: Gaps,
    row_weights: NDArray[np.float64],
    parameters: Parameters,
    paddings: NDArray[np.float64],
    row_log_densities: NDArray[np.float64],
) -> Sums:
    """Add up `mixture_sums` over the groups. Every row must have something observed.

    ``row_weights`` and ``row_log_densities`` are in the rows' original order.
    """
    (count, dim), size = parameters.locations.shape, len(gaps.rows)
    weights, values = np.empty(size), np.empty(size)
    for i in range(size):
        weights[i] = row_weights[gaps.order[i]]
    precisions = [padded_precision(parameters.chols[j]) for j in range(count)]
    covariances = np.zeros((count, dim, dim))

    totals, offsets = np.zeros((5, count)), np.zeros((count, dim))
    scatters, log_likelihood = np.zeros((count, dim, dim)), 0.0
    for n_missing in range(dim):
        rows = slice(gaps.ends[n_missing], gaps.ends[n_missing + 1])
        if rows.start < rows.stop:
            group = Group(n_missing, gaps.places[rows], gaps.known[rows], precisions, covariances)
            table, points = margin_table(gaps, n_missing), gaps.rows[rows]
            part = mixture_sums(
                table, points, weights[rows], parameters, paddings, values[rows], group
            )
            log_likelihood += part.log_likelihood
            _add(offsets.ravel(), part.offsets.ravel())
            _add(scatters.ravel(), part.scatters.ravel())
            for index, scalars in enumerate(part[1:3] + part[5:]):
                _add(totals[index], scalars)

    for j in range(count):
        inverse, transposed = invert_lower(parameters.chols[j]), np.empty((dim, dim))
        for k in range(dim):
            for i in range(dim):
                transposed[k, i] = inverse[i, k]
                covariances[j, k, i] = covariances[j, max(k, i), min(k, i)]
        _add(scatters[j].ravel(), sandwich(transposed, covariances[j]).ravel())
    for i in range(size):
        row_log_densities[gaps.order[i]] = values[i]
    return Sums(
        log_likelihood, totals[0], totals[1], offsets, scatters, totals[2], totals[3], totals[4]
    )


@kernel
def _add(target: NDArray[np.float64], values: NDArray[np.float64]) -> None:
    for i in range(len(target)):
        target[i] += values[i]


@kernel
def scale_to_largest(
    shares: NDArray[np.float64],
    constants: NDArray[np.float64],
    largest: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> None:
    """Overwrite log h with each share over its row's largest. Write its log, and their sum."""
    size = len(largest)
    for i in range(size):
        largest[i], totals[i] = -math.inf, 0.0
    for j in range(len(constants)):
        line = shares[j]
        for i in range(size):
            line[i] += constants[j]
            largest[i] = max(largest[i], line[i])
    for j in range(len(constants)):
        line = shares[j]
        for i in range(size):
            line[i] = exponential(line[i] - largest[i])
            totals[i] += line[i]


@kernel
def to_responsibilities(
    shares: NDArray[np.float64],
    constants: NDArray[np.float64],
    row_weights: NDArray[np.float64],
    row_log_densities: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> float:
    """Overwrite log h with weighted responsibilities, and return the block's log-likelihood."""
    size, largest = len(row_weights), row_log_densities
    scale_to_largest(shares, constants, largest, totals)
    log_likelihood = 0.0
    for i in range(size):
        row_log_densities[i] = largest[i] + math.log(totals[i])
        log_likelihood += row_weights[i] * row_log_densities[i]
        totals[i] = row_weights[i] / totals[i]
    for j in range(len(constants)):
        line = shares[j]
        for i in range(size):
            line[i] *= totals[i]
    return log_likelihood


@kernel
def _add_scalars(
    totals: NDArray[np.float64],
    responsibilities: NDArray[np.float64],
    precisions: NDArray[np.float64],
    scores: NDArray[np.float64],
    distances: NDArray[np.float64],
    n_missing: float,
) -> None:
    """Add a block to one component's scalar sums. It overwrites u with r u, and the other two."""
    size = len(responsibilities)
    for i in range(size):
        # Bounded, so that the products below cannot give 0 * infinity.
        scores[i] = max(scores[i], -1e140)
        distances[i] = min(precisions[i] * distances[i] + n_missing, 1e140) ** 2
        precisions[i] *= responsibilities[i]
    totals[0] += total(responsibilities)
    totals[1] += total(precisions[:size])
    totals[2] += dot(responsibilities, scores)
    for i in range(size):
        scores[i] *= scores[i]
    totals[3] += dot(responsibilities, scores)
    totals[4] += dot(responsibilities, distances)


@kernel
def _sift(
    responsibilities: NDArray[np.float64],
    row_weights: NDArray[np.float64],
    least: float,
    weights: NDArray[np.float64],
    whitened: NDArray[np.float64],
) -> int:
    """If few rows of a block matter to a component, move them first. Returns how many to read."""
    size, kept, places = len(responsibilities), 0, np.empty(BLOCK, np.uint64)
    for i in range(size):
        places[kept] = i
        kept += responsibilities[i] > least * row_weights[i]
    if 2 * kept > size:
        return size
    for i in range(kept):
        weights[i] = weights[places[i]]
    for j in range(len(whitened)):
        for i in range(kept):
            whitened[j, i] = whitened[j, places[i]]
    # `dot` is quickest on whole blocks. The rows that make them up get no weight.
    end = min(kept + -kept % SIMD_WIDTH, size)
    for i in range(kept, end):
        weights[i] = 0.0
    return end


@kernel
def _add_moments(
    offset: NDArray[np.float64],
    scatter: NDArray[np.float64],
    weights: NDArray[np.float64],
    whitened: NDArray[np.float64],
    scratch: NDArray[np.float64],
) -> None:
    """Add a block to one component's weighted first and second moments."""
    weighted = scratch[: len(weights)]
    for j in range(len(offset) if len(weights) else 0):
        for i in range(len(weights)):
            weighted[i] = weights[i] * whitened[j, i]
        offset[j] += total(weighted)
        for k in range(j + 1):
            scatter[j, k] += dot(weighted, whitened[k])
            scatter[k, j] = scatter[j, k]
