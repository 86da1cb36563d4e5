"""Columns and labels that are not what they seem. Warnings that no test expects are errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from comparisons.simulate import example_1
from em_sgas import StableMixture
from em_sgas.mixture.codes import find_codes
from em_sgas.mixture.kinds import are_serial_numbers
from em_sgas.mixture.labels import encode_labels, places_among

NAMES = ["a", "b", "c"]


@pytest.fixture
def groups(rng):
    return rng.integers(3, size=400)


@pytest.fixture
def X(groups, rng):
    return pd.DataFrame(20 + 6 * np.eye(3)[groups] + rng.normal(size=(400, 3)), columns=NAMES)


def fit(X, **given):
    return StableMixture(3, random_state=0).fit(X, **given)


def test_measured_values_are_seldom_taken_for_codes_or_serial_numbers(rng):
    def columns(n):
        heavy = example_1(alphas=0.8, dim=3).sample(n, rng)[0]
        yield from (heavy, heavy.round(), (10 * heavy).round(), heavy[rng.integers(n, size=n)])
        yield rng.poisson([2, 30, 95], (n, 3))
        yield rng.integers(-1, [5, 40, 10**6], (n, 3))
        yield rng.lognormal(3, 1, (n, 3)).round() * (rng.random((n, 3)) < 0.5)

    tables = [
        table.astype(float) for n in (40, 400, 4000) for _ in range(20) for table in columns(n)
    ]
    assert np.mean([bool(find_codes(table)) for table in tables]) < 0.005
    assert not any(are_serial_numbers(column) for table in tables for column in table.T)


@pytest.mark.parametrize("step", [1, 10])
def test_serial_numbers_draw_a_caution_in_any_order(step, X, rng):
    serials = 10_000 * (1 + np.arange(500) // 100) + step * (np.arange(500) % 100)
    with pytest.warns(UserWarning, match="'subject'.*serial numbers"):
        StableMixture().fit(X.assign(subject=rng.permutation(serials)[:400]))


@pytest.mark.parametrize(
    "convert", [lambda X: X, pd.DataFrame.to_numpy, lambda X: X.values.tolist()]
)
def test_cells_beyond_a_limit_lie_at_it(convert, X):
    written = X.assign(a=X.a.astype(object).where(X.a > 18, "< 18").where(X.a < 28, "≥28"))
    given, clipped = convert(written), convert(X.assign(a=X.a.clip(18, 28)))
    count = ((X.a <= 18) | (X.a >= 28)).sum()
    with pytest.warns(UserWarning, match=f"has {count} cell.*at their limit. That assumes"):
        model = fit(given)
    assert_array_equal(model.predict_proba(given), fit(clipped).predict_proba(clipped))
    beyond = np.flatnonzero(X.a <= 18)[:1]
    assert written.a[beyond[0]] == "< 18"
    assert_array_equal(model.predict(convert(written.iloc[beyond])), model.predict(clipped)[beyond])


def test_bands_are_no_limits(X):
    with pytest.raises(ValueError, match="'age' holds text"):
        fit(X.assign(age=["<65", ">=65"] * 200))


@pytest.fixture
def hints(groups):
    names = np.array(["cat", "dog", "émeu"], object)[groups]
    return np.where(np.arange(400) < 60, names, None)


@pytest.mark.parametrize("convert", [np.array, list, pd.Categorical])
@pytest.mark.parametrize("word", ["unknown", " Unknown", "UNLABELLED", "?", "(missing)"])
def test_a_word_for_unknown_is_no_group(word, convert, X, hints):
    worded = convert([word if name is None else name for name in hints])
    with pytest.warns(UserWarning, match="count as unlabelled"):
        model = fit(X, known_labels=worded)
    assert_array_equal(model.locations_, fit(X, known_labels=hints).locations_)


@pytest.mark.parametrize(
    ("name", "spelling"),
    [("cat", "Cat"), ("dog", "DOG "), ("dog", "\uff44og\u200b"), ("émeu", "e\u0301meu")],
)
def test_another_spelling_is_the_same_group(name, spelling, X, hints):
    mixed = hints.copy()
    mixed[np.flatnonzero(hints == name)[:3]] = spelling
    with pytest.warns(UserWarning, match="was read as"):
        model = fit(X, known_labels=mixed)
    assert model.classes_.tolist() == ["cat", "dog", "émeu"]
    assert_array_equal(model.locations_, fit(X, known_labels=hints).locations_)
    gappy, only = X.assign(a=np.nan), np.where(hints == name, spelling, "unknown")
    expected = model.impute(gappy, known_labels=np.where(hints == name, name, None))
    assert_array_equal(model.impute(gappy, known_labels=only), expected)


@pytest.mark.parametrize(
    ("names", "remark"),
    [
        (["AA", "Aa", "aa"], "only in their capitals"),
        (["AABB", "AaBb", "aabb"], "only in their capitals"),
        (["AS", "EU", "NA"], "'NA' was taken for a group"),
    ],
)
def test_names_that_may_be_meant_are_kept_with_a_warning(names, remark, X, groups):
    with pytest.warns(UserWarning, match=remark):
        model = fit(X, known_labels=np.take(names, groups))
    assert model.classes_.tolist() == names


def test_negative_values_in_a_positive_column_are_counted(rng):
    X = pd.DataFrame({"mass": rng.lognormal(0, 1, 300), "change": rng.normal(size=300)})
    X = X.mask(np.arange(600).reshape(300, 2) % 7 == 0)
    model = StableMixture(random_state=0).fit(X)
    with pytest.warns(UserWarning, match="Negative values") as caught:
        tables = model.impute(X, n_draws=20)
    count = sum((table.mass < 0).sum() for table in tables)
    assert f": 'mass' ({count} of {20 * X.mass.isna().sum()})." in str(caught[0].message)


@pytest.mark.parametrize(
    ("labels", "names", "places"),
    [
        (["a", "b", " ", " ", ""], ["a", "b"], [0, 1, -1, -1, -1]),
        (["Nan", "Nan", "nan", "b", "-1 "], ["Nan", "b"], [0, 0, -1, 1, -1]),
        (["10²", "102"], ["102", "10²"], [1, 0]),
        (["AABB", "aabb"], ["AABB", "aabb"], [0, 1]),
        (
            pd.Categorical(["Zed", "Zed", "zed", "abc"], ["zed", "abc", "Zed"]),
            ["Zed", "abc"],
            [0, 0, 0, 1],
        ),
    ],
)
def test_what_is_not_joined(labels, names, places):
    classes, known = encode_labels(labels, len(places))
    assert (classes.tolist(), known.tolist()) == (names, places)
    assert places_among(classes, labels, len(places)).tolist() == places
