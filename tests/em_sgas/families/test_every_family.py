"""What the skewed and the operator mixtures share."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from comparisons.simulate import example_1, parameters_of
from em_sgas import (
    DegenerateComponentWarning,
    OperatorStableMixture,
    RoundingWarning,
    SkewStableMixture,
    StableMixture,
    select_components,
)
from em_sgas.families import surface as family_surface
from em_sgas.plots import plot_clusters
from tests.conftest import DATA, saved_probabilities
from tests.em_sgas.estimators.test_scikit_learn import EXEMPT

pytestmark = pytest.mark.filterwarnings("ignore::em_sgas.UnidentifiedAxesWarning")

KINDS = {
    "skew": SkewStableMixture,
    "free": OperatorStableMixture,
    "columns": functools.partial(OperatorStableMixture, axes="columns"),
}


@pytest.fixture(params=KINDS)
def build(request):
    return functools.partial(KINDS[request.param], random_state=0)


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    X, labels = example_1((1.2, 1.5, 1.6), dim=3, separation=3).sample(450, rng)
    return (X + rng.exponential(1.5, (450, 1)))[labels < 2]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [SkewStableMixture(), OperatorStableMixture()], expected_failed_checks=lambda _: EXEMPT
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("alpha", "step"), [("free", 0), ("shared", 0.3), (1.4, 0)])
def test_the_gradient_matches_differences(build, X, alpha, step, rng):
    model = build(2, alpha=alpha).fit(X)
    data, constraints = model._training
    surface = model._surface(data._replace(steps=np.full(3, step)).blurred(), constraints)
    local = surface.parameterise(surface.at(model._to_components(model._parameters, data)))
    assert len(local.units) == model.n_parameters_

    def value(at):
        return surface.at(local.parameters(at)).log_likelihood

    at = rng.standard_normal(len(local.units))
    differences = [(value(at + h) - value(at - h)) / 2e-3 for h in 1e-3 * np.eye(len(at))]
    mixture = local.parameters(at)
    assert_allclose(local.gradient(at, mixture, surface.at(mixture).sums), differences, atol=1e-3)


def test_the_reported_fit_is_the_one_that_scores(build, X):
    model = build(2).fit(X)
    assert model.converged_
    assert np.diff(model.history_["log_likelihood"]).min() >= 0
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum(), abs=1e-6)
    assert model.bic(X) == pytest.approx(
        model.n_parameters_ * np.log(len(X)) - 2 * model.log_likelihood_
    )
    again = build(2, init=parameters_of(model)).fit(X)
    assert again.n_iter_ <= 2
    assert again.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-6)


def test_units_weights_and_threads_do_not_matter(build, X, rng, monkeypatch):
    copies, scales = rng.integers(1, 3, len(X)), np.array([1e-6, 1, 1e7])
    plain = build(2).fit(X.repeat(copies, axis=0))
    one = build(2).fit((X + 50) * scales, sample_weight=copies)
    assert_allclose(one.alphas_, plain.alphas_, atol=1e-3)
    if hasattr(plain, "axes_"):
        assert_allclose(one.axes_ / scales[:, None], plain.axes_, atol=1e-3)
    assert_allclose(one.predict_proba((X + 50) * scales), plain.predict_proba(X), atol=1e-3)

    monkeypatch.setattr(family_surface, "_CHUNK", 200)
    assert_array_equal(*(build(2, n_jobs=n_jobs).fit(X).locations_ for n_jobs in (1, 2)))


def test_it_is_saved_whole(build, X, tmp_path):
    model = build(2).fit(frame := pd.DataFrame(X, columns=list("abc")))
    model.save(path := tmp_path / "model.json")
    for again in (type(model).load(path), pickle.loads(pickle.dumps(model))):
        assert again.get_params() == model.get_params()
        assert again.bic(frame) == model.bic(frame)
        assert_array_equal(again.outlier_score(frame), model.outlier_score(frame))
        assert_array_equal(again.sample(5)[0], model.sample(5)[0])
    with pytest.raises(ValueError, match=f"Open it with {type(model).__name__}.load"):
        StableMixture.load(path)


@pytest.mark.parametrize("name", ["skew", "free"])
def test_saved_files_open(name, banknotes):
    model = KINDS[name].load(DATA / "saved" / f"{name}-3.json")
    assert_allclose(
        model.predict_proba(banknotes[0])[:, 0], saved_probabilities(name, 3), atol=1e-6
    )


def test_what_a_family_lacks_is_refused_by_name(build, X):
    gappy, known = np.where(np.eye(*X.shape), np.nan, X), np.arange(len(X)) % 3 - 1
    for cause, attempt in {
        "missing value": lambda: build(2).fit(gappy),
        "no missing cells": lambda: build(2).fit(X).impute(gappy),
        "no known labels": lambda: build(2).fit(X, known_labels=known),
        "no 'auto' shapes": lambda: build(2, covariance_type="auto").fit(X),
        "has no 'auto'": lambda: select_components(X, estimator=build(), covariance_type="auto"),
        "use 'bic' or 'icl'": lambda: select_components(X, estimator=build(), criterion="clusters"),
    }.items():
        with pytest.raises(ValueError, match=cause):
            attempt()


def test_it_chooses_the_count(build):
    X = example_1(1.9, separation=4).sample(300, 0)[0]
    assert select_components(X, range(2, 5), estimator=build()).best.n_components == 3


@pytest.mark.filterwarnings("ignore::em_sgas.PileWarning")
def test_a_collapse_is_reported_and_rounding_is_survived(build, X, rng):
    spiked = np.vstack([X, np.full((60, 3), 40.0)])
    with pytest.warns(DegenerateComponentWarning):
        assert build(3, init=np.repeat([0, 1, 2], [len(X) - 9, 9, 60])).fit(spiked).bic(X) == np.inf
    coarse = np.round(example_1(1.2).components_[0].rvs(300, rng) / 3)
    with pytest.warns(RoundingWarning):
        assert build().fit(coarse).converged_


@pytest.mark.parametrize("dim", [2, 3])
def test_contours_hold_their_share_of_the_draws(build, X, dim):
    model, ax = build().fit(X[:, :dim]), Figure().subplots()
    plot_clusters(model, X[:, :dim], ax)
    draws = model.sample(4000, 1)[0][:, :2]
    for share, contour in zip((0.5, 0.9), ax.collections[-2:], strict=True):
        loops = contour.get_paths()[0].to_polygons()
        inside = sum(Path(loop).contains_points(draws) for loop in loops) % 2
        assert abs(inside.mean() - share) < 3.5 * np.sqrt(share * (1 - share) / 4000)


def test_the_largest_numbers_follow_the_power_law(build, X):
    model = build(alpha=1.5).fit(X * 1e-20)
    near, far = model.score_samples([[1e100, 0, 0], [np.finfo(float).max, 0, 0]])
    alphas = model.alphas_.ravel()
    reached = alphas[:1] if getattr(model, "axes", "") == "columns" else alphas
    power = (3 + alphas[0]) if len(alphas) == 1 else (1 + reached).sum()
    assert far - near == pytest.approx(-power * np.log(np.finfo(float).max / 1e100))
