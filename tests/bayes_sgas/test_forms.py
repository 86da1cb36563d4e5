"""The forms of shape and of alpha that the samplers share with EM."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import az
from bayes_sgas.model.hierarchy_prior import draw_hierarchy
from bayes_sgas.model.priors import resolve
from bayes_sgas.views import sensitivity_view
from comparisons.simulate import example_1
from em_sgas import StableMixture

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

FORMS = [("tied", "shared"), ("diag", (1.2, 1.5, 2.0)), ("spherical", 1.5), ("auto", "free")]


def quick(shapes, alpha="free", count=3, **options):
    settings = {"draws": 400, "tune": 200, "chains": 2, "random_state": 0} | options
    return BayesianStableMixture(count, covariance_type=shapes, alpha=alpha, **settings)


@pytest.fixture(scope="module")
def X():
    return example_1(separation=2.0).sample(240, 1)[0]


@pytest.fixture(scope="module", params=FORMS, ids=str)
def gibbs(request, X):
    return quick(*request.param).fit(X)


def assert_same_means(first, second):
    for name, values in first.idata_.posterior.items():
        scale = np.log if name in ("sizes", "strengths") else np.arcsinh  # their tails are long
        pairs = (
            scale(v.values.reshape(2, v.shape[1], -1))
            for v in (values, second.idata_.posterior[name])
        )
        for ours, theirs in zip(*(np.moveaxis(pair, 2, 0) for pair in pairs), strict=True):
            if np.ptp(ours):
                assert abs(ours.mean() - theirs.mean()) < 4.5 * np.hypot(
                    az.mcse(ours), az.mcse(theirs)
                ), name


def test_gibbs_and_nuts_agree(gibbs, X):
    assert_same_means(gibbs, quick(gibbs.covariance_type, gibbs.alpha, sampler="nuts").fit(X))


def test_pymcs_own_nuts_agrees_too(X):
    fits = [
        quick("tied", "shared", **options).fit(X)
        for options in ({}, {"sampler": "nuts", "nuts_sampler": "pymc"})
    ]
    assert_same_means(*fits)


def test_the_posterior_sits_at_the_em_fit_of_the_same_form(gibbs, X):
    exact = StableMixture(
        3, covariance_type=gibbs.covariance_type, alpha=gibbs.alpha, random_state=0
    ).fit(X)
    estimates = exact.summary().estimate
    table = gibbs.summary().loc[estimates.index]
    assert (abs(table.estimate - estimates) <= 1.5 * table.std_error + 1e-9).all()


def test_every_draw_has_the_form(gibbs):
    shapes, alphas = (gibbs.idata_.posterior[name].values for name in ("shapes", "alphas"))
    kind = gibbs.covariance_type
    assert (np.ptp(shapes, axis=2).max() == 0) == (kind == "tied")
    assert (not shapes[..., 0, 1].any()) == (kind in ("diag", "spherical"))
    assert (shapes[..., 0, 0] == shapes[..., 1, 1]).all() == (kind == "spherical")
    if isinstance(gibbs.alpha, str):
        assert (np.ptp(alphas, axis=2).max() == 0) == (gibbs.alpha == "shared")
    else:
        assert (alphas == gibbs.alpha).all()


def test_a_loaded_fit_has_its_model_and_its_predictive_draws(gibbs, X, tmp_path):
    gibbs.save(tmp_path / "fit.nc")
    loaded = BayesianStableMixture.load(tmp_path / "fit.nc")
    assert_array_equal(loaded.predict_proba(X), gibbs.predict_proba(X))
    loaded.idata_ = loaded.idata_.isel(draw=slice(15))
    theirs = pm.compute_log_likelihood(
        loaded.idata_,
        model=loaded.model_,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    assert_allclose(theirs["y"], sensitivity_view(loaded).log_likelihood["y"])
    loaded.add_posterior_predictive().add_prior_predictive(5)
    replicated = loaded.idata_.posterior_predictive["y"].values
    # Replicates drawn from the prior by mistake would have quartiles many times as scattered.
    assert (
        np.median(abs(np.quantile(replicated[..., 1], 0.25, axis=2) - np.quantile(X[:, 1], 0.25)))
        < 0.5
    )
    assert loaded.idata_.prior["shapes"].shape == (1, 5, 3, 2, 2)
    assert np.isfinite(sensitivity_view(loaded).log_prior["shapes"]).all()
    # None of these may have changed the model.
    assert [rv.name for rv in loaded.model_.observed_RVs] == ["y"]
    assert loaded.model_.logp().ndim == 0


def test_a_fixed_alpha_comes_back_exactly_even_at_its_bound(X):
    model = quick("full", 0.3, draws=100, tune=0, priors=Priors(alpha_range=(1, 2))).fit(X)
    assert [law.alpha for law in model.components_] == [0.3] * 3


def test_one_tied_component_mixes_as_a_full_one_does(rng):
    X = rng.standard_t(1.5, (300, 6))
    tied, full = (
        quick(shapes, count=1, tune=100).fit(X).diagnostics_.ess_bulk for shapes in ("tied", "full")
    )
    assert tied > full / 2


def test_the_strengths_follow_the_data(rng):
    def strengths(halves):
        X = np.vstack([rng.standard_t(8, (80, 6)) @ half + 30 * j for j, half in enumerate(halves)])
        return np.median(quick("auto", draws=100).fit(X).idata_.posterior["strengths"], axis=(0, 1))

    alike = strengths([np.eye(6) * size for size in (1, 2, 3)])
    unlike = strengths(rng.standard_normal((3, 6, 6)))
    assert alike.min() > 30
    assert unlike[0] < 5


def test_the_hierarchy_fits_fewer_rows_than_columns(rng):
    X = rng.standard_normal((20, 24)) + np.repeat([[0], [3]], 10, axis=0)
    assert quick("auto", count=2, draws=50, tune=50).fit_predict(X).tolist() == [0] * 10 + [1] * 10


def test_the_hierarchys_draws_have_the_stated_laws(rng):
    given = Priors(
        weight_concentration=1, location_mean=0, location_sd=1, shape_scale=2, shape_floor=0
    )
    draws = [draw_hierarchy(1, resolve(given, given, 3), rng) for _ in range(1500)]
    uniforms = []
    for (root, (size,), (pooling, decorrelation)), (chol,) in draws:
        m, whitened = pooling + 2, np.linalg.solve(chol, root)
        uniforms.append(
            [
                (pooling - 1) / (pooling + 28),
                2 * stats.t.cdf(np.sqrt(size), 2) - 1,
                2 * stats.t.cdf(np.linalg.norm(root[2]) / 2, decorrelation) - 1,
                stats.chi2.cdf(m * size * (whitened**2).sum(), 3 * m),
            ]
        )
    assert stats.kstest(uniforms, "uniform").pvalue.min() > 1e-3
