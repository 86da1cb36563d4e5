"""No fit reports convergence in a wrong mode, or with a known mode unweighed."""

import warnings

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import groups_of, make_result
from bayes_sgas.moves import tuning
from bayes_sgas.posterior.modes import chain_modes
from bayes_sgas.sampling import dispatch, starts
from comparisons import datasets
from comparisons.studies.agreement import compare, row_probabilities
from em_sgas.mixture.data import standardise
from em_sgas.mixture.parameters import Constraints
from em_sgas.search.race import Search


@pytest.fixture(scope="module")
def notes():
    return datasets.load("banknote").drop(columns="Status")


SETTINGS = {"covariance_type": "full", "draws": 1000, "random_state": 0}


def fit(X, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = BayesianStableMixture(2, **SETTINGS | options).fit(X)
    return model, " ".join(str(warning.message) for warning in caught)


def modes_at(log_likelihoods, values=None):
    values = np.zeros(log_likelihoods.shape) if values is None else values
    weights = np.ones((*log_likelihoods.shape, 1))
    return sorted(chain_modes([values], log_likelihoods, weights).chains)


def test_chains_whose_fits_differ_are_apart_though_their_draws_overlap(rng):
    noise = 15 * rng.standard_normal((4, 1000))
    assert modes_at(noise + np.c_[[0, 0, 20, 0]]) == [[0, 1, 3], [2]]
    assert modes_at(noise, rng.standard_normal((4, 1000, 2000))) == [[0, 1, 2, 3]]


def test_a_chain_that_crosses_once_does_not_hide_two_that_never_do(rng):
    totals = rng.standard_normal((3, 1000))
    totals[1] += 20
    totals[2, 800:] += 20
    assert modes_at(totals) == [[0, 2], [1]]


def test_nuts_leaves_a_minor_mode_that_a_search_ends_in(notes, monkeypatch):
    """With full shapes, the mode of the true groups is 9 units below the best."""
    find = starts._modes

    def minor_first(data, constraints, chains, rng):
        modes = find(data, constraints, chains, rng)
        return [mode for mode in modes if mode.weights.min() > 0.47]

    gibbs = fit(notes)[0]
    monkeypatch.setattr(starts, "_modes", minor_first)
    nuts, said = fit(notes, sampler="nuts")
    assert gibbs.converged_
    assert nuts.weights_.min() == pytest.approx(gibbs.weights_.min(), abs=0.01)
    assert "unweighed" in said or not compare(*map(row_probabilities, (gibbs, nuts)))[1]


def test_searches_that_agree_at_once_are_not_trusted(notes, monkeypatch, rng):
    begin = Search.begin

    def ends_in_the_minor_mode(search, n_init, advance):
        begin(search, 1, advance)
        search._n_init = n_init
        assert search.is_easy
        assert search.starts().leading[0].weights.min() > 0.47

    monkeypatch.setattr(Search, "begin", ends_in_the_minor_mode)
    constraints = Constraints.from_options(2, "full", "free")
    data = standardise(notes.to_numpy(), np.ones(200), constraints, [*notes])
    assert min(mode.weights.min() for mode in starts._modes(data, constraints, 4, rng)) < 0.47


def test_nuts_names_a_mode_that_none_of_its_chains_is_in(notes):
    """With auto shapes a second mode has an eighth of the mass, which R-hat cannot see."""
    nuts, said = fit(notes, sampler="nuts", covariance_type="auto", chains=2)
    assert not nuts.converged_
    assert "unweighed" in said


def test_the_comparison_of_fits_sees_a_minor_mode_left_out(notes):
    model = fit(notes, covariance_type="auto", chains=2)[0]
    whole = row_probabilities(model)
    is_major = model.idata_.sample_stats["rows"].to_numpy().min(axis=2) > 92
    groups = groups_of(model.idata_)
    part = groups["posterior"].isel(chain=[0], draw=is_major[0])
    model.idata_ = make_result(
        {
            "posterior": part,
            "observed_data": groups["observed_data"],
            "constant_data": groups["constant_data"],
        }
    )
    gap, differs = compare(whole, row_probabilities(model))
    assert differs
    assert gap == pytest.approx(1 - is_major.mean(), abs=0.03)


def test_a_scout_that_stays_in_its_mode_is_handed_to_a_chain(rng, monkeypatch):
    blob = rng.standard_normal((20, 2))
    X = np.vstack([np.vstack([blob, -blob]) + np.array([shift, 0]) for shift in (-15, 0, 15)])
    find = dispatch.find_starts

    def all_in_the_first(*arguments):
        found = find(*arguments)
        return found._replace(starts=[found.rivals[0]] * 2, scouts=found.rivals[1:])

    monkeypatch.setattr(dispatch, "find_starts", all_in_the_first)
    monkeypatch.setattr(tuning, "_FULL_RATE_ROWS", 0)  # so that no move crosses
    with pytest.warns(ConvergenceWarning) as caught:
        model = BayesianStableMixture(2, alpha=2, chains=2, draws=100, random_state=0).fit(X)
    assert len(model.modes_) == 2
    assert any("unweighed" in str(warning.message) for warning in caught)


def test_one_chain_does_not_claim_to_have_weighed_rivals(notes):
    model, said = fit(notes, chains=1, draws=50, tune=50)
    assert "one chain cannot show" in said
    assert not model.converged_
