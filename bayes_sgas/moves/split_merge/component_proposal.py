"""The split-merge move's proposal g for the rest of a cluster, given its rows.

Alpha comes from a histogram of its rough posterior, and each row's P from its exact conditional
under a `quick_fit`. The scales are gamma around their likeliest values, and the location is drawn
from its posterior under a flat prior.

Each function returns log(target / proposal) for its part. With ``draws`` it first draws that part
in place; without, it weighs the values that it is given, as the reverse move would propose them.
"""

import math

import numpy as np

from bayes_sgas.conjugate.wishart import Wishart
from bayes_sgas.gibbs.allocation import draw_precisions
from bayes_sgas.gibbs.collapsed import LOG_SIZE_PER_ALPHA, fill_log_densities, log_alpha_prior
from bayes_sgas.model.form import FREE
from bayes_sgas.model.hierarchy_prior import log_size_prior
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.target import Target
from bayes_sgas.moves.split_merge.quick_fit import first_precisions, improve_scales, quick_fit
from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import Curve, collapse, collapse_values, radial_values
from em_sgas.mixture.parameters import AUTO, SPHERICAL
from em_sgas.numerics.arithmetic import Vector, total
from em_sgas.numerics.linalg import Matrix

_CELLS = 12  # of alpha's range, the narrower the nearer they are to its top
_FIRST_CELL = 3
_CAUTION = 0.7  # a proposal's information, as a share of the estimate
_SCALE_STEPS = 5
_FEW_ROWS = 3


