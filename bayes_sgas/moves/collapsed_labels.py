"""A collapsed Gibbs update of the labels, row by row, with weights and shapes integrated out.

In many columns a drawn shape fits its own rows so closely that the sweep lets none leave.

Target
    The labels z and latent scales P, given the locations, the alphas and the shapes' prior.
Proposal
    Given its P and a component's other rows, a row is a t variable, which is a normal one with a
    gamma precision g. So g is drawn for each occupied component: given the row for its own, and
    from the prior for the others. Then, with P integrated out,

        p(z = j | g) ~ (n_j + concentration) g_j^(d/2) |S_j|^(-1/2) h(g_j delta_j; alpha_j),

    where n_j and the scale matrix S_j leave the row out, delta_j is its squared distance under
    S_j, and h is the radial function. A row that moves draws a new P. A row stays if its label
    is known, if it is alone in its component, or if the restriction forbids the change.
Acceptance ratio
    1, as each draw is from a full conditional. The one departure is numerical: a row also stays if
    leaving it out would shrink |S_j| so far that no digits remain.
    With a resolution, a row would change S_j in full rank. So the draw is made under a surrogate
    whose S_j each hold the noise of an equal share of the rows, and is accepted with the ratio of
    the target over the surrogate, after and before (Liu, 2001, surrogate transitions).
Source
    The collapsed sampler for conjugate mixtures (Neal, 2000, Algorithm 3). The auxiliary g is this
    project's own.
"""

import math

import numpy as np

from bayes_sgas.conjugate.wishart import Wishart, add_scatter, posterior_root
from bayes_sgas.gibbs.allocation import draw_precisions
from bayes_sgas.model.restriction import is_narrow
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.moves.latents import Latents, prior_of, scatters_of
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import collapse_values, radial_values
from em_sgas.mixture.gaps import UNKNOWN
from em_sgas.mixture.noise import add_noise
from em_sgas.numerics.arithmetic import Vector, dot, total
from em_sgas.numerics.linalg import Matrix, invert_lower, log_determinant, set_multiple

_LEAST_REMAINDER = 1e-10  # of a determinant without the row; less has lost its digits


@kernel
def update_labels(
    target: Target,
    latents: Latents,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    rng: np.random.Generator,
) -> int:
    """Make one pass among the occupied components, and return how many rows moved.

    The shapes must be full or "auto".
    """
    table, points, known, priors, _, _, noise, restriction = target
    (labels, precisions, scales), (count, dim) = latents, components.locations.shape
    wishart = prior_of(target, hyper)
    scatters, counts = scatters_of(target, latents, components.locations, np.full(count, True))
    # How much more noise each scatter holds than the surrogate's, which no move changes.
    excess = np.full(count, -len(points) / np.count_nonzero(counts))
    for i in range(len(points)):
        excess[labels[i]] += precisions[i]
    for j in range(count):
        add_noise(scatters[j], np.full(1, -excess[j]), noise)
    curves = [collapse_values(table, alpha) for alpha in components.alphas]
    inverses = [invert_lower(posterior_root(wishart, scales[j], scatters[j])) for j in range(count)]
    log_dets = [-log_determinant(inverse) for inverse in inverses]
    offsets, distances, value, moved = np.empty(dim), np.empty(count), np.empty(1), 0
    trials = scatters.copy()
    for i in range(len(points)):
        own = labels[i]
        if counts[own] <= max(restriction.rows, 1) or (len(known) and known[i] != UNKNOWN):
            continue
        best, best_score = own, -math.inf
        for j in range(count):
            if not counts[j]:
                continue
            inverse, distance, log_det = inverses[j], 0.0, log_dets[j]
            for k in range(dim):
                offsets[k] = points[i, k] - components.locations[j, k]
                distance += dot(offsets[: k + 1], inverse[k]) ** 2
            if j == own:
                remainder = 1 - precisions[i] * distance
                if remainder < _LEAST_REMAINDER:
                    best = own
                    break
                distance, log_det = distance / remainder, log_det + math.log(remainder)
                g = 2 * remainder * rng.standard_gamma((wishart.degrees + counts[j]) / 2)
            else:
                g = 2 * rng.standard_gamma((wishart.degrees + counts[j] - dim + 1) / 2)
            distances[j] = g * distance
            radial_values(curves[j], distances[j : j + 1], value)
            weight = counts[j] - (j == own) + priors.weight_concentration
            score = value[0] + (dim * math.log(g) - log_det) / 2
            score += math.log(weight / rng.standard_exponential())  # the Gumbel-max trick
            if score > best_score:
                best, best_score = j, score
        if best == own:
            continue
        drawn = draw_precisions(distances[best : best + 1], components.alphas[best], dim, rng)[0]
        changes = ((own, -precisions[i], -1), (best, drawn, 1))
        log_ratio = rng.standard_exponential() if total(noise) > 0 else math.inf
        for j, precision, change in changes:
            set_multiple(trials[j], 1.0, scatters[j])
            add_scatter(
                trials[j], points[i : i + 1], np.full(1, precision), components.locations[j]
            )
            if total(noise) > 0:
                prior = wishart, scales[j], noise
                log_ratio += _log_weight(
                    *prior, trials[j], counts[j] + change, excess[j] + precision
                )
                log_ratio -= _log_weight(*prior, scatters[j], counts[j], excess[j])
        before, labels[i], precisions[i] = precisions[i], best, drawn
        for j in (own, best):
            if is_narrow(points, labels, precisions, j, noise, restriction.variances):
                log_ratio = -math.inf
        if log_ratio > 0:
            for j, precision, change in changes:
                set_multiple(scatters[j], 1.0, trials[j])
                counts[j], excess[j] = counts[j] + change, excess[j] + precision
                inverses[j] = invert_lower(posterior_root(wishart, scales[j], scatters[j]))
                log_dets[j] = -log_determinant(inverses[j])
            moved += 1
        else:
            labels[i], precisions[i] = own, before
    return moved


@kernel
def _log_weight(
    wishart: Wishart, scales: Vector, noise: Vector, scatter: Matrix, count: float, excess: float
) -> float:
    """Return one component's part in the log of the target over the surrogate."""
    exact = scatter.copy()
    add_noise(exact, np.full(1, excess), noise)
    change = log_determinant(posterior_root(wishart, scales, exact))
    change -= log_determinant(posterior_root(wishart, scales, scatter))
    return -(wishart.degrees + count) / 2 * change
