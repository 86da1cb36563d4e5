"""What every component's rows must satisfy, which makes the posterior one of clusters.

The target is the posterior given that the labels z and the latent scales P are *allowed*:

1. each component holds at least ``rows`` rows (Diebolt and Robert, 1994; Wasserman, 2000);
2. in each column, the variance of a component's rows, weighted by 1 / P and with any resolution
   added, is at least ``variances``. A single row is exempt.

Without the first, a diffuse prior can prefer to leave a component empty. Without the second, one
with a small alpha can sit on tied values, in a mode that only rounding has made.
"""

from typing import NamedTuple

import numpy as np

from em_sgas.compiling.jit import kernel
from em_sgas.mixture.gaps import UNKNOWN, Labels
from em_sgas.mixture.parameters import Constraints
from em_sgas.numerics.arithmetic import Vector
from em_sgas.numerics.linalg import Matrix

# Verdicts on an allocation. The last is for a chain that has never been wide enough.
UNJUDGED, ALLOWED, TOO_FEW_ROWS, TOO_NARROW, STILL_NARROW = range(-1, 4)

_LEAST_ROWS = 5


class Restriction(NamedTuple):
    """Zeros allow everything."""

    rows: int
    variances: Vector  # (d,)


def least_rows(constraints: Constraints, n_rows: int, dim: int, known: Labels) -> int:
    """Return the rows that each of K given components must hold.

    It is lowered until it claims at most half of the rows whose labels are unknown.
    """
    count = constraints.n_components
    held = np.bincount(known[known != UNKNOWN], minlength=count)
    least = max(_LEAST_ROWS, constraints.rows_per_component(dim))
    while np.maximum(least - held, 0).sum() > (n_rows - held.sum()) / 2:
        least -= 1
    return least


@kernel
def is_narrow(
    points: Matrix, labels: Labels, precisions: Vector, label: int, noise: Vector, least: Vector
) -> bool:
    """Tell whether the rows with this label break the second rule."""
    for k in range(len(least)):
        if noise[k] >= least[k]:
            continue
        size, mass, mean, squares = 0, 0.0, 0.0, 0.0
        for i in range(len(points)):
            weight = precisions[i] * (labels[i] == label)
            size, mass, mean = (
                size + (labels[i] == label),
                mass + weight,
                mean + weight * points[i, k],
            )
        mean /= mass
        for i in range(len(points)):
            squares += (
                precisions[i] * (labels[i] == label) * (points[i, k] - mean) * (points[i, k] - mean)
            )
        if size > 1 and squares / mass + noise[k] < least[k]:
            return True
    return False
