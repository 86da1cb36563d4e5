"""Exact random draws, by Kanter's representation of the positive stable law."""

import numpy as np
from numpy.typing import NDArray

RandomState = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None


def as_generator(random_state: RandomState) -> np.random.Generator:
    """Accept every kind of seed that NumPy, SciPy and scikit-learn users pass."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    return np.random.default_rng(random_state)


def log_mixing_scale(
    alpha: float | NDArray[np.float64], uniform: NDArray, exponential: NDArray
) -> NDArray[np.float64]:
    """Turn uniforms on (0, 1] and unit exponentials into log P, where E[exp(-sP)] = exp(-s^a)."""
    a = np.asarray(alpha) / 2
    angle = np.pi * uniform
    with np.errstate(divide="ignore", invalid="ignore"):
        log_scale = (
            np.log(np.sin(a * angle))
            + ((1 - a) * np.log(np.sin((1 - a) * angle) / exponential) - np.log(np.sin(angle))) / a
        )
    return np.where(a == 1, 0.0, log_scale)


def standard_draws(
    alpha: float | NDArray[np.float64], size: tuple[int, ...], dim: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Draw sqrt(P) G with identity shape; returns (*size, dim). ``alpha`` broadcasts to size."""
    log_scale = log_mixing_scale(alpha, 1 - rng.random(size), rng.standard_exponential(size))
    return np.exp(log_scale / 2)[..., None] * rng.standard_normal((*size, dim))
