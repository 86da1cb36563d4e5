"""Run chains on the model. Each sampler compiles first, so that its time can be told apart."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np
import nutpie
import pymc as pm
import pytensor
from numpy.typing import NDArray
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_sgas.coordinates import Point
from bayes_sgas.gibbs import StableGibbs
from bayes_sgas.priors import Hyperparameters
from em_sgas.progress import progress_bar

_NUTS_STATISTICS = {  # ArviZ's name, then PyMC's and nutpie's
    "diverging": ("diverging", "diverging"),
    "energy": ("energy", "energy"),
    "step_size": ("step_size", "step_size"),
    "tree_depth": ("depth", "depth"),
    "n_steps": ("tree_size", "n_steps"),
    "acceptance_rate": ("mean_tree_accept", "mean_tree_accept"),
}
_PARALLEL_ROWS = 3000  # from here on, threads repay the seconds that a GIL-free wrapper compiles in
# `pm.sample` only records and checks points with what it compiles, so compiling would not pay.
_INTERPRETED = "FAST_COMPILE"


class Settings(NamedTuple):
    """How long to run, and where each chain starts."""

    starts: list[Point]
    draws: int
    tune: int
    cores: int
    seed: int
    verbose: bool


class Draws(NamedTuple):
    """Arrays whose first two axes are chain and draw."""

    points: Point
    statistics: dict[str, NDArray]


Sampler = Callable[[], Draws]


def gibbs_sampler(
    model: pm.Model, points: NDArray, priors: Hyperparameters, sweeps: int, settings: Settings
) -> Sampler:
    """Prepare the Gibbs step, to be run by `pm.sample`."""
    step = StableGibbs(model.value_vars, points=points, priors=priors, sweeps=sweeps, model=model)
    step.step(settings.starts[0])  # compiles the sweep once, before the chains' processes start
    return lambda: _run_pymc(model, step, settings, {"rows": "rows"})


def pymc_nuts_sampler(model: pm.Model, target_accept: float, settings: Settings) -> Sampler:
    """Prepare PyMC's own NUTS."""
    gradient, flat_starts = _compile_gradient(model, settings)
    # Adapt the mass matrix from around the starts, as `pm.init_nuts` does.
    size = flat_starts.shape[1]
    potential = pm.step_methods.hmc.quadpotential.QuadPotentialDiagAdapt(
        size, flat_starts.mean(axis=0), np.full(size, 0.01), 10
    )
    step = pm.NUTS(
        model=model,
        potential=potential,
        target_accept=target_accept,
        logp_dlogp_func=gradient,
        initial_point=settings.starts[0],
    )
    names = {name: theirs for name, (theirs, _) in _NUTS_STATISTICS.items()}
    return lambda: _run_pymc(model, step, settings, names)


