"""The Gibbs sweep, after Salas-Gonzalez, Kuruoglu and Ruiz. `docs/bayes.md` lists the conditionals.

Step 1 has the labels integrated out, and steps 1 to 3 the latent scales P. That leaves any earlier
ones stale, so steps 2 and 4 draw them afresh and exactly, and no latent variable outlives a sweep.
Nor does a missing cell.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.conjugate.hierarchy import update_hierarchy
from bayes_sgas.conjugate.overrelax import overrelax_gamma, overrelax_normal
from bayes_sgas.conjugate.wishart import (
    add_scatter,
    diffuse,
    draw_scales,
    posterior_root,
    update_factor,
)
from bayes_sgas.gibbs.collapsed import draw_labels, evaluate_rows, slice_alpha_and_size
from bayes_sgas.model.form import FREE, SHARED
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from em_sgas.compiling.jit import kernel
from em_sgas.density.elementary import exponential
from em_sgas.density.latent import draw_log_scales
from em_sgas.mixture.gaps import Gaps
from em_sgas.mixture.imputation import with_draws
from em_sgas.mixture.noise import add_noise
from em_sgas.mixture.parameters import TIED, Parameters
from em_sgas.numerics.arithmetic import Vector, total
from em_sgas.numerics.linalg import Matrix, cholesky, invert_lower, precision_from, set_multiple

# Alpha is the slowest to mix, so step 1 is repeated.
COLLAPSED_ROUNDS = 3


@kernel
def completed(
    target: Target, gaps: Gaps | None, components: ComponentParameters, rng: np.random.Generator
) -> Target:
    """Step 0: draw the missing cells given the observed ones, with labels and P integrated out."""
    if gaps is None:
        return target
    log_weights, locations, chols, alphas = components
    points = with_draws(
        gaps, Parameters(np.exp(log_weights), locations, chols, alphas), rng, target.noise
    )
    table, _, known, priors, form, fixed_alphas, noise = target
    return Target(table, points, known, priors, form, fixed_alphas, noise)


@kernel
def sweep(
    target: Target,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    rounds: int,
    rng: np.random.Generator,
) -> NDArray[np.int64]:
    """Update every parameter, and return how many rows each component holds.

    The ``target`` must be `completed`. Step 1 is made ``rounds`` times.
    """
    points, priors, form = target.points, target.priors, target.form
    log_weights, locations, chols, alphas = components
    count, dim = locations.shape
    rows, multiples = evaluate_rows(target, components), np.ones(count)
    if hyper is not None:
        multiples = hyper.sizes
    first = -1 if form.shapes == TIED or form.alphas == SHARED else 0
    last = 0 if form.shapes == TIED and form.alphas != FREE else count
    for _ in range(rounds):
        for j in range(first, last):  # step 1
            slice_alpha_and_size(target, rows, j, components, multiples, rng)
    labels = draw_labels(rows[2], log_weights, rng)  # step 2
    sizes = count_labels(labels, count)
    draw_log_weights(sizes, log_weights, priors, rng, False)  # step 3

    scatters, counts = np.zeros((count, dim, dim)), np.zeros(count)
    for j in range(count):
        members, member_distances = rows_labelled(points, rows[1][j], labels, j)
        precisions = draw_precisions(member_distances, alphas[j], dim, rng)  # step 4
        draw_location(members, precisions, locations[j], chols[j], priors, rng)  # step 5
        pool = 0 if form.shapes == TIED else j
        add_scatter(scatters[pool], members, precisions, locations[j])
        add_noise(scatters[pool], precisions, target.noise)
        counts[pool] += len(members)
    if hyper is None:  # step 6
        for j in range(count):
            if j and form.shapes == TIED:
                set_multiple(chols[j], 1.0, chols[0])
            else:
                draw_shape_factor(scatters[j], counts[j], chols[j], form.shapes, priors, rng)
    if hyper is not None:
        update_hierarchy(scatters, counts, chols, hyper, priors, rng)
    return sizes


@kernel
def draw_precisions(distances: Vector, alpha: float, dim: int, rng: np.random.Generator) -> Vector:
    """Draw each row's 1 / P."""
    if math.isnan(total(distances)):  # rejection sampling would never end
        raise FloatingPointError("A component's shape became singular. Raise the shape_floor.")
    values, _ = draw_log_scales(distances, alpha, dim, rng)
    for i in range(len(values)):
        values[i] = exponential(-values[i])
    return values


@kernel
def draw_location(
    members: Matrix,
    precisions: Vector,
    location: Vector,
    chol: Matrix,
    priors: ResolvedPriors,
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
    scatter: Matrix,
    rows: float,
    chol: Matrix,
    shapes: int,
    priors: ResolvedPriors,
    rng: np.random.Generator,
) -> None:
    """Draw the prior's scales psi, then update the shape under its inverse Wishart, in place."""
    wishart = diffuse(shapes, priors)
    root = posterior_root(wishart, draw_scales(shapes, chol, priors, rng), scatter)
    update_factor(wishart, root, rows, chol, False, rng)


@kernel
def draw_log_weights(
    sizes: NDArray[np.int64],
    log_weights: Vector,
    priors: ResolvedPriors,
    rng: np.random.Generator,
    is_fresh: bool = False,
) -> None:
    """Update the weights under their Dirichlet conditional, in place, as normalised gammas."""
    # Their sum is independent of the weights, so a fresh one gives the gammas back.
    old_total = rng.standard_gamma(priors.weight_concentration * len(sizes) + sizes.sum())
    whole = 0.0
    for j in range(len(sizes)):
        shape = priors.weight_concentration + sizes[j]
        if shape >= 1 and not is_fresh:
            log_weights[j] = math.log(
                overrelax_gamma(old_total * math.exp(log_weights[j]), shape, rng)
            )
        else:  # in logarithms, since the draw itself can underflow
            log_weights[j] = (
                math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape
            )
        whole += math.exp(log_weights[j])
    for j in range(len(sizes)):
        log_weights[j] -= math.log(whole)


@kernel
def count_labels(labels: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """Return how many rows have each label."""
    sizes = np.zeros(count, np.int64)
    for label in labels:
        sizes[label] += 1
    return sizes


@kernel
def rows_labelled(
    points: Matrix, distances: Vector, labels: NDArray[np.int64], label: int
) -> tuple[Matrix, Vector]:
    """Return the rows that have this label, and their entries of ``distances``."""
    rows, kept, size = np.empty(points.shape), np.empty(len(points)), 0
    for i in range(len(points)):
        for j in range(points.shape[1]):
            rows[size, j] = points[i, j]
        kept[size] = distances[i]
        size += labels[i] == label
    return rows[:size], kept[:size]
