import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from comparisons.simulate import example_1
from em_sgas import (
    DegenerateComponentWarning,
    ImprobableLabelWarning,
    SentinelWarning,
    StableMixture,
    StableMixtureSEM,
    SubGaussianStable,
    plots,
    select_components,
)
from em_sgas.mixture.labels import encode_labels

both = pytest.mark.parametrize("estimator", [StableMixture, StableMixtureSEM])
NAMES = np.array(["north", "east", "west"], object)


@pytest.fixture
def sample(rng):
    """Three clusters in four columns, a fifth of the cells missing."""
    X, labels = example_1(alphas=1.8, dim=4, separation=4).sample(450, rng)
    X = X @ np.linalg.qr(rng.normal(size=(4, 4)))[0]
    X[rng.random(X.shape) < 0.2] = np.nan
    return X, labels


@both
@pytest.mark.parametrize(
    "options",
    [{"covariance_type": form} for form in ("full", "tied", "diag", "spherical")]
    + [{"init": "k-medoids"}],
    ids=str,
)
def test_every_form_and_start_takes_gaps(estimator, options, sample):
    X, labels = sample
    model = estimator(3, random_state=0, **options).fit(X)
    assert adjusted_rand_score(labels, model.predict(X)) > 0.9
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())


@pytest.mark.parametrize("form", ["full", "auto"])
def test_weights_units_and_empty_rows_change_nothing(form, sample, rng):
    X, copies, scales = sample[0], rng.integers(1, 3, 450), [1e-6, 1, 1e6, 3]
    model = StableMixture(3, covariance_type=form, random_state=0)
    expected = model.fit(np.repeat(X, copies, axis=0)).summary().xs("alpha", level=1)
    more = np.vstack([X * scales + 7, np.full((9, 4), np.nan)])
    model.fit(np.ma.masked_invalid(more), sample_weight=np.r_[copies, np.ones(9)])
    assert np.diff(model.history_["log_likelihood"]).min() >= 0
    assert_allclose(
        model.summary().xs("alpha", level=1).iloc[:, :2], expected.iloc[:, :2], rtol=1e-3
    )


def test_a_normal_with_one_incomplete_column_has_andersons_closed_form(rng):
    X = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 2]], 200)
    X[X[:, 0] > 0.3, 1] = np.nan
    x, seen = X[:, 0], X[~np.isnan(X[:, 1])]
    slope, intercept = np.polyfit(*seen.T, 1)
    residual = np.var(seen[:, 1] - slope * seen[:, 0])
    model = StableMixture(covariance_type="full", alpha=2).fit(X)
    assert_allclose(model.locations_[0], [x.mean(), intercept + slope * x.mean()], atol=1e-5)
    assert_allclose(
        model.shapes_[0, 1], [slope * x.var(), residual + slope**2 * x.var()], atol=1e-5
    )


@both
def test_gaps_that_depend_on_another_column_bias_only_the_dropping_of_rows(estimator, rng):
    law, errors = SubGaussianStable(1.5, [0, 0], [[1, 0.7], [0.7, 1]]), []
    for _ in range(25):
        X = law.rvs(1500, rng)
        is_lost = rng.random(1500) < np.where(X[:, 0] > 0, 0.7, 0.05)
        X[is_lost, 1] = np.nan
        fits = [estimator(random_state=rng).fit(rows) for rows in (X, X[~is_lost])]
        errors.append(
            [[m.locations_[0, 1], m.shapes_[0, 0, 1] - 0.7, m.alphas_[0] - 1.5] for m in fits]
        )
    scores = np.mean(errors, axis=0) / (np.std(errors, axis=0) / 5)
    assert np.abs(scores[0]).max() < 3.5
    assert scores[1, 0] < -10


def test_standard_errors_count_only_what_is_observed(rng):
    X = rng.normal(size=(800, 2))
    X[200:, 1] = np.nan
    model = StableMixture(alpha=2, covariance_type="diag").fit(X)
    errors = model.summary().loc[0].std_error[["location[x0]", "location[x1]"]]
    assert_allclose(errors, np.nanstd(X, axis=0) / np.sqrt([800, 200]), rtol=1e-4)


def test_large_data_with_gaps_and_a_rare_label_on_any_number_of_threads(rng):
    X, labels = example_1(separation=3).sample(70_000, rng)
    X[rng.random(X.shape) < 0.1] = np.nan
    known = np.full(70_000, -1)
    for group in range(3):
        known[np.flatnonzero((labels == group) & ~np.isnan(X).any(axis=1))[-3:]] = group
    one, two = (
        StableMixture(3, random_state=0, n_jobs=n).fit(X, known_labels=known) for n in (1, 2)
    )
    assert_array_equal(one.shapes_, two.shapes_)
    assert_allclose(one.alphas_, [1.2, 1.5, 1.8], atol=0.05)


