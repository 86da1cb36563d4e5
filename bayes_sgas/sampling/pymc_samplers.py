"""PyMC's own NUTS, run by `pm.sample`."""

import contextlib
import multiprocessing
import warnings
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.hmc.quadpotential import (
    QuadPotentialDiagAdapt,
    QuadPotentialFullAdapt,
)

from bayes_sgas.compat import own_settings
from bayes_sgas.internals import PlainGradient, bare_trace, takes_plain_gradients
from bayes_sgas.model.pymc_model import build_model
from bayes_sgas.model.unconstrained import Point
from bayes_sgas.reparameterisation.coordinates import WhitenedCoordinates
from bayes_sgas.sampling.chains import (
    POSITION,
    Draws,
    Settings,
    flatten,
    from_positions,
    gather,
    kept_columns,
)
from em_sgas.compiling.signals import call_held, deliver
from em_sgas.support.progress import progress_bar
from em_sgas.support.timing import Seconds, Stopwatch, count_worker_time

Record = list[dict[str, Any]]  # one chain's draws

_UNKNOWN_VARIANCE = 0.01  # a first guess, where no whitening has made it nearly 1
_NUTS_STATISTICS = {  # ArviZ's name for each of PyMC's
    "diverging": "diverging",
    "energy": "energy",
    "lp": "model_logp",
    "step_size": "step_size",
    "tree_depth": "depth",
    "n_steps": "tree_size",
    "acceptance_rate": "mean_tree_accept",
}
# Alpha, size and weight are correlated, so a dense mass matrix pays where tuning can learn one.
_DRAWS_PER_DENSE_PARAMETER = 20
# `pm.sample` only records and checks points with what it compiles, so compiling would not pay.
_INTERPRETED = "FAST_COMPILE"


def sample_nuts(model: pm.Model, target_accept: float, settings: Settings) -> Draws:
    """Run PyMC's own NUTS on a model, which must be compiled."""
    stopwatch = Stopwatch()
    gradient = compile_gradient(model, settings.starts[0])
    step = _step(model, gradient, _UNKNOWN_VARIANCE, target_accept, settings)
    records: list[Record] = [[] for _ in settings.starts]
    compile_time, _ = _run(model, step, settings, stopwatch, records)
    return gather(records, settings, list(_NUTS_STATISTICS), compile_time)


def sample_whitened(
    systems: list[WhitenedCoordinates], target_accept: float, settings: Settings
) -> Draws:
    """Run PyMC's own NUTS, each chain in its own system of coordinates, if this PyMC allows."""
    stopwatch, (_, points, known, priors, _, alphas, noise, _) = Stopwatch(), systems[0].target
    if not takes_plain_gradients():
        columns, constraints = [*map(str, range(points.shape[1]))], systems[0].target.constraints
        model = build_model(
            points, len(alphas), priors, columns, known, None, constraints, np.sqrt(noise)
        )
        return sample_nuts(model, target_accept, settings)
    with pm.Model(model=None) as positions:
        pm.Flat(POSITION, shape=systems[0].size)
    # `pm.sample` gives all its chains one density, so each mode gets a run of its own.
    groups: dict[int, list[int]] = {}
    for chain, mode in enumerate(settings.modes):
        groups.setdefault(id(mode), []).append(chain)
    records: list[Record] = [[] for _ in systems]
    systems[0].as_point(np.zeros((1, systems[0].size)))  # compiles the way back
    compile_time = None
    with contextlib.suppress(KeyboardInterrupt):  # between two runs; what was drawn is kept
        for chains in groups.values():
            coordinates = systems[chains[0]]
            part = settings._replace(
                starts=[
                    {POSITION: coordinates.position_of(settings.starts[chain])} for chain in chains
                ],
                seed=settings.seed + chains[0],
                cores=min(settings.cores, len(chains)),
            )
            coordinates.for_threads()  # compiles the density before any worker starts
            step = _step(
                positions, PlainGradient(coordinates.for_threads), 1.0, target_accept, part
            )
            until_first, is_stopped = _run(
                positions, step, part, stopwatch, [records[c] for c in chains]
            )
            compile_time = compile_time or until_first
            if is_stopped:
                break
    drawn = kept_columns(records, settings.tune, [POSITION, *_NUTS_STATISTICS])
    return from_positions(systems, drawn, settings, compile_time or stopwatch.elapsed())


