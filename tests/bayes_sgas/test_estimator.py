import contextlib
import itertools
import pickle
import re
import signal

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import adjusted_rand_score

from bayes_sgas import BayesianStableMixture, Priors
from bayes_sgas.compat import az, groups_of
from bayes_sgas.moves import tuning
from bayes_sgas.posterior.assembly import pooled_draws
from bayes_sgas.posterior.diagnostics import Diagnostics
from bayes_sgas.posterior.relabel import permute, relabelling
from bayes_sgas.sampling import dispatch, gibbs_sampler, nutpie_sampler, pymc_samplers, starts
from comparisons import datasets
from comparisons.simulate import example_1
from em_sgas import PileWarning, StableMixture
from em_sgas.likelihood.ecme import first_state
from em_sgas.mixture.parameters import PARAMETER_NAMES, Parameters
from em_sgas.search.regrouping import parameters_from_labels

SAMPLERS = {
    "gibbs": {"sampler": "gibbs"},
    "nutpie": {"sampler": "nuts"},
    "pymc": {"sampler": "nuts", "nuts_sampler": "pymc"},
}
short_run = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def quick(n_components=3, **options):
    settings = {"draws": 150, "tune": 150, "chains": 2, "random_state": 0}
    options = {"covariance_type": "full"} | options
    return BayesianStableMixture(n_components, **settings | options)


@pytest.fixture(scope="module")
def table():
    return pd.DataFrame(example_1().sample(240, 1)[0], columns=["east", "north"])


@pytest.fixture(scope="module")
def fits(table):
    return {
        name: BayesianStableMixture(3, tune=500, random_state=0, **options).fit(table)
        for name, options in SAMPLERS.items()
    }


@pytest.mark.parametrize("nuts", ["nutpie", "pymc"])
def test_gibbs_and_nuts_agree_within_monte_carlo_error(fits, nuts):
    first, second = (
        az.summary(fits[name].idata_, kind="all", round_to=10).astype(float)
        for name in ("gibbs", nuts)
    )
    for moment in ("mean", "sd"):
        error = np.hypot(first[f"mcse_{moment}"], second[f"mcse_{moment}"])
        assert (abs(first[moment] - second[moment]) < 4 * error).all()


@pytest.mark.parametrize("name", SAMPLERS)
def test_the_result_is_labelled_and_survives_netcdf(fits, name, table, tmp_path):
    model = fits[name]
    model.idata_.to_netcdf(tmp_path / "posterior.nc")
    result = az.from_netcdf(tmp_path / "posterior.nc")
    assert set(groups_of(result)) == {
        "posterior",
        "sample_stats",
        "observed_data",
        "constant_data",
        "log_likelihood",
    }
    assert result.posterior["locations"].dims == ("chain", "draw", "component", "column")
    assert result.posterior["column"].values.tolist() == ["east", "north"]
    assert_array_equal(result.observed_data["y"], table)
    assert_allclose(model.shapes_, result.posterior["shapes"].mean(["chain", "draw"]))
    assert model.converged_
    assert ("diverging" in result.sample_stats) == (name != "gibbs")


