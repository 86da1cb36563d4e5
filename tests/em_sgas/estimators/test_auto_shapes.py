import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_rand_score

from comparisons.simulate import example_1
from em_sgas import (
    DegenerateComponentWarning,
    DerivedColumnWarning,
    PileWarning,
    StableMixture,
    SubGaussianStable,
    select_components,
)
from em_sgas.estimators.peaks import count_peaks
from em_sgas.estimators.selection import Selection, choose


def auto(count=3, **options):
    return StableMixture(count, covariance_type="auto", random_state=0, **options)


def select(X, counts, **options):
    return select_components(X, counts, covariance_type="auto", random_state=0, **options)


def clusters(rng, shapes, n_rows, alpha=1.8):
    locations = 12 * np.arange(len(shapes))[:, None] * np.ones(len(shapes[0]))
    weights = np.full(len(shapes), 1 / len(shapes))
    truth = StableMixture.from_parameters(
        weights=weights, locations=locations, shapes=shapes, alphas=alpha
    )
    return truth.sample(n_rows, rng)


def banded(dim, correlation):
    return correlation ** np.abs(np.subtract.outer(range(dim), range(dim)))


@pytest.fixture(scope="module")
def wine():
    return load_wine(return_X_y=True)


def test_the_cultivars_are_found_and_counted(wine):
    table, best = select(wine[0], range(1, 6))
    assert best.n_components == 3
    assert adjusted_rand_score(wine[1], best.predict(wine[0])) > 0.95
    assert (
        table.bic[3]
        < StableMixture(3, covariance_type="full", random_state=0).fit(wine[0]).bic(wine[0]) - 100
    )
    assert_array_equal(best.shapes_, auto().fit(wine[0]).shapes_)


def test_the_objective_never_falls(wine):
    model = auto(init=np.arange(178) % 3).fit(wine[0])
    assert model.converged_
    assert np.diff(model.history_["log_likelihood"]).min() >= 0
    normal = auto(alpha=2, resolution=0).fit(wine[0])  # where the padding costs exactly d K / 2
    expected = normal.log_likelihood_ - normal.shrinkage_.penalty - 13 * 3 / 2
    assert normal.history_["log_likelihood"][-1] == pytest.approx(expected)


def test_units_offsets_order_and_weights_do_not_matter(wine, rng):
    X, copies, order = wine[0], rng.integers(1, 4, 178), rng.permutation(13)
    scales, offsets = 10 ** rng.uniform(-8, 8, 13), rng.normal(size=13) * 1e3
    plain = auto().fit(np.repeat(X, copies, axis=0))
    moved = auto().fit(((X + offsets) * scales)[:, order], sample_weight=copies)
    assert (
        adjusted_rand_score(plain.predict(X), moved.predict(((X + offsets) * scales)[:, order]))
        == 1
    )
    assert_allclose(moved.shrinkage_[1:], plain.shrinkage_[1:], rtol=1e-4)
    assert_allclose(np.sort(moved.alphas_), np.sort(plain.alphas_), rtol=1e-4)


@pytest.mark.parametrize(("n_rows", "dim", "alpha"), [(90, 70, 1.8), (90, 70, 1.2), (90, 100, 1.8)])
def test_fewer_rows_than_columns(n_rows, dim, alpha, rng):
    labels = np.arange(n_rows) % 3
    X = SubGaussianStable(alpha, shape=banded(dim, 0.5)).rvs(n_rows, rng)
    X += 30 * rng.normal(size=(3, dim))[labels]
    with pytest.raises(ValueError, match="Too few rows"):
        StableMixture(3, covariance_type="full").fit(X)
    model = auto().fit(X)
    assert model.converged_
    assert adjusted_rand_score(labels, model.predict(X)) == 1


@pytest.mark.parametrize("n_rows", [12, 100])
def test_a_repeated_column_is_named_however_few_the_rows(n_rows, rng):
    X = rng.normal(size=(n_rows, 20))
    X[:, 7] = 32 + 1.8 * X[:, 2]
    with pytest.raises(ValueError, match="Column 7 is a linear function of 2"):
        auto(1, resolution=0).fit(X)
    with pytest.warns(DerivedColumnWarning, match="Column 7 is a linear function of 2"):
        assert auto(1).fit(X).converged_


def test_with_many_rows_it_is_maximum_likelihood_with_the_same_bic():
    X = example_1().sample(40_000, 0)[0]
    shrunk, full = auto().fit(X), StableMixture(3, random_state=0).fit(X)
    ours, theirs = shrunk.summary(), full.summary()
    assert (abs(ours.estimate - theirs.estimate) < 0.1 * theirs.std_error).all()
    assert_allclose(ours.std_error, theirs.std_error, rtol=0.02)
    assert shrunk.n_parameters_ == pytest.approx(full.n_parameters_, abs=0.05)
    # Both estimate one marginal likelihood, to a constant that is small per parameter.
    assert abs(shrunk.bic(X) - full.bic(X)) < 2 * np.log(len(X))
    assert set(ours.note[ours.index.get_level_values(1).str.startswith("shape")]) == {
        "shrunk; approximate posterior interval"
    }


