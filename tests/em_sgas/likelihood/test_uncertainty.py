import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from comparisons.simulate import example_1
from em_sgas import StableMixture, StableMixtureSEM


def test_normal_errors_have_their_closed_form(rng):
    X = rng.multivariate_normal([1e6, 0], [[4, 1], [1, 1]], 400)
    model = StableMixture(covariance_type="full", alpha=2).fit(X)
    (a, b), (_, c) = model.shapes_[0]
    expected = np.sqrt(np.array([a, c, 2 * a * a, a * c + b * b, 2 * c * c]) / 400)
    table = model.summary().loc[0]
    assert_allclose(table.std_error.iloc[2:], expected, rtol=1e-5)
    assert table.note["alpha"] == "fixed"


def test_errors_match_a_brute_force_hessian():
    X = example_1((1.2, 1.4, 1.3), separation=2).sample(900, 0)[0]
    X = X[X[:, 1] < 3, :1]
    table = StableMixture(2, covariance_type="full", random_state=0).fit(X).summary()
    kept = np.arange(8) != 4  # the second weight follows from the first
    estimate, errors = table.estimate.to_numpy()[kept], table.std_error.to_numpy()[kept]

    def log_likelihood(shift):
        p = estimate + shift * errors / 50
        model = StableMixture.from_parameters(
            weights=[p[0], 1 - p[0]],
            alphas=p[[1, 4]],
            locations=p[[2, 5], None],
            shapes=p[[3, 6], None, None],
        )
        return model.score_samples(X).sum()

    def mixed_difference(u, v):
        return sum(s * t * log_likelihood(s * u + t * v) for s in (1, -1) for t in (1, -1)) / 4

    hessian = np.array([[mixed_difference(u, v) for u in np.eye(7)] for v in np.eye(7)]) * 50**2
    assert_allclose(np.diag(np.linalg.inv(-hessian)), 1, rtol=1e-3)


def test_alpha_at_two_gets_a_profile_interval_and_no_standard_error(banknotes):
    X, _ = banknotes
    model = StableMixture(2, covariance_type="full", alpha="shared", random_state=0).fit(X)
    row = model.summary().loc[(0, "alpha")]
    assert np.isnan(row.std_error)
    assert row.upper == 2
    assert "bound" in row.note
    held = StableMixture(2, covariance_type="full", alpha=row.lower, random_state=0).fit(X)
    ratio = 2 * (model.log_likelihood_ - held.log_likelihood_)
    assert ratio == pytest.approx(stats.chi2(1).ppf(0.95), abs=0.01)


def test_sem_errors_are_near_those_of_maximum_likelihood():
    X, _ = example_1((1.2, 1.3, 1.4), separation=3).sample(3000, 0)
    exact, sem = (e(3, random_state=0).fit(X).summary() for e in (StableMixture, StableMixtureSEM))
    assert_allclose(sem.std_error, exact.std_error, rtol=0.15)


def test_a_model_without_data_has_no_errors():
    with pytest.raises(ValueError, match="not fitted to data"):
        example_1().summary()
