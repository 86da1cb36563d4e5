"""The posterior with K given is the one whose components hold enough rows, and are wide enough."""

import warnings

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import az
from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.gibbs.sweep import sweep
from bayes_sgas.model.priors import resolve
from bayes_sgas.model.restriction import STILL_NARROW, Restriction, is_narrow, least_rows
from bayes_sgas.model.state import ComponentParameters
from bayes_sgas.model.target import Target
from comparisons.studies.calibration import GEWEKE
from comparisons.studies.prior_draws import PRIORS
from comparisons.studies.sampler_checks import geweke_scores
from em_sgas.mixture.gaps import NO_LABELS
from em_sgas.mixture.parameters import Constraints

short_run = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def quick(count, **options):
    settings = {"draws": 300, "tune": 300, "chains": 2, "random_state": 0}
    options = {"covariance_type": "full"} | options
    return BayesianStableMixture(count, **settings | options)


@pytest.mark.parametrize(
    ("shapes", "n_rows", "known", "expected"),
    [
        ("auto", 100, [], 5),
        ("full", 100, [], 9),
        ("full", 20, [], 3),
        ("auto", 20, [0] * 18 + [1, 2], 1),
        ("auto", 20, [0] * 10 + [1] * 10, 0),
        ("auto", 100, [0, 1] + [-1] * 98, 5),
    ],
)
def test_the_least_rows_can_always_be_met(shapes, n_rows, known, expected):
    constraints = Constraints.from_options(3, shapes, "free")
    assert least_rows(constraints, n_rows, 8, np.array(known, np.int64)) == expected


def test_narrowness_is_that_of_the_weighted_variance(rng):
    X, labels, weights = rng.normal(size=(9, 2)), np.arange(9) // 8, rng.exponential(size=9)
    variances = np.cov(X[:8].T, aweights=weights[:8], ddof=0).diagonal()
    for factors, expected in (([0.99, 0.99], False), ([0.99, 1.01], True)):
        assert is_narrow(X, labels, weights, 0, np.zeros(2), variances * factors) == expected
    assert not is_narrow(X, labels, weights, 0, variances / 50, variances * 1.01)
    assert not is_narrow(X, labels, weights, 1, np.zeros(2), variances)  # a single row


def test_the_restricted_chain_is_the_free_one_given_that_it_is_allowed(rng):
    X, constraints = rng.standard_t(4, (12, 1)), Constraints.from_options(2, "full", "free")
    start = ComponentParameters(
        np.log([0.5, 0.5]), X[:2].copy(), np.ones((2, 1, 1)), np.full(2, 1.5)
    )

    def draws(least):
        restriction = Restriction(least, np.zeros(1))
        target = Target.of(X, NO_LABELS, resolve(PRIORS, Priors(), 1), constraints, 0, restriction)
        chain = Chain(target, target.to_point(start, None), rng)
        states, rows, _ = chain.advance(40_000, 1, False)
        log_weights, locations, _, alphas = chain.unpack(states)[0]
        values = [
            rows.min(axis=1),
            log_weights.min(axis=1),
            np.ptp(locations[..., 0], axis=1),
            alphas.min(axis=1),
        ]
        return np.array(values)[:, None, rows.min(axis=1) >= 4]

    free, restricted = draws(0), draws(4)
    assert restricted.shape[2] == 40_000
    assert free.shape[2] < 30_000  # so the restriction binds
    for one, other in zip(free, restricted, strict=True):
        assert abs(one.mean() - other.mean()) < 4 * np.hypot(az.mcse(one), az.mcse(other))


@pytest.mark.parametrize("name", ["d = 1", "d = 3, gaps and labels"])
def test_gewekes_test_passes_where_the_restriction_binds(name, rng):
    dim, case = GEWEKE[name]
    scores = geweke_scores(dim, 2500, rng, is_partial="gaps" in name, case=case)
    assert max(map(abs, scores.values())) < 4, scores


def test_a_sweep_that_ignores_the_restriction_is_caught(rng):
    def unrestricted(target, *others):
        return sweep(target._replace(restriction=Restriction(0, np.zeros(1))), *others)

    scores = geweke_scores(1, 2500, rng, unrestricted, case=GEWEKE["d = 1"][1])
    assert max(map(abs, scores.values())) > 4


@short_run
@pytest.mark.filterwarnings("ignore:The posterior means")
def test_a_spare_component_keeps_its_rows_and_the_user_is_told(rng, tmp_path):
    with pytest.warns(UserWarning, match="rather have fewer clusters than 2.*at least 5 rows"):
        model = quick(2).fit(rng.normal(size=(150, 3)))
    assert model.idata_.sample_stats["rows"].min() == 5
    model.save(tmp_path / "model.nc")
    assert BayesianStableMixture.load(tmp_path / "model.nc").idata_.constant_data["least_rows"] == 5


@short_run
def test_fewer_clusters_are_noticed_though_every_component_is_full():
    X = load_iris().data
    with pytest.warns(UserWarning, match="rather have fewer clusters than 3"):
        model = quick(3).fit(X)
    assert model.idata_.sample_stats["rows"].min("component").median() > 30
    assert quick("auto", max_components=3).fit(X).n_components_ == 2
    quick(2).fit(X)  # which must not warn


@pytest.mark.filterwarnings("ignore:The data would rather")
def test_nuts_says_when_it_leaves_the_target(rng):
    with pytest.warns(ConvergenceWarning) as caught:
        model = quick(2, sampler="nuts").fit(rng.normal(size=(150, 1)))
    share = (model.idata_.sample_stats["refused"] > 0).mean().item()
    assert any(f"In {share:.0%} of NUTS's draws" in str(w.message) for w in caught)
    assert not model.converged_


def test_a_cluster_narrower_than_the_rounding_is_named(rng):
    groups = np.arange(400) // 200
    counts = np.where(groups, rng.normal(10, 2, 400).round(), rng.random(400) < 0.04)
    X = np.c_[rng.normal(size=400), counts]
    with pytest.warns(UserWarning) as caught:  # noqa: PT030  (there may be others)
        model = quick(2, alpha=2).fit(X)
    assert any("resolution='auto'" in str(warning.message) for warning in caught)
    assert (model.idata_.sample_stats["refused"] == STILL_NARROW).all()
    assert not model.converged_
    with warnings.catch_warnings(record=True, action="always"):
        blurred = quick(2, alpha=2, resolution="auto", draws="auto").fit(X)
    assert blurred.converged_
    assert not blurred.idata_.sample_stats["refused"].any()
