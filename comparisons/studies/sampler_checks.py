"""Checks that a sampler draws from the posterior it claims: Geweke's test and rank calibration."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import az
from bayes_sgas.gibbs.chain import Chain, pack
from bayes_sgas.gibbs.sweep import COLLAPSED_ROUNDS, sweep
from bayes_sgas.model.restriction import ALLOWED
from bayes_sgas.model.state import ComponentParameters, Hyperparameters
from bayes_sgas.moves.hamiltonian import SlowSubspaceHMC
from bayes_sgas.moves.schedule import Schedule
from bayes_sgas.posterior.assembly import pooled_draws
from comparisons.harness.scoring import collected_remarks
from comparisons.studies.prior_draws import (
    Case,
    Sample,
    allowed_draws,
    invariants,
    mixture_of,
    observe,
    shared_invariants,
)
from em_sgas.compiling.signals import watching
from em_sgas.mixture.estep import joint_log_densities, normalise
from em_sgas.mixture.parameters import Parameters

RANKED_DRAWS = 39  # so that the 40 ranks fill 10 bins evenly

_PLAIN = Case()
_THINNING = 12
_UNWEIGHED = ("are unweighed", "it weighs them", "lie outside")  # in the warnings of `coverage`
_FORCED_SPLIT_MERGES = 6  # per sweep


class Ranked(NamedTuple):
    """One replicate of rank calibration."""

    ranks: dict[str, int]
    draws: int
    is_unweighed: bool  # the fit warned that it may have missed a mode, or left the target


class _State(NamedTuple):
    """A copy of the parameters, beside the rows that they are judged on."""

    mixture: Parameters
    hyper: Hyperparameters | None
    points: NDArray[np.float64]


def rank_replicate(
    sampler: Literal["gibbs", "nuts"],
    dim: int,
    rng: np.random.Generator,
    n_rows: int = 30,
    is_partial: bool = False,
    case: Case = _PLAIN,
) -> Ranked:
    """Run one replicate of simulation-based calibration (Talts and others, 2018).

    The rank of each true quantity among thinned posterior draws is uniform on 0 to `RANKED_DRAWS`
    if the sampler is right. ``is_partial`` data have gaps and some labels. Of NUTS's draws, those
    that the restriction admits are ranked.
    """
    truths = allowed_draws(case, dim, n_rows, is_partial, rng, is_fitted=True)
    _, components, hyper, (points, known, allocation) = next(truths)
    model = BayesianStableMixture(
        "auto" if case.is_sparse else case.components,
        sampler=sampler,
        draws=case.draws or RANKED_DRAWS * _THINNING,
        tune=250,
        chains=1,
        priors=case.priors,
        max_components=max(case.components, 2),
        sweeps=case.sweeps,
        log_likelihood=False,
        random_state=rng,
        covariance_type=case.covariance_type,
        alpha=case.alpha,
        resolution=0,  # the rows are drawn without noise
    )
    with collected_remarks() as remarks:
        model.fit(points, known_labels=known if is_partial else None)
    is_allowed = (model.idata_.sample_stats["refused"].to_numpy()[0] == ALLOWED) | (
        sampler == "gibbs"
    )
    usable = np.flatnonzero(is_allowed | ~is_allowed.any())  # with none, the ranks show the failure
    kept = usable[np.linspace(0, len(usable) - 1, RANKED_DRAWS).astype(int)]
    posterior = {name: v.to_numpy()[0, kept] for name, v in model.idata_.posterior.items()}
    draws = pooled_draws(model.idata_)
    drawn = _quantities([_State(draws.take(draw), None, points) for draw in kept])
    true = {k: v[0] for k, v in _quantities([_state(components, hyper, points)]).items()}
    del drawn["expected clusters"]  # the count itself is ranked, where it is unknown
    if "strengths" in posterior:
        root = np.linalg.cholesky(posterior["common_shape"])
        drawn |= shared_invariants(
            Hyperparameters(root, posterior["sizes"], posterior["strengths"])
        )
    if case.is_sparse:
        drawn["clusters"], true["clusters"] = posterior["n_clusters"], len(set(allocation.labels))
    ranks = {name: _rank(true[name], drawn[name], rng) for name in drawn}
    is_unweighed = any(word in remark for remark in remarks for word in _UNWEIGHED)
    return Ranked(ranks, len(is_allowed), is_unweighed)


def uniformity(ranks: Any) -> float:
    """Return the p-value of a chi-square test that ranks are uniform, on 10 bins."""
    bins = np.asarray(ranks, int) * 10 // (RANKED_DRAWS + 1)
    return float(stats.chisquare(np.bincount(bins, minlength=10)).pvalue)


@watching()
def geweke_scores(
    dim: int,
    iterations: int,
    rng: np.random.Generator,
    step: Callable = sweep,
    n_rows: int = 6,
    is_partial: bool = False,
    case: Case = _PLAIN,
) -> dict[str, float]:
    """Run Geweke's (2004) joint-distribution test, and return a z-score per quantity.

    Alternating the case's moves and ``step`` with fresh data must leave the parameters distributed
    as their prior. Each quantity is compared through its rank among independent draws, in mean and
    in spread.
    """
    from_prior = allowed_draws(case, dim, n_rows, is_partial, rng)
    schedule, successive, independent = _forced(case, from_prior, rng), [], []
    chain = schedule.chain
    for _ in range(iterations):
        sample = observe(mixture_of(chain.components), n_rows, is_partial, rng)
        if sample.is_allowed(chain.target):  # a Metropolis-Hastings step, like the sweep's own
            _observe(chain, sample)
        for _ in range(case.sweeps):
            state = chain.components, chain.hyper, chain.allocation
            step(chain.target, chain.gaps, *state, COLLAPSED_ROUNDS, rng)
            schedule.move()
        successive.append(_state(chain.components, chain.hyper, chain.target.points))
        _, components, hyper, fresh = next(from_prior)
        independent.append(_state(components, hyper, fresh.points))

    scores, chained, reference = {}, _quantities(successive), _quantities(independent)
    for name in chained:
        ranks = _ranks(chained[name], reference[name], rng) / iterations
        for moment, values in (("mean", ranks), ("spread", np.abs(2 * ranks - 1))):
            ess = float(az.ess(values[None], method="mean"))
            error = np.sqrt((1 / ess + 1 / iterations) / 12)
            scores[f"{name}, {moment}"] = float((values.mean() - 0.5) / error)
    return scores


@watching()
def one_step_scores(
    dim: int,
    replicates: int,
    rng: np.random.Generator,
    case: Case,
    n_rows: int = 10,
    is_partial: bool = False,
) -> dict[str, float]:
    """Return a z-score per quantity for its drift under the case's moves alone.

    The parameters that drew some rows are a draw from their posterior, and exact moves keep them
    one. No sweep hides a fault here, and a refused move adds no noise, so this is the sharper test.
    """
    from_prior = allowed_draws(case, dim, n_rows, is_partial, rng)
    schedule, before, after = _forced(case, from_prior, rng), [], []
    chain = schedule.chain
    for _ in range(replicates):
        _, components, hyper, sample = next(from_prior)
        chain.state[:] = pack(components, hyper)
        _observe(chain, sample)
        before.append(_state(components, hyper, sample.points))
        schedule.move()
        after.append(_state(chain.components, chain.hyper, sample.points))
    quantities = _quantities(before + after)
    ranks = pd.DataFrame(quantities).round(9).rank().to_numpy()
    changes = ranks[replicates:] - ranks[:replicates]
    scores = changes.sum(axis=0) / np.sqrt((changes**2).sum(axis=0) + 1)
    return dict(zip(quantities, scores.tolist(), strict=True))


def _forced(case: Case, from_prior: Iterator[Any], rng: np.random.Generator) -> Schedule:
    """Return a chain at a draw from the prior, which is made to use the case's moves."""

    def new_chain() -> Chain:
        target, components, hyper, sample = next(from_prior)
        chain = Chain(target, target.to_point(components, hyper), rng)
        _observe(chain, sample)
        return chain

    schedule = Schedule(new_chain(), case.is_sparse)
    n_rows = len(schedule.chain.target.points)
    schedule.launch_rate = _FORCED_SPLIT_MERGES * ("launch" in case.moves)
    if "stored" in case.moves:  # any partitions must do, so these ignore the data
        schedule.stored_rate = _FORCED_SPLIT_MERGES
        # With K given they are many and sharp, or every change would count as slight.
        many, sharpness = (8, 0.5) if case.is_sparse else (200, 0.05)
        shares = rng.dirichlet(np.full(case.components, sharpness), (many, n_rows))
        schedule.stored = np.log(np.maximum(shares, 1e-12)).mT.copy()
        if not case.is_sparse:
            schedule.disputed = rng.random((8, n_rows)) < 0.8
    if "hamiltonian" in case.moves:
        schedule.hamiltonian = SlowSubspaceHMC(
            schedule.chain, np.array([new_chain().state for _ in range(100)])
        )
    return schedule


