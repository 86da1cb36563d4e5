"""The E-step: one pass over the rows gives the likelihood, EM's sums and every gradient."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from em_sgas.compiling.jit import kernel
from em_sgas.density.curve import Table, collapse
from em_sgas.density.points import log_densities
from em_sgas.density.table import density_table
from em_sgas.mixture.conditioning import (
    condition,
    observed_log_densities,
)
from em_sgas.mixture.data import Data
from em_sgas.mixture.gaps import (
    NO_LABELS,
    Gaps,
    Labels,
    find_gaps,
    gaps_of,
    margin_tables,
)
from em_sgas.mixture.noise import noise_distance, whitened_noise
from em_sgas.mixture.parameters import Parameters
from em_sgas.mixture.sums import (
    Sums,
    mixture_sums,
    sums_with_gaps,
)
from em_sgas.numerics.arithmetic import total
from em_sgas.numerics.linalg import (
    add_multiple,
    multiply,
    set_multiple,
    square,
    transposed,
)
from em_sgas.support.threads import in_threads

# Fixed, so that sums are taken in the same order on any number of threads.
CHUNK = 2**15
TINY = 1e-200  # keeps an emptied component's updates finite


class Rows(NamedTuple):
    """What `chunk_sums` needs of the data, besides any gaps."""

    table: Table
    points: NDArray[np.float64]
    weights: NDArray[np.float64]
    noise_variances: NDArray[np.float64]


def expectation(data: Data, parameters: Parameters, padding: float = 0.0) -> Sums:
    """Run the E-step over all rows, with ``padding`` added to every squared distance."""

    def over_chunk(start: int) -> Sums:
        return chunk_sums(*arrange(data, slice(start, start + CHUNK)), parameters, float(padding))

    starts = range(0, len(data.points), CHUNK)
    if len(starts) == 1:
        return over_chunk(0)
    density_table(data.dim)  # built once, before the threads ask for it
    with np.errstate(over="ignore"):
        return Sums._make(map(sum, zip(*in_threads(over_chunk, starts, data.n_jobs), strict=True)))


def arrange(data: Data, part: slice = slice(None)) -> tuple[Rows, Gaps | None]:
    """Return some of the rows as `chunk_sums` takes them."""
    rows = Rows(
        density_table(data.dim), data.points[part], data.row_weights[part], data.noise_variances
    )
    if not data.observed_dims and not len(data.known):
        return rows, None
    margins = margin_tables(data.dim, data.observed_dims)
    return rows, find_gaps(rows.points, data.known[part], margins)


@kernel
def chunk_sums(rows: Rows, gaps: Gaps | None, parameters: Parameters, padding: float) -> Sums:
    """Run the E-step over arranged rows."""
    return row_sums(rows, gaps, parameters, padding, np.empty(len(rows.points)))


@kernel
def row_sums(
    rows: Rows,
    gaps: Gaps | None,
    parameters: Parameters,
    padding: float,
    values: NDArray[np.float64],
) -> Sums:
    """Do as `chunk_sums` does, and write each row's term of the log-likelihood to ``values``.

    With noise, each squared distance is its mean over that. As log h is convex, the result is a
    lower bound on the mean log-likelihood of the noisy rows, and ties cannot make it infinite.
    """
    count, has_noise = len(parameters.weights), total(rows.noise_variances) > 0
    paddings = np.empty(count)
    for j in range(count):
        paddings[j] = padding + noise_distance(parameters.chols[j], rows.noise_variances)
    if gaps is None:
        sums = mixture_sums(
            rows.table, rows.points, rows.weights, parameters, paddings, values, None
        )
    else:
        sums = sums_with_gaps(gaps, rows.weights, parameters, paddings, values)
    for j in range(count if has_noise else 0):
        root = whitened_noise(parameters.chols[j], rows.noise_variances)
        add_multiple(sums.scatters[j], sums.precision_masses[j], square(root))
    return sums


@kernel
def centred_scatters(parameters: Parameters, sums: Sums) -> NDArray[np.float64]:
    """Return the sum of r u (y - m)(y - m)' for each component, m being the weighted mean."""
    count, dim = sums.offsets.shape
    result, centred = np.empty(sums.scatters.shape), np.empty((dim, dim))
    for j in range(count):
        for k in range(dim):
            shift = sums.offsets[j, k] / (sums.precision_masses[j] + TINY)
            for i in range(dim):
                centred[k, i] = sums.scatters[j, k, i] - shift * sums.offsets[j, i]
        chol = parameters.chols[j]
        set_multiple(result[j], 1.0, multiply(chol, transposed(multiply(chol, centred))))
    return result


def joint_log_densities(
    points: NDArray[np.float64], parameters: Parameters, known: Labels = NO_LABELS
) -> NDArray[np.float64]:
    """Return log(w_j f_j(y_i)) for the observed cells, of shape (K, n)."""
    table, gaps = density_table(points.shape[1]), gaps_of(points, known)
    result = np.empty((len(parameters.weights), len(points)))
    for j, (weight, location, chol, alpha) in enumerate(zip(*parameters, strict=True)):
        if gaps is None:
            log_densities(collapse(table, alpha), points, location, chol, result[j])
        else:
            observed_log_densities(gaps, *condition(gaps, location, chol)[1:], alpha, j, result[j])
        result[j] += math.log(max(weight, 5e-324))
    return result


def observed_counts(data: Data, parameters: Parameters) -> NDArray[np.float64]:
    """Return how many values each component has in each column, of shape (K, d)."""
    counts = np.zeros(parameters.locations.shape)
    for start in range(0, len(data.points), CHUNK):
        rows = slice(start, start + CHUNK)
        shares = normalise(joint_log_densities(data.points[rows], parameters, data.known[rows]))[0]
        counts += (shares * data.row_weights[rows]) @ ~np.isnan(data.points[rows])
    return counts


def normalise(joint: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Split joint log-densities (K, n) into responsibilities (K, n) and log-densities (n,)."""
    largest = joint.max(axis=0)
    shares = np.exp(joint - largest)
    totals = shares.sum(axis=0)
    shares /= totals
    return shares, largest + np.log(totals)
