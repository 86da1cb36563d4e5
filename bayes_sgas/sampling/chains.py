"""What every sampler takes and returns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_sgas.model.unconstrained import LOCATIONS, Point
from bayes_sgas.reparameterisation.coordinates import WhitenedCoordinates
from em_sgas.support.timing import Seconds

POSITION = "position"  # the one variable of a sampler that works in whitened coordinates
POLL_SECONDS = 0.05  # how long a wait for the chains may keep Ctrl-C waiting


class Settings(NamedTuple):
    """How long to run, and where each chain starts."""

    starts: list[Point]
    draws: int
    tune: int
    cores: int
    seed: int
    verbose: bool
    modes: tuple[Point, ...] = ()  # the EM fit that each start was scattered around
    rivals: tuple[Point, ...] = ()  # every mode that could matter, if there are several
    scouts: tuple[Point, ...] = ()  # those of them in which no chain starts
    further: tuple[int, ...] = ()  # more blocks of draws, each made unless those so far are enough
    is_enough: Callable[["Draws"], bool] = lambda draws: False


class Draws(NamedTuple):
    """Arrays whose first two axes are chain and draw."""

    points: Point
    statistics: dict[str, NDArray]
    compile_time: Seconds
    freed_rows: NDArray[np.int64] | None = None  # (draws, K): see `fewer_clusters`
    pilot: "Draws | None" = None  # Gibbs's, from which NUTS started
    n_rivals: int = 0
    is_interrupted: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return self.points[LOCATIONS].shape[:2]

    @property
    def last_points(self) -> list[Point]:
        """Where each chain ended."""
        return [{n: v[chain, -1] for n, v in self.points.items()} for chain in range(self.shape[0])]

    def thinned(self, step: int) -> "Draws":
        """Return one draw in so many. A divergence among them still counts."""
        points, statistics = (
            {name: values[:, ::step] for name, values in group.items()}
            for group in (self.points, self.statistics)
        )
        if "diverging" in statistics:
            firsts = np.arange(0, self.shape[1], step)
            statistics["diverging"] = np.maximum.reduceat(self.statistics["diverging"], firsts, 1)
        return self._replace(points=points, statistics=statistics)


def flatten(points: list[Point], names: list[str]) -> NDArray[np.float64]:
    """Lay each point's variables end to end, in the order of ``names``."""
    return np.array([np.concatenate([point[name].ravel() for name in names]) for point in points])


def stack(chains: list[dict[str, NDArray]]) -> dict[str, NDArray]:
    """Stack chains. After an interruption they differ in length; keep the most draws possible."""
    lengths = [len(next(iter(chain.values()))) for chain in chains]
    length = max(lengths, key=lambda cut: cut * sum(n >= cut for n in lengths), default=0)
    if not length:
        raise KeyboardInterrupt("Sampling was interrupted before the first draw.")
    kept = [chain for chain, size in zip(chains, lengths, strict=True) if size >= length]
    return {name: np.array([chain[name][:length] for chain in kept]) for name in kept[0]}


def gather(
    records: list[list[dict[str, NDArray]]],
    settings: Settings,
    statistics: list[str],
    compile_time: Seconds,
) -> Draws:
    """Turn the chains' records of the model's variables into arrays."""
    names = [*settings.starts[0], *statistics]
    return _as_draws(kept_columns(records, settings.tune, names), settings, compile_time)


def kept_columns(
    records: list[list[dict[str, NDArray]]], tune: int, names: list[str]
) -> list[dict[str, NDArray]]:
    """Turn each chain's records, one per draw with the tuning ones first, into arrays."""
    return [{n: np.array([draw[n] for draw in chain[tune:]]) for n in names} for chain in records]


def from_positions(
    systems: Sequence[WhitenedCoordinates],
    chains: list[dict[str, NDArray]],
    settings: Settings,
    compile_time: Seconds,
) -> Draws:
    """Turn the chains' positions, each in its own coordinates, into the model's variables."""
    drawn = [
        coordinates.as_point(chain.pop(POSITION)) | chain
        for coordinates, chain in zip(systems, chains, strict=False)
        if len(chain[POSITION])
    ]
    return _as_draws(drawn, settings, compile_time)


def _as_draws(chains: list[dict[str, NDArray]], settings: Settings, compile_time: Seconds) -> Draws:
    columns = stack(chains)
    return Draws({name: columns.pop(name) for name in settings.starts[0]}, columns, compile_time)
