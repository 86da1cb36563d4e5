import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from comparisons import datasets
from comparisons.simulate import example_1, hard_cases, parameters_of
from em_sgas import StableMixture, SubGaussianStable


@pytest.mark.parametrize("seed", range(3))
def test_banknotes_reach_the_papers_ari(banknotes, seed):
    X, status = banknotes
    model = StableMixture(2, covariance_type="full", random_state=seed).fit(X)
    assert model.log_likelihood_ == pytest.approx(-387.4479, abs=1e-4)
    assert adjusted_rand_score(status, model.predict(X)) == pytest.approx(0.721102, abs=1e-6)
    assert model.alphas_.tolist() == [2, 2]
    assert model.alpha_at_bound_.all()
    assert model.converged_


@pytest.mark.parametrize("seed", range(10))
def test_likelihood_never_falls_from_a_poor_start(seed):
    rng = np.random.default_rng(seed)
    X, _ = example_1(rng.uniform(0.6, 2, 3)).sample(400, rng)
    start = parameters_of(example_1(rng.choice([0.3, 1.0, 2.0]), separation=0.3))
    model = StableMixture(3, covariance_type="full", init=start).fit(X)
    trace = model.history_["log_likelihood"]
    assert len(trace) == model.n_iter_
    assert (np.diff(trace) >= 0).all()
    assert trace[-1] == pytest.approx(model.score_samples(X).sum(), abs=1e-7)


def test_one_component_matches_a_derivative_free_search(rng):
    x = SubGaussianStable(1.3, 2, 5).rvs(500, rng)
    peer = optimize.minimize(
        lambda p: -SubGaussianStable(*p).logpdf(x).sum(),
        [1.5, 1, 3],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10},
    )
    model = StableMixture(covariance_type="full").fit(x[:, None])
    assert_allclose([model.alphas_[0], model.locations_.item(), model.shapes_.item()], peer.x, 1e-5)


@pytest.mark.parametrize("covariance_type", ["full", "tied", "diag", "spherical"])
def test_alpha_fixed_at_two_is_scikit_learns_mixture(covariance_type, rng):
    X, _ = example_1(2, dim=3).sample(500, rng)
    options = {"covariance_type": covariance_type, "random_state": 0}
    peer = GaussianMixture(3, tol=1e-12, reg_covar=0, n_init=5, max_iter=5000, **options).fit(X)
    model = StableMixture(3, alpha=2, **options).fit(X)
    assert model.bic(X) == pytest.approx(peer.bic(X), abs=1e-5)
    assert model.aic(X) == pytest.approx(peer.aic(X), abs=1e-5)
    assert not model.alpha_at_bound_.any()


