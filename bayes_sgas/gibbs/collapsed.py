"""The steps of the Gibbs sweep that use the exact density, with the latent scales integrated out.

They share ``distances`` and ``log_densities``, each of shape (K, n), and keep both up to date.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.conjugate.slice_sampling import draw_within, is_open, place_bracket, shrunk_to
from bayes_sgas.model.form import FREE, SHARED, free_entries
from bayes_sgas.model.hierarchy_prior import log_size_prior
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.shape_prior import log_prior_of_form
from bayes_sgas.model.state import ComponentParameters
from bayes_sgas.model.target import Target
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import Curve, collapse_values, radial_values
from em_sgas.density.elementary import exponential, logarithm
from em_sgas.density.points import log_normaliser, squared_distances
from em_sgas.mixture.gaps import bar_others
from em_sgas.mixture.noise import noise_distance, pad
from em_sgas.mixture.parameters import AUTO, TIED
from em_sgas.numerics.arithmetic import Vector, product, total
from em_sgas.numerics.linalg import Matrix, diagonal, precision_from, set_multiple

_SLICE_WIDTH = 9.0  # over the root of the component's expected size
# A smaller alpha sharpens the peak, which a larger shape offsets. So they move together.
LOG_SIZE_PER_ALPHA = -0.25
_FACTORS = 1000  # a product of this many numbers up to 2 cannot overflow
_NO_DENSITY = -1e300

EvaluatedRows = tuple[list[Curve], list[Vector], Matrix]


@kernel
def fill_log_densities(
    curve: Curve, distances: Vector, log_size: float, chol: Matrix, out: Vector
) -> None:
    """Write each row's log-density under a shape exp(``log_size``) times that of ``chol``."""
    radial_values(curve, _shrunk(distances, log_size), out)
    constant = log_normaliser(chol) - len(chol) * log_size / 2
    for i in range(len(out)):
        out[i] += constant


@kernel
def density_of_others(log_densities: Matrix, log_weights: Vector, component: int) -> Vector:
    """Return the log of what the other components add to each row's density, per unit weight."""
    count, n_rows = log_densities.shape
    largest, totals = np.full(n_rows, _NO_DENSITY), np.zeros(n_rows)
    if count == 1 and component == 0:
        return largest
    reference = log_weights[component] if component >= 0 else 0.0  # -1 leaves none out
    for j in range(count):
        if j != component:
            line, shift = log_densities[j], log_weights[j] - reference
            for i in range(n_rows):
                largest[i] = max(largest[i], line[i] + shift)
    for j in range(count):
        if j != component:
            line, shift = log_densities[j], log_weights[j] - reference
            for i in range(n_rows):
                totals[i] += exponential(line[i] + shift - largest[i])
    for i in range(n_rows):
        largest[i] += logarithm(totals[i])
    return largest


@kernel
def evaluate_rows(target: Target, components: ComponentParameters) -> EvaluatedRows:
    """Return each component's curve, distances and log-densities."""
    table, points, known = target.table, target.points, target.known
    count = len(components.alphas)
    curves = [collapse_values(table, alpha) for alpha in components.alphas]
    distances = [
        squared_distances(points, components.locations[j], components.chols[j])
        for j in range(count)
    ]
    log_densities = np.empty((count, len(points)))
    for j in range(count):
        pad(distances[j], noise_distance(components.chols[j], target.noise))
        fill_log_densities(curves[j], distances[j], 0.0, components.chols[j], log_densities[j])
        bar_others(known, j, log_densities[j])
    return curves, distances, log_densities


