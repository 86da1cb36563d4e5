import pickle

import numpy as np
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import az
from bayes_sgas.model.ops import MixtureLogDensity
from bayes_sgas.posterior.assembly import pooled_draws
from comparisons.simulate import example_1
from em_sgas import StableMixture
from em_sgas.mixture.parameters import PARAMETER_NAMES

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning", "ignore::em_sgas.ImprobableLabelWarning"
)

NAMES = np.array(["a", "b", None])  # the third group is never labelled


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(0)
    X, labels = example_1(dim=3, separation=1.5).sample(240, rng)
    X[rng.random(X.shape) < 0.2] = np.nan
    X[4] = np.nan
    return X, labels, np.where(np.arange(240) < 60, NAMES[labels], None)


@pytest.fixture(scope="module")
def fits(sample):
    X, _, known = sample
    return {
        sampler: BayesianStableMixture(
            3, covariance_type="full", sampler=sampler, draws=1000, tune=400, random_state=0
        ).fit(X, known_labels=known)
        for sampler in ("gibbs", "nuts")
    }


def test_the_samplers_agree_and_keep_the_groups_in_place(fits, sample):
    X, labels, _ = sample
    first, second = (
        az.summary(m.idata_, kind="all", round_to=10).astype(float) for m in fits.values()
    )
    for moment in ("mean", "sd"):
        error = np.hypot(first[f"mcse_{moment}"], second[f"mcse_{moment}"])
        assert (abs(first[moment] - second[moment]) < 4 * error).all()
    for model in fits.values():
        assert model.classes_.tolist() == ["a", "b"]
        assert np.mean(model.predict(X) == labels) > 0.8
        assert (model.idata_.sample_stats["permutation"] == [0, 1, 2]).all()


def test_the_pointwise_likelihood_is_of_the_observed_cells_alone(fits, sample):
    X, labels, known = sample
    model, used = fits["gibbs"], np.flatnonzero(~np.isnan(X).all(axis=1))
    draw = pooled_draws(model.idata_).take(0)
    mixture = StableMixture.from_parameters(**{n: getattr(draw, n) for n in PARAMETER_NAMES})
    chances = np.where(known.astype(bool), mixture.predict_proba(X)[np.arange(240), labels], 1)
    pointwise = model.idata_.log_likelihood["y"]
    assert_array_equal(pointwise["row"], used)
    assert_allclose(pointwise[0, 0], mixture.score_samples(X)[used])
    total = model.idata_.sample_stats["total_log_likelihood"][0, 0]
    assert_allclose(total, (mixture.score_samples(X) + np.log(chances))[used].sum())
    assert np.isfinite(az.loo(model.idata_).pareto_k).all()
    assert_allclose(model.predict_proba(X)[4], model.weights_)


def test_the_gradient_matches_differences_in_one_pass(fits, rng):
    model = pickle.loads(pickle.dumps(fits["nuts"])).model_
    point = model.initial_point()
    mode = pytensor.compile.Mode("py", "fast_run")  # numba would take half a minute
    gradient = model.logp_dlogp_function(ravel_inputs=True, mode=mode, initial_point=point)
    gradient.set_extra_values({})
    nodes = gradient._pytensor_function.maker.fgraph.apply_nodes
    assert sum(isinstance(node.op, MixtureLogDensity) for node in nodes) == 1
    at = 0.2 * rng.normal(size=sum(values.size for values in point.values()))
    slopes = [(gradient(at + h)[0] - gradient(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(at))]
    assert_allclose(gradient(at)[1], slopes, rtol=1e-5, atol=1e-3)


def test_it_saves_loads_and_replicates(fits, sample, tmp_path):
    model, X = fits["gibbs"], sample[0]
    model.save(tmp_path / "model.nc")
    again = BayesianStableMixture.load(tmp_path / "model.nc")
    assert again.classes_.tolist() == ["a", "b"]
    assert_array_equal(again.impute(X), model.impute(X))
    assert_allclose(
        again.add_log_likelihood().idata_.log_likelihood["y"], model.idata_.log_likelihood["y"]
    )
    replicated = again.add_posterior_predictive().idata_.posterior_predictive["y"]
    assert_array_equal(replicated["row"], model.idata_.observed_data["row"])
    assert np.isfinite(replicated).all()


def test_imputed_draws_carry_the_parameters_uncertainty(rng):
    model = BayesianStableMixture(draws=500, tune=200, random_state=0).fit(rng.normal(size=(12, 1)))
    medians = np.median(model.impute(np.full((400, 1), np.nan), n_draws=200), axis=(1, 2))
    spread = model.idata_.posterior["locations"].std()
    assert medians.std() == pytest.approx(spread, rel=4 / np.sqrt(200))


@pytest.mark.parametrize(
    "options",
    [
        {"n_components": "auto", "max_components": 5},
        {"n_components": 3, "sampler": "nuts", "nuts_sampler": "pymc"},
    ],
)
def test_the_other_routes_take_gaps_and_labels(options, sample):
    X, labels, known = sample
    model = BayesianStableMixture(draws=150, tune=150, chains=2, random_state=0, **options)
    assert np.mean(model.fit_predict(X, known_labels=known) == labels) > 0.8
