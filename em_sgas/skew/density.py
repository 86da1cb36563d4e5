"""The skewed density: half of the symmetric law in one more dimension, which is integrated out.

In a frame where Omega = Sigma + lambda lambda' is the identity, with q = z'z and t = slant'z,

    f(z) = 2 * integral of g(q + s^2) ds, over s from -t to infinity,

where g is the symmetric density in d + 1 dimensions. Over all s that integral is the symmetric
density in d dimensions, so only the part beyond |t| needs quadrature. Its integrand is a mixture of
normal curves of every width, which suits the trapezoid rule in log(s - |t|).
"""

import math

import numpy as np

from em_sgas.density.curve import ALPHA_MAX, LARGEST, Curve, Table, collapse, radial_terms
from em_sgas.density.elementary import exponential
from em_sgas.density.table import density_table
from em_sgas.families.interface import Array, Terms
from em_sgas.support.arithmetic import dot, total
from em_sgas.support.jit import kernel

_STEP = 0.28  # for a normal curve, the rule's error is 3 exp(-pi^2 / (2 step))
_INNER, _OUTER = 6, 442  # nodes within the integrand's width, and the most beyond it
_FIRST_BATCH, _BATCH = 16, 4
# The last node's share of the integral, if the rest is a geometric series, and if it is not.
_SMALL, _NEGLIGIBLE = 1e-6, 1e-10
_FAR = 1e60  # beyond this length, the density is a power law to rounding


def _rule() -> tuple[Array, Array]:
    """Return the nodes and weights. A few Gauss nodes stand for the infinitely many below 1."""
    inner, outer = np.exp(-_STEP * np.arange(140)), np.exp(_STEP * np.arange(1, _OUTER + 1))
    powers = np.sqrt(inner)[:, None] * np.polynomial.chebyshev.chebvander(2 * inner - 1, _INNER - 1)
    basis = np.linalg.qr(powers)[0]
    nodes, vectors = np.linalg.eigh(basis.T * inner @ basis)
    return np.r_[nodes, outer], _STEP * np.r_[inner.sum() * vectors[0] ** 2, outer]


_RULE = _rule()


def skew_terms(z: Array, alpha: float, slant: Array, padding: float = 0.0) -> Terms:
    """Evaluate the log-density and its derivatives at the columns of ``z``."""
    tables = density_table(len(z)), density_table(len(z) + 1)
    scalars, pulls, slant_scores = np.empty((3, z.shape[1])), np.empty(z.shape), np.empty(z.shape)
    given = np.ascontiguousarray(z), float(alpha), np.ascontiguousarray(slant), float(padding)
    _write_terms(*tables, _RULE, *given, scalars, pulls, slant_scores)
    return Terms(scalars[0], scalars[1:2], pulls, scalars[2:], slant_scores)