def test_predictions_average_over_the_draws(fits, table):
    model, rows = fits["gibbs"], table.head(5)
    draws = pooled_draws(model.idata_)
    some = [
        StableMixture.from_parameters(**{n: getattr(draws.take(i), n) for n in PARAMETER_NAMES})
        for i in range(0, 4000, 8)
    ]
    pointwise = model.idata_.log_likelihood["y"].values.reshape(4000, -1)[:, :5]
    assert_allclose(pointwise[::8], [mixture.score_samples(rows.values) for mixture in some])
    assert_allclose(model.score_samples(rows), special.logsumexp(pointwise, axis=0, b=1 / 4000))
    for method, size in (("predict_proba", 500), ("outlier_score", 100)):
        values = np.array(
            [getattr(mixture, method)(rows.values) for mixture in some[:: 500 // size]]
        )
        error = 5 * values.std(axis=0) * np.sqrt(2 / size)
        assert (abs(getattr(model, method)(rows) - values.mean(axis=0)) <= error).all()
    assert model.sample(7, random_state=0)[0].shape == (7, 2)


@short_run
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_arviz_workflow(fits, table):
    import matplotlib.pyplot as plt

    three, two = pickle.loads(pickle.dumps(fits["nutpie"])), quick(2).fit(table)
    assert az.compare({"two": two.idata_, "three": three.idata_}).index[0] == "three"
    assert np.isfinite(az.loo(three.idata_).pareto_k).all()
    az.plot_trace(two.idata_, var_names=["alphas", "locations"])
    assert plt.get_fignums()
    plt.close("all")

    two.add_posterior_predictive().add_prior_predictive(draws=20)
    replicated = two.idata_.posterior_predictive["y"]
    assert replicated.dims == ("chain", "draw", "row", "column")
    # Replicates drawn from the prior by mistake would have medians many times as scattered.
    assert np.median(abs(replicated[..., 1].median("row") - table.north.median())) < 0.3
    assert two.idata_.prior_predictive["y"].shape == (1, 20, 240, 2)

    theirs = pm.compute_log_likelihood(
        two.idata_,
        model=pickle.loads(pickle.dumps(two)).model_,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    assert_allclose(theirs["y"], two.idata_.log_likelihood["y"])


@short_run
@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")  # pytest-xdist's thread
def test_a_seed_reproduces_the_draws_on_any_number_of_cores(name, table, monkeypatch):
    monkeypatch.setattr(nutpie_sampler, "_PARALLEL_ROWS", 0)
    model = quick(draws=30, tune=30, **SAMPLERS[name])
    one, two, other = (
        clone(model).set_params(**change).fit(table).idata_.posterior["alphas"]
        for change in ({}, {"n_jobs": 2}, {"random_state": 1})
    )
    assert_array_equal(one, two)
    assert (one != other).all()


@short_run
def test_the_posterior_follows_a_change_of_units(table):
    scale, offset = np.array([2.0**-30, 1e6]), np.array([0, 3e8])
    plain = quick(draws=20, tune=0).fit(table)
    converted = quick(draws=20, tune=0).fit(table * scale + offset)
    assert_allclose(converted.alphas_, plain.alphas_, rtol=1e-6)
    assert_allclose((converted.locations_ - offset) / scale, plain.locations_, atol=1e-6)
    assert_allclose(converted.shapes_ / np.outer(scale, scale), plain.shapes_, atol=1e-6)


@short_run
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_default_priors_leave_a_hundredfold_tighter_cluster_alone(sampler, rng):
    scales = np.array([1, 0.01, 1])
    labels = np.arange(240) % 3
    X = rng.standard_normal((240, 2)) * scales[labels, None] + 8 * labels[:, None]
    model = quick(sampler=sampler).fit(X)
    ratios = np.sqrt(model.shapes_.diagonal(0, 1, 2)) / scales[:, None]
    assert_allclose(np.log(ratios), 0, atol=4 / np.sqrt(2 * 80))


@short_run
def test_galaxies_keep_their_tight_group_of_seven():
    velocities = datasets.load("galaxies")
    model = quick("auto", draws=500).fit(velocities)
    slowest = velocities.velocity.nsmallest(7)
    assert abs(model.locations_[0, 0] - slowest.mean()) < 2 * slowest.sem()
    assert 0.5 < np.sqrt(np.median(model.idata_.posterior["shapes"][:, :, 0])) / slowest.std() < 1.5


@short_run
def test_auto_finds_three_clusters(example):
    X, labels = example
    model = quick("auto", max_components=6, draws=300, tune=300).fit(X)
    assert model.n_components_ == 3
    assert model.n_clusters_probabilities_[3] > 0.5
    assert model.idata_.posterior["weights"].shape == (2, 300, 6)
    assert model.predict_proba(X).shape == (600, 3)
    assert adjusted_rand_score(labels, model.predict(X)) > 0.8


@short_run
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_one_component_in_one_dimension_matches_quadrature(sampler, rng):
    x = rng.standard_cauchy((40, 1))
    priors = Priors(alpha_range=(0.999, 1.001), location_mean=1, location_sd=0.5, shape_scale=2)
    model = quick(1, sampler=sampler, priors=priors, draws=1500).fit(x)
    mu, root = np.meshgrid(np.linspace(-2, 2, 200), np.linspace(0.05, 6, 300))
    width = root / np.sqrt(2)
    density = np.prod(width / (width**2 + (x[..., None] - mu) ** 2), axis=0)
    density *= np.exp(-2 * (mu - 1) ** 2) * (1 + root**2 / 8) ** -1.5
    for name, grid in (("locations", mu), ("shapes", root**2)):
        draws = model.idata_.posterior[name].values.reshape(2, -1)
        assert abs(draws.mean() - np.average(grid, weights=density)) < 4 * az.mcse(draws)


def test_relabelling_undoes_random_permutations(fits, table, rng):
    draws = pooled_draws(fits["gibbs"].idata_)
    shuffles = rng.permuted(np.tile(np.arange(3), (4000, 1)), axis=1)
    shuffled = Parameters(*(permute(values, shuffles) for values in draws))
    recovered = permute(shuffles, relabelling(np.ascontiguousarray(table), shuffled, pivot=0))
    assert (recovered == recovered[0]).all()


def test_chains_stuck_at_their_starting_counts_are_reported(rng, monkeypatch):
    monkeypatch.setattr(tuning, "_FULL_RATE_ROWS", 0)
    X = rng.standard_t(4, (200, 20)) + np.repeat([[0], [3]], 100, axis=0)
    with pytest.warns(ConvergenceWarning) as caught:
        quick("auto", max_components=3, chains=3, draws=30, tune=30).fit(X)
    assert any("only reflect their starts" in str(warning.message) for warning in caught)


@short_run
def test_priors_in_a_series_are_matched_by_name(table):
    priors = Priors(location_mean=pd.Series({"north": 2, "east": 1}))
    assert quick(priors=priors, draws=1, tune=0).fit(table).priors_.location_mean.tolist() == [1, 2]
    with pytest.raises(ValueError, match="must name exactly the columns"):
        quick(priors=priors).fit(table.values)


def test_each_failed_check_names_a_remedy():
    assert not Diagnostics(1.005, 900, 800, 0).complaints()
    rhat, ess, divergences = Diagnostics(1.02, 900, 100, 3).complaints()
    assert "Raise tune" in rhat
    assert all("Raise draws" in complaint for complaint in (rhat, ess))
    assert "only 100" in ess
    assert "target_accept" in divergences


@short_run
def test_large_data_get_no_pointwise_table_until_asked():
    model = quick(draws=250, tune=0, chains=1).fit(example_1().sample(20_000, 0)[0])
    assert "log_likelihood" not in groups_of(model.idata_)
    pointwise = model.add_log_likelihood().idata_.log_likelihood["y"]
    assert_allclose(pointwise.sum("row"), model.idata_.sample_stats["total_log_likelihood"])


@pytest.fixture
def live_ctrl_c():
    """A shell's background job inherits an ignored SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.usefixtures("live_ctrl_c")
@pytest.mark.parametrize("name", SAMPLERS)
def test_an_interruption_keeps_the_draws_so_far(name, table, monkeypatch):
    @contextlib.contextmanager
    def interrupting_bar(*_):
        steps = itertools.count()
        yield lambda: next(steps) == 300 and signal.raise_signal(signal.SIGINT)

    for module in (gibbs_sampler, pymc_samplers, nutpie_sampler):
        monkeypatch.setattr(module, "progress_bar", interrupting_bar)
    with pytest.warns(ConvergenceWarning) as caught:
        model = quick(draws=20_000, tune=100, **SAMPLERS[name]).fit(table)
    assert any("interrupted" in str(warning.message) for warning in caught)
    assert model.idata_.posterior.sizes["chain"] == 1
    assert 90 < model.idata_.posterior.sizes["draw"] < 20_000


@short_run
def test_a_second_fit_has_a_model_of_its_own_rows(table):
    fitted = quick(draws=5, tune=5).fit(table)
    assert len(fitted.model_.coords["row"]) == 240
    assert len(fitted.fit(table[:100]).model_.coords["row"]) == 100


def test_an_interruption_between_two_modes_keeps_the_first_ones_chain(table, monkeypatch):
    find, step, calls = dispatch.find_starts, pymc_samplers._step, itertools.count()

    def in_modes_of_their_own(*arguments):
        found = find(*arguments)
        return found._replace(modes=tuple(map(dict, found.modes)))

    def interrupted(*arguments):
        if next(calls):
            raise KeyboardInterrupt
        return step(*arguments)

    monkeypatch.setattr(dispatch, "find_starts", in_modes_of_their_own)
    monkeypatch.setattr(pymc_samplers, "_step", interrupted)
    with pytest.warns(ConvergenceWarning) as caught:
        model = quick(draws=30, tune=30, **SAMPLERS["pymc"]).fit(table)
    assert any("interrupted" in str(warning.message) for warning in caught)
    assert model.idata_.posterior["alphas"].shape == (1, 30, 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sampler": "hmc"}, "sampler must be one of"),
        ({"draws": 0}, "draws must be a whole number"),
        ({"draws": "many"}, "unless it is a number, must be one of 'auto'"),
        ({"n_components": "auto", "sampler": "nuts"}, "needs sampler='gibbs'"),
        ({"priors": {"location_sd": 1}}, "must be a bayes_sgas.Priors"),
        ({"covariance_type": "round"}, "covariance_type must be one of"),
        ({"alpha": [1.5, 2]}, "one for each of the 3"),
        ({"n_components": "auto", "alpha": [1.5] * 10}, "one fixed alpha"),
        ({"covariance_type": "spherical", "priors": Priors(shape_scale=[1, 2])}, "one shape_scale"),
        ({"priors": Priors(strength_medians=(1, 5))}, "strength_medians must be above 1"),
        ({"n_components": 100}, "Too few rows"),
    ],
)
def test_bad_options_are_named(options, cause, table):
    with pytest.raises(ValueError, match=cause):
        quick(**options).fit(table)


@pytest.mark.parametrize("name", ["log_likelihood", "posterior_predictive", "prior_predictive"])
def test_adding_to_no_fit_says_so(name):
    with pytest.raises(NotFittedError):
        getattr(quick(), f"add_{name}")()


def saturated(rng, share):
    groups = rng.integers(2, size=2000)
    X = rng.standard_t(6, (2000, 2)) * 60 + np.array([[300, 300], [700, 800]])[groups]
    X[:, 1] = np.minimum(X[:, 1], np.round(np.quantile(X[:, 1], 1 - share)))
    return pd.DataFrame(X, columns=["size", "glow"]), groups


@short_run
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
@pytest.mark.filterwarnings("ignore::em_sgas.PileWarning")
def test_values_piled_at_a_limit_leave_the_clusters_alone(sampler, rng):
    X, groups = saturated(rng, 0.1)
    assert adjusted_rand_score(groups, quick(2, sampler=sampler).fit_predict(X)) > 0.98


def test_one_chain_on_the_pile_is_named_and_the_remedy_works(rng, monkeypatch):
    X, groups = saturated(rng, 0.1)
    on_pile, deal = X.glow == X.glow.max(), starts._dealt

    def with_the_pile(data, constraints, priors, states, *others):
        pile = parameters_from_labels(data, constraints, data.points, on_pile.values)
        return deal(
            data, constraints, priors, [states[0], first_state(data, constraints, pile)], *others
        )

    with monkeypatch.context() as patch:
        patch.setattr(starts, "_dealt", with_the_pile)
        with (
            pytest.warns(PileWarning, match=f"'glow' has 1.% of its values at {X.glow.max():g}"),
            pytest.warns(ConvergenceWarning) as caught,
        ):
            quick(2).fit(X)
    assert any(re.search("chain.s. .1.,.*tied values", str(each.message)) for each in caught)
    model = quick(2, draws=1000).fit(X[~on_pile])
    assert adjusted_rand_score(groups, model.predict(X)) > 0.98


@short_run
@pytest.mark.parametrize("name", SAMPLERS)
def test_the_callers_model_and_precision_neither_change_nor_matter(name, table):
    plain = quick(draws=20, tune=20, **SAMPLERS[name]).fit(table)
    with pytensor.config.change_flags(floatX="float32"), pm.Model("mine") as mine:
        pm.Normal("slope")
        inside = clone(plain).fit(table).add_posterior_predictive().add_prior_predictive(5)
        rebuilt = pickle.loads(pickle.dumps(inside)).model_
        assert pytensor.config.floatX == "float32"
    assert list(mine.named_vars) == ["mine::slope"]
    assert not mine.coords
    assert rebuilt["alphas"].dtype == "float64"
    assert_array_equal(inside.idata_.posterior["alphas"], plain.idata_.posterior["alphas"])
