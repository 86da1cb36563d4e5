"""Codes for a missing value. Warnings that no test expects are errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

from bayes_sgas import BayesianStableMixture
from comparisons.rivals import RivalMixture
from comparisons.simulate import example_1
from em_sgas import (
    OperatorStableMixture,
    RobustProjection,
    SentinelWarning,
    SkewStableMixture,
    StableMixture,
    StableMixtureSEM,
    cluster_stability,
    describe_clusters,
    select_components,
)
from em_sgas.mixture.codes import find_codes, without_codes


@pytest.fixture
def X(rng):
    groups = rng.integers(3, size=400)
    return pd.DataFrame(20 + 6 * np.eye(3)[groups] + rng.normal(size=(400, 3)), columns=[*"abc"])


@pytest.fixture
def is_coded(X, rng):
    return (rng.random(X.shape) < 0.05) & [True, False, True]


@pytest.mark.parametrize("share", [0.01, 0.05, 0.3, 0.6])
@pytest.mark.parametrize("code", [-999, -9, -1, 99, 999.9, 8888, -32768, 12345, -1e30, 1e308])
@pytest.mark.parametrize("decimals", [0, 2, 12])
def test_a_code_is_found_in_its_cells_alone(code, share, decimals, X, rng):
    X, is_coded = (X + rng.normal(0, 2, X.shape)).round(decimals), rng.random(X.shape) < share
    is_coded[:, 1], is_coded[:3, 0], is_coded[3:6, 2] = False, True, True
    points = X.mask(is_coded, code).to_numpy()
    codes = find_codes(points)
    assert list(codes) == [code]
    assert_array_equal(np.isnan(without_codes(points, codes)), is_coded)


def test_neighbouring_codes_are_each_found(X):
    X.loc[:9, "a"], X.loc[10:19, "a"], X.loc[20:29, "b"] = 998, 999, np.nan
    assert list(find_codes(X.to_numpy())) == [998, 999]


def test_a_value_is_a_code_only_in_the_columns_where_it_stands_apart(rng):
    points = np.c_[rng.integers(1, 6, 500), rng.integers(18, 105, 500)].astype(float)
    points[:10, 0] = points[10:15, 1] = 99
    assert find_codes(points) == {99: [0]}


def test_a_rare_code_in_a_long_table(rng):
    points = rng.normal(size=(100_000, 2))
    points[[7, 11], 1] = -999
    assert list(find_codes(points)) == [-999]


@pytest.mark.parametrize("n_rows", [60, 600, 6000])
@pytest.mark.parametrize("step", [1e-9, 0.1, 1, 0.01])
def test_no_far_row_of_a_heavy_tail_is_a_code(step, n_rows, rng):
    for _ in range(50):
        X = (example_1(0.8, dim=3).sample(n_rows, rng)[0] / step).round()
        assert find_codes(X) == find_codes((X * step).round(9)) == {}


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer, load_diabetes, load_digits])
def test_real_tables_have_none(load):
    assert find_codes(load().data) == {}


@pytest.mark.parametrize("value", [100, 1e3, -1e6, 1e7, 1e8])
def test_a_round_number_is_none(value, X):
    X.loc[:2, "a"] = value
    assert find_codes(X.to_numpy()) == {}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "build",
    [
        StableMixture,
        StableMixtureSEM,
        lambda count, **options: BayesianStableMixture(
            count, draws=20, tune=20, chains=1, **options
        ),
    ],
)
def test_a_code_is_a_gap_in_the_fit_and_in_new_rows(build, X, is_coded, tmp_path):
    coded, counts = X.mask(is_coded, -999), is_coded.sum(axis=0)
    said = rf"-999 is taken for.*'a' \({counts[0]} cells\), 'c' \({counts[2]} cells\)\."
    with pytest.warns(SentinelWarning, match=said):
        model = build(3, random_state=0).fit(coded)
    assert (coded == -999).sum().tolist() == counts.tolist()
    expected = build(3, random_state=0).fit(X.mask(is_coded))
    assert_array_equal(model.locations_, expected.locations_)

    model.save(tmp_path / "model")
    row = X[:1].assign(b=-999.0)  # in a column that had none
    for again in (model, type(model).load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert again.codes_ == {-999: [0, 1, 2]}
        for method in ("predict_proba", "score_samples", "outlier_score", "impute"):
            assert_allclose(
                getattr(again, method)(row), getattr(expected, method)(row.assign(b=np.nan))
            )
        assert_allclose(again.summary(coded).estimate, expected.summary().estimate)


def test_wine_with_codes_keeps_its_cultivars(rng):
    X, cultivars = load_wine(return_X_y=True)
    X = np.where(rng.random(X.shape) < 0.02, -999, X)
    with pytest.warns(SentinelWarning) as caught:
        model = select_components(X, random_state=0).best
    assert [each.filename for each in caught] == [__file__]
    assert adjusted_rand_score(cultivars, model.predict(X)) > 0.9
    gappy = np.where(X == -999, np.nan, X)
    assert describe_clusters(model, X).equals(describe_clusters(model, gappy))
    assert cluster_stability(model, X, 0).equals(cluster_stability(model, gappy, 0))


def test_a_code_that_only_new_rows_have(X, is_coded):
    model = StableMixture(3, random_state=0).fit(X)
    with pytest.warns(SentinelWarning, match="-999 is taken for"):
        found = model.predict_proba(X.mask(is_coded, -999))
    assert_array_equal(found, model.predict_proba(X.mask(is_coded)))
    assert model.codes_ == {}


def test_either_precision_holds_the_same_code(X, is_coded):
    coded = X.mask(is_coded, -99.9)
    with pytest.warns(SentinelWarning, match="-99.9 is"):
        model = StableMixture(3, random_state=0).fit(coded.astype("float32"))
    assert model.impute(coded).min(axis=None) > 10


def test_one_option_turns_it_off(X, is_coded):
    coded = X.mask(is_coded, -99)
    model = StableMixture(detect_codes=False).fit(coded)
    assert model.codes_ == {}
    assert model.impute(coded).equals(coded)
    with pytest.raises(ValueError, match="detect_codes must be True or False"):
        StableMixture(detect_codes="no").fit(X)


@pytest.mark.parametrize("estimator", [SkewStableMixture, OperatorStableMixture, RivalMixture])
def test_an_estimator_that_takes_no_gaps_refuses(estimator, X, is_coded):
    with pytest.raises(ValueError, match=r"takes no missing cells.*-999 is taken for.*'a'"):
        estimator().fit(X.mask(is_coded, -999))


def test_a_projection_takes_codes_for_gaps(X, is_coded):
    def described(table):
        mixture = StableMixture(3, random_state=0)
        return describe_clusters(make_pipeline(RobustProjection(2), mixture).fit(table), table)

    with pytest.warns(SentinelWarning):
        found = described(X.mask(is_coded, -999))
    assert found.equals(described(X.mask(is_coded)))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(98, 1, 100).round(),
        lambda rng: rng.normal(-8, 1, 100).round(),
        lambda rng: np.full(100, 255),
        lambda rng: rng.choice([99, 100], 100),
        lambda rng: rng.choice([49.99, 99.99, 149.99, 199.99], 100),
    ],
    ids=["a cluster at 98", "one at -8", "saturated pixels", "percentages", "prices"],
)
def test_a_real_group_at_a_codes_value_is_none(draw, rng):
    for _ in range(20):
        column = np.r_[rng.normal(20, 3, 400).round(), draw(rng)]
        assert find_codes(np.c_[column, rng.normal(size=500)]) == {}


def test_a_few_new_rows_of_one_cluster_keep_their_values(rng):
    X = np.r_[rng.normal(20, 3, 200), rng.normal(98, 4, 200)].round()[:, None]
    model = StableMixture(2, random_state=0).fit(X)
    assert model.predict_proba(np.r_[X[:100], [[99]] * 3])[-1, 1] > 0.99
