import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

from em_sgas.density import radial_density
from em_sgas.density.table import density_table
from tests.conftest import DATA
from tests.em_sgas.density import oracle

REFERENCE = pd.DataFrame(np.genfromtxt(DATA / "density.csv", delimiter=",", names=True)).astype(
    {"d": int}
)


def assert_within_promise(result, logpdf, weight, alpha_score):
    assert_allclose(result.logpdf, logpdf, rtol=0, atol=1e-8)
    assert_allclose(result.precision_weight, weight, rtol=1e-6)
    assert_allclose(result.dlogpdf_ddelta, -np.asarray(weight) / 2, rtol=1e-6)
    error = np.abs(result.dlogpdf_dalpha - alpha_score) / np.maximum(1, np.abs(alpha_score))
    assert np.max(error) < 1e-5


@pytest.mark.parametrize("dim", sorted(set(REFERENCE.d)))
def test_matches_the_reference_table(dim):
    for alpha, rows in REFERENCE[REFERENCE.d == dim].groupby("alpha"):
        result = radial_density(rows.mahalanobis_sq, alpha, dim)
        assert_within_promise(result, *rows.to_numpy()[:, 3:].T)


@pytest.mark.parametrize("dim", [1, 2, 5, 11, 37, 99])
def test_matches_high_precision_series_off_the_grid(dim):
    rng = np.random.default_rng(dim)
    alphas = np.concatenate([rng.uniform(0.3, 2, 10), 2 - 10 ** rng.uniform(-15, -1, 5)])
    for alpha in alphas:
        for delta in (10 ** rng.uniform(-20, 25), (dim + 10) * 10 ** rng.uniform(-1.5, 1)):
            expected = oracle.three_terms(delta, alpha, dim)
            assert_within_promise(radial_density(delta, alpha, dim), *expected)


@pytest.mark.parametrize("dim", [1, 4, 100])
def test_alpha_one_is_the_cauchy_law(dim):
    delta, power = np.concatenate([[0], np.geomspace(1e-12, 1e300, 4000)]), (dim + 1) / 2
    logpdf = special.gammaln(power) - power * np.log(np.pi * (1 + 2 * delta)) + dim * np.log(2) / 2
    result = radial_density(delta, 1, dim)
    assert_allclose(result.logpdf, logpdf, rtol=0, atol=1e-8)
    assert_allclose(result.precision_weight, 4 * power / (1 + 2 * delta), rtol=1e-6)


@pytest.mark.parametrize("dim", [1, 2, 20])
def test_alpha_two_is_the_normal_law_with_the_derivative_from_below(dim):
    delta = np.array([0, 0.3, 7, 30, 45])
    slopes = [oracle.three_terms(value, 2 - 1e-15, dim)[2] for value in delta]
    normal = -delta / 2 - dim * np.log(2 * np.pi) / 2
    assert_within_promise(radial_density(delta, 2, dim), normal, np.ones(5), slopes)


@pytest.mark.parametrize("dim", [1, 3, 100])
def test_panels_join_smoothly_in_alpha(dim):
    delta = np.concatenate([[0], np.geomspace(1e-25, 1e30, 3000)])
    for edge in density_table(dim).alpha_edges[1:-1]:
        left, right = (radial_density(delta, alpha, dim) for alpha in (edge, np.nextafter(edge, 2)))
        assert_within_promise(left, right.logpdf, right.precision_weight, right.dlogpdf_dalpha)


@pytest.mark.parametrize("dim", [1, 2, 100])
@pytest.mark.parametrize("alpha", [0.3, 1.1, 1.999, np.nextafter(2, 0), 2])
def test_is_finite_and_falling_over_the_whole_float_range(alpha, dim):
    delta = np.concatenate([[0, 5e-324], np.geomspace(1e-300, 1e308, 5000)])
    result = radial_density(delta, alpha, dim)
    assert np.isfinite(result).all()
    assert (np.diff(result.logpdf) < 1e-9).all()
    assert (result.precision_weight > 0).all()


@pytest.mark.parametrize(
    ("delta", "alpha", "dim", "cause"),
    [
        (1, 0.29, 2, "alpha must be a number from 0.3 to 2"),
        (1, 2.0001, 2, "alpha must be"),
        (1, np.nan, 2, "alpha must be"),
        (1, "1.5", 2, "alpha must be"),
        (1, 1.5, 0, "1 to 100 dimensions"),
        (1, 1.5, 101, "1 to 100 dimensions"),
        (1, 1.5, 2.5, "1 to 100 dimensions"),
        (-1, 1.5, 2, "not negative"),
        (np.nan, 1.5, 2, "finite"),
    ],
)
def test_refuses_what_it_does_not_cover(delta, alpha, dim, cause):
    with pytest.raises(ValueError, match=cause):
        radial_density(delta, alpha, dim)
