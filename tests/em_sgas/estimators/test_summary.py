"""A model that holds no rows gives the summary of its fit when it is given them again."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

from comparisons.simulate import example_1
from em_sgas import (
    OperatorStableMixture,
    SkewStableMixture,
    StableMixture,
    StableMixtureSEM,
    select_components,
)
from tools.frozen import table

pytestmark = pytest.mark.filterwarnings(
    "ignore::em_sgas.RoundingWarning",
    "ignore::em_sgas.SentinelWarning",
    "ignore::em_sgas.ImprobableLabelWarning",
)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5, atol=0)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (StableMixture(3, covariance_type="full"), "weighted"),
        (StableMixture(3, covariance_type="full"), "rounded"),
        (StableMixture(3, covariance_type="tied", alpha="shared", resolution=0.3), "example"),
        (StableMixture(3, covariance_type="spherical"), "example"),
        (StableMixture(3, covariance_type="auto"), "iris"),
        (StableMixture(1, covariance_type="auto"), "notes"),
        (StableMixture(3, covariance_type="auto", unlabelled_weight=0.5), "partial"),
        (StableMixtureSEM(3, covariance_type="full"), "partial"),
        (SkewStableMixture(3), "example"),
        (OperatorStableMixture(3, axes="columns"), "example"),
    ],
    ids=str,
)
def test_a_loaded_or_unpickled_model_gives_the_summary_of_its_fit(model, rows, tmp_path):
    X, given = table(rows)
    model.set_params(random_state=0).fit(X, **given).save(tmp_path / "model.json")
    assert model.rounding_.any() == (rows == "rounded")
    expected = model.summary(level=0.9)
    for again in (type(model).load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        again.set_params(n_components=5, alpha=1.0)  # options set since the fit do not count
        assert_same(again.summary(X, 0.9, **given), expected)


@pytest.mark.parametrize(
    "fit",
    [
        lambda X: StableMixture(2, random_state=0).fit(X),
        lambda X: select_components(X, [1, 2], random_state=0).best,
    ],
)
def test_rows_that_the_fit_set_aside_stay_aside(fit, banknotes):
    X = banknotes[0].assign(Left=lambda X: X.Left.mask(X.index.isin([4, 50, 150]), 123456))
    model = fit(X)
    assert model.set_aside_.tolist() == [4, 50, 150]
    assert_same(pickle.loads(pickle.dumps(model)).summary(X), model.summary())


def test_a_grid_search_keeps_its_summary_and_its_pickle_takes_the_rows(banknotes):
    X = banknotes[0].sample(frac=1, random_state=0)
    search = GridSearchCV(StableMixture(random_state=0), {"n_components": [1, 2]}, cv=2).fit(X)
    best = pickle.loads(pickle.dumps(search)).best_estimator_
    assert_same(best.summary(X.sort_index()), search.best_estimator_.summary())
    with pytest.raises(ValueError, match=r"holds no rows.*summary\(X\)"):
        best.summary()


def test_other_rows_weights_or_labels_are_refused():
    X, given = table("partial")
    model = StableMixture(3, random_state=0).fit(X, **given)
    for rows, others in (
        (X[1:], {"known_labels": given["known_labels"][1:]}),
        (X + 0.05, given),
        (X, {}),
        (X, given | {"sample_weight": np.full(300, 2)}),
    ):
        with pytest.raises(ValueError, match="not the rows of the fit"):
            model.summary(rows, **others)
    with pytest.raises(ValueError, match="go with X"):
        model.summary(**given)
    with pytest.raises(ValueError, match="not fitted to data"):
        example_1().summary(X)


def test_a_number_in_the_place_of_the_rows_is_the_level(example):
    model = StableMixture(3, random_state=0).fit(example[0])
    assert model.summary(0.5).equals(model.summary(level=0.5))
    with pytest.raises(ValueError, match="level must lie"):
        model.summary(95)
