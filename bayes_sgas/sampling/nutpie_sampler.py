"""NUTS by nutpie."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from bayes_sgas.frame.coordinates import Frame
from bayes_sgas.internals import bare_gradient, nutpie_target
from bayes_sgas.model.unconstrained import LOCATIONS
from bayes_sgas.sampling.chains import (
    POLL_SECONDS,
    POSITION,
    Draws,
    Settings,
    flatten,
    from_frames,
    stack,
)
from bayes_sgas.sampling.pymc_samplers import compile_gradient
from em_sgas.support.interrupts import call_held
from em_sgas.support.progress import progress_bar
from em_sgas.support.timing import Stopwatch

_STATISTICS = ("diverging", "energy", "logp", "step_size", "depth", "n_steps", "mean_tree_accept")
_PARALLEL_ROWS = 1000  # with fewer, threads would mostly wait for the GIL

_gradients: dict[tuple[int, ...], Any] = {}  # by K, d, and whether there are gaps or labels


def sample_in_frames(
    frames: list[Frame], starts: list[NDArray[np.float64]], target_accept: float, settings: Settings
) -> Draws:
    """Run nutpie, each chain in its own frame and from its position in it."""
    stopwatch = Stopwatch()
    frames[0].as_point(starts[0][None]), frames[0].log_density(starts[0])  # compiles the kernels
    compile_time = stopwatch.elapsed()
    if len(frames[0].rows[1]) < _PARALLEL_ROWS:
        settings = settings._replace(cores=1)
    chains = _run([frame.for_threads() for frame in frames], starts, target_accept, settings)
    return from_frames(frames, chains, settings, compile_time)


def sample_nutpie(
    model: pm.Model, inputs: dict[str, NDArray], target_accept: float, settings: Settings
) -> Draws:
    """Run nutpie in the model's own coordinates. ``inputs`` are its shared variables' values."""
    stopwatch, first = Stopwatch(), settings.starts[0]
    names = [variable.name for variable in model.value_vars]
    starts = flatten(settings.starts, names)
    if (size := (*first[LOCATIONS].shape, "margins" in inputs)) not in _gradients:
        _gradients[size] = compile_gradient(model, first)
    if len(inputs["rows"]) < _PARALLEL_ROWS:
        settings = settings._replace(cores=1)
    gradient = bare_gradient(_gradients[size], inputs, frees_gil=settings.cores > 1)
    if gradient is None:
        gradient = compile_gradient(model, first)
        settings = settings._replace(cores=1)

    def log_density(position: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        value, slope = gradient(position)
        return float(value), slope

    call_held(log_density, starts[0])
    compile_time = stopwatch.elapsed()

    columns = stack(_run([log_density] * len(starts), list(starts), target_accept, settings))
    parts = np.split(columns.pop(POSITION), np.cumsum([first[n].size for n in names])[:-1], axis=2)
    points = {
        n: p.reshape(*p.shape[:2], *first[n].shape) for n, p in zip(names, parts, strict=True)
    }
    return Draws(points, columns, compile_time)


def _run(
    log_densities: list[Callable],
    starts: list[NDArray[np.float64]],
    target_accept: float,
    settings: Settings,
) -> list[dict[str, NDArray]]:
    """Run one nutpie sampler per chain, ``cores`` at a time. Ctrl-C keeps what has been drawn."""
    chains: list[dict[str, NDArray]] = []
    running: list[Any] = []
    seeds = np.random.default_rng(settings.seed).integers(2**63, size=len(starts))
    total = len(starts) * (settings.tune + settings.draws)

    def launch(chain: int, advance: Callable[[], None]) -> Any:
        def record(position: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
            advance()
            return {POSITION: position.copy()}

        target = nutpie_target(log_densities[chain], record, starts[chain])
        import nutpie  # only this sampler needs it, and it has just proved importable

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

    def collect() -> None:
        with contextlib.suppress(TimeoutError):
            chains.append(_columns(running[0].wait(timeout=POLL_SECONDS)))
            running.pop(0)

    with progress_bar("Sampling", total, settings.verbose) as advance:
        try:
            for first in range(0, len(starts), settings.cores):
                batch = range(len(starts))[first : first + settings.cores]
                call_held(running.extend, (launch(chain, advance) for chain in batch))
                while running:
                    call_held(collect)
        except KeyboardInterrupt:
            chains += [_columns(sampler.abort()) for sampler in running]
    return chains


def _columns(result: Any) -> dict[str, NDArray]:
    statistics = {name: result.sample_stats[name] for name in _STATISTICS}
    statistics["lp"] = statistics.pop("logp")
    statistics["tree_depth"] = statistics.pop("depth")
    statistics["acceptance_rate"] = statistics.pop("mean_tree_accept")
    columns = {POSITION: result.posterior[POSITION]} | statistics
    return {name: values.to_numpy()[0] for name, values in columns.items()}
