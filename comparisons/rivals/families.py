"""The rivals' densities and E-steps.

Each law is that of Y = mu + T Delta + U^(-1/2) G, with G ~ N(0, Gamma), for some latent T and U.
With Gamma = L L', a family reads the rows only through z = L^-1 (y - mu) and b = L^-1 Delta.

| Family | Latent variables | E-step from |
|---|---|---|
| t | U ~ Gamma(nu/2, nu/2), and no T | Peel and McLachlan (2000) |
| skew-normal | T half-normal, U = 1 | Cabral, Lachos and Prates (2012) |
| skew-t | U as for t, and T half-normal over the root of U | the same |
| hyperbolic | T = 1/U generalized inverse Gaussian | Browne and McNicholas (2015) |
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Array = NDArray[np.float64]
Moments = tuple[Array, Array, Array]  # E[U], E[UT] and E[UT^2] given each row, of shape (K, n)
# The log-density of z, and a function for the moments, which are not always needed.
Terms = tuple[Array, Callable[[], Moments]]

_LOG_2_PI = np.log(2 * np.pi)


class Family(NamedTuple):
    """``terms`` takes z (K, d, n), b (K, d, 1), and each tail parameter as an array (K, 1).

    ``latents`` takes a generator, a size and one component's tail parameters, and draws T and U.
    """

    terms: Callable[..., Terms]
    latents: Callable[..., tuple[Array, Array]]
    is_skewed: bool
    first_tails: tuple[float, ...] = ()
    tail_bounds: tuple[tuple[float, float], ...] = ()


def normal(z: Array, b: Array) -> Terms:
    log_density = -(z.shape[1] * _LOG_2_PI + _dot(z, z)) / 2
    return log_density, lambda: _symmetric(np.ones_like(log_density))


def student(z: Array, b: Array, nu: Array) -> Terms:
    dim, distances = z.shape[1], _dot(z, z)
    return _log_t(distances, nu, dim), lambda: _symmetric((nu + dim) / (nu + distances))


def skew_normal(z: Array, b: Array) -> Terms:
    distances, mean, sd = _half_normal_part(z, b)
    slant = mean / sd
    log_cdf = special.log_ndtr(slant)
    log_density = np.log(2 * sd) - (z.shape[1] * _LOG_2_PI + distances) / 2 + log_cdf

    def moments() -> Moments:
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-slant / np.sqrt(2))
        return _truncated(np.ones_like(hazard), hazard, mean, sd)

    return log_density, moments


def skew_t(z: Array, b: Array, nu: Array) -> Terms:
    dim, (distances, mean, sd) = z.shape[1], _half_normal_part(z, b)
    precisions = (nu + dim) / (nu + distances)
    slant = mean / sd * np.sqrt(precisions)
    log_cdf = _log_t_cdf(slant, nu + dim)

    def moments() -> Moments:
        hazard = np.exp(_log_t(slant**2, nu + dim, 1) - log_cdf)
        mean_u = np.maximum(precisions + slant * hazard / (nu + distances), 0)
        return _truncated(mean_u, hazard * np.sqrt(precisions), mean, sd)

    return np.log(2 * sd) + _log_t(distances, nu, dim) + log_cdf, moments


def hyperbolic(z: Array, b: Array, chi: Array, psi: Array) -> Terms:
    """T has density proportional to t^(lambda - 1) exp(-(chi/t + psi t)/2).

    Its scale trades against Gamma's, so it is pinned by lambda = (psi - chi)/2: the mode of log T
    is then 0. Unlike chi = psi, that keeps Gamma finite in the t limit, where psi nears 0.
    """
    dim, index = z.shape[1], (psi - chi) / 2
    order, row_chi, row_psi = index - dim / 2, chi + _dot(z, z), psi + _dot(b, b)
    argument, scale = np.sqrt(row_chi * row_psi), np.sqrt(row_chi / row_psi)
    log_bessel = _log_bessel_k(order, argument)
    constant = index / 2 * np.log(psi / chi) - _log_bessel_k(index, np.sqrt(chi * psi))
    log_density = constant - dim * _LOG_2_PI / 2 + order * np.log(scale) + log_bessel + _dot(z, b)

    def moments() -> Moments:
        # The recurrence for K is stable away from order 0.
        inward = np.exp(_log_bessel_k(np.abs(order) - 1, argument) - log_bessel)
        outward = inward + 2 * np.abs(order) / argument
        below, above = np.where(order > 0, (inward, outward), (outward, inward))
        return below / scale, np.ones_like(scale), above * scale

    return log_density, moments


def _half_normal_latents(rng: np.random.Generator, size: int, *nu: float) -> tuple[Array, Array]:
    """With no nu, U is 1. A symmetric family has no Delta, so its T does nothing."""
    precisions = rng.gamma(nu[0] / 2, 2 / nu[0], size) if nu else np.ones(size)
    return np.abs(rng.standard_normal(size)) / np.sqrt(precisions), precisions


def _hyperbolic_latents(
    rng: np.random.Generator, size: int, chi: float, psi: float
) -> tuple[Array, Array]:
    law = stats.geninvgauss((psi - chi) / 2, np.sqrt(chi * psi), scale=np.sqrt(chi / psi))
    variances = law.rvs(size, random_state=rng)
    return variances, 1 / variances


_NU_BOUNDS = ((0.1, 1000.0),)

FAMILIES = {
    "normal": Family(normal, _half_normal_latents, False),
    "t": Family(student, _half_normal_latents, False, (4.0,), _NU_BOUNDS),
    "skew-normal": Family(skew_normal, _half_normal_latents, True),
    "skew-t": Family(skew_t, _half_normal_latents, True, (4.0,), _NU_BOUNDS),
    # As chi nears 0 the density can grow a pole, which would sit on a row.
    "gh": Family(
        hyperbolic, _hyperbolic_latents, True, (4.0, 1.0), ((0.05, 300.0), (1e-20, 300.0))
    ),
}


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=1)


def _symmetric(mean_u: Array) -> Moments:
    return mean_u, np.zeros_like(mean_u), np.zeros_like(mean_u)


def _half_normal_part(z: Array, b: Array) -> tuple[Array, Array, Array]:
    """Return squared distances under Gamma + Delta Delta', and T's law before its truncation."""
    variance = 1 / (1 + _dot(b, b))
    mean = variance * _dot(z, b)
    residuals = z - mean[:, None] * b
    return _dot(residuals, residuals) + mean**2, mean, np.sqrt(variance)


def _truncated(mean_u: Array, hazard: Array, mean: Array, sd: Array) -> Moments:
    mean_ut = mean_u * mean + sd * hazard
    return mean_u, mean_ut, mean * mean_ut + sd**2


def _log_t(distances: Array, nu: Array, dim: int) -> Array:
    constant = special.gammaln((nu + dim) / 2) - special.gammaln(nu / 2)
    return constant - dim * np.log(nu * np.pi) / 2 - (nu + dim) / 2 * np.log1p(distances / nu)


def _log_t_cdf(x: Array, nu: Array) -> Array:
    """Where the probability underflows, the leading term of its tail takes over."""
    probabilities = special.stdtr(nu, x)
    result = np.log(np.maximum(probabilities, 1e-300))
    if (is_far := probabilities < 1e-290).any():
        x, nu = x[is_far], np.broadcast_to(nu, x.shape)[is_far]
        result[is_far] = _log_t(x**2, nu, 1) + np.log((nu + x**2) / (nu * -x))
    return result


def _log_bessel_k(order: Array, x: Array) -> Array:
    """Where SciPy's function overflows or gives up, Debye's uniform expansion takes over."""
    result = np.log(special.kve(order, x)) - x
    if (is_lost := ~np.isfinite(result)).any():
        order, x = np.abs(np.broadcast_to(order, x.shape)[is_lost]), x[is_lost]
        radius = np.hypot(order, x)
        correction = np.log1p((5 * (order / radius) ** 2 - 3) / (24 * radius))
        exponent = order * np.arcsinh(order / x) - radius
        result[is_lost] = np.log(np.pi / (2 * radius)) / 2 + exponent + correction
    return result
