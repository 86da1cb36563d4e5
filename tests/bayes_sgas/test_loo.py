"""What ArviZ is given: LOO that is fair between fits, in a file that is not too large."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from bayes_sgas import BayesianStableMixture, estimator
from bayes_sgas.compat import az, groups_of
from bayes_sgas.model.unconstrained import LOCATIONS
from bayes_sgas.sampling import dispatch
from bayes_sgas.sampling.chains import Draws
from comparisons.simulate import example_1

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::em_sgas.ImprobableLabelWarning",
    "ignore:Estimated shape parameter",
)


def elpd(model):
    loo = az.loo(model.idata_, pointwise=True)
    return np.asarray(loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i)


@pytest.mark.parametrize("has_labels", [False, True])
def test_loo_agrees_with_exact_refits(has_labels, rng):
    groups = np.arange(120) % 2
    X = rng.normal(size=(120, 2)) + np.c_[(2.5 if has_labels else 5) * groups, 0 * groups]
    known = np.where(np.arange(120) < 60, groups, -1) if has_labels else None
    options = {"resolution": 0.4, "draws": 1000, "tune": 200, "chains": 2, "random_state": 0}
    model = BayesianStableMixture(2, **options).fit(X, known_labels=known)
    stored = model.idata_.log_likelihood["y"].to_numpy().reshape(-1, 120)
    assert_allclose(logsumexp(stored, axis=0) - np.log(2000), model.score_samples(X))

    def refitted(row):
        labels = np.delete(known, row) if has_labels else None
        refit = BayesianStableMixture(2, priors=model.priors_, **options)
        return refit.fit(np.delete(X, row, axis=0), known_labels=labels).score_samples(X[[row]])[0]

    errors = elpd(model)[:10] - [*map(refitted, range(10))]
    # Each side is a mean over about 1,000 effective draws.
    allowed = 4 * np.sqrt(2 * np.mean(stored[:, :10].var(axis=0)) / 1000)
    assert abs(errors.mean()) < allowed
    sampled = model.idata_.sample_stats["total_log_likelihood"].mean() / 120
    assert stored.mean() - sampled > 2 * allowed  # so the likelihood that was sampled would fail


def test_a_long_tables_file_is_small_and_loo_is_one_call_away(tmp_path):
    X = example_1(separation=3).sample(5000, 0)[0]
    BayesianStableMixture(random_state=0, tune=50).fit(X[:, :1]).save(tmp_path / "model.nc")
    assert (tmp_path / "model.nc").stat().st_size < 5e6
    model = BayesianStableMixture.load(tmp_path / "model.nc")
    assert "log_likelihood" not in groups_of(model.idata_)
    assert model.add_log_likelihood().idata_.log_likelihood["y"].shape[2] == 5000


@pytest.mark.parametrize(("most", "step"), [(10**6, 1), (5000, 2), (100, 6)])
def test_a_long_run_is_thinned_to_fit_but_not_below_its_first_block(most, step, monkeypatch):
    for module in (dispatch, estimator):
        monkeypatch.setattr(module, "AUTO_BLOCKS", (10, 20, 30))
    X, options = example_1(separation=3).sample(100, 0)[0], {"tune": 20, "chains": 2}
    whole = BayesianStableMixture(3, random_state=0, **options).fit(X).idata_.posterior["alphas"]
    monkeypatch.setattr(estimator, "_MOST_VALUES", most)
    kept = BayesianStableMixture(3, random_state=0, **options).fit(X).idata_.posterior["alphas"]
    assert whole.sizes["draw"] == 60
    assert_array_equal(np.sort(kept), np.sort(whole[:, ::step]))


def test_thinning_hides_no_divergence():
    statistics = {"diverging": np.arange(7)[None] == 4}
    thinned = Draws({LOCATIONS: np.zeros((1, 7))}, statistics, None).thinned(3)
    assert thinned.statistics["diverging"].tolist() == [[False, True, False]]
