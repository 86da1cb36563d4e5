"""The Gibbs sweep as a PyMC step method."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pymc.step_methods.compound import BlockedStep

from bayes_sgas.compat import ChainSeeding
from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.model.pymc_model import target_of
from bayes_sgas.model.unconstrained import Point
from em_sgas.mixture.parameters import check_count

Step = tuple[Point, NDArray[np.int64]]  # the next point, and the rows in each component


class StableGibbs(ChainSeeding, BlockedStep):
    """The Gibbs sweep, for `pm.sample` on a model from `BayesianStableMixture.build_model`.

    It updates all of the model's variables at once, and keeps to the estimator's restrictions. It
    makes none of the estimator's moves between modes, and cannot sample an extended model.

    Parameters
    ----------
    vars : list, optional
        The model's value variables, which is the default.
    sweeps : int, default 1
        Sweeps per kept draw.
    model : pymc.Model, optional
        By default, that of the enclosing ``with`` block.
    blocked : bool, default True
        PyMC's own; the sweep is always one block.

    Examples
    --------
    >>> import pymc as pm
    >>> from bayes_sgas import BayesianStableMixture, StableGibbs
    >>> from comparisons.simulate import example_1
    >>> X, _ = example_1(separation=3).sample(100, random_state=0)
    >>> with BayesianStableMixture(3).build_model(X) as model:
    ...     result = pm.sample(100, tune=100, chains=1, step=StableGibbs(), progressbar=False)
    >>> result.posterior["alphas"].shape
    (1, 100, 3)
    """

    name = "stable_gibbs"
    stats_dtypes_shapes: ClassVar[dict] = {"rows": (object, []), "tune": (bool, [])}

    def __init__(
        self,
        vars: list[Any] | None = None,
        *,
        sweeps: int = 1,
        model: pm.Model | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self._target = target_of(model, is_whole=True)
        if vars is not None and {model.rvs_to_values.get(v, v) for v in vars} != {
            *model.value_vars
        }:
            raise ValueError(
                "The Gibbs step updates all of the model's variables, not some of them."
            )
        self.vars, self.tune, self._sweeps = model.value_vars, True, check_count("sweeps", sweeps)
        self._chain: Chain | None = None
        self._ahead: list[Step] = []
        self._expected: tuple = ()
        self._was_tuning = True
        self.set_rng(None)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        # A call into numba costs as much as a small sweep, so each call makes several steps ahead.
        # They are dropped unless the chain comes back with the very point that it was last given.
        is_stale = bool(self._ahead) and self.tune != self._was_tuning
        if self._chain is None or is_stale or self._fingerprint(point) != self._expected:
            self._chain, self._ahead = Chain(self._target, point, self.rng), []
        self._ahead = self._ahead or self._next_steps(self._chain)[::-1]
        values, rows = self._ahead.pop()
        self._expected, self._was_tuning = self._fingerprint(values), self.tune
        # The trace reads a point by the order of its keys, which this keeps.
        return point | values, [{"rows": rows, "tune": self.tune}]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_chain": None}  # a copy's arrays would no longer be views of one

    def _next_steps(self, chain: Chain) -> list[Step]:
        # Thinning the draws that are discarded would gain nothing.
        states, rows, _ = chain.advance(chain.stride, 1 if self.tune else self._sweeps, self.tune)
        values = chain.as_point(states)
        return [({name: v[i] for name, v in values.items()}, rows[i]) for i in range(len(rows))]

    def _fingerprint(self, point: Point) -> tuple:
        return tuple(point[variable.name].tobytes() for variable in self.vars)
