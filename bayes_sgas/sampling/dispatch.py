"""From a target to its draws, by whichever sampler is asked for."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import joblib
import numpy as np

from bayes_sgas.model.target import Target
from bayes_sgas.reparameterisation.coordinates import WhitenedCoordinates
from bayes_sgas.sampling import nutpie_sampler, pymc_samplers
from bayes_sgas.sampling.chains import Draws, Settings
from bayes_sgas.sampling.gibbs_sampler import sample_gibbs
from bayes_sgas.sampling.nuts_sampler import sample_with_pilot
from bayes_sgas.sampling.starts import find_starts
from em_sgas.mixture.data import Data

# The blocks of ``draws="auto"``: enough for an easy posterior, and ten times that in all.
AUTO_BLOCKS = (1000, 2000, 3000, 4000)


class Options(NamedTuple):
    """Those of `BayesianStableMixture` that say how to sample."""

    sampler: str
    nuts_sampler: str
    draws: int | Literal["auto"]
    tune: int
    chains: int
    sweeps: int
    target_accept: float
    n_jobs: int | None
    verbose: bool


def sample(
    target: Target,
    data: Data,
    is_sparse: bool,
    options: Options,
    rng: np.random.Generator,
    is_enough: Callable[[Draws], bool],
) -> Draws:
    """Find the starts and run the chains. ``data`` are the target's rows in standard units."""
    starts, modes, rivals, scouts = find_starts(
        data, target.constraints, is_sparse, target.priors, options.chains, rng
    )
    cores = min(options.chains, joblib.effective_n_jobs(options.n_jobs))
    first, *further = AUTO_BLOCKS if options.draws == "auto" else (options.draws,)
    running = first, options.tune, cores, int(rng.integers(2**31)), options.verbose
    settings = Settings(starts, *running, modes, rivals, scouts, tuple(further), is_enough)
    if options.sampler == "gibbs":
        draws = sample_gibbs(target, settings, options.sweeps, is_sparse)
    else:
        library = pymc_samplers if options.nuts_sampler == "pymc" else nutpie_sampler

        def sampler(systems: list[WhitenedCoordinates], block: Settings) -> Draws:
            return library.sample_whitened(systems, options.target_accept, block)

        draws = sample_with_pilot(target, data, sampler, settings, rng)
    return draws._replace(n_rivals=0 if is_sparse else len(settings.rivals))
