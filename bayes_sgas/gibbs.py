"""The Gibbs sweep as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pymc.step_methods.compound import BlockedStep

from bayes_sgas.compat import ChainSeeding
from bayes_sgas.coordinates import Free, Point, as_free, as_point, from_free, to_free
from bayes_sgas.priors import Hyperparameters
from bayes_sgas.sweep import COLLAPSED_ROUNDS, sweep
from em_sgas.density.curve import Table
from em_sgas.density.jit import kernel
from em_sgas.density.table import density_table


class StableGibbs(ChainSeeding, BlockedStep):
    """Updates all variables of `model.build_model` at once. It keeps no state between steps."""

    name = "stable_gibbs"
    stats_dtypes_shapes: ClassVar[dict] = {"rows": (object, []), "tune": (bool, [])}

    def __init__(
        self,
        vars: list[Any],
        *,
        points: NDArray[np.float64],
        priors: Hyperparameters,
        sweeps: int,
        model: pm.Model | None = None,
        blocked: bool = True,
    ) -> None:
        self.vars, self.tune = vars, True
        self._points, self._priors, self._sweeps = points, priors, sweeps
        self.set_rng(None)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        table = density_table(self._points.shape[1])
        # Thinning the draws that are discarded would gain nothing.
        sweeps, rounds = (1, 1) if self.tune else (self._sweeps, COLLAPSED_ROUNDS)
        free, rows = _advance(
            table, self._points, self._priors, as_free(point), sweeps, rounds, self.rng
        )
        # The trace reads a point by the order of its keys, which this keeps.
        return point | as_point(free), [{"rows": rows, "tune": self.tune}]


@kernel
def _advance(
    table: Table,
    points: NDArray[np.float64],
    priors: Hyperparameters,
    free: Free,
    sweeps: int,
    rounds: int,
    rng: np.random.Generator,
) -> tuple[Free, NDArray[np.int64]]:
    """Do a whole step in one call, since each call into numba costs as much as a small sweep."""
    chain = from_free(free, priors)
    for _ in range(sweeps):
        rows = sweep(table, points, priors, chain, rounds, rng)
    return to_free(chain, priors), rows
