"""The M-step's kernels: from an E-step's sums to the next parameters."""

import math

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import ALPHA_MIN
from em_sgas.likelihood.guard import factor_into, flag_collapsed
from em_sgas.likelihood.rules import Rules
from em_sgas.likelihood.shrinkage import Hierarchy, shrink
from em_sgas.mixture.estep import TINY, Sums, centred_scatters
from em_sgas.mixture.parameters import AUTO, TIED, Parameters, allowed_shapes
from em_sgas.numerics.arithmetic import Vector, dot, total
from em_sgas.numerics.linalg import Stack, set_multiple

_LONGEST_ALPHA_STEP = 0.3
_LONGEST_SCALE_STEP = 0.7


@kernel
def maximisation(
    rules: Rules, parameters: Parameters, sums: Sums, hierarchy: Hierarchy | None, is_scored: bool
) -> tuple[Parameters, Hierarchy | None, NDArray[np.bool_]]:
    """Return the next parameters and hierarchy, and which components have collapsed.

    EM cannot move alpha and is slow in the overall size of each shape. If ``is_scored``, those two
    take scoring steps on the likelihood itself. A collapsed component keeps its shape and alpha.
    """
    weights, locations = updated_weights_and_locations(parameters, sums)
    scatters, masses = centred_scatters(parameters, sums), sums.masses.copy()
    for j in range(len(masses)):
        masses[j] += TINY
    if hierarchy is None:
        shapes, following = allowed_shapes(rules.form, scatters, masses), None
    else:
        shapes, following = shrink(
            scatters, masses, parameters.chols, hierarchy, rules.n_rows, is_scored
        )
        for j in range(len(masses)):  # its own rows need not span a shrunk shape
            set_multiple(scatters[j], masses[j], shapes[j])
    collapsed = flag_collapsed(rules, scatters, sums.precision_masses)
    if is_scored:
        _resize(shapes, rules.form, sums)
    chols, alphas = parameters.chols.copy(), parameters.alphas.copy()
    factor_into(shapes, collapsed, chols)
    if is_scored:
        _score_alphas(alphas, rules, sums, collapsed)
    return Parameters(weights, locations, chols, alphas), following, collapsed


@kernel
def updated_weights_and_locations(parameters: Parameters, sums: Sums) -> tuple[NDArray, NDArray]:
    """The paper's M-step: w_j = mean(e1), and mu_j = sum(e1 e2 y) / sum(e1 e2)."""
    count, dim = parameters.locations.shape
    weights, locations, mass = np.empty(count), np.empty((count, dim)), total(sums.masses)
    for j in range(count):
        weights[j] = (sums.masses[j] + TINY) / mass
        for k in range(dim):
            shift = dot(parameters.chols[j, k], sums.offsets[j]) / (sums.precision_masses[j] + TINY)
            locations[j, k] = parameters.locations[j, k] + shift
    return weights, locations


@kernel
def _score_alphas(alphas: Vector, rules: Rules, sums: Sums, collapsed: NDArray[np.bool_]) -> None:
    """Step by the score over its summed squares, and never all the way to a bound."""
    groups = rules.alpha_groups
    for j in range(len(alphas)):
        score, information, is_held = 0.0, TINY, groups[j] < 0
        for other in range(len(alphas)):
            if groups[other] == groups[j]:
                score += sums.alpha_scores[other]
                information += sums.alpha_squares[other]
                is_held |= collapsed[other]
        step = max(score / information, max(-_LONGEST_ALPHA_STEP, (ALPHA_MIN - alphas[j]) / 2))
        step = min(step, min(_LONGEST_ALPHA_STEP, (rules.alpha_max - alphas[j]) / 2))
        alphas[j] += 0.0 if is_held else step


@kernel
def _resize(shapes: Stack, form: int, sums: Sums) -> None:
    """Lengthen EM's step in log size by the ratio of complete to observed information."""
    count, dim = sums.offsets.shape
    for j in range(count):
        mass, trace, square = TINY, 0.0, 0.0
        for other in range(count):
            if other == j or form == TIED:
                mass, square = mass + sums.masses[other], square + sums.scale_squares[other]
                for k in range(dim):
                    trace += sums.scatters[other, k, k]
        mean = trace / mass
        gain = 2 * dim / max(square / mass - mean * mean, 0.05)
        if form == AUTO:
            # Few rows in many columns are all fitted about equally well, and so look alike.
            gain = min(gain, 1 + mass / dim)
        extra = max(gain - 1, 0.0) * math.log(mean / dim + TINY)
        factor = math.exp(min(max(extra, -_LONGEST_SCALE_STEP), _LONGEST_SCALE_STEP))
        set_multiple(shapes[j], factor, shapes[j])
