"""NUTS, which crosses between no modes: where it starts, and how its draws relate to the target."""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.gibbs.allocation import reallocate
from bayes_sgas.model.restriction import UNJUDGED
from bayes_sgas.model.state import Allocation, ComponentParameters
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import Point
from bayes_sgas.moves.tuning import is_small
from bayes_sgas.reparameterisation.coordinates import WhitenedCoordinates
from bayes_sgas.sampling.chains import Draws, Settings
from bayes_sgas.sampling.gibbs_sampler import sample_gibbs
from bayes_sgas.sampling.starts import SCATTER, starts_near
from em_sgas.compiling.jit import kernel
from em_sgas.mixture.data import Data
from em_sgas.mixture.gaps import UNKNOWN, Gaps, gaps_of
from em_sgas.mixture.parameters import AUTO
from em_sgas.support.timing import Seconds, compile_clock

Sampler = Callable[[list[WhitenedCoordinates], Settings], Draws]

_ROWS_PER_CALL = 500_000  # Ctrl-C waits for a call


def sample_with_pilot(
    target: Target, data: Data, sampler: Sampler, settings: Settings, rng: np.random.Generator
) -> Draws:
    """Run NUTS. Where there may be several modes, a Gibbs run first weighs them.

    The chains then start in the modes where that pilot ended.
    """
    pilot = None
    with compile_clock() as before:
        if len(target.fixed_alphas) > 1 and settings.tune and (settings.rivals or is_small(target)):
            half = (settings.tune + 1) // 2
            pilot = sample_gibbs(target, settings._replace(tune=half, draws=half, further=()), 1)
            if pilot.is_interrupted:
                raise KeyboardInterrupt("Sampling was interrupted before the first draw.")
            starts, modes, *_ = starts_near(data, target, pilot.last_points, rng)
            settings = settings._replace(starts=starts, modes=modes)
        systems = [WhitenedCoordinates(target, *target.from_point(m)) for m in settings.modes]
        if target.form.shapes == AUTO:
            settings = settings._replace(starts=[*map(_drawn_in, systems, settings.starts)])
    compiling = [before()]

    def run(block: Settings) -> Draws:
        drawn, is_interrupted = sampler(systems, block), True
        drawn.statistics["refused"] = np.full(drawn.shape, UNJUDGED)
        with compile_clock() as after, contextlib.suppress(KeyboardInterrupt):
            _write_verdicts(target, drawn, rng)
            is_interrupted = drawn.shape != (len(block.starts), block.draws)
        compiling.extend([drawn.compile_time, after()])
        return drawn._replace(is_interrupted=is_interrupted)

    draws = run(settings)
    try:
        for length in settings.further:
            if draws.is_interrupted or settings.is_enough(draws):
                break
            # Neither NUTS can take up a finished run, so each block tunes again.
            seed = int(rng.integers(2**31))
            more = run(settings._replace(starts=draws.last_points, draws=length, seed=seed))
            draws = _joined(draws, more)
    except KeyboardInterrupt:
        draws = draws._replace(is_interrupted=True)
    compile_time = Seconds(*map(sum, zip(*compiling, strict=True)))
    freed = None if pilot is None else pilot.freed_rows
    return draws._replace(compile_time=compile_time, pilot=pilot, freed_rows=freed)


def _drawn_in(system: WhitenedCoordinates, start: Point) -> Point:
    """Move a start towards its mode, until it is no further out than it was meant to be.

    Each shape was scattered by its own rows' standard errors, and strong pooling leaves it far
    less room. From so far out, NUTS's first steps throw it where it cannot return from.
    """
    position = system.position_of(start)
    position /= max(1, np.sqrt(np.mean(position**2)) / SCATTER)
    return system.target.to_point(*system.mixture(position))


def _joined(first: Draws, second: Draws) -> Draws:
    """Append a block, unless Ctrl-C has left it without some of the chains."""
    if second.shape[0] < first.shape[0]:
        return first._replace(is_interrupted=True)
    points, statistics = (
        {name: np.concatenate([early[name], late[name]], axis=1) for name in early}
        for early, late in zip(first[:2], second[:2], strict=True)
    )
    return second._replace(points=points, statistics=statistics)


def _write_verdicts(target: Target, draws: Draws, rng: np.random.Generator) -> None:
    """Draw an allocation at each draw, and record what the restriction says of it."""
    pooled = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.points.items()}
    components, size = target.from_point(pooled)[0], len(target.points)
    gaps = gaps_of(target.points, target.known) if np.isnan(target.points).any() else None
    allocation = Allocation(np.full(size, UNKNOWN), np.ones(size), target.points.copy())
    verdicts, step = draws.statistics["refused"].reshape(-1), 1 + _ROWS_PER_CALL // size
    for first in range(0, len(verdicts), step):
        some = ComponentParameters(*(values[first : first + step] for values in components))
        _judge_each(target, gaps, some, allocation, rng, verdicts[first : first + step])


@kernel
def _judge_each(
    target: Target,
    gaps: Gaps | None,
    draws: ComponentParameters,
    allocation: Allocation,
    rng: np.random.Generator,
    out: NDArray[np.int64],
) -> None:
    for i in range(len(out)):
        one = ComponentParameters(draws[0][i], draws[1][i], draws[2][i], draws[3][i])
        out[i] = reallocate(target, gaps, one, allocation, rng)
