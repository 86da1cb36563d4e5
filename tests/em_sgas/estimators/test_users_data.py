"""Seeded properties that both EM estimators must have on data as it comes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score

from comparisons.simulate import example_1, parameters_of
from em_sgas import (
    DegenerateComponentWarning,
    PileWarning,
    RoundingWarning,
    SentinelWarning,
    StableMixture,
    StableMixtureSEM,
    select_components,
)

pytestmark = pytest.mark.parametrize("estimator", [StableMixture, StableMixtureSEM])


def clustering(estimator, X, count=3):
    return estimator(count, random_state=0).fit_predict(X)


@pytest.mark.parametrize("seed", range(3))
def test_units_offsets_order_and_types_do_not_matter(estimator, seed):
    rng = np.random.default_rng(seed)
    X = np.round(example_1(dim=3).sample(400, rng)[0], 3)
    expected = clustering(estimator, X)
    variants = [
        X * [1e-9, 1e9, 10 ** rng.uniform(-9, 9)],
        X + rng.choice([-1e9, 1e9], 3),
        X[:, ::-1],
        X.astype(np.float32),
        np.round(X * 1000).astype(np.int64),
    ]
    for variant in variants:
        # SEM's random path parts at the first rounding difference; its noise moves a few rows.
        least = 1 if estimator is StableMixture else 0.93
        assert adjusted_rand_score(expected, clustering(estimator, variant)) >= least


@pytest.mark.filterwarnings("ignore::em_sgas.SentinelWarning")
@pytest.mark.parametrize("columns", [[0], [0, 1]])
@pytest.mark.parametrize("sentinel", [-99999, 9.97e36])
def test_sentinel_rows_take_no_component(estimator, example, sentinel, columns):
    X, _ = example
    spoilt = np.vstack([X[:4], X])
    spoilt[:4, columns] = sentinel
    assert adjusted_rand_score(clustering(estimator, X), clustering(estimator, spoilt)[4:]) > 0.9


def test_wild_rows_that_would_merge_two_clusters_are_set_aside_aloud(estimator, banknotes):
    X = np.vstack([banknotes[0], banknotes[0][:3] * np.array([[1, 1e3], [1e3, 1], [1, 1e3]])])
    with pytest.warns(SentinelWarning, match="3 row.*index 200"):
        model = estimator(2, random_state=0).fit(X)
    assert model.set_aside_.tolist() == [200, 201, 202]
    assert adjusted_rand_score(banknotes[1], model.predict(X)[:200]) > 0.45
    with pytest.warns(SentinelWarning):
        best = select_components(
            X, [1, 2, 3], criterion="bic", estimator=estimator(), random_state=0
        ).best
    assert (best.n_components, best.set_aside_.tolist()) == (2, [200, 201, 202])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.filterwarnings("ignore:The log-likelihood drifted")
def test_genuinely_heavy_tails_are_never_set_aside(estimator, seed):
    X, _ = example_1(0.6).sample(600, seed)
    assert len(estimator(3, random_state=0).fit(X).set_aside_) == 0


@pytest.mark.filterwarnings("ignore::em_sgas.RoundingWarning")
@pytest.mark.parametrize("seed", range(3))
def test_rounded_data_and_one_column(estimator, seed):
    truth = example_1(separation=2)
    X = np.round(truth.sample(600, seed)[0])
    assert adjusted_rand_score(truth.predict(X), clustering(estimator, X)) > 0.9
    labels = np.digitize(X[:, 0], [-2.9, 3.1])
    assert adjusted_rand_score(labels, clustering(estimator, X[:, :1])) > 0.75


def test_rounding_coarser_than_the_clusters_is_reported(estimator):
    truth = example_1(separation=2)
    X = 2 * np.round(truth.sample(600, 0)[0] / 2)
    with pytest.warns(RoundingWarning):
        model = estimator(3, covariance_type="full", random_state=0).fit(X)
    assert model.rounding_ == pytest.approx([2, 2])
    assert model.resolution_ == pytest.approx([2 / np.sqrt(12)] * 2)
    assert adjusted_rand_score(truth.predict(X), model.predict(X)) > 0.9


def test_tight_and_distant_clusters_are_not_taken_for_collapses(estimator, rng):
    labels = np.arange(300) % 3
    X = rng.standard_normal((300, 2)) * np.array([1, 1e-2, 1])[labels, None]
    X[:, 0] += np.array([0, 10, 1e4])[labels]
    assert adjusted_rand_score(labels, clustering(estimator, X)) == 1


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_collapse_is_reported_and_has_no_bic(estimator, unit, rng):
    X = np.vstack([rng.standard_normal((100, 2)), np.full((30, 2), 8.0)]) * unit
    with (
        pytest.warns(DegenerateComponentWarning, match=r"\[1\] collapsed"),
        pytest.warns(PileWarning, match="23% of its"),
    ):
        model = estimator(
            2, covariance_type="full", init=np.arange(130) >= 100, random_state=0
        ).fit(X)
    assert model.degenerate_.tolist() == [False, True]
    assert not model.converged_
    assert model.bic(X) == model.aic(X) == model.icl(X) == np.inf


@pytest.mark.filterwarnings("ignore::em_sgas.DegenerateComponentWarning")
@pytest.mark.filterwarnings("ignore::em_sgas.PileWarning")
@pytest.mark.parametrize("copies", [25, 60])
def test_copies_of_one_row_never_pass_for_a_cluster(estimator, copies, rng):
    X = rng.standard_t(4, (200, 2)) + np.repeat([[0], [8]], 100, axis=0)
    model = estimator(2, covariance_type="full", random_state=0).fit(
        np.vstack([X, X[[0] * copies]])
    )
    assert not model.rounding_.any()
    assert model.degenerate_.any() or model.shapes_[:, 0, 0].min() > 0.05


def test_a_binary_column_that_marks_the_clusters_is_followed(estimator, rng):
    labels = np.repeat([0, 1], 100)
    X = np.column_stack([rng.standard_t(4, (200, 2)) + 8 * labels[:, None], labels])
    assert adjusted_rand_score(labels, clustering(estimator, X, 2)) > 0.95


def test_an_emptied_component_is_reported(estimator, rng):
    start = parameters_of(example_1(2))
    start["locations"][2] = 1e6
    with pytest.warns(DegenerateComponentWarning):
        model = estimator(3, init=start, alpha=2, random_state=0).fit(rng.standard_normal((200, 2)))
    assert model.degenerate_[2]


@pytest.mark.filterwarnings("ignore::em_sgas.SentinelWarning")
def test_repeated_rows_win_no_bic_contest(estimator, example):
    X = np.vstack([example[0], np.full((4, 2), -99999)])
    table, best = select_components(X, range(2, 5), estimator=estimator(), random_state=0)
    assert best.n_components == table.bic.idxmin() == 3


def spoil(**columns):
    X, _ = example_1(dim=3).sample(60, 0)
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(**columns)


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (spoil(c=lambda t: t.c.mask(t.index == 2, -np.inf)), "'c' has infinity"),
        (spoil(b=lambda t: t.b.astype(object).mask(t.index == 5, "n/a")), "'b' holds text.*'n/a'"),
        (spoil(day=pd.date_range("2020-01-01", periods=60)), "'day' holds dates"),
        ([[1, "x"], [2, 3]], "Column 1 holds text"),
        (spoil(b=4.5), "'b' is constant"),
        (spoil(b=np.resize([0.3, 0.1 + 0.2], 60)), "'b' is constant"),
        (spoil(total=lambda t: 30 * t.a - t.c + 5), "'total' is a linear function of 'a', 'c'"),
        (
            spoil(twin=lambda t: t.b * 1.8 + 32).astype(np.float32),
            "'twin' is a linear function of 'b'",
        ),
        (spoil(a=lambda t: t.a.mask(t.index == 0, 1e300)), "'a' spans too wide a range"),
        (spoil().head(11), "Too few rows.* at least 12"),
        (spoil().iloc[[0, 1] * 30], "3 distinct rows; the data have 2"),
        (np.ones((400, 101)), "at most 100"),
    ],
)
def test_bad_input_names_the_cause_and_the_column(estimator, X, cause):
    with pytest.raises(ValueError, match=cause):
        estimator(3, covariance_type="full").fit(X)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_components": 0}, "n_components must be a whole number"),
        ({"n_components": 2.5}, "n_components must be a whole number"),
        ({"covariance_type": "round"}, "covariance_type must be one of"),
        ({"alpha": "same"}, "'free', 'shared' or a fixed value"),
        ({"alpha": 2.5}, "from 0.3 to 2"),
        ({"alpha": [1, 2]}, "one for each"),
        ({"init": "kmeans"}, "init must be one of"),
        ({"init": [0, 1]}, "one label for each of the 60 rows"),
        ({"init": np.arange(60) % 2}, "2 distinct labels"),
        ({"init": {"weights": [1]}}, "needs the keys"),
        ({"init": parameters_of(example_1())}, r"shape \(3, 3\)"),
    ],
)
def test_bad_options_are_named(estimator, options, cause):
    with pytest.raises(ValueError, match=cause):
        estimator(**{"n_components": 3} | options).fit(spoil())


def test_a_failed_fit_leaves_no_stale_result(estimator):
    model = estimator(random_state=0).fit(spoil())
    with pytest.raises(ValueError, match="constant"):
        model.fit(spoil(extra=1))
    with pytest.raises(NotFittedError):
        model.predict(spoil(extra=1))
