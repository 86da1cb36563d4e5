import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from em_sgas import DerivedColumnWarning, StableMixture, StableMixtureSEM, select_components
from tests.em_sgas.columns.tables import stable_noise, three_groups

DERIVED = {
    "exact copy": lambda X: X.a * 2.54,
    "exact sum": lambda X: X.a + X.b - 3,
    "rounded copy": lambda X: (X.a / 2.54).round(2),
    "coarser copy": lambda X: (X.a * 2.54).round(1),
    "rounded mean": lambda X: ((X.a + X.b + X.c) / 3).round(2),
    "four digits": lambda X: (X.a * 0.453592).map("{:.4g}".format).astype(float),
    "single precision": lambda X: (X.a / 3).astype(np.float32).astype(float),
}


@pytest.fixture(params=DERIVED)
def table(request, rng):
    X, groups = three_groups(rng)
    return X.assign(extra=DERIVED[request.param](X)), groups


def test_auto_shapes_fit_a_derived_column_and_name_it(table):
    X, groups = table
    with pytest.warns(DerivedColumnWarning, match="Column 'extra' is a linear function of 'a'"):
        model = select_components(X, range(1, 6), covariance_type="auto", random_state=0).best
    assert model.converged_
    assert model.locations_.shape == (3, 4)
    assert "'extra' is a linear function" in model.notes_[-1]
    assert adjusted_rand_score(groups, model.predict(X)) > 0.98


@pytest.mark.parametrize(
    "model",
    [
        StableMixture(3, covariance_type="full"),
        StableMixture(3, covariance_type="tied"),
        StableMixtureSEM(3, covariance_type="full"),
    ],
)
def test_other_forms_refuse_it_by_name(model, table):
    with pytest.raises(ValueError, match=r"'extra'.*linear function.*need a resolution"):
        model.fit(table[0])


def test_a_resolution_lets_full_shapes_fit_it(table):
    with pytest.warns(DerivedColumnWarning):
        model = StableMixture(3, resolution="auto", random_state=0).fit(table[0])
    assert adjusted_rand_score(table[1], model.predict(table[0])) > 0.98


def test_a_derived_column_is_named_beside_gaps_and_far_rows(rng):
    X = stable_noise(rng, 500, 3, 0.8).round(3)
    X = np.c_[X, (X[:, 1] / 7).round(3)]
    X[rng.random(X.shape) < 0.05] = np.nan
    with pytest.warns(DerivedColumnWarning, match="3 is a linear function of 1, but for rounding"):
        StableMixture(1, covariance_type="auto").fit(X)


def test_a_second_measurement_is_not_derived(rng):
    X = three_groups(rng)[0]
    X["again"] = (X.a + rng.normal(0, 0.01, len(X))).round(2)  # 3.5 times the rounding error
    assert StableMixture(1).fit(X).converged_


@pytest.mark.parametrize("n", [400, 30_000])
def test_a_relation_in_only_some_rows_is_none(n, rng):
    X = rng.normal(size=(n, 4))
    X[::2, 2] = X[::2, 0] + X[::2, 1]
    X[1::2, 3] = np.nan
    assert StableMixture(1, alpha=2).fit(X).converged_


def test_only_the_sources_are_named_among_correlated_columns(rng):
    X = (rng.normal(size=(300, 1)) * 30 + rng.normal(size=(300, 8))).round(2)
    X[:, 7] = (X[:, 1] / 3 + X[:, 4]).round(1)
    with pytest.raises(ValueError, match="Column 7 is a linear function of 1, 4, but"):
        StableMixture(1, covariance_type="full").fit(X)