@kernel
def log_weight_of_tails(
    target: Target,
    rows: Matrix,
    prior: Wishart,
    alpha: Vector,
    precisions: Vector,
    stays: Vector,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """Weigh alpha, the one entry of its array, and the rows' 1 / P. The law of P cancels.

    Rows at which ``stays`` is 1 keep their P, and if there are any, alpha is kept too.
    """
    (size, dim), table, priors, keeps = rows.shape, target.table, target.priors, total(stays) > 0
    is_free = target.form.alphas == FREE and not keeps
    if size <= _FEW_ROWS and not keeps:
        return _log_weight_of_few(target, alpha, precisions, draws, rng)
    shares, fitted, scales = np.full(size, 1.0), first_precisions(rows, priors), np.zeros(dim)
    curve = collapse(table, _alpha_at(_FIRST_CELL + 0.5, priors) if is_free else alpha[0])
    cells = [collapse_values(table, _alpha_at(c + 0.5, priors)) for c in range(_CELLS * is_free)]
    result = 0.0
    for step in range(5):
        distances = quick_fit(rows, shares, fitted, scales, prior, curve, target)[0]
        if is_free and step in (1, 3):
            probabilities = _cell_probabilities(cells, distances, curve.alpha, dim, priors)
            if step == 1:
                curve = collapse(table, _alpha_at(probabilities.argmax() + 0.5, priors))
            else:
                result = _log_weight_of_alpha(probabilities, alpha, priors, draws, rng)
                curve = collapse(table, alpha[0])
    if not math.isfinite(total(distances) + result):
        return math.nan
    if draws:
        for i, precision in enumerate(draw_precisions(distances, alpha[0], dim, rng)):
            precisions[i] = precisions[i] if stays[i] else precision
    radial_values(curve, distances, fitted)
    for i in range(size):
        result += 0.0 if stays[i] else fitted[i] + distances[i] * precisions[i] / 2
    return result


@kernel
def _log_weight_of_few(
    target: Target, alpha: Vector, precisions: Vector, draws: bool, rng: np.random.Generator
) -> float:
    """A few rows say almost nothing of alpha and P, so these are proposed from the prior."""
    if draws:
        draw_empty_component(target, alpha, np.empty(0), rng)
        for i, precision in enumerate(draw_precisions(precisions, alpha[0], 0, rng)):
            precisions[i] = precision
    result = 0.0
    for precision in precisions:
        result += target.points.shape[1] * math.log(precision) / 2
    return result


@kernel
def draw_empty_component(
    target: Target, alpha: Vector, location: Vector, rng: np.random.Generator
) -> None:
    """Give an emptied component an alpha and a location from the prior."""
    priors = target.priors
    if target.form.alphas == FREE:
        first, second = (
            rng.standard_gamma(priors.alpha_beta[0]),
            rng.standard_gamma(priors.alpha_beta[1]),
        )
        share = min(max(second / (first + second), 1e-13), 1 - 1e-13)
        alpha[0] = _alpha_at(_CELLS * math.sqrt(share), priors)
    for k in range(len(location)):
        location[k] = priors.location_mean[k] + priors.location_sd[k] * rng.standard_normal()


@kernel
def log_weight_of_scales(
    wishart: Wishart,
    scatter: Matrix,
    count: float,
    scales: Vector,
    priors: ResolvedPriors,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """Weigh the scales: gamma around their likeliest values, or as the prior if nothing counts."""
    dim, df, is_size = len(scales), priors.shape_df, wishart.shapes == AUTO
    likeliest, result = np.zeros(dim), 0.0
    for _ in range(_SCALE_STEPS if count else 0):
        information = improve_scales(wishart, likeliest, scatter, count, priors)
    for k in range(dim):
        rate = 1 / (2 * df * priors.shape_scale[k] ** 2)
        if k and (is_size or wishart.shapes == SPHERICAL):
            scales[k] = scales[0]
        elif count:
            if not math.isfinite(information[k]):
                return math.nan  # a gamma draw of that shape would never end
            shape = max(_CAUTION * information[k], 0.5)
            if draws:
                scales[k] = likeliest[k] * rng.standard_gamma(shape) / shape
            result -= _log_gamma_density(scales[k] * shape / likeliest[k], shape)
            if is_size:
                result += (
                    math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - math.log(math.pi * df) / 2
                )
                result += log_size_prior(scales[k], df)[0]
            else:
                result += _log_gamma_density(scales[k] * rate, 0.5)
        elif draws:
            scales[k] = rng.standard_gamma(0.5) / (
                rng.standard_gamma(df / 2) / df if is_size else rate
            )
    return result


@kernel
def log_weight_of_location(location: Vector, mass: float, priors: ResolvedPriors) -> float:
    """Weigh a location that was drawn from its posterior under a flat prior."""
    result = -len(location) * math.log(2 * mass) / 2
    for k in range(len(location)):
        sd = priors.location_sd[k]
        result -= ((location[k] - priors.location_mean[k]) / sd) ** 2 / 2 + math.log(sd)
    return result


@kernel
def _log_gamma_density(value: float, shape: float) -> float:
    """Return the log-density of a standard gamma variable's logarithm."""
    return shape * math.log(value) - value - math.lgamma(shape)


@kernel
def _alpha_at(place: float, priors: ResolvedPriors) -> float:
    low, high = priors.alpha_range[0], priors.alpha_range[1]
    return high - (high - low) * (place / _CELLS) ** 2


@kernel
def _cell_probabilities(
    cells: list[Curve], distances: Vector, alpha: float, dim: int, priors: ResolvedPriors
) -> Vector:
    """Return each cell's rough posterior probability, from distances that suit ``alpha``."""
    probabilities, values, unit = np.empty(_CELLS), np.empty(len(distances)), np.ones((dim, dim))
    for cell in range(_CELLS):
        curve, middle = cells[cell], cells[cell].alpha
        fill_log_densities(curve, distances, LOG_SIZE_PER_ALPHA * (middle - alpha), unit, values)
        probabilities[cell] = _CAUTION * total(values) + log_alpha_prior(middle, priors)
    largest = probabilities[probabilities.argmax()]
    for cell in range(_CELLS):
        probabilities[cell] = (math.exp(probabilities[cell] - largest) + 0.002) * (2 * cell + 1)
    return probabilities


@kernel
def _log_weight_of_alpha(
    probabilities: Vector,
    alpha: Vector,
    priors: ResolvedPriors,
    draws: bool,
    rng: np.random.Generator,
) -> float:
    """Weigh an alpha that is uniform within a cell."""
    span, (a, b) = priors.alpha_range[1] - priors.alpha_range[0], priors.alpha_beta
    if draws:
        cell, left = 0, total(probabilities) * rng.random() - probabilities[0]
        while left > 0 and cell < _CELLS - 1:
            cell += 1
            left -= probabilities[cell]
        alpha[0] = _alpha_at(math.sqrt(cell**2 + (2 * cell + 1) * rng.random()), priors)
    cell = min(int(_CELLS * math.sqrt((priors.alpha_range[1] - alpha[0]) / span)), _CELLS - 1)
    proposal = probabilities[cell] / total(probabilities) * _CELLS**2 / (2 * cell + 1)
    constant = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b) - (a + b - 2) * math.log(span)
    return log_alpha_prior(alpha[0], priors) + constant - math.log(proposal)
