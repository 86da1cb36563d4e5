"""Judge a posterior sample, and say in plain words what to do about it."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_sgas.compat import InferenceData, az

_MOST_RHAT = 1.01
_LEAST_ESS = 400
_FEWEST_DRAWS = 8

RAISE_DRAWS = "Raise draws, or leave it at 'auto' to sample until this passes."


class Diagnostics(NamedTuple):
    """The worst values over all parameters, after relabelling."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int

    @property
    def has_mixed(self) -> bool:
        """Whether R-hat and both effective sample sizes pass."""
        return self.rhat <= _MOST_RHAT and min(self.ess_bulk, self.ess_tail) >= _LEAST_ESS

    def complaints(self, slowest: str = "", remedy: str = RAISE_DRAWS) -> list[str]:
        """Return one sentence of cause and remedy for each check that fails."""
        found, advice = [], f"The slowest to mix is {slowest}. " * bool(slowest) + remedy
        if np.isnan(self.rhat):
            found.append(f"There are too few draws to judge convergence. {remedy}")
        if self.rhat > _MOST_RHAT:
            found.append(
                f"The chains disagree (R-hat {self.rhat:.3f}, above {_MOST_RHAT}). {advice} Raise "
                "tune too. If that does not help, they seldom cross between modes: compare them in "
                "a trace plot, and reconsider the number of components."
            )
        if (ess := min(self.ess_bulk, self.ess_tail)) < _LEAST_ESS:
            found.append(
                f"The effective sample size is only {ess:.0f} (below {_LEAST_ESS}), so means and "
                f"intervals are imprecise. {advice}"
            )
        if self.divergences:
            found.append(
                f"NUTS had {self.divergences} divergence(s), so it may have missed part of the "
                "posterior. Raise target_accept, or use sampler='gibbs'."
            )
        return found


def diagnose(quantities: list[NDArray], divergences: int) -> Diagnostics:
    """Diagnose arrays whose first two axes are chain and draw."""
    return diagnose_and_locate(quantities, divergences)[0]


def diagnose_and_locate(quantities: list[NDArray], divergences: int) -> tuple[Diagnostics, int]:
    """Also return the place of the least effective sample size, among all their entries."""
    values = np.concatenate([q.reshape(*q.shape[:2], -1) for q in quantities], axis=2)
    if values.shape[1] < _FEWEST_DRAWS:
        return Diagnostics(np.nan, np.nan, np.nan, divergences), 0
    if len(values) == 1:  # R-hat needs two chains, so compare the halves
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half, -1)
    varying = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 0)
    if not varying.size:
        return Diagnostics(np.inf, 1.0, 1.0, divergences), 0
    table = xr.Dataset({"value": (("chain", "draw", "quantity"), values[..., varying])})
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat, bulk = az.rhat(table)["value"], az.ess(table, method="bulk")["value"]
        tail = az.ess(table, method="tail", prob=(0.05, 0.95))["value"]
    worst = Diagnostics(float(rhat.max()), float(bulk.min()), float(tail.min()), divergences)
    return worst, int(varying[np.argsort(np.fmin(bulk, tail).to_numpy())[0]])


def stuck_counts(result: InferenceData) -> list[str]:
    """Complain if some chains never visit the same number of clusters."""
    if "n_clusters" not in result.posterior:
        return []
    counts = result.posterior["n_clusters"].to_numpy()
    message = (
        "The chains never agree on the number of clusters, so its probabilities only reflect "
        "their starts. Raise tune, or fit each n_components in turn and choose with arviz.compare."
    )
    return [message] if counts.min(axis=1).max() > counts.max(axis=1).min() else []