def _step(
    model: pm.Model, gradient: Any, variance: float, target_accept: float, settings: Settings
) -> "_Nuts":
    """Return NUTS with a mass matrix that adapts, from this variance for every coordinate."""
    centre = flatten(settings.starts, [variable.name for variable in model.value_vars]).mean(axis=0)
    size, potential = len(centre), None
    if size <= settings.tune / _DRAWS_PER_DENSE_PARAMETER:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "experimental"
            potential = QuadPotentialFullAdapt(
                size, centre, variance * np.eye(size), 10, update_window=5
            )
    return _Nuts(
        model=model,
        potential=potential or QuadPotentialDiagAdapt(size, centre, np.full(size, variance), 10),
        target_accept=target_accept,
        logp_dlogp_func=gradient,
        initial_point=settings.starts[0],
    )


def compile_gradient(model: pm.Model, start: Point) -> Any:
    """Compile the log-density and its gradient, as a function of one vector, with numba."""
    gradient = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA", initial_point=start)
    gradient.set_extra_values({})
    names = [variable.name for variable in model.value_vars]
    call_held(gradient, flatten([start], names)[0])  # numba compiles on this call
    return gradient


class _Nuts(pm.NUTS):
    """A spawned worker compiles the gradient again, which must round as it does here."""

    def step(self, point: Point) -> Any:
        with own_settings():
            return super().step(point)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle_nuts, (cloudpickle.dumps(vars(self)),)


def _unpickle_nuts(state: bytes) -> _Nuts:
    step = object.__new__(_Nuts)
    with own_settings():
        step.__dict__ = cloudpickle.loads(state)
    return step


def _run(
    model: pm.Model, step: Any, settings: Settings, stopwatch: Stopwatch, records: list[Record]
) -> tuple[Seconds, bool]:
    """Run `pm.sample` into ``records``. Ctrl-C takes effect between draws.

    Returns the time at the first draw, and whether the run was stopped.
    """
    length = settings.tune + settings.draws
    compile_time, step_seconds, is_stopped = stopwatch.elapsed(), 0.0, False

    def check_for_stop() -> bool:
        nonlocal is_stopped
        try:
            deliver()
        except KeyboardInterrupt:
            is_stopped = True
        return is_stopped

    def record(trace: Any, draw: Any) -> None:
        nonlocal compile_time, step_seconds
        if not any(records):
            compile_time = stopwatch.elapsed()
        if check_for_stop():
            raise KeyboardInterrupt  # for every chain, as PyMC would go on to the next
        named = {ours: draw.stats[0][theirs] for ours, theirs in _NUTS_STATISTICS.items()}
        records[draw.chain].append(draw.point | named)
        step_seconds += draw.stats[0]["process_time_diff"]
        advance()

    def sample() -> None:
        try:
            pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=len(settings.starts),
                cores=settings.cores,
                mp_ctx=multiprocessing.get_start_method(allow_none=True),
                step=step,
                initvals=settings.starts,
                random_seed=settings.seed,
                trace=bare_trace(model, settings.starts[0]),
                idata_kwargs={"include_transformed": True},
                model=model,
                nuts_sampler="pymc",
                progressbar=False,
                callback=record,
                compute_convergence_checks=False,
                compile_kwargs={"mode": _INTERPRETED},
            )
        except Exception:
            # After Ctrl-C, PyMC may find too few draws, or that its workers have gone.
            if not check_for_stop():
                raise

    with (
        progress_bar("Sampling", len(records) * length, settings.verbose) as advance,
        pytensor.config.change_flags(mode=_INTERPRETED),
    ):
        call_held(sample)
    if settings.cores > 1:
        count_worker_time(step_seconds)
    return compile_time, is_stopped