def test_free_shared_and_fixed_alphas_are_nested(example):
    X, _ = example
    free, shared, fixed = (
        StableMixture(3, covariance_type="full", alpha=alpha, random_state=0).fit(X)
        for alpha in ("free", "shared", 1)
    )
    assert free.log_likelihood_ > shared.log_likelihood_ > fixed.log_likelihood_
    assert [model.n_parameters_ for model in (free, shared, fixed)] == [20, 18, 17]
    assert np.ptp(shared.alphas_) == 0
    cauchy = [
        stats.multivariate_t(location, shape / 2, df=1).logpdf(X)
        for location, shape in zip(fixed.locations_, fixed.shapes_, strict=True)
    ]
    expected = special.logsumexp(cauchy, axis=0, b=fixed.weights_[:, None])
    assert_allclose(fixed.score_samples(X), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_list_of_alphas_finds_its_own_components(seed):
    X, _ = example_1((0.7, 1.3, 2)).sample(1200, seed)
    model = StableMixture(3, covariance_type="full", alpha=(0.7, 1.3, 2), random_state=seed).fit(X)
    assert model.alphas_.tolist() == [0.7, 1.3, 2]
    assert_allclose(model.locations_, example_1().locations_, atol=0.5)


@pytest.mark.parametrize("case", hard_cases())
def test_search_finds_the_mode_that_the_truth_leads_to(case):
    truth, n = hard_cases()[case]
    for seed in range(3):
        X, _ = truth.sample(n, seed)
        found = StableMixture(truth.n_components, covariance_type="full", random_state=seed).fit(X)
        guided = StableMixture(
            truth.n_components, covariance_type="full", init=parameters_of(truth)
        ).fit(X)
        assert found.log_likelihood_ > guided.log_likelihood_ - 1e-3


@pytest.mark.parametrize(
    ("X", "count"),
    [
        (load_iris().data, 3),
        (load_wine().data, 2),
        (load_wine().data[:, :6], 3),
        (datasets.load("banknote").iloc[:, 1:].to_numpy(), 3),
    ],
)
def test_is_no_less_likely_than_a_normal_mixture(X, count):
    peer = GaussianMixture(count, n_init=10, tol=1e-8, max_iter=1000, random_state=0).fit(X)
    assert (
        StableMixture(count, covariance_type="full", random_state=0).fit(X).score(X)
        >= peer.score(X) - 1e-8
    )


def test_converges_where_components_overlap(rng):
    X, _ = example_1(separation=0.3).sample(2500, rng)
    model = StableMixture(3, covariance_type="full", random_state=0).fit(X)
    further = StableMixture(
        3, covariance_type="full", init=parameters_of(model), tol=1e-15, max_iter=5000
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        further.fit(X)
    assert model.converged_
    assert further.log_likelihood_ - model.log_likelihood_ < 1e-4


def test_stopping_early_warns(example):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = StableMixture(3, covariance_type="full", max_iter=2, random_state=0).fit(example[0])
    assert not model.converged_
    assert model.n_iter_ == 2


def test_labels_as_a_start_keep_their_order(example):
    X, labels = example
    names = np.array(["a", "b", "c"])[labels]
    model = StableMixture(3, covariance_type="full", init=names).fit(X)
    assert (model.predict(X) == labels).mean() > 0.9


def test_a_weight_of_three_is_three_copies(example, rng):
    X, _ = example
    counts = rng.integers(0, 4, len(X))
    copies = np.repeat(X, counts, axis=0)
    weighted = StableMixture(3, covariance_type="full", random_state=0).fit(X, sample_weight=counts)
    repeated = StableMixture(3, covariance_type="full", random_state=0).fit(copies)
    for name, value in parameters_of(repeated).items():
        assert_allclose(parameters_of(weighted)[name], value, atol=1e-7)
    assert weighted.bic(X, counts) == pytest.approx(repeated.bic(copies))
    assert_allclose(weighted.summary().std_error, repeated.summary().std_error, rtol=1e-5)


def test_weights_that_sum_to_one_give_the_same_estimate(example):
    X, _ = example
    plain = StableMixture(3, covariance_type="full", random_state=0).fit(X)
    weighted = StableMixture(3, covariance_type="full", random_state=0).fit(
        X, sample_weight=np.full(600, 1 / 600)
    )
    assert_allclose(weighted.alphas_, plain.alphas_, atol=1e-4)
    assert weighted.log_likelihood_ == pytest.approx(plain.score(X))
    with pytest.raises(ValueError, match="count as copies"):
        weighted.bic(X, np.full(600, 1 / 600))


def test_threads_do_not_change_the_result(capsys):
    X, _ = example_1().sample(100_000, 0)
    one = StableMixture(3, covariance_type="full", random_state=0).fit(X)
    two = StableMixture(3, covariance_type="full", random_state=0, n_jobs=2, verbose=True).fit(X)
    for name, value in parameters_of(one).items():
        assert_array_equal(parameters_of(two)[name], value)
    printed = capsys.readouterr()
    assert "Maximising" in printed.err
    assert printed.out == ""


def test_an_alpha_at_the_lower_bound_is_reported(rng):
    x = rng.standard_normal(800) * np.exp(7 * rng.standard_exponential(800))
    model = StableMixture(covariance_type="full").fit(x[:, None])
    assert model.alphas_[0] == 0.3
    assert model.alpha_at_bound_[0]