def frame(rng, **changes):
    return pd.DataFrame(rng.normal(size=(80, 3)), columns=list("abc")).assign(**changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"b": np.nan}, "'b' has only 0 value"),
        ({"b": lambda t: t.b.where(t.index < 4)}, "'b' has only 4 value"),
        ({"b": lambda t: (0 * t.b).where(t.index < 40)}, "'b' is constant"),
        (
            {"a": lambda t: t.a.where(t.index < 40), "c": lambda t: t.c.where(t.index >= 40)},
            "'a' and 'c' are never observed together",
        ),
        ({"c": lambda t: (t.a + t.b).where(t.index < 40)}, "'c' is a linear function of 'a', 'b'"),
        (
            {"c": lambda t: (2 * t.a).where(t.index < 42), "b": lambda t: t.b.where(t.index >= 40)},
            "'c' is a linear function of 'a'",
        ),
        ({"a": np.nan, "b": np.nan, "c": np.nan}, "Every cell is missing"),
        ({"a": lambda t: t.a.where(t.index > 0), "c": np.inf}, "'c' has infinity"),
    ],
)
def test_columns_that_gaps_leave_undetermined_are_named(changes, cause, rng):
    with pytest.raises(ValueError, match=cause):
        StableMixture(2, covariance_type="full").fit(frame(rng, **changes))


def test_a_column_that_is_constant_only_in_the_complete_rows_is_no_fault(rng):
    X = frame(rng, a=lambda t: t.a.where(t.index >= 10, 1.0), b=lambda t: t.b.where(t.index < 10))
    assert StableMixture(covariance_type="auto").fit(X).converged_


def test_auto_shapes_fit_columns_never_seen_together_and_say_so(rng):
    X = frame(rng, a=lambda t: t.a.where(t.index < 40), c=lambda t: t.c.where(t.index >= 40))
    with pytest.warns(UserWarning, match="'a' and 'c' are never observed together"):
        assert StableMixture(covariance_type="auto").fit(X).converged_


def test_rows_set_aside_keep_their_numbers_among_gaps(banknotes):
    X = np.vstack([np.full((2, 2), np.nan), banknotes[0], np.full((3, 2), -123456)])
    X[5:200:9, 0] = np.nan
    with pytest.warns(SentinelWarning):
        assert select_components(X, [1, 2], random_state=0).best.set_aside_.tolist() == [
            202,
            203,
            204,
        ]


def test_the_pictures_take_gaps_and_name_the_groups(sample):
    X, labels = sample
    model = StableMixture(3, random_state=0).fit(
        X, known_labels=np.where(np.arange(450) < 40, NAMES[labels], None)
    )
    ax = plots.plot_clusters(model, X)
    assert (
        f"{np.isnan(X[:, :2]).any(axis=1).sum()} of 450 rows have a gap" in ax.texts[0].get_text()
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["east", "north", "west"]
    assert np.isfinite([ax.get_xlim() for ax in plots.plot_pairs(model, X).flat]).all()
    marks, law = plots.plot_tails(model, X).lines[:2]
    central = marks.get_ydata() > 0.1
    assert_allclose(
        np.interp(marks.get_xdata(), *law.get_data())[central], marks.get_ydata()[central], atol=0.1
    )
    pyplot.close("all")


@both
@pytest.mark.parametrize("unknown", [-1, None, np.nan, pd.NA])
def test_known_labels_order_and_name_the_components(estimator, unknown, sample):
    X, labels = sample
    known = [NAMES[label] if i < 30 else unknown for i, label in enumerate(labels)]
    model = estimator(3, random_state=0).fit(X, labels[::-1], known_labels=known)
    assert model.classes_.tolist() == ["east", "north", "west"]
    assert np.mean(model.classes_[model.predict(X)] == NAMES[labels]) > 0.95
    assert not hasattr(model.fit(X, labels), "classes_")


def test_a_category_gives_its_own_order_and_floats_become_whole(sample):
    X, labels = sample
    is_hidden, model = np.arange(450) >= 30, StableMixture(3, random_state=0)
    category = pd.Series(pd.Categorical(NAMES[labels], [*NAMES, "unused"])).mask(is_hidden)
    assert model.fit(X, known_labels=category).classes_.tolist() == NAMES.tolist()
    model.fit(X, known_labels=np.where(is_hidden, np.nan, 10 - 4 * labels))
    assert_array_equal(model.classes_, np.array([2, 6, 10]), strict=True)


@both
def test_a_spare_component_finds_the_group_that_has_no_labels(estimator, sample):
    X, labels = sample
    known = np.where((np.arange(450) < 60) & (labels < 2), labels, -1)
    assert np.mean(estimator(3, random_state=0).fit_predict(X, known_labels=known) == labels) > 0.95
    table, best = select_components(
        X, range(1, 5), estimator=estimator(random_state=0), known_labels=known
    )
    assert (table.index.tolist(), best.n_components) == ([2, 3, 4], 3)


@pytest.mark.filterwarnings("ignore::em_sgas.ImprobableLabelWarning")
def test_with_every_row_labelled_each_group_gets_its_own_fit(example):
    X, labels = example
    model = StableMixture(3, covariance_type="full", random_state=0).fit(X, known_labels=labels)
    apart = [StableMixture(covariance_type="full").fit(X[labels == j]) for j in range(3)]
    sizes = np.bincount(labels)
    assert_allclose(model.weights_, sizes / 600, rtol=1e-5)
    assert_allclose(model.shapes_, [fit.shapes_[0] for fit in apart], atol=1e-4)
    expected = sum(fit.log_likelihood_ for fit in apart) + sizes @ np.log(sizes / 600)
    assert model.log_likelihood_ == pytest.approx(expected)


def test_known_rows_choose_between_two_equally_good_splits(rng):
    corners = rng.integers(2, size=(400, 2))
    X = 8 * corners + rng.normal(size=(400, 2))
    for side in corners.T:
        known = np.where(np.arange(400) < 20, side, -1)
        assert (
            np.mean(StableMixture(2, random_state=0).fit(X, known_labels=known).predict(X) == side)
            > 0.98
        )


@both
def test_an_improbable_label_is_reported_kept_and_saved(estimator, rng, tmp_path):
    labels = np.arange(200) % 2
    X, known = (
        rng.normal(size=(200, 2)) + 12 * labels[:, None],
        np.where(np.arange(200) < 40, labels, -1),
    )
    known[7] = 0
    model = estimator(2, random_state=0)
    with pytest.warns(ImprobableLabelWarning, match="1 of 40 .* index 7"):
        assert model.fit_predict(X, known_labels=known)[7] == 0
    model.save(tmp_path / "model.json")
    again = estimator.load(tmp_path / "model.json")
    assert (again.doubted_labels_.tolist(), again.classes_.tolist(), again.predict(X)[7]) == (
        [7],
        [0, 1],
        1,
    )


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ([0, 1], "one entry for each of the 80 rows"),
        (np.arange(80) % 3, "3 groups"),
        (np.array(["a", 1] * 40, object), "all numbers or all text"),
    ],
)
def test_bad_labels_are_named(known, cause, rng):
    with pytest.raises(ValueError, match=cause):
        StableMixture(2).fit(frame(rng), known_labels=known)


