"""The Gibbs sweep as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pymc.step_methods.compound import BlockedStep

from bayes_sgas.compat import ChainSeeding
from bayes_sgas.gibbs.chain import Chain, pack
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import LOCATIONS, Point
from em_sgas.mixture.gaps import NO_LABELS, Labels
from em_sgas.mixture.parameters import Constraints

Step = tuple[Point, NDArray[np.int64]]  # the next point, and the rows in each component


class StableGibbs(ChainSeeding, BlockedStep):
    """Updates all variables of `model.build_model` at once.

    A call into numba costs as much as a small sweep, so each call makes several steps ahead. They
    are dropped unless the chain comes back with the very point that it was last given.
    """

    name = "stable_gibbs"
    stats_dtypes_shapes: ClassVar[dict] = {"rows": (object, []), "tune": (bool, [])}

    def __init__(
        self,
        vars: list[Any],
        *,
        points: NDArray[np.float64],
        priors: ResolvedPriors,
        sweeps: int,
        model: pm.Model | None = None,
        blocked: bool = True,
        known: Labels = NO_LABELS,
        constraints: Constraints | None = None,
        resolution: NDArray[np.float64] | float = 0.0,
    ) -> None:
        self.vars, self.tune = vars, True
        self._data, self._constraints, self._sweeps = (points, known, priors), constraints, sweeps
        self._resolution = resolution
        self._chain: Chain | None = None
        self._ahead: list[Step] = []
        self._expected: tuple = ()
        self.set_rng(None)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if not self._ahead or self._fingerprint(point) != self._expected:
            self._ahead = self._steps_from(point)[::-1]
        values, rows = self._ahead.pop()
        self._expected = self._fingerprint(values)
        # The trace reads a point by the order of its keys, which this keeps.
        return point | values, [{"rows": rows, "tune": self.tune}]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_chain": None}  # a copy's arrays would no longer be views of one

    def _steps_from(self, point: Point) -> list[Step]:
        if (chain := self._chain) is None:
            plain = Constraints.from_options(len(point[LOCATIONS]), "full", "free")
            target = Target.of(*self._data, self._constraints or plain, self._resolution)
            chain = self._chain = Chain(target, point, self.rng)
        chain.state[:], chain.rng = pack(*chain.target.from_point(point)), self.rng
        # Thinning the draws that are discarded would gain nothing.
        states, rows = chain.advance(chain.stride, 1 if self.tune else self._sweeps, self.tune)
        values = chain.as_point(states)
        return [({name: v[i] for name, v in values.items()}, rows[i]) for i in range(len(rows))]

    def _fingerprint(self, point: Point) -> tuple:
        return self.tune, *(point[variable.name].tobytes() for variable in self.vars)