@kernel
def _write_terms(
    table: Table,
    wider_table: Table,
    rule: tuple[Array, Array],
    z: Array,
    alpha: float,
    slant: Array,
    padding: float,
    scalars: Array,
    pulls: Array,
    slant_scores: Array,
) -> None:
    (dim, size), work = z.shape, np.empty((10, z.shape[1]))
    squares, heights, shrinkages, whole, beyond = work[0], work[1], work[2], work[3:6], work[6:]
    for i in range(size):
        reach = square = height = 0.0
        for k in range(dim):
            reach = max(reach, abs(z[k, i]) / _FAR * (1 + abs(slant[k])))
        shrinkages[i] = max(reach, 1.0)
        for k in range(dim):
            near = z[k, i] / shrinkages[i]
            square, height = square + near * near, height + slant[k] * near
        squares[i], heights[i] = square + padding, height
    radial_terms(collapse(table, alpha), squares, whole[0], whole[1], whole[2])
    _beyond(collapse(wider_table, alpha), rule, squares, heights, whole[0], beyond)

    for i in range(size):
        log_edge, integral, precision, score = (
            beyond[0, i],
            beyond[1, i],
            beyond[2, i],
            beyond[3, i],
        )
        log_unit, by_height = log_edge, 1 / integral
        if heights[i] > 0:  # the part beyond is taken from the whole, of which it is at most half
            log_unit, edge = whole[0, i], exponential(min(log_edge - whole[0, i], 600.0))
            share = min(edge * integral / math.sqrt(2 * math.pi), 0.500001)
            precision = (whole[1, i] - share * precision) / (1 - share)
            score = (max(whole[2, i], -1e140) - share * score) / (1 - share)
            integral = math.sqrt(2 * math.pi) * (1 - share)
            by_height = edge / integral
        log_value = log_unit + math.log(2 * integral) - (dim + 1) / 2 * math.log(2 * math.pi)
        shrinkage = shrinkages[i]
        if shrinkage > 1 and alpha < ALPHA_MAX:
            log_value -= (dim + alpha) * math.log(shrinkage)
            score -= math.log(shrinkage)
        elif shrinkage > 1:
            log_value = max(log_value * shrinkage * shrinkage, -LARGEST)
        scalars[0, i], scalars[1, i], scalars[2, i] = log_value, precision / shrinkage**2, score
        for k in range(dim):
            near = z[k, i] / shrinkage
            pulls[k, i] = (precision * near - slant[k] * by_height) / shrinkage
            slant_scores[k, i] = near * by_height


@kernel
def _beyond(
    curve: Curve,
    rule: tuple[Array, Array],
    squares: Array,
    heights: Array,
    log_wholes: Array,
    out: Array,
) -> None:
    """Integrate h(q + s^2) over s from each |t| on.

    It writes log h at |t|, the integral over that h, and the means of the precision weight and of
    alpha's score. Where t > 0, it need only be accurate next to the whole, from ``log_wholes``.
    """
    (nodes, weights), edges, work = rule, np.empty(len(squares)), np.empty((4, _FIRST_BATCH))
    distances, values, precisions, scores = work[0], work[1], work[2], work[3]
    for i in range(len(squares)):
        edges[i] = squares[i] + heights[i] * heights[i]
    radial_terms(curve, edges, out[0], out[2], out[3])
    tail_ratio = math.exp(-_STEP * (2 * curve.half_dim - 1 + curve.alpha))
    for i in range(len(squares)):
        # Over this width the integrand would fall by a factor e, at its first rate.
        start, slope = abs(heights[i]), out[2, i] * abs(heights[i])
        width = 2 / (slope + math.sqrt(slope * slope + 2 * out[2, i]))
        mass = by_precision = by_score = 0.0
        whole = (
            exponential(min(log_wholes[i] - out[0, i], 600.0)) / width if heights[i] > 0 else 0.0
        )
        first, size, is_done = 0, _FIRST_BATCH, False
        while first < len(nodes) and not is_done:
            batch, batch_weights, level, last = nodes[first:], weights[first:], out[0, i], size - 1
            for k in range(size):
                distances[k] = edges[i] + width * batch[k] * (2 * start + width * batch[k])
            radial_terms(curve, distances[:size], values, precisions, scores)
            for k in range(size):
                values[k] = batch_weights[k] * exponential(min(values[k] - level, 0.0))
                scores[k] = max(scores[k], -1e140)
            # Next to alpha = 2, a tail that is too faint for the density still moves its score.
            share = (
                values[last]
                * (1 + 0.01 * abs(scores[last]))
                / max(mass + total(values[:size]), whole)
            )
            ratio, before = values[last] / values[last - 1], values[last - 1] / values[last - 2]
            is_geometric = max(abs(ratio / tail_ratio - 1), abs(before / tail_ratio - 1)) < 0.03
            is_done = not share > (_SMALL if is_geometric else _NEGLIGIBLE)
            if is_done and is_geometric:
                values[last] /= 1 - ratio
            mass += total(values[:size])
            by_precision += dot(values[:size], precisions)
            by_score += dot(values[:size], scores)
            first, size = first + size, _BATCH
        out[1, i], out[2, i], out[3, i] = width * mass, by_precision / mass, by_score / mass
