import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from em_sgas import SubGaussianStable
from tests.em_sgas.density import oracle

LOC = np.array([1.0, -2.0, 0.5])
SHAPE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])


def test_special_cases_match_scipy(rng):
    points = 4 * rng.standard_normal((700, 3))
    normal, cauchy = stats.multivariate_normal(LOC, SHAPE), stats.multivariate_t(LOC, SHAPE / 2, 1)
    assert_allclose(SubGaussianStable(2, LOC, SHAPE).logpdf(points), normal.logpdf(points))
    assert_allclose(SubGaussianStable(1, LOC, SHAPE).pdf(points), cauchy.pdf(points), rtol=1e-8)


def test_precision_weight_of_the_cauchy_law(rng):
    offsets = 4 * rng.standard_normal((300, 3))
    delta = np.sum(offsets @ np.linalg.inv(SHAPE) * offsets, axis=1)
    weights = SubGaussianStable(1, LOC, SHAPE).precision_weight(LOC + offsets)
    assert_allclose(weights, 8 / (1 + 2 * delta), rtol=1e-6)


@pytest.mark.parametrize("alpha", [0.6, 1.4, 1.9])
def test_one_dimension_matches_levy_stable(alpha):
    law, peer = SubGaussianStable(alpha, 1, 3), stats.levy_stable(alpha, 0, 1, np.sqrt(1.5))
    points = np.array([-9, -1, 1, 1.7, 6])
    assert_allclose(law.pdf(points), peer.pdf(points), rtol=1e-6)
    assert_allclose(law.cdf(points), peer.cdf(points), rtol=1e-6)


@pytest.mark.parametrize("alpha", [0.3, 1.5, 1.9999])
def test_points_whose_distance_overflows_keep_their_density(alpha):
    law = SubGaussianStable(alpha, [-1e308, 0], 1e-200)
    delta = (oracle.mp.mpf(1e308) * 2) ** 2 / oracle.mp.mpf(1e-200)
    expected = float(oracle.log_radial(delta, alpha, 2)) - np.log(2 * np.pi * 1e-200)
    assert law.logpdf([1e308, 0]) == pytest.approx(expected, abs=1e-8)
    assert law.precision_weight([1e308, 0]) == 0


def test_a_normal_log_density_past_the_float_range_stays_finite():
    assert SubGaussianStable(2, [0, 0]).logpdf([1e200, 0]) == -np.finfo(float).max


@pytest.mark.parametrize("points", [(3,), (1, 3), (5, 3), (4, 5, 3)])
def test_results_are_shaped_like_scipys(points):
    law, peer = SubGaussianStable(1.5, LOC, SHAPE), stats.multivariate_t(LOC, SHAPE)
    assert np.shape(law.logpdf(np.ones(points))) == np.shape(peer.logpdf(np.ones(points)))
    assert law.rvs(points[0]).shape == peer.rvs(points[0]).shape


@pytest.mark.parametrize("alpha", [0.3, 0.8, 1.0, 1.5, 1.99, 2.0])
def test_draws_have_the_characteristic_function(alpha, rng):
    draws = SubGaussianStable(alpha, LOC, SHAPE).rvs(200_000, random_state=rng)
    for t in rng.standard_normal((6, 3)) * np.geomspace(0.05, 1.5, 6)[:, None]:
        waves = np.exp(1j * draws @ t)
        expected = np.exp(1j * LOC @ t - (t @ SHAPE @ t / 2) ** (alpha / 2))
        assert abs(waves.mean() - expected) < 4 * waves.std() / np.sqrt(len(draws))


def test_seeds_and_pickles_reproduce():
    law = SubGaussianStable(1.2, LOC, SHAPE)
    copy = pickle.loads(pickle.dumps(law))
    assert (law.rvs(5, random_state=3) == copy.rvs(5, random_state=3)).all()
    assert (law.rvs(5, np.random.RandomState(3)) == law.rvs(5, np.random.RandomState(3))).all()


@pytest.mark.parametrize(("rho", "published"), [(0.1, 0.5148227), (0.9, 0.7075104)])
def test_cdf_matches_swihart_and_nolan(rho, published):
    law = SubGaussianStable(1.7, np.zeros(4), 2 * (rho + (1 - rho) * np.eye(4)))
    assert law.cdf(np.full(4, 2), lower_limit=np.full(4, -2)) == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("alpha", [0.3, 1.3, 2])