@kernel
def slice_alpha_and_size(
    target: Target,
    rows: EvaluatedRows,
    component: int,
    components: ComponentParameters,
    sizes: Vector,
    is_reversed: bool,
    rng: np.random.Generator,
) -> None:
    """Slice-sample one alpha, then a factor on its whole shape (Neal, 2003), or the reverse.

    The labels are integrated out too. Given P, the shape's size could hardly move. A ``component``
    of -1 moves what all components share. ``sizes`` are the hierarchy's, and move with the shapes.
    """
    table, known, priors, form = target.table, target.known, target.priors, target.form
    curves, distances, log_densities = rows
    is_joint, n_rows = component < 0, len(distances[0])
    first, last = (0, len(curves)) if is_joint else (component, component + 1)
    has_alpha = form.alphas == (SHARED if is_joint else FREE)
    has_size = is_joint or form.shapes != TIED
    precisions = [diagonal(precision_from(components.chols[j])) for j in range(first, last)]
    others = (
        np.empty(0)
        if is_joint
        else density_of_others(log_densities, components.log_weights, component)
    )
    weight = 1.0 if is_joint else math.exp(components.log_weights[component])
    width, log_size = min(_SLICE_WIDTH / math.sqrt(weight * n_rows + 1), 3.0), 0.0
    trial, own_sizes = np.empty((last - first, n_rows)), sizes[first:last]
    height = _log_likelihood(log_densities[first:last], others, components.log_weights)
    height += _log_prior(0.0, precisions, own_sizes, form.shapes, priors)
    height += log_alpha_prior(components.alphas[first], priors) if has_alpha else 0.0
    for moves_alpha in (not is_reversed, is_reversed):
        level = height - rng.standard_exponential()
        bracket = place_bracket(width * (has_alpha if moves_alpha else has_size), rng)
        while is_open(bracket):
            step = draw_within(bracket, rng)
            alpha = components.alphas[first] + step * moves_alpha
            new_size = log_size + step * (LOG_SIZE_PER_ALPHA * has_size if moves_alpha else 1.0)
            if not moves_alpha or priors.alpha_range[0] < alpha < priors.alpha_range[1]:
                new_curve = collapse_values(table, alpha) if moves_alpha else curves[first]
                for j in range(first, last):
                    curve = new_curve if moves_alpha else curves[j]
                    fill_log_densities(
                        curve, distances[j], new_size, components.chols[j], trial[j - first]
                    )
                    bar_others(known, j, trial[j - first])
                value = _log_likelihood(trial, others, components.log_weights)
                value += _log_prior(new_size, precisions, own_sizes, form.shapes, priors)
                value += log_alpha_prior(alpha, priors) if has_alpha else 0.0
                if value > level:
                    log_size, height = new_size, value
                    for j in range(first, last):
                        if moves_alpha:
                            curves[j], components.alphas[j] = new_curve, alpha
                        line, new_line = log_densities[j], trial[j - first]
                        for i in range(n_rows):
                            line[i] = new_line[i]
                    break
            bracket = shrunk_to(bracket, step)
    for j in range(first, last):
        set_multiple(components.chols[j], math.exp(log_size / 2), components.chols[j])
        distances[j] = _shrunk(distances[j], log_size)
        sizes[j] *= math.exp(log_size * (form.shapes == AUTO))


@kernel
def log_alpha_prior(alpha: float, priors: ResolvedPriors) -> float:
    """Return the log-density of one alpha, up to a constant."""
    result = (priors.alpha_beta[0] - 1) * math.log(alpha - priors.alpha_range[0])
    return result + (priors.alpha_beta[1] - 1) * math.log(priors.alpha_range[1] - alpha)


@kernel
def draw_labels(
    log_densities: Matrix, log_weights: Vector, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Draw each row's component from its responsibilities."""
    count, n_rows = log_densities.shape
    labels = np.zeros(n_rows, np.int64)
    if count == 1:
        return labels
    largest, totals = np.full(n_rows, -math.inf), np.zeros((count + 1, n_rows))
    for j in range(count):
        line, log_weight = log_densities[j], log_weights[j]
        for i in range(n_rows):
            largest[i] = max(largest[i], line[i] + log_weight)
    for j in range(count):
        line, log_weight, before, after = log_densities[j], log_weights[j], totals[j], totals[j + 1]
        for i in range(n_rows):
            after[i] = before[i] + exponential(line[i] + log_weight - largest[i])
    for i in range(n_rows):
        threshold = totals[count, i] * rng.random()
        for j in range(1, count):
            labels[i] += totals[j, i] <= threshold
    return labels


@kernel
def _shrunk(distances: Vector, log_size: float) -> Vector:
    """Divide by exp(``log_size``). A negative entry is minus the logarithm of a vast distance."""
    shrink, result = math.exp(-log_size), np.empty(len(distances))
    for i in range(len(distances)):
        result[i] = distances[i] * shrink if distances[i] >= 0 else distances[i] + log_size
    return result


@kernel
def _log_likelihood(lines: Matrix, others: Vector, log_weights: Vector) -> float:
    """Return it up to a constant, from one line of log-densities and ``others``, or from all."""
    if not len(others):
        return total(density_of_others(lines, log_weights, -1))
    own = lines[0]
    larger, factors = np.empty(len(own)), np.empty(len(own))
    for i in range(len(own)):
        larger[i] = own[i] if own[i] > others[i] else others[i]
    for i in range(len(own)):
        factors[i] = 1 + exponential(-abs(own[i] - others[i]))
    result = total(larger)
    for start in range(0, len(own), _FACTORS):
        result += math.log(product(factors[start : start + _FACTORS]))
    return result


@kernel
def _log_prior(
    log_size: float, precisions: list[Vector], sizes: Vector, shapes: int, priors: ResolvedPriors
) -> float:
    """Return the log-prior of t, where each of some shapes is exp(t) times the present one."""
    dim, floor, result = len(precisions[0]), priors.shape_floor, 0.0
    for j in range(1 if shapes == TIED else len(sizes)):
        moved = _shrunk(precisions[j], log_size)
        if shapes == AUTO:
            result += log_size_prior(sizes[j] * math.exp(log_size), priors.shape_df)[0]
            for k in range(dim):
                result -= floor[k] ** 2 * moved[k] / 2
        else:
            result += log_size * free_entries(shapes, dim)  # the Jacobian
            result += log_prior_of_form(
                shapes, dim * log_size, moved, priors.shape_scale, priors.shape_df, floor
            )
    return result
