import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial import distance
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from comparisons.simulate import example_1, parameters_of
from em_sgas import StableMixture, StableMixtureSEM
from em_sgas.estimators.weibull import draw_log_v, weibull_shape
from em_sgas.search.partitions import medoids


def appendix_2_draws(delta, alpha, dim, rng, proposals=400_000):
    v = rng.weibull(alpha, proposals)
    bound = (dim / delta) ** (dim / 2) * np.exp(-dim / 2)
    return v[rng.uniform(0, bound, proposals) < v**dim * np.exp(-delta * v**2 / 2)]


@pytest.mark.parametrize(
    ("delta", "alpha", "dim"), [(2, 1.5, 2), (0.1, 0.5, 1), (300, 1.9, 3), (9, 2, 10), (1, 0.3, 2)]
)
def test_v_matches_the_papers_rejection_sampler(delta, alpha, dim, rng):
    ours = np.exp(draw_log_v(np.full(20_000, float(delta)), float(alpha), dim, rng))
    assert stats.ks_2samp(ours, appendix_2_draws(delta, alpha, dim, rng)).pvalue > 1e-3


@pytest.mark.parametrize("dim", [1, 100])
@pytest.mark.parametrize("alpha", [0.3, 1.5, 2.0])
@pytest.mark.parametrize("delta", [0.0, 1e-9, 2.0, 1e6, 1e24])
def test_v_matches_quadrature_where_that_sampler_stalls(delta, alpha, dim, rng):
    draws = draw_log_v(np.full(5000, delta), alpha, dim, rng)
    grid = np.linspace(-70, 30, 200_001)
    log_density = (dim + alpha) * grid - np.exp(alpha * grid) - delta * np.exp(2 * grid) / 2
    cdf = np.cumsum(np.exp(log_density - log_density.max()))
    assert stats.kstest(np.interp(draws, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-4


def test_alpha_is_the_weibull_maximum_held_to_its_range(rng):
    v = rng.weibull(1.3, 500)
    peer = stats.weibull_min.fit(v, floc=0, fscale=1)[0]
    assert weibull_shape(np.log(v)) == pytest.approx(peer, abs=1e-3)
    assert weibull_shape(np.log(rng.weibull(3, 500))) == 2
    assert weibull_shape(np.log(rng.weibull(0.1, 500))) == 0.3


def test_first_m_step_follows_the_papers_formulas(example):
    X, truth = example[0], example_1()
    model = StableMixtureSEM(
        3, covariance_type="full", init=parameters_of(truth), n_iter=1, burn_in=0
    ).fit(X)
    e1 = truth.predict_proba(X).T
    e2 = np.array([law.precision_weight(X) for law in truth.components_])
    assert_allclose(model.weights_, e1.mean(axis=1))
    assert_allclose(model.locations_, (e1 * e2) @ X / (e1 * e2).sum(axis=1, keepdims=True))


def test_estimate_averages_the_last_thirty_of_seventy_iterations(example):
    X, labels = example
    model = StableMixtureSEM(3, covariance_type="full", random_state=0).fit(X)
    assert model.n_iter_ == 70
    for name, value in parameters_of(model).items():
        assert len(model.history_[name]) == 70
        assert_allclose(value, model.history_[name][40:].mean(axis=0))
    last = StableMixture.from_parameters(**{k: model.history_[k][-1] for k in parameters_of(model)})
    assert model.history_["log_likelihood"][-1] == pytest.approx(last.score_samples(X).sum())
    assert model.bic(X) == pytest.approx(20 * np.log(600) - 2 * model.score_samples(X).sum())
    assert adjusted_rand_score(labels, model.predict(X)) > 0.78


def test_drawn_labels_recover_alpha_and_hard_ones_overshoot():
    X, _ = example_1().sample(20_000, 0)
    drawn, hard = (
        StableMixtureSEM(3, covariance_type="full", assignment=way, random_state=0).fit(X)
        for way in ("draw", "hard")
    )
    assert_allclose(drawn.alphas_, [1.8, 1.2, 1.5], atol=0.1)
    assert hard.alphas_[2] > 1.6


def test_constraints_hold(example):
    options = {"covariance_type": "tied", "alpha": "shared", "random_state": 0}
    model = StableMixtureSEM(3, **options).fit(example[0])
    assert np.ptp(model.alphas_) == 0
    assert np.ptp(model.shapes_, axis=0).max() == 0
    assert (
        StableMixtureSEM(3, covariance_type="full", alpha=1.3, random_state=0)
        .fit(example[0])
        .alphas_
        == 1.3
    ).all()


def test_the_papers_start(banknotes):
    X, status = banknotes
    model = StableMixtureSEM(2, covariance_type="full", init="k-medoids", random_state=0).fit(X)
    assert adjusted_rand_score(status, model.predict(X)) > 0.45


def test_medoids_match_brute_force(rng):
    points = example_1(2).sample(24, rng)[0]
    distances = distance.cdist(points, points)
    best = min(itertools.combinations(range(24), 3), key=lambda c: distances[list(c)].min(0).sum())
    assert sorted(medoids(points, 3)) == list(best)


def test_a_chain_that_still_drifts_warns(example):
    start = parameters_of(example_1(separation=0.1))
    with pytest.warns(ConvergenceWarning, match="burn_in"):
        model = StableMixtureSEM(
            3, covariance_type="full", init=start, n_iter=9, burn_in=0, random_state=0
        ).fit(example[0])
    assert not model.converged_


@pytest.mark.parametrize("dim", [1, 3])
def test_a_cluster_lost_to_hard_labels_is_reported_and_drawn_labels_keep_it(dim, rng):
    X = rng.normal(size=(5000, dim))
    X[:, 0] += 2 * (rng.random(5000) < 0.3)
    labels = X[:, 0] > 1.4  # the best rule, so the start is not to blame
    with pytest.warns(ConvergenceWarning, match="assignment='draw'"):
        hard = StableMixtureSEM(
            2, covariance_type="full", init=labels, n_iter=200, burn_in=150, random_state=0
        ).fit(X)
    drawn = StableMixtureSEM(
        2, covariance_type="full", init=labels, assignment="draw", random_state=0
    ).fit(X)
    assert hard.weights_.min() < 0.15 < drawn.weights_.min()
    assert (hard.converged_, drawn.converged_) == (False, True)
