"""Released functions that nothing calls any longer. Only the table of former names leads here."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from bayes_sgas.gibbs.allocation import reallocate
from bayes_sgas.model.priors import ResolvedPriors
from bayes_sgas.model.state import Allocation, ComponentParameters, Hyperparameters
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import Point
from bayes_sgas.moves.latents import Latents, restore
from bayes_sgas.sampling.chains import POSITION, Draws, Settings, flatten, stack
from bayes_sgas.sampling.nutpie_sampler import run_chains
from bayes_sgas.sampling.pymc_samplers import compile_gradient
from bayes_sgas.sampling.starts import find_starts
from em_sgas.mixture.data import Data
from em_sgas.mixture.parameters import Constraints
from em_sgas.support.timing import Stopwatch

Gradient = Callable[[NDArray[np.float64]], tuple[NDArray[np.float64], NDArray[np.float64]]]


def chain_starts(
    data: Data,
    count: int,
    is_sparse: bool,
    priors: ResolvedPriors,
    chains: int,
    rng: np.random.Generator,
) -> list[Point]:
    """Return the starts for full shapes and free alphas."""
    constraints = Constraints.from_options(count, "full", "free")
    return find_starts(data, constraints, is_sparse, priors, chains, rng).starts


def nothing_shared(count: int, dim: int) -> Hyperparameters:
    """Return hyperparameters that say nothing."""
    return Hyperparameters(np.eye(dim), np.ones(count), np.ones(2))


def reassign(
    target: Target,
    latents: Latents,
    components: ComponentParameters,
    hyper: Hyperparameters | None,
    rng: np.random.Generator,
) -> int:
    """Update the labels and P with the weights and shapes integrated out, and count the changes.

    A draw that would empty a component, or fill an empty one, is refused.
    """
    drawn, labels, precisions = copy.deepcopy((components, latents.labels, latents.precisions))
    restore(target, latents, drawn, hyper, rng)
    reallocate(target, None, drawn, Allocation(labels, precisions, target.points), rng)
    if set(labels) != set(latents.labels):
        return 0
    moved = int(np.count_nonzero(labels != latents.labels))
    latents.labels[:], latents.precisions[:] = labels, precisions
    return moved


def bare_gradient(gradient: Any, inputs: Mapping[str, NDArray], frees_gil: bool) -> Gradient | None:
    """Return the compiled code inside ``gradient``, bound to new values of its shared variables.

    It is safe on several threads, which now take turns. None means that it cannot be reached.
    """
    try:
        function = gradient._pytensor_function
        values = [inputs.get(box.name, box.data) for box in function.input_storage[1:]]
        compiled = function.vm.jit_fn
    except AttributeError:
        return None
    return lambda position: compiled(position, *values)


def sample_nutpie(
    model: pm.Model, inputs: dict[str, NDArray], target_accept: float, settings: Settings
) -> Draws:
    """Run nutpie in the model's own coordinates. ``inputs`` are its shared variables' values."""
    stopwatch, first = Stopwatch(), settings.starts[0]
    names = [variable.name for variable in model.value_vars]
    starts, whole = list(flatten(settings.starts, names)), compile_gradient(model, first)
    gradient, compile_time = bare_gradient(whole, inputs, False) or whole, stopwatch.elapsed()

    def log_density(position: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        value, slope = gradient(position)
        return float(value), slope

    densities = [log_density] * len(starts)
    columns = stack(run_chains(densities, starts, target_accept, settings._replace(cores=1)))
    parts = np.split(columns.pop(POSITION), np.cumsum([first[n].size for n in names])[:-1], axis=2)
    points = {
        n: p.reshape(*p.shape[:2], *first[n].shape) for n, p in zip(names, parts, strict=True)
    }
    return Draws(points, columns, compile_time)
