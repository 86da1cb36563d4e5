"""One pass over a long table gives the errors that two passes per parameter give."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from comparisons.simulate import example_1
from em_sgas import StableMixture, StableMixtureSEM
from em_sgas.likelihood import linearised, uncertainty


def errors_both_ways(model, monkeypatch):
    passes = []
    block = linearised.LinearisedSums._block
    monkeypatch.setattr(
        linearised.LinearisedSums, "_block", lambda *given: passes.append(1) or block(*given)
    )
    quick = model.summary().std_error
    assert passes
    monkeypatch.setattr(uncertainty, "_ROWS_PER_SUM", np.inf)
    return quick, model.summary().std_error


@pytest.mark.parametrize(
    "options",
    [
        *({"covariance_type": form} for form in ("full", "tied", "diag", "spherical", "auto")),
        {"alpha": "shared"},
        {"alpha": [1.3, 1.5, 2.0]},
    ],
    ids=str,
)
def test_every_form_agrees(options, rng, monkeypatch):
    X, _ = example_1(dim=3).sample(2500, rng)
    quick, slow = errors_both_ways(StableMixture(3, random_state=0, **options).fit(X), monkeypatch)
    assert slow.notna().sum() > 15
    assert_allclose(quick, slow, rtol=1e-4)


def test_weights_labels_gaps_and_a_far_row_agree(rng, monkeypatch):
    X, labels = example_1(dim=3).sample(2500, rng)
    X[rng.random(X.shape) < 0.05], X[0] = np.nan, 1e40
    known = np.where(np.arange(2500) % 7 == 1, labels, -1)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = StableMixture(3, random_state=0).fit(
            X, sample_weight=rng.integers(1, 4, 2500), known_labels=known
        )
    quick, slow = errors_both_ways(model, monkeypatch)
    assert slow.notna().all()
    assert_allclose(quick, slow, rtol=1e-4)


@pytest.mark.parametrize("alpha", [0.5, 1.995])
def test_extreme_tails_agree(alpha, rng, monkeypatch):
    X, _ = example_1(alpha).sample(6000, rng)
    model = StableMixture(3, alpha="shared", random_state=0).fit(X)
    quick, slow = errors_both_ways(model, monkeypatch)
    assert slow.notna().sum() >= 18
    assert_allclose(quick, slow, rtol=1e-3)


def test_an_estimate_off_the_maximum_agrees(rng, monkeypatch):
    X, _ = example_1().sample(2500, rng)
    quick, slow = errors_both_ways(StableMixtureSEM(3, random_state=0).fit(X), monkeypatch)
    assert slow.notna().all()
    assert_allclose(quick, slow, rtol=1e-4)


def test_normal_errors_have_their_closed_form(rng):
    X = rng.standard_normal((20_000, 2)) * [1, 3]
    errors = StableMixture(alpha=2.0).fit(X).summary().std_error.droplevel(0)
    assert_allclose(errors.filter(like="location"), X.std(axis=0) / np.sqrt(len(X)), rtol=1e-5)
