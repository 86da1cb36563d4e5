import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

from em_sgas import StableMixture, select_components
from tests.em_sgas.columns.tables import few_factors, stable_noise


def choose(X, counts=range(1, 6), **options):
    return select_components(X, counts, covariance_type="auto", random_state=0, **options)


def test_the_search_uses_a_subspace_and_the_estimate_all_the_columns(rng):
    X, groups = few_factors(rng, 300, 40)
    model = StableMixture(3, covariance_type="auto", random_state=0).fit(X)
    assert "40 columns are correlated" in model.notes_[-1]
    guided = StableMixture(3, covariance_type="auto", init=groups).fit(X)
    assert len(guided.notes_) == 1
    assert model.history_["log_likelihood"][-1] == pytest.approx(
        guided.history_["log_likelihood"][-1]
    )


@pytest.mark.parametrize("has_gaps", [False, True])
def test_counts_are_compared_in_one_subspace(has_gaps, rng):
    X, groups = few_factors(rng, 300, 25)
    X[rng.random(X.shape) < 0.05 * has_gaps] = np.nan
    table, model = choose(X)
    assert table.attrs["subspace"] == 10
    assert model.converged_
    assert model.locations_.shape == (3, 25)
    assert adjusted_rand_score(groups, model.predict(X)) > 0.9
    assert "the counts were compared" in model.notes_[-1]
    assert_allclose(choose(X, n_jobs=2).table.bic, table.bic, rtol=0)


@pytest.mark.parametrize("alpha", [1.0, 1.5, 2.0])
def test_one_correlated_cluster_is_one(alpha, rng):
    table, model = choose(few_factors(rng, 400, 30, 1, alpha)[0], range(1, 4))
    assert "subspace" in table.attrs
    assert model.n_components == 1


def test_independent_columns_are_not_replaced(rng):
    groups, X = rng.integers(3, size=450), stable_noise(rng, 450, 25, 1.8)
    X[:, :2] += 6 * np.array([[0, 0], [1, 0], [0.5, 0.87]])[groups]
    table, model = choose(X, range(1, 5))
    assert "subspace" not in table.attrs
    assert adjusted_rand_score(groups, model.predict(X)) > 0.85


@pytest.mark.parametrize("resolution", [0, 0.5])
def test_a_resolution_of_the_users_means_no_subspace(resolution, rng):
    table = choose(few_factors(rng, 100, 20)[0], [1, 2], resolution=resolution).table
    assert "subspace" not in table.attrs


def test_a_count_with_too_few_rows_stays_in_the_table(rng):
    table = choose(few_factors(rng, 40, 20, count=2)[0], [1, 2, 14]).table
    assert table.status.tolist() == ["converged", "converged", "too few rows"]
    assert np.isinf(table.bic[14])


def test_rare_groups_beside_a_vast_one_get_their_components(rng):
    sizes = [24_000] + [40] * 11
    groups = np.repeat(np.arange(12), sizes)
    centres = np.vstack([np.zeros(16), 10 * np.eye(16)[0] + 5 * np.eye(16)[1:12]])
    X = centres[groups] + rng.normal(size=(len(groups), 16)) * np.where(groups, 0.5, 1)[:, None]
    model = StableMixture(12, covariance_type="auto", random_state=0).fit(X)
    rare = groups > 0
    assert adjusted_rand_score(groups[rare], model.predict(X[rare])) > 0.9