@pytest.fixture
def two_groups(rng):
    groups = np.arange(120) // 60
    return rng.normal(size=(120, 3)) + 9 * groups[:, None], groups


def test_a_cluster_that_is_short_of_a_column_is_named(two_groups):
    X = two_groups[0]
    X[63:, 2] = np.nan
    with pytest.warns(DegenerateComponentWarning, match="Column 2 has too few values"):
        assert StableMixture(2, covariance_type="full", init=two_groups[1]).fit(X).bic(X) == np.inf
    assert StableMixture(2, covariance_type="auto", random_state=0).fit(X).converged_
    X[60:, 2] = np.nan
    with pytest.warns(UserWarning, match="Component 1 has no value in column 2"):
        StableMixture(2, covariance_type="auto", random_state=0).fit(X)


def test_labels_on_rows_that_do_not_count(two_groups):
    X, groups = two_groups
    known, weights = np.where(np.arange(120) % 60 < 5, groups, -1), np.ones(120)
    known[9], weights[9] = 1, 0
    model = StableMixture(2, random_state=0).fit(X, sample_weight=weights, known_labels=known)
    assert len(model.doubted_labels_) == 0
    X[:5] = np.nan
    assert_allclose(model.impute(X, known_labels=known)[0], model.locations_[0])
    assert np.median(model.impute(X, 9, known_labels=np.ones(120)), axis=0)[:5].min() > 6
    with pytest.raises(ValueError, match="knows no group 7"):
        model.impute(X, known_labels=np.full(120, 7))
    with pytest.raises(ValueError, match="Group 0 is labelled only on rows that have no value"):
        model.fit(X, known_labels=known)


@pytest.mark.parametrize(
    "container", [pd.Index, pa.array, lambda v: pd.array(v, "string"), pd.Categorical, tuple]
)
def test_labels_come_in_any_container(container):
    classes, known = encode_labels(container(["b", None, "a", "b"]), 4)
    assert (classes.tolist(), known.tolist()) == (["a", "b"], [1, -1, 0, 1])


def test_intervals_are_groups_that_can_be_saved(two_groups, tmp_path):
    X = two_groups[0]
    model = StableMixture(2, random_state=0).fit(X, known_labels=pd.cut(X[:, 0], [-9, 4.5, 99]))
    model.save(tmp_path / "model.json")
    assert StableMixture.load(tmp_path / "model.json").classes_.tolist() == [
        "(-9.0, 4.5]",
        "(4.5, 99.0]",
    ]
