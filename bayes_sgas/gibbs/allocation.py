"""Draw the labels and the latent scales P, within the target's restriction.

Each draw is from the unrestricted conditional, and is refused if it is not allowed. That is a
Metropolis-Hastings step. It stays one if the parameters have just moved too, provided that their
move was reversible with z and P integrated out, and that a refusal undoes it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.collapsed import EvaluatedRows, draw_labels, evaluate_rows
from bayes_sgas.model.restriction import ALLOWED, TOO_FEW_ROWS, TOO_NARROW, is_narrow
from bayes_sgas.model.state import Allocation, ComponentParameters
from bayes_sgas.model.target import Target
from em_sgas.compiling.jit import kernel
from em_sgas.density.elementary import exponential
from em_sgas.density.latent import draw_log_scales
from em_sgas.mixture.gaps import UNKNOWN, Gaps, Labels
from em_sgas.mixture.imputation import with_draws
from em_sgas.mixture.parameters import Parameters
from em_sgas.numerics.arithmetic import Vector, total
from em_sgas.numerics.linalg import Matrix


@kernel
def propose_allocation(
    target: Target,
    rows: EvaluatedRows,
    components: ComponentParameters,
    allocation: Allocation,
    rng: np.random.Generator,
) -> int:
    """Draw z and P for a complete target's rows, and adopt them if that is `ALLOWED`.

    A chain that starts too narrow is free to stay so, until it has first been wide enough.
    """
    count = len(components.alphas)
    labels = draw_labels(rows[2], components.log_weights, rng)
    for size in count_labels(labels, count):
        if size < target.restriction.rows:
            return TOO_FEW_ROWS
    precisions = draw_all_precisions(rows[1], labels, components, rng)
    proposed = Allocation(labels, precisions, target.points)
    if any_narrow(target, proposed, count) and not any_narrow(target, allocation, count):
        return TOO_NARROW
    for i in range(len(labels)):
        allocation.labels[i], allocation.precisions[i] = labels[i], precisions[i]
    return ALLOWED


@kernel
def reallocate(
    target: Target,
    gaps: Gaps | None,
    components: ComponentParameters,
    allocation: Allocation,
    rng: np.random.Generator,
) -> int:
    """Like `propose_allocation`, with any missing cells drawn first, given the observed ones."""
    whole = completed(target, gaps, components, rng)
    verdict = propose_allocation(
        whole, evaluate_rows(whole, components), components, allocation, rng
    )
    if gaps is not None and verdict == ALLOWED:
        for i in range(len(whole.points)):
            for k in range(whole.points.shape[1]):
                allocation.points[i, k] = whole.points[i, k]
    return verdict


@kernel
def first_allocation(
    target: Target, gaps: Gaps | None, components: ComponentParameters, rng: np.random.Generator
) -> Allocation:
    """Draw an allocation. A component with too few rows takes its likeliest from the others."""
    whole, count = completed(target, gaps, components, rng), len(components.alphas)
    _, distances, log_densities = evaluate_rows(whole, components)
    labels, least = draw_labels(log_densities, components.log_weights, rng), target.restriction.rows
    sizes = count_labels(labels, count)
    for j in range(count):
        while sizes[j] < least:
            best, best_odds = -1, -math.inf
            for i, label in enumerate(labels):
                odds = log_densities[j, i] - log_densities[label, i]
                is_free = not len(target.known) or target.known[i] == UNKNOWN
                if is_free and sizes[label] > least and not odds < best_odds:
                    best, best_odds = i, odds
            sizes[labels[best]] -= 1
            labels[best], sizes[j] = j, sizes[j] + 1
    return Allocation(labels, draw_all_precisions(distances, labels, components, rng), whole.points)


@kernel
def completed(
    target: Target, gaps: Gaps | None, components: ComponentParameters, rng: np.random.Generator
) -> Target:
    """Draw the missing cells given the observed ones, with labels and P integrated out."""
    if gaps is None:
        return target
    log_weights, locations, chols, alphas = components
    points = with_draws(
        gaps, Parameters(np.exp(log_weights), locations, chols, alphas), rng, target.noise
    )
    return with_points(target, points)


@kernel
def with_points(target: Target, points: Matrix) -> Target:
    """Return the target with its gaps filled as in ``points``."""
    table, _, known, priors, form, fixed_alphas, noise, restriction = target
    return Target(table, points, known, priors, form, fixed_alphas, noise, restriction)


@kernel
def any_narrow(target: Target, allocation: Allocation, count: int) -> bool:
    """Tell whether some component is narrower than the restriction allows."""
    labels, precisions, points = allocation
    for j in range(count):
        if is_narrow(points, labels, precisions, j, target.noise, target.restriction.variances):
            return True
    return False


@kernel
def draw_all_precisions(
    distances: list[Vector],
    labels: Labels,
    components: ComponentParameters,
    rng: np.random.Generator,
) -> Vector:
    """Draw each row's 1 / P, given its label."""
    precisions, own = np.empty(len(labels)), np.empty(len(labels))
    for j, alpha in enumerate(components.alphas):
        size, line = 0, distances[j]
        for i in range(len(labels)):
            own[size] = line[i]
            size += labels[i] == j
        drawn = draw_precisions(own[:size], alpha, components.locations.shape[1], rng)
        put_labelled(precisions, labels, j, drawn)
    return precisions


@kernel
def draw_precisions(distances: Vector, alpha: float, dim: int, rng: np.random.Generator) -> Vector:
    """Draw 1 / P for rows of one component."""
    if math.isnan(total(distances)):  # rejection sampling would never end
        raise FloatingPointError("A component's shape became singular. Raise the shape_floor.")
    values, _ = draw_log_scales(distances, alpha, dim, rng)
    for i in range(len(values)):
        values[i] = exponential(-values[i])
    return values


@kernel
def count_labels(labels: Labels, count: int) -> NDArray[np.int64]:
    """Return how many rows have each label."""
    sizes = np.zeros(count, np.int64)
    for label in labels:
        sizes[label] += 1
    return sizes


@kernel
def rows_labelled(
    points: Matrix, values: Vector, labels: Labels, label: int
) -> tuple[Matrix, Vector]:
    """Return the rows that have this label, and their entries of ``values``."""
    rows, kept, size = np.empty(points.shape), np.empty(len(points)), 0
    for i in range(len(points)):
        for j in range(points.shape[1]):
            rows[size, j] = points[i, j]
        kept[size] = values[i]
        size += labels[i] == label
    return rows[:size], kept[:size]


@kernel
def put_labelled(out: Vector, labels: Labels, label: int, values: Vector) -> None:
    """Write ``values`` to the rows that have this label."""
    place = 0
    for i in range(len(labels)):
        if labels[i] == label:
            out[i] = values[place]
            place += 1
