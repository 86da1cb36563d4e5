"""The methods that the harness can run, behind one interface."""

from collections.abc import Callable
from typing import Any, NamedTuple

from em_sgas import StableMixture, StableMixtureSEM


class Effort(NamedTuple):
    """How long the samplers run, and on how many cores."""

    draws: int = 2000
    tune: int = 1000
    chains: int = 4
    n_jobs: int = 1
    verbose: bool = False


class Method(NamedTuple):
    """``build(n_components, seed, effort)`` returns an unfitted scikit-learn mixture."""

    title: str
    build: Callable[[int, int, Effort], Any]


def _sampler(**options: Any) -> Callable[[int, int, Effort], Any]:
    def build(count: int, seed: int, effort: Effort) -> Any:
        from bayes_sgas import BayesianStableMixture  # only these methods pay for importing PyMC

        return BayesianStableMixture(count, random_state=seed, **options, **effort._asdict())

    return build


METHODS = {
    "sem": Method(
        "The paper's SEM",
        lambda count, seed, effort: StableMixtureSEM(
            count, random_state=seed, n_jobs=effort.n_jobs
        ),
    ),
    "em": Method(
        "Exact maximum likelihood",
        lambda count, seed, effort: StableMixture(count, random_state=seed, n_jobs=effort.n_jobs),
    ),
    "gibbs": Method("Gibbs", _sampler(sampler="gibbs", sweeps=3)),
    "nuts": Method("NUTS", _sampler(sampler="nuts")),
}
