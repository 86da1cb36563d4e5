import numpy as np
import pandas as pd
import pytest

from bayes_sgas.gibbs import sweep
from comparisons.studies.sampler_checks import geweke_scores, rank_replicate, uniformity
from em_sgas.mixture.imputation import with_centres
from em_sgas.mixture.parameters import Parameters


@pytest.mark.parametrize(("dim", "n_rows"), [(1, 6), (2, 6), (3, 16)])
def test_gibbs_passes_gewekes_test(dim, n_rows, rng):
    scores = geweke_scores(dim, 10_000, rng, n_rows=n_rows)
    assert max(map(abs, scores.values())) < 4, scores


@pytest.mark.parametrize("spoil", [lambda precisions: 2 * precisions, np.sqrt])
def test_a_wrong_conditional_is_caught(spoil, monkeypatch, rng):
    def wrong(*arguments, right=sweep.rows_labelled):
        members, precisions = right(*arguments)
        return members, spoil(precisions)

    geweke_scores(2, 10, rng)  # compile the true sweep before its step is swapped
    monkeypatch.setattr(sweep, "rows_labelled", wrong)
    scores = geweke_scores(2, 1500, rng, step=sweep.sweep.py_func)
    assert max(map(abs, scores.values())) > 4


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "dim"), [("gibbs", 1), ("nuts", 2), ("gibbs", 3), ("nuts", 3)])
def test_posterior_ranks_are_uniform(sampler, dim, rng):
    ranks = pd.DataFrame(
        [rank_replicate(sampler, dim, rng, is_partial=dim == 3).ranks for _ in range(50)]
    )
    assert ranks.apply(uniformity).min() > 1e-3
    assert (np.abs(ranks.mean() - 19.5) < 3.5 * np.sqrt((40**2 - 1) / 12 / 50)).all()


@pytest.mark.slow
def test_ranks_catch_a_posterior_under_the_wrong_prior(monkeypatch, rng):
    from bayes_sgas import estimator

    right = estimator.resolve
    wrong = {"alpha_beta": np.array([30.0, 2.0])}
    monkeypatch.setattr(estimator, "resolve", lambda *given: right(*given)._replace(**wrong))
    ranks = [rank_replicate("gibbs", 1, rng).ranks["least alpha"] for _ in range(12)]
    assert uniformity(ranks) < 1e-3


def test_gibbs_passes_gewekes_test_with_gaps_and_labels(rng):
    scores = geweke_scores(3, 10_000, rng, n_rows=10, is_partial=True)
    assert max(map(abs, scores.values())) < 4, scores


def test_gaps_filled_with_their_centres_are_caught(monkeypatch, rng):
    def centres(target, gaps, components, allocation, rng):
        mixture = Parameters(np.exp(components.log_weights), *components[1:])
        allocation.points[:] = with_centres(target.points, mixture)

    monkeypatch.setattr(sweep, "reallocate", centres)
    scores = geweke_scores(3, 1500, rng, sweep.sweep.py_func, n_rows=10, is_partial=True)
    assert max(map(abs, scores.values())) > 4
