"""``draws="auto"`` goes on until the diagnostics pass, or its budget is spent."""

import contextlib
import itertools
import signal

import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from bayes_sgas import BayesianStableMixture
from bayes_sgas.posterior.assembly import diagnose_result
from bayes_sgas.sampling import dispatch, gibbs_sampler, nutpie_sampler, nuts_sampler, pymc_samplers
from comparisons.simulate import example_1
from tests.bayes_sgas.test_estimator import SAMPLERS, live_ctrl_c  # noqa: F401

X = example_1().sample(240, 1)[0]


def fit(**options):
    return BayesianStableMixture(
        3, **{"covariance_type": "full", "tune": 200, "random_state": 0} | options
    ).fit(X)


def test_the_default_has_blocks_that_grow_to_ten_times_the_first():
    blocks = dispatch.AUTO_BLOCKS
    assert (BayesianStableMixture().draws, blocks[0]) == ("auto", sum(blocks) / 10)
    assert all(later > earlier for earlier, later in itertools.pairwise(blocks))


def test_an_easy_posterior_gets_the_default_draws(tmp_path):
    model = fit()
    assert_array_equal(model.idata_.posterior["alphas"], fit(draws=1000).idata_.posterior["alphas"])
    model.save(tmp_path / "model.nc")
    again = BayesianStableMixture.load(tmp_path / "model.nc")
    assert (again.draws, again.converged_) == ("auto", True)


@pytest.mark.parametrize("name", ["gibbs", "nutpie"])
def test_it_stops_at_the_first_block_that_passes_on_any_cores(name, monkeypatch, capsys):
    monkeypatch.setattr(dispatch, "AUTO_BLOCKS", (20, 40, 1200, 5000))
    monkeypatch.setattr(nutpie_sampler, "_PARALLEL_ROWS", 0)
    one, two = fit(**SAMPLERS[name]), fit(n_jobs=2, verbose=True, **SAMPLERS[name])
    assert one.converged_
    assert one.idata_.log_likelihood["y"].shape == (4, 1260, 240)
    assert not diagnose_result(one.idata_.isel(draw=slice(60))).has_mixed
    assert_array_equal(one.idata_.posterior["alphas"], two.idata_.posterior["alphas"])
    assert "4800" in capsys.readouterr().err or name != "gibbs"


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_spent_budget_names_what_is_slow(name, monkeypatch):
    monkeypatch.setattr(dispatch, "AUTO_BLOCKS", (10, 20, 30))
    with pytest.warns(ConvergenceWarning) as caught:
        model = fit(chains=2, tune=60, **SAMPLERS[name])
    said = " ".join(str(warning.message) for warning in caught)
    assert "The slowest to mix is the " in said
    assert "spent its budget" in said
    assert "interrupted" not in said
    assert model.idata_.posterior.sizes["draw"] == 60


@pytest.mark.usefixtures("live_ctrl_c")
@pytest.mark.parametrize("name", SAMPLERS)
def test_ctrl_c_in_a_later_block_keeps_every_chain(name, monkeypatch):
    steps = itertools.count()

    @contextlib.contextmanager
    def interrupting_bar(*_):
        yield lambda: next(steps) == 700 and signal.raise_signal(signal.SIGINT)

    for module in (gibbs_sampler, pymc_samplers, nutpie_sampler):
        monkeypatch.setattr(module, "progress_bar", interrupting_bar)
    monkeypatch.setattr(dispatch, "AUTO_BLOCKS", (30, 20_000))
    with pytest.warns(ConvergenceWarning) as caught:
        model = fit(chains=2, tune=60, **SAMPLERS[name])
    assert "interrupted" in str(caught[0].message)
    assert model.idata_.posterior.sizes["chain"] == 2
    assert (200 if name == "gibbs" else 30) <= model.idata_.posterior.sizes["draw"] < 20_000


def test_ctrl_c_while_nuts_draws_are_judged_keeps_them(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(nuts_sampler, "_judge_each", interrupt)
    with pytest.warns(ConvergenceWarning) as caught:
        model = fit(sampler="nuts", chains=2, draws=30, tune=30)
    assert "interrupted" in str(caught[0].message)
    assert model.idata_.sample_stats["refused"].to_numpy().tolist() == [[-1] * 30] * 2
