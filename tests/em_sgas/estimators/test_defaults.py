"""What the call with no options must get right."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score

from comparisons.simulate import example_1
from em_sgas import (
    SentinelWarning,
    StableMixture,
    StableMixtureSEM,
    SubGaussianStable,
    select_components,
)
from em_sgas.estimators.selection import Selection, choose
from em_sgas.likelihood.shrinkage import Hierarchy, best_hierarchy, penalty
from em_sgas.mixture.data import standardise, wild_rows
from em_sgas.mixture.parameters import Constraints

both = pytest.mark.parametrize("estimator", [StableMixture, StableMixtureSEM])


@both
def test_plain_groups_in_many_columns_are_found(estimator, rng):
    groups = np.arange(90) % 3
    X = 1.2 * rng.normal(size=(3, 15))[groups] + rng.normal(size=(90, 15))
    model = estimator(3, random_state=0).fit(X)
    assert adjusted_rand_score(groups, model.predict(X)) > 0.95
    assert (model.converged_, model.shrinkage_.pooling > 0.8) == (True, True)
    assert select_components(X, estimator=estimator(), random_state=0).best.n_components == 3


def test_sem_learns_the_shrinkage_that_exact_em_does():
    X, cultivars = load_wine(return_X_y=True)
    exact, sem = (each(3, random_state=0).fit(X) for each in (StableMixture, StableMixtureSEM))
    assert adjusted_rand_score(cultivars, sem.predict(X)) > 0.95
    assert sem.shrinkage_.description == exact.shrinkage_.description
    assert_allclose(sem.shrinkage_[1:3], exact.shrinkage_[1:3], atol=0.1)


@pytest.mark.parametrize("strengths", [(0.5, 0.5), (40, 2), (3, 5000)])
def test_the_best_target_is_that_of_a_general_optimiser(strengths, rng):
    factors = rng.normal(size=(3, 3, 5))
    chols, entries = np.linalg.cholesky(factors @ factors.mT), np.tril_indices(3)

    def cost(values):
        root = np.zeros((3, 3))
        root[entries] = values
        np.fill_diagonal(root, np.exp(root.diagonal()))
        return penalty(chols, Hierarchy(root, *map(float, strengths)), 100.0)

    found = penalty(chols, best_hierarchy(chols, *map(float, strengths)), 100.0)
    assert found == pytest.approx(optimize.minimize(cost, np.zeros(6)).fun, abs=1e-6)


@pytest.mark.parametrize(("n_rows", "highest"), [(40, 1.99), (400, 1.9975), (40_000, 1.999975)])
def test_alpha_stays_below_two_by_the_stated_rule(n_rows, highest, rng, tmp_path):
    X = rng.uniform(size=(n_rows, 2))  # lighter than normal, so the likelihood rises to the bound
    StableMixture().fit(X).save(tmp_path / "model.json")
    model = StableMixture.load(tmp_path / "model.json")
    assert (model.alphas_[0], model.alpha_at_bound_[0]) == (pytest.approx(highest, abs=1e-12), True)
    assert model.summary(X).upper[0, "alpha"] == 2
    assert_allclose(model.shapes_, StableMixture(alpha=highest).fit(X).shapes_, atol=1e-6)
    assert StableMixtureSEM(random_state=0).fit(X).history_["alphas"].max() <= model.alphas_[0]
    assert StableMixture(covariance_type="full").fit(X).alphas_[0] == 2
    assert StableMixture(alpha=2).fit(X).alphas_[0] == 2


def test_a_slipped_decimal_point_neither_swamps_a_score_nor_is_surely_placed():
    X = load_iris().data
    model, row = StableMixture(3, random_state=0).fit(X), X[:1] * [10, 1, 1, 1]
    assert model.score_samples(row)[0] > -50
    assert model.predict_proba(row).max() < 0.99
    assert model.outlier_score(row)[0] < 1e-4


@pytest.mark.parametrize("n_rows", [30, 150, 600])
def test_a_heavy_tail_has_no_wild_rows(n_rows, rng):
    constraints = Constraints.from_options(1, "auto", "free")
    for _ in range(100):
        X = example_1(0.8).sample(n_rows, rng)[0]
        assert not wild_rows(standardise(X, np.ones(n_rows), constraints, ["", ""])).any()


def test_a_small_distant_group_is_a_cluster_and_not_set_aside(rng):
    groups = 1 * (np.arange(300) < 8)
    X = rng.normal(size=(300, 2)) + 1e5 * groups[:, None]
    model = select_components(X, random_state=0).best
    assert (adjusted_rand_score(groups, model.predict(X)), len(model.set_aside_)) == (1, 0)


@pytest.mark.parametrize(("count", "dim", "alpha"), [(9, 2, 2), (20, 10, 1.8), (30, 3, 2)])
def test_many_separate_groups_are_all_found(count, dim, alpha, rng):
    grid = np.indices((2,) * dim if dim > 3 else (4,) * dim).reshape(dim, -1).T
    centres, groups = 15 * rng.permutation(grid)[:count], np.arange(20 * count) % count
    X = centres[groups] + SubGaussianStable(alpha, shape=np.eye(dim)).rvs(len(groups), rng)
    selection = select_components(X, random_state=0)
    assert (selection.best.n_components, selection.finer) == (count, None)
    assert adjusted_rand_score(groups, selection.best.predict(X)) > 0.97
    assert {count - 1, count + 1} <= set(selection.table.index)


def test_a_continuum_does_not_make_the_range_grow_and_grow(rng):
    turn = rng.uniform(1, 10, 1500)
    X = turn[:, None] * np.c_[np.cos(turn), np.sin(turn)] + rng.normal(0, 0.25, (1500, 2))
    table = select_components(X, random_state=0).table
    assert table.bic.idxmin() > 10
    assert table.index.max() < 24


def test_a_skewed_cloud_is_not_cut_into_clusters_that_do_not_repeat(rng):
    X = rng.lognormal(size=(1500, 4))
    first, second = (select_components(X, range(1, 7), random_state=seed) for seed in (0, 1))
    assert first.finer > first.best.n_components
    assert first.table.stability[first.finer] < 0.8
    assert adjusted_rand_score(first.best.predict(X), second.best.predict(X)) > 0.9


def test_the_choice_does_not_depend_on_the_threads():
    X = load_wine().data[:, :5]
    one, two = (select_components(X, random_state=0, n_jobs=jobs).table for jobs in (1, 2))
    assert_array_equal(one.stability, two.stability)


@pytest.mark.parametrize(
    ("stability", "chosen", "finer"),
    [
        ([np.nan, np.nan, 0.9], 4, None),
        ([np.nan, 0.8, 0.79], 3, 4),
        ([0.7, 0.65, 0.5], 2, 4),
        ([0.4, 0.55, 0.5], 1, 4),
    ],
)
def test_the_choice_steps_down_to_a_count_that_repeats(stability, chosen, finer):
    criteria = dict.fromkeys(["bic", "icl_entropy"], (400, 300, 200, 100))
    table = pd.DataFrame(criteria | {"peaks": 1, "stability": [np.nan, *stability]}, [1, 2, 3, 4])
    assert (choose(table, "clusters"), Selection(table, None).finer) == (chosen, finer)
    assert choose(table, "bic") == 4


def test_a_clear_cluster_too_rare_for_a_subsample_stays(rng):
    groups = np.repeat(range(4), [100, 100, 3, 4])
    centres = np.array([[0, 0], [10, 10], [40, -40], [-40, 40]])
    X = centres[groups] + rng.normal(size=(len(groups), 2)) * np.where(groups < 2, 1, 0.3)[:, None]
    model = select_components(X, range(1, 5), random_state=0).best
    assert adjusted_rand_score(groups, model.predict(X)) == 1


def test_a_far_row_that_is_labelled_or_weighty_is_not_set_aside(rng):
    X = np.r_[rng.normal(size=(200, 2)), [[5e6, 6e6]]]
    with pytest.warns(SentinelWarning):
        assert StableMixture().fit(X).set_aside_.tolist() == [200]
    assert not len(StableMixture().fit(X, sample_weight=[1] * 200 + [40]).set_aside_)
    assert not len(StableMixture().fit(X, known_labels=[-1] * 200 + [0]).set_aside_)


def test_separate_groups_are_not_one_cluster_for_want_of_components():
    criteria = dict.fromkeys(["bic", "icl_entropy"], (400, 300, 200))
    table = pd.DataFrame(
        criteria | {"peaks": [1, 2, 3], "stability": [np.nan, 0.4, 0.5]}, [1, 2, 3]
    )
    assert choose(table, "clusters") == 3
