import json
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from em_sgas import StableMixture
from tests.em_sgas.columns.tables import few_factors, three_groups, with_zeros

QUICK = ("--draws", 40, "--tune", 40, "--chains", 1, "--jobs", 1)


@pytest.fixture
def fit(sgas):
    def run(table, *options):
        table.to_csv("t.csv", index=False)
        status, out, err = sgas("fit", "t.csv", "--out", "o", "--overwrite", "--json", *options)
        assert status == 0, err
        return json.loads(out), pd.read_csv("o/rows.csv")

    return run


@pytest.fixture
def skewed(rng):
    X, groups = three_groups(rng, 300)
    return X.assign(a=np.exp(X.a - 20).round(4), b=np.exp(X.b - 20).round(4)), groups


def predicted(sgas, table, *options):
    table.to_csv("new.csv", index=False)
    status, out, err = sgas("predict", "o", "new.csv", *options)
    assert status == 0, err
    return pd.read_csv(StringIO(out))


def test_logarithms_are_clustered_with_zeros_at_half_the_least_value(fit, sgas, skewed):
    X = skewed[0]
    X.loc[:2, "a"] = 0
    result, rows = fit(X, "--log", "A,b", "--components", 3)
    least = X.a[X.a > 0].min()
    by_hand = X.assign(a=np.log(X.a.replace(0, least / 2)), b=np.log(X.b))
    assert_allclose(result["locations"], StableMixture(3, random_state=0).fit(by_hand).locations_)
    assert result["columns"] == ["log(a)", "log(b)", "c"]
    assert any(f"a as {least / 2:g} (3 cells)" in note for note in result["notes"])
    assert_array_equal(rows[list(X)], X)
    assert_allclose(
        predicted(sgas, X[["c", "b", "a"]][::-1]).outlier_score, rows.outlier_score[::-1]
    )
    model = StableMixture.load("o/model.json")
    assert_array_equal(model.predict(model.preparation_.transform(X)), rows.label)
    assert_allclose(model.summary(X).std_error, pd.read_csv("o/parameters.csv").std_error)


def test_filled_values_come_back_in_the_files_units(fit, skewed):
    X = skewed[0]
    X.loc[::10, "a"] = np.nan
    result, rows = fit(X, "--log", "a,b", "--components", 3)
    assert_array_equal(rows.a_filled[X.a.notna()], X.a.dropna())
    logs = X.assign(a=np.log(X.a), b=np.log(X.b))
    by_hand = StableMixture(3, random_state=0).fit(logs).impute(logs)
    assert_allclose(rows.a_filled, np.exp(by_hand.a))
    assert result["missing"]["a"] == 30


def test_logarithms_are_suggested_only_where_they_help(fit, skewed, rng):
    def suggestions(*arguments):
        return [w for w in fit(*arguments)[0]["warnings"] if "--log" in w]

    assert suggestions(skewed[0])[0].startswith("Column(s) a, b are positive")
    assert not suggestions(skewed[0], "--log", "a,b")
    assert not suggestions(three_groups(rng)[0])  # skewed as a whole, but not within its clusters


@pytest.mark.parametrize(
    ("option", "cause"),
    [("a", "Column 'a', line 5: -2 is negative"), ("d", "No column is named 'd'. --log takes")],
)
def test_what_has_no_logarithm_is_refused(option, cause, sgas, skewed):
    skewed[0].loc[3, "a"] = -2
    skewed[0].to_csv("t.csv", index=False)
    status, _, err = sgas("fit", "t.csv", "--log", option, "--out", "o")
    assert status == 2
    assert cause in err
    assert not Path("o").exists()


def test_predict_refuses_a_negative_value_by_the_new_files_name(fit, sgas, skewed):
    fit(skewed[0], "--log", "all", "--components", 2)
    pd.DataFrame({"x": [1, 2], "y": [1, -1], "z": 20}).to_csv("new.csv", index=False)
    status, _, err = sgas("predict", "o", "new.csv", "--columns", "x,y,z")
    assert status == 2
    assert "Column 'y', line 3" in err


def test_the_model_keeps_its_codes_for_missing_values(fit, sgas, rng):
    X = three_groups(rng)[0].assign(kind="x")
    X.loc[:9, "a"], X.loc[10:19, "b"] = -999, 0
    rows = fit(X, "--missing-values", "-999,B=0,kind=y", "--components", 3)[1]
    new = predicted(sgas, X[list("abc")].add_prefix("new_"), "--columns", "new_a,new_b,new_c")
    assert_allclose(new[["new_a_filled", "new_b_filled"]], rows[["a_filled", "b_filled"]])


@pytest.mark.parametrize("method", ["em", "sem", "gibbs", "skew-em"])
def test_a_wide_file_is_projected_and_predicted_from_its_own_columns(method, fit, sgas, rng):
    X, groups = few_factors(rng, 240, 130)
    X = pd.DataFrame(X).add_prefix("g").round(3)
    result, rows = fit(X, "--components", 3, "--method", method, "--dimensions", 4, *QUICK)
    assert result["columns"] == ["PC1", "PC2", "PC3", "PC4"]
    assert adjusted_rand_score(groups, rows.label) > 0.85
    assert_allclose(predicted(sgas, X.iloc[:50, ::-1]).probability_0, rows.probability_0[:50])


def test_past_100_columns_it_projects_unasked_and_fills_gaps(fit, rng):
    X, groups = few_factors(rng, 150, 2100, alpha=2)
    holed = pd.DataFrame(X).add_prefix("g").round(2).assign(constant=1.5)
    holed.loc[:19, "g7"] = np.nan
    result, rows = fit(holed)
    assert result["n_components"] == 3
    assert any("2,100 columns are projected onto 10" in note for note in result["notes"])
    assert max(map(len, result["notes"])) < 400
    assert adjusted_rand_score(groups, rows.label) > 0.95
    assert np.std(rows.g7_filled[:20] - X[:20, 7]) < 1.5  # the column's own noise is 1


def test_compare_takes_both_options(sgas, skewed):
    skewed[0].assign(kind=skewed[1]).to_csv("t.csv", index=False)
    options = "--log", "a,b", "--dimensions", 2, "--components", 3, "--methods", "em,t"
    assert sgas("compare", "t.csv", "--labels", "kind", "--out", "o", *options)[0] == 0
    assert (pd.read_csv("o/results.csv").ari > 0.95).all()


def test_a_damaged_projection_is_refused(fit, sgas, rng):
    fit(three_groups(rng)[0], "--dimensions", 2, "--components", 1)
    document = json.loads(Path("o/model.json").read_text())
    document["measurement"]["preparation"]["projection"]["centre"].pop()
    Path("o/model.json").write_text(json.dumps(document))
    assert "is damaged" in sgas("predict", "o", "t.csv")[2]


def test_the_resolution_the_pile_and_a_derived_column_are_reported_once(fit, rng):
    X, groups = with_zeros(rng)
    result, rows = fit(X.assign(inches=(X.a / 2.54).round(2)))
    assert adjusted_rand_score(groups, rows.label) > 0.98
    assert result["warnings"] == []
    for words in ("resolution", "'spend' has", "'inches' is a linear function of 'a'"):
        assert sum(words in note for note in result["notes"]) == 1
    assert "is a linear function" in Path("o/report.html").read_text()
