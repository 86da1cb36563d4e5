import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from em_sgas import RobustProjection, StableMixture
from tests.em_sgas.columns.tables import few_factors


def agreement(first, second):
    """The cosine of the largest angle between two sets of coordinates."""
    return np.cos(subspace_angles(first - first.mean(axis=0), second - second.mean(axis=0)).max())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@parametrize_with_checks([RobustProjection()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("n", "dim"), [(500, 40), (80, 600)])
def test_on_normal_rows_it_finds_what_pca_finds(n, dim, rng):
    X = few_factors(rng, n, dim, alpha=2)[0]
    ours, peer = RobustProjection(4).fit(X), PCA(4).fit_transform(X / X.std(axis=0))
    assert agreement(ours.transform(X), peer) > 0.99
    assert_allclose(ours.components_ @ ours.components_.T, np.eye(4), atol=1e-10)
    assert_allclose(ours.transform(X), (X - ours.centre_) / ours.scale_ @ ours.components_.T)


@pytest.mark.parametrize("size", [1e2, 1e9, 1e150])
@pytest.mark.parametrize("cells", [1, 300])
def test_far_rows_cannot_steer_it(size, cells, rng):
    X = few_factors(rng, 200, 300, alpha=2)[0]
    spoilt = X.copy()
    for row in spoilt[:20]:
        row[rng.permutation(300)[:cells]] += 30 * size * rng.normal(size=cells)
    clean, found = (RobustProjection(4).fit(rows).transform(X[20:]) for rows in (X, spoilt))
    assert agreement(clean, found) > 0.99
    scaled = spoilt / spoilt.std(axis=0) if cells > 1 else spoilt / size
    assert agreement(clean, PCA(4).fit(scaled).transform(scaled[20:] / scaled[20:].std())) < 0.99


def test_a_stable_cluster_keeps_its_alpha(rng):
    X = few_factors(rng, 2000, 150, count=1, alpha=1.3)[0]
    alpha = StableMixture().fit(RobustProjection(4).fit_transform(X)).summary().loc[0, "alpha"]
    assert abs(alpha.estimate - 1.3) < 3 * alpha.std_error


def test_rows_with_gaps_land_where_they_would_without(rng):
    X, groups = few_factors(rng, 300, 400)
    holed = np.where(rng.random(X.shape) < rng.uniform(0, 0.7, (300, 1)), np.nan, X)
    holed[0] = np.nan
    projection = RobustProjection(4).fit(holed)
    whole, partial = projection.transform(X), projection.transform(holed)
    assert np.isnan(partial[0]).all()
    # Filling with the centre would shrink a row by its share of gaps, 35% on average.
    assert (
        np.median(np.linalg.norm(partial - whole, axis=1)[1:] / np.linalg.norm(whole, axis=1)[1:])
        < 0.05
    )
    pipeline = make_pipeline(
        RobustProjection(), StableMixture(3, covariance_type="auto", random_state=0)
    )
    assert adjusted_rand_score(groups[1:], pipeline.fit(holed).predict(holed)[1:]) > 0.9


def test_units_and_constant_or_empty_columns_change_nothing(rng):
    X = few_factors(rng, 100, 120)[0]
    changed = np.c_[X * rng.lognormal(0, 5, 120), np.full(100, 0.1), np.full(100, np.nan)]
    assert agreement(*(RobustProjection(4).fit_transform(rows) for rows in (X, changed))) > 0.9999


def test_frames_come_back_with_names(rng):
    X = pd.DataFrame(few_factors(rng, 30, 110)[0]).add_prefix("g")
    result = RobustProjection().set_output(transform="pandas").fit_transform(X)
    assert list(result) == [f"robustprojection{j}" for j in range(5)]  # the root of 30 rows


@pytest.mark.parametrize(
    ("size", "shape", "cause"),
    [(0, (9, 9), "whole number"), (9, (5, 20), "span only"), (2, (3, 20_001), "limit is 20,000")],
)
def test_what_cannot_be_projected_is_refused(size, shape, cause, rng):
    with pytest.raises(ValueError, match=cause):
        RobustProjection(size).fit(rng.normal(size=shape))


def test_gaps_follow_the_correlations_when_every_dimension_is_kept(rng):
    X = rng.normal(size=(400, 1)) + 0.1 * rng.normal(size=(400, 4))
    holed = X.copy()
    holed[:50, 0] = np.nan
    projection = RobustProjection(4).fit(holed)
    filled = projection.inverse_transform(projection.transform(holed))
    assert np.std(filled[:50, 0] - X[:50, 0]) < 0.16  # the best regression leaves 0.115
