"""The road for PyMC's users: a model without a fit, its Gibbs step, and relabelling."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_sgas import BayesianStableMixture, StableGibbs
from bayes_sgas.compat import az, groups_of, make_result, quiet_pymc
from bayes_sgas.views import relabelled
from comparisons.simulate import example_1

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

X = example_1(separation=1.5).sample(150, 1)[0]


def sample_by_gibbs(model, draws=600, **options):
    with model, quiet_pymc():
        return pm.sample(
            draws,
            tune=200,
            chains=2,
            cores=1,
            step=StableGibbs(),
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs={"mode": "FAST_COMPILE"},
            **options,
        )


@pytest.mark.parametrize("options", [{}, {"covariance_type": "auto", "alpha": "shared"}])
def test_it_is_the_model_of_a_fit_and_leaves_the_estimator_alone(options):
    rows, known = X.copy(), np.where(np.arange(150) < 2, np.arange(150), -1)
    rows[5], rows[7, 0] = np.nan, np.nan
    estimator = BayesianStableMixture(3, draws=5, tune=0, chains=2, random_state=0, **options)
    model = estimator.build_model(rows, known_labels=known)
    assert not [name for name in vars(estimator) if name.endswith("_")]
    fitted = estimator.fit(rows, known_labels=known).model_
    assert estimator.build_model(X[:, :1]).coords["column"] != fitted.coords["column"]
    assert estimator.n_features_in_ == 2
    assert model.coords == fitted.coords
    ours, theirs = (
        m.compile_logp(mode="FAST_COMPILE")(model.initial_point()) for m in (model, fitted)
    )
    assert ours == theirs


def test_pm_sample_with_the_gibbs_step_agrees_with_the_estimator(tmp_path):
    estimator = BayesianStableMixture(3, covariance_type="full", draws=600, random_state=0).fit(X)
    model = estimator.build_model(X)
    result = relabelled(
        sample_by_gibbs(model, initvals={"locations": estimator.locations_[::-1]}), model
    )
    first, second = (
        az.summary(
            each, var_names=["weights", "locations", "alphas"], kind="all", round_to=10
        ).astype(float)
        for each in (result, estimator.idata_)
    )
    assert (
        abs(first["mean"] - second["mean"]) < 4 * np.hypot(first.mcse_mean, second.mcse_mean)
    ).all()
    result.to_netcdf(tmp_path / "result.nc")


def test_relabelling_carries_a_users_own_variables_along(rng):
    fitted = BayesianStableMixture(
        3, covariance_type="full", draws=100, tune=100, chains=2, random_state=0
    ).fit(X)
    right = fitted.idata_.posterior.assign(
        own=fitted.idata_.posterior["locations"].transpose(..., "component")
    )
    shuffled = right.copy(deep=True)
    for name in shuffled:
        shuffled[name][1] = right[name][1].isel(component=[2, 0, 1]).to_numpy()
    result = relabelled(make_result({"posterior": shuffled}), fitted.model_)
    for name, values in groups_of(result)["posterior"].items():
        assert_array_equal(values, right[name])
    assert_array_equal(result.sample_stats["permutation"][1, 0], [1, 2, 0])
    assert not shuffled["own"].equals(right["own"])  # the argument is left as it was


def test_the_step_follows_a_change_of_the_priors_data():
    model = BayesianStableMixture(1, covariance_type="full").build_model(X)
    pm.set_data({"location_mean": [50.0, 60.0], "location_sd": [1e-3, 1e-3]}, model)
    locations = sample_by_gibbs(model, 5).posterior["locations"]
    assert_allclose(locations.mean(["chain", "draw"]), [[50, 60]], atol=4e-3)


def test_the_step_refuses_what_it_would_sample_wrongly():
    with BayesianStableMixture(2, covariance_type="full").build_model(X) as model:
        with pytest.raises(ValueError, match="all of the model's variables"):
            StableGibbs([model["alphas"]])
        pm.Deterministic("gap", model["alphas"][1] - model["alphas"][0])
        StableGibbs()
        pm.Potential("order", -(model["gap"] ** 2))
        with pytest.raises(ValueError, match="extended model with NUTS"):
            StableGibbs()
    with pytest.raises(ValueError, match="with its likelihood"):
        StableGibbs(
            model=BayesianStableMixture(2, covariance_type="full").build_model(X, likelihood=False)
        )
    with pm.Model(), pytest.raises(ValueError, match="not from BayesianStableMixture"):
        StableGibbs([pm.Normal("x")])


def test_relabelling_carries_the_steps_rows_and_every_group_of_the_draws_along(rng):
    rows, ends = rng.normal(size=(200, 2)) + 20 * (np.arange(200) < 40)[:, None], [[0, 0], [20, 20]]
    model = BayesianStableMixture(2, covariance_type="full", alpha=2).build_model(rows)
    starts = [{"locations": np.array(each, float)} for each in (ends, ends[::-1])]
    groups = groups_of(sample_by_gibbs(model, 10, initvals=starts))
    assert groups["sample_stats"]["rows"][:, 0].values.tolist() == [[160, 40], [40, 160]]
    weights = groups["posterior"][["weights"]]
    others = {"predictions": weights.isel(draw=[2, 7]), "prior": weights}
    result = relabelled(make_result(groups | others), model)
    counts = result.sample_stats["rows"]
    assert counts.dims == ("chain", "draw", "component")
    assert (counts == [160, 40]).all()
    assert (result.posterior["weights"].argmax("component") == 0).all()
    assert_array_equal(result.predictions["weights"], result.posterior["weights"][:, [2, 7]])
    assert_array_equal(result.prior["weights"], weights["weights"])