def nutpie_sampler(
    model: pm.Model, n_rows: int, target_accept: float, settings: Settings
) -> Sampler:
    """Prepare nutpie on the model's compiled gradient.

    `nutpie.compile_pymc_model` would recompile its C callbacks in every run, and gives all chains
    one start.
    """
    gradient, flat_starts = _compile_gradient(model, settings)
    function = gradient._pytensor_function
    compiled, shared = function.vm.jit_fn, tuple(box.data for box in function.input_storage[1:])
    cores = settings.cores if n_rows >= _PARALLEL_ROWS else 1
    if cores > 1:
        inner = compiled
        compiled = numba.njit(nogil=True)(lambda *inputs: inner(*inputs))

    def log_density(position: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        value, slope = compiled(position, *shared)
        return float(value), slope

    log_density(flat_starts[0])

    def run() -> Draws:
        chains = _run_nutpie(
            log_density, flat_starts, target_accept, settings._replace(cores=cores)
        )
        columns = _stack(chains)
        positions, point, place = columns.pop("position"), {}, 0
        for variable in model.value_vars:
            start = settings.starts[0][variable.name]
            values = positions[..., place : place + start.size]
            point[variable.name] = values.reshape(*positions.shape[:2], *start.shape)
            place += start.size
        return Draws(point, columns)

    return run


def _compile_gradient(model: pm.Model, settings: Settings) -> tuple[Any, NDArray[np.float64]]:
    """Return the log-density with its gradient as a function of one vector, and the starts."""
    gradient = model.logp_dlogp_function(
        ravel_inputs=True, mode="NUMBA", initial_point=settings.starts[0]
    )
    gradient.set_extra_values({})
    flat_starts = np.array(
        [np.concatenate([s[v.name].ravel() for v in model.value_vars]) for s in settings.starts]
    )
    gradient._pytensor_function(flat_starts[0])  # numba compiles on the first call
    return gradient, flat_starts


def _run_pymc(
    model: pm.Model, step: Any, settings: Settings, statistics: Mapping[str, str]
) -> Draws:
    """Run `pm.sample`. Ctrl-C keeps what has been drawn."""
    length = settings.tune + settings.draws
    records: list[list[dict[str, Any]]] = [[] for _ in settings.starts]

    # PyMC's trace would evaluate a graph per draw to undo the transforms; we do that in bulk.
    def record(trace: Any, draw: Any) -> None:
        if settings.cores == 1 and draw.chain and len(records[draw.chain - 1]) < length:
            raise KeyboardInterrupt  # PyMC would go on to the next chain
        named = {ours: draw.stats[0][theirs] for ours, theirs in statistics.items()}
        records[draw.chain].append(draw.point | named)
        advance()

    with (
        progress_bar("Sampling", len(records) * length, settings.verbose) as advance,
        pytensor.config.change_flags(mode=_INTERPRETED),
    ):
        pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=len(settings.starts),
            cores=settings.cores,
            step=step,
            initvals=settings.starts,
            random_seed=settings.seed,
            var_names=["locations"],  # it insists on one
            model=model,
            nuts_sampler="pymc",
            progressbar=False,
            callback=record,
            compute_convergence_checks=False,
            compile_kwargs={"mode": _INTERPRETED},
        )
    names = [*settings.starts[0], *statistics]
    kept = (chain[settings.tune :] for chain in records)
    columns = _stack([{n: np.array([draw[n] for draw in chain]) for n in names} for chain in kept])
    return Draws({name: columns.pop(name) for name in settings.starts[0]}, columns)


def _run_nutpie(
    log_density: Callable, starts: NDArray[np.float64], target_accept: float, settings: Settings
) -> list[dict[str, NDArray]]:
    """Run one nutpie sampler per chain, ``cores`` at a time. Ctrl-C keeps what has been drawn."""
    size, chains = starts.shape[1], []
    seeds = np.random.default_rng(settings.seed).integers(2**63, size=len(starts))
    total = len(starts) * (settings.tune + settings.draws)

    def launch(chain: int, advance: Callable[[], None]) -> Any:
        def record(position: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
            advance()
            return {"position": position.copy()}

        target = from_pyfunc(
            size,
            lambda: log_density,
            lambda *_: record,
            [np.dtype("float64")],
            [(size,)],
            ["position"],
            make_initial_point_fn=lambda _: starts[chain].copy(),
        )
        return nutpie.sample(
            target,
            draws=settings.draws,
            tune=max(settings.tune, 1),  # nutpie fails without any
            chains=1,
            seed=int(seeds[chain]),
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )

    with progress_bar("Sampling", total, settings.verbose) as advance:
        for first in range(0, len(starts), settings.cores):
            running = [
                launch(c, advance) for c in range(len(starts))[first : first + settings.cores]
            ]
            try:
                while running:
                    chains.append(_nutpie_columns(running[0].wait()))
                    running.pop(0)
            except KeyboardInterrupt:
                chains += [_nutpie_columns(sampler.abort()) for sampler in running]
                break
    return chains


def _nutpie_columns(result: Any) -> dict[str, NDArray]:
    statistics = {
        ours: result.sample_stats[theirs] for ours, (_, theirs) in _NUTS_STATISTICS.items()
    }
    columns = {"position": result.posterior["position"]} | statistics
    return {name: values.to_numpy()[0] for name, values in columns.items()}


def _stack(chains: list[dict[str, NDArray]]) -> dict[str, NDArray]:
    """Stack chains. After an interruption they differ in length; keep the most draws possible."""
    lengths = [len(next(iter(chain.values()))) for chain in chains]
    length = max(lengths, key=lambda cut: cut * sum(n >= cut for n in lengths), default=0)
    if not length:
        raise KeyboardInterrupt("Sampling was interrupted before the first draw.")
    kept = [chain for chain, size in zip(chains, lengths, strict=True) if size >= length]
    return {name: np.array([chain[name][:length] for chain in kept]) for name in kept[0]}
