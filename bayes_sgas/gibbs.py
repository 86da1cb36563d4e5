"""The Gibbs sweep as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pymc.step_methods.compound import BlockedStep

from bayes_sgas.compat import ChainSeeding
from bayes_sgas.coordinates import Point, from_point, to_point
from bayes_sgas.priors import Hyperparameters
from bayes_sgas.sweep import sweep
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
        table, chain = density_table(self._points.shape[1]), from_point(point, self._priors)
        # Thinning the draws that are discarded would gain nothing.
        for _ in range(1 if self.tune else self._sweeps):
            rows = sweep(table, self._points, self._priors, chain, self.rng)
        # The trace reads a point by the order of its keys, which this keeps.
        return point | to_point(chain, self._priors), [{"rows": rows, "tune": self.tune}]