def _observe(chain: Chain, sample: Sample) -> None:
    chain.observe(chain.target._replace(points=sample.points, known=sample.known))
    chain.allocation = sample.allocation


def _state(
    components: ComponentParameters, hyper: Hyperparameters | None, points: NDArray
) -> _State:
    return _State(mixture_of(components), hyper and Hyperparameters(*map(np.copy, hyper)), points)


def _quantities(states: list[_State]) -> dict[str, NDArray[np.float64]]:
    """Return what is compared, with a value for each state."""
    mixtures, hypers, tables = zip(*states, strict=True)
    joints = np.stack([*map(joint_log_densities, tables, mixtures)], axis=1)
    shares, log_densities = normalise(joints)
    hyper = hypers[0] and Hyperparameters(*map(np.array, zip(*hypers, strict=True)))
    return {
        "log-likelihood": log_densities.sum(axis=1),
        **invariants(Parameters(*map(np.array, zip(*mixtures, strict=True)))),
        **shared_invariants(hyper),
        "expected clusters": (1 - (1 - shares).prod(axis=2)).sum(axis=0),
    }


def _rank(value: float, draws: NDArray, rng: np.random.Generator) -> int:
    return int(_ranks(np.array([value]), draws, rng)[0])


def _ranks(values: NDArray, reference: NDArray, rng: np.random.Generator) -> NDArray[np.int64]:
    """Rank each value among the reference. Ties, which include rounding's, are broken at random."""
    ordered, slack = np.sort(reference), 1e-12 * np.abs(values)
    below, up_to = (
        np.searchsorted(ordered, values - slack),
        np.searchsorted(ordered, values + slack, "right"),
    )
    return rng.integers(below, up_to, endpoint=True)