def test_cdf_of_an_orthant_has_the_elliptical_closed_form(alpha):
    scales = np.sqrt(np.diag(SHAPE))
    correlations = (SHAPE / np.outer(scales, scales))[np.triu_indices(3, 1)]
    expected = 1 / 8 + np.arcsin(correlations).sum() / (4 * np.pi)
    assert SubGaussianStable(alpha, LOC, SHAPE).cdf(LOC) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("alpha", [0.5, 1.95])
def test_cdf_matches_the_integral_of_the_density(alpha):
    law = SubGaussianStable(alpha, LOC[:2], SHAPE[:2, :2])
    expected = integrate.cubature(law.pdf, [1.5, -4], [5, 0], atol=1e-7).estimate
    assert law.cdf([5, 0], lower_limit=[1.5, -4]) == pytest.approx(expected, abs=1e-4)
    assert law.cdf([0, np.inf]) == pytest.approx(law.marginal(0).cdf(0), abs=1e-4)


def test_cauchy_quantiles_and_tails_are_accurate_far_out():
    law, peer = SubGaussianStable(1, 3, 8), stats.cauchy(3, 2)
    levels = np.array([0, 1e-200, 1e-12, 0.01, 0.3, 0.5, 0.9, 1])
    assert_allclose(law.ppf(levels), peer.ppf(levels), rtol=1e-7)
    assert_allclose(law.cdf(peer.ppf(levels)), levels, rtol=1e-7)


@pytest.mark.parametrize("alpha", [0.7, 1.7, 2])
def test_projection_quantiles_match_projected_draws(alpha, rng):
    law, portfolio = SubGaussianStable(alpha, LOC, SHAPE), np.array([0.5, -0.2, 0.7])
    returns, levels = law.rvs(200_000, rng) @ portfolio, np.array([0.01, 0.05, 0.8])
    shares = (returns[:, None] < law.project(portfolio).ppf(levels)).mean(axis=0)
    assert (abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / len(returns))).all()


@pytest.mark.parametrize("dim", [1, 7, 100])
def test_tail_probability_has_the_f_and_chi_square_closed_forms(dim):
    points = np.geomspace(1e-3, 1e8, 60)[:, None] * np.ones(dim)
    delta = (points**2).sum(axis=1)
    cauchy, normal = (SubGaussianStable(alpha, np.zeros(dim)) for alpha in (1, 2))
    assert_allclose(cauchy.tail_probability(points), stats.f(dim, 1).sf(2 * delta / dim), rtol=1e-7)
    assert_allclose(normal.tail_probability(points), stats.chi2(dim).sf(delta), rtol=1e-9)


@pytest.mark.parametrize(("alpha", "dim"), [(0.3, 1), (0.3, 100), (1.6, 3), (1.999, 20)])
def test_tail_probability_is_uniform_on_draws(alpha, dim, rng):
    law = SubGaussianStable(alpha, np.zeros(dim))
    assert stats.kstest(law.tail_probability(law.rvs(20_000, rng)), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SubGaussianStable(1.5, [0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: SubGaussianStable(1.5, [0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: SubGaussianStable(1.5, [0, 0], SHAPE), "2 x 2"),
        (lambda: SubGaussianStable(1.5, [0, np.nan]), "finite"),
        (lambda: SubGaussianStable(1.5, np.zeros(101)), "1 to 100"),
        (lambda: SubGaussianStable(1.5, LOC).logpdf([1, 2]), "3 coordinates"),
        (lambda: SubGaussianStable(1.5, LOC).logpdf([1, 2, np.nan]), "NaN"),
        (lambda: SubGaussianStable(1.5, LOC).logpdf([1, 2, np.inf]), "infinity"),
        (lambda: SubGaussianStable(1.5, LOC).ppf(0.5), "one dimension"),
        (lambda: SubGaussianStable(1.5, LOC).marginal([0, 0]), "repeats a direction"),
        (lambda: SubGaussianStable(1.5, LOC).marginal(3), "from 0 to 2"),
        (lambda: SubGaussianStable(1.5, LOC).cdf(LOC, lower_limit=LOC + 1), "must not exceed"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
