"""The model as PyTensor compiles it. That takes long, so these tests share one graph."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_sgas import BayesianStableMixture, internals
from bayes_sgas.compat import az, own_settings
from bayes_sgas.model.ops import MixtureLogDensity
from bayes_sgas.sampling.pymc_samplers import compile_gradient
from comparisons.simulate import example_1

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings(
        "ignore::sklearn.exceptions.ConvergenceWarning", "error:Numba will use object mode"
    ),
]

POINTS = example_1().sample(240, 1)[0]


def fit(**options):
    settings = {"covariance_type": "full", "draws": 500, "tune": 500, "chains": 2}
    return BayesianStableMixture(3, random_state=0, **settings | options).fit(POINTS)


@pytest.fixture(scope="module")
def gibbs():
    with own_settings():  # as in a fit, or the graph would be compiled twice
        yield fit()


def test_the_gradient_matches_differences_in_one_pass(gibbs, rng):
    function = compile_gradient(gibbs.model_, gibbs.model_.initial_point())._pytensor_function
    assert sum(isinstance(n.op, MixtureLogDensity) for n in function.maker.fgraph.apply_nodes) == 1
    at = rng.normal(size=20)
    differences = [(function(at + h)[0] - function(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(20)]
    assert_allclose(function(at)[1], differences, rtol=1e-5, atol=1e-4)


def test_without_its_shortcut_pymcs_nuts_samples_the_model_itself(gibbs, monkeypatch):
    monkeypatch.delattr(internals.PlainGradient, "_raveled_inputs")
    with pytest.warns(UserWarning, match="compiled for each d and K"):
        nuts = fit(sampler="nuts", nuts_sampler="pymc")
    first, second = (az.summary(m.idata_, round_to=10).astype(float) for m in (gibbs, nuts))
    assert (abs(first - second)["mean"] < 4 * np.hypot(first.mcse_mean, second.mcse_mean)).all()