@pytest.mark.parametrize(
    ("shapes", "words", "form"),
    [
        ([banded(5, 0.9), 3 * banded(5, 0.9)], "nearly proportional, strongly correlated", "full"),
        ([np.eye(5), np.eye(5)], "nearly proportional, nearly uncorrelated", "tied"),
        ([banded(5, 0.55), banded(5, -0.55)], "distinct, moderately correlated", "tied"),
    ],
)
def test_it_says_what_it_learnt_and_beats_a_form_that_is_too_rich_or_wrong(
    shapes, words, form, rng
):
    X = clusters(rng, shapes, 1000)[0]
    model = auto(2).fit(X)
    assert str(model.shrinkage_) == words
    assert model.bic(X) < StableMixture(2, covariance_type=form, random_state=0).fit(X).bic(X)


def test_one_column_has_nothing_to_shrink(example):
    X = example[0][:, :1]
    # At alpha = 2 the padding changes no estimate.
    shrunk, full = auto(2, alpha=2).fit(X), StableMixture(2, alpha=2, random_state=0).fit(X)
    assert shrunk.bic(X) == pytest.approx(full.bic(X), abs=1e-4)
    assert shrunk.n_parameters_ == full.n_parameters_


def test_a_collapse_is_still_reported(rng):
    X = np.vstack([rng.standard_normal((100, 3)), np.full((30, 3), 8.0)])
    with pytest.warns(PileWarning), pytest.warns(DegenerateComponentWarning):
        model = auto(2, init=np.arange(130) >= 100, resolution=0).fit(X)
    assert model.bic(X) == np.inf
    assert auto(2, init=np.arange(130) >= 100).fit(X).converged_  # a resolution bounds it


def test_a_pickle_keeps_its_intervals_and_a_refit_forgets_the_shrinkage(example):
    model = pickle.loads(pickle.dumps(auto().fit(example[0])))
    assert model.summary(example[0]).lower.notna().all()
    model.set_params(covariance_type="full").fit(example[0])
    assert (model.shrinkage_, model.n_parameters_) == (None, 20)
    assert not model.summary().note.str.contains("shrunk").any()


@pytest.mark.parametrize(("dim", "alpha"), [(2, 2), (6, 1.2), (15, 1.7)])
def test_one_cluster_stays_one(dim, alpha, rng):
    X = SubGaussianStable(alpha, shape=banded(dim, 0.6)).rvs(100, rng)
    assert select(X, [1, 2, 3]).best.n_components == 1


def test_a_skewed_cluster_is_one_unless_bic_is_named(rng):
    X = rng.gamma(2, size=(600, 2))
    assert select(X, range(1, 4)).best.n_components == 1
    assert select(X, range(1, 4), criterion="bic").best.n_components == 3


def test_clusters_that_only_their_tails_overlap_are_kept_apart():
    table, best = select(example_1(separation=0.7).sample(600, 0)[0], range(1, 5))
    assert (table.icl_entropy.idxmin(), best.n_components) == (1, 3)


@pytest.mark.parametrize("alpha", [0.8, 2])
@pytest.mark.parametrize("gap", [1, 2, 3, 3.5, 5, 9])
def test_peaks_match_the_density_on_a_grid(alpha, gap):
    pair = StableMixture.from_parameters(
        weights=[0.4, 0.6], locations=[[0], [gap]], shapes=[[[1]], [[0.5]]], alphas=alpha
    )
    heights = np.exp(pair.score_samples(np.linspace(-1, gap + 1, 4000)[:, None]))
    tops = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])) + 1
    is_clear = heights[tops[0] : tops[-1] + 1].min() < heights[tops].min() / 2
    assert count_peaks(pair._parameters) == 1 + is_clear


@pytest.mark.parametrize(("bic", "runner_up"), [([20, 10, 15], 3), ([20, 10, 17], None)])
def test_a_close_runner_up_is_shown(bic, runner_up):
    table = pd.DataFrame({"bic": bic}, [1, 2, 3])
    assert choose(table, "bic") == 2
    assert Selection(table, None).runner_up == runner_up


def test_other_forms_still_choose_by_bic(rng):
    table, best = select_components(
        rng.gamma(2, size=(600, 2)), range(1, 4), covariance_type="full", random_state=0
    )
    assert best.n_components == table.bic.idxmin() > table.icl_entropy.idxmin()
