import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from em_sgas import (
    PileWarning,
    SkewStableMixture,
    StableMixture,
    StableMixtureSEM,
    select_components,
)
from em_sgas.density import radial_density
from em_sgas.likelihood import uncertainty
from tests.em_sgas.columns.tables import stable_noise, thin_groups, three_groups, with_zeros


def auto(count, **options):
    return StableMixture(count, covariance_type="auto", random_state=0, **options)


def padded_log_likelihood(X, weights, locations, shapes, alphas, resolution):
    terms = []
    for weight, location, shape, alpha in zip(weights, locations, shapes, alphas, strict=True):
        precision, offsets = np.linalg.inv(shape), np.asarray(X) - location
        distances = np.sum(offsets @ precision * offsets, axis=1)
        distances += precision.diagonal() @ np.square(resolution)
        radial = radial_density(distances, alpha, len(location)).logpdf
        terms.append(np.log(weight) + radial - np.linalg.slogdet(shape)[1] / 2)
    return logsumexp(terms, axis=0).sum()


def test_a_normal_cluster_gets_the_noise_added_to_its_covariance(rng):
    X, noise = rng.normal(size=(200, 3)) * [1, 10, 100], np.array([0.5, 0, 200])
    model = StableMixture(1, covariance_type="full", alpha=2, resolution=noise).fit(X)
    assert_allclose(model.shapes_[0], np.cov(X.T, bias=True) + np.diag(noise**2), 1e-5)
    assert_allclose(model.resolution_, noise)


def test_the_objective_is_the_stated_one_and_the_log_likelihood_the_plain_one(example):
    X, noise = example[0], [0.3, 0.6]
    model = StableMixture(3, covariance_type="full", resolution=noise, random_state=0).fit(X)
    estimate = model.weights_, model.locations_, model.shapes_, model.alphas_
    assert model.history_["log_likelihood"][-1] == pytest.approx(
        padded_log_likelihood(X, *estimate, noise)
    )
    assert model.log_likelihood_ == pytest.approx(padded_log_likelihood(X, *estimate, [0, 0]))


def test_sem_fits_as_it_would_with_the_noise_added(rng):
    X = stable_noise(rng, 4000, 2, 1.5)
    noisy = X + [1, 0] * rng.normal(size=X.shape)
    ours = StableMixtureSEM(1, covariance_type="full", resolution=[1, 0], random_state=0).fit(X)
    theirs = StableMixtureSEM(1, covariance_type="full", random_state=0).fit(noisy)
    assert (
        abs(ours.shapes_[0, 0, 0] - theirs.shapes_[0, 0, 0])
        < 3 * theirs.summary().std_error[0, "shape[x0, x0]"]
    )
    assert ours.shapes_[0, 0, 0] > 1.8  # it is 1 without


@pytest.mark.parametrize("shapes", ["full", "auto"])
def test_a_long_tables_standard_errors_hold_the_noise(shapes, rng, monkeypatch):
    X = stable_noise(rng, 1500, 2, 1.4) + 5 * rng.integers(2, size=(1500, 1))
    model = StableMixture(2, covariance_type=shapes, resolution=[0.7, 0.2], random_state=0).fit(X)
    in_one_pass = model.summary().std_error
    monkeypatch.setattr(uncertainty, "_ROWS_PER_SUM", np.inf)
    assert_allclose(in_one_pass, model.summary().std_error, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_column_of_zeros_in_one_group_merges_no_clusters(seed):
    X, groups = with_zeros(np.random.default_rng(seed))
    model = select_components(X, range(1, 6), covariance_type="auto", random_state=0).best
    assert adjusted_rand_score(groups, model.predict(X)) > 0.98
    assert model.converged_
    assert f"'spend' has {np.mean(groups == 0):.0%} of its values at 0" in model.notes_[1]
    assert np.all(np.einsum("kjj->kj", model.shapes_) > 0.9 * model.resolution_**2)


def test_a_pile_at_a_limit_draws_no_clusters(rng):
    X, groups = three_groups(rng, 600)
    X["a"] = X.a.clip(lower=X.a.quantile(0.38))
    model = select_components(X, range(1, 7), covariance_type="auto", random_state=0).best
    assert model.n_components == 3
    assert adjusted_rand_score(groups, model.predict(X)) > 0.98


def test_a_pile_is_no_wider_than_the_clusters_beside_it(rng):
    groups = rng.integers(3, size=600)
    column = np.where(groups, 1000 * groups + rng.normal(size=600), 0)
    model = auto(1).fit(np.c_[column, rng.normal(size=600)])
    assert model.resolution_[0] < 8  # the column's spread is 1,000


@pytest.mark.filterwarnings("ignore::em_sgas.DegenerateComponentWarning")
@pytest.mark.filterwarnings("ignore::em_sgas.RoundingWarning")
@pytest.mark.parametrize("shapes", ["full", "diag"])
@pytest.mark.parametrize("seed", range(3))
def test_other_forms_name_the_pile(shapes, seed):
    X, groups = with_zeros(np.random.default_rng(seed))
    options = {"covariance_type": shapes, "random_state": 0}
    for fit in (
        lambda: StableMixture(3, **options).fit(X),
        lambda: select_components(X, range(1, 5), **options).best,
    ):
        with pytest.warns(PileWarning, match="'spend' has 3.% of its values at 0"):
            fit()
    mended = StableMixture(3, resolution="auto", **options).fit(X)
    assert adjusted_rand_score(groups, mended.predict(X)) > 0.98


def test_a_small_pile_draws_no_warning(rng):
    X, groups = three_groups(rng)
    X["other"] = rng.normal(size=len(X)).clip(min=-1.5)
    model = StableMixture(3, covariance_type="full", random_state=0).fit(X)
    assert adjusted_rand_score(groups, model.predict(X)) > 0.98


@pytest.mark.parametrize(
    ("dim", "alpha", "ratio"), [(2, 0.7, 1), (10, 1.2, 1), (10, 1.5, 20), (30, 1.5, 1)]
)
def test_clean_clusters_keep_their_alphas_and_shapes(dim, alpha, ratio, rng):
    groups, X = rng.integers(2, size=400), stable_noise(rng, 400, dim, alpha)
    X[groups == 0] /= ratio
    X[:, 0] += 15 * groups
    noisy, exact = (auto(2, init=groups, resolution=r).fit(X) for r in (None, 0))
    assert_allclose(noisy.alphas_, exact.alphas_, atol=0.03)
    assert_allclose(*(np.einsum("kjj->kj", m.shapes_) for m in (noisy, exact)), rtol=0.05)


def test_the_resolution_of_clean_columns_vanishes_with_more_rows(rng):
    X = rng.normal(size=(200_000, 5))
    few, many = (auto(1).fit(rows).resolution_ for rows in (X[:2000], X))
    assert_allclose(many, few / 10, rtol=0.3)


@pytest.mark.parametrize(
    ("dim", "wide", "count"), [(6, 5, 2), (30, 1, 2), (30, 12, 2), (30, 15, 3)]
)
def test_groups_along_a_thin_direction_are_found(dim, wide, count, rng):
    X, groups = thin_groups(rng, 600, dim, wide, count, alpha=1.9)
    chosen = select_components(X, range(1, 5), covariance_type="auto", random_state=0).best
    assert chosen.n_components == count
    for model in (auto(count).fit(X), chosen):
        assert adjusted_rand_score(groups, model.predict(X)) > 0.95


def test_the_automatic_resolution_follows_units_order_and_copies(rng):
    X, units = with_zeros(rng, 150)[0].to_numpy(), np.array([1e-6, -3, 1e5, 0.1])
    copies = rng.integers(1, 4, len(X))
    plain = auto(1).fit(X).resolution_
    assert_allclose(auto(1).fit(X[::-1] * units + 7 * units).resolution_, plain * abs(units), 0.02)
    assert_allclose(auto(1).fit(X[::-1] * abs(units)).resolution_, plain * abs(units), 1e-6)
    weighted = auto(1).fit(X, sample_weight=copies)
    assert_allclose(weighted.resolution_, auto(1).fit(X.repeat(copies, axis=0)).resolution_, 1e-9)


def test_rounding_is_part_of_the_resolution(rng):
    X = np.round(rng.normal(size=(500, 2)) * 2) / 2
    assert np.all(auto(1).fit(X).resolution_ >= 0.5 / np.sqrt(12) * (1 - 1e-9))


def test_gaps_and_a_pile_together(rng):
    X, groups = with_zeros(rng)
    X = X.mask(rng.random(X.shape) < 0.1)
    assert adjusted_rand_score(groups, auto(3).fit_predict(X)) > 0.9


@pytest.mark.parametrize("given", [{"b": 2, "c": 0, "a": 1}, pd.Series({"b": 2, "c": 0, "a": 1})])
def test_a_resolution_by_name_is_matched_and_saved(given, rng, tmp_path):
    X = three_groups(rng)[0]
    model = StableMixture(1, resolution=given).fit(X)
    assert_allclose(model.resolution_, [1, 2, 0])
    model.save(tmp_path / "model.json")
    for again in (StableMixture.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert again.notes_ == model.notes_
        assert_array_equal(again.resolution_, model.resolution_)
        assert_array_equal(again.fit(X).resolution_, model.resolution_)
    assert json.loads((tmp_path / "model.json").read_text())["options"]["resolution"] == dict(given)


@pytest.mark.parametrize(
    "bad", [-1, np.nan, np.inf, [1, 2], "fine", True, {"a": 1}, [[1, 2, 3]] * 2, 1e300]
)
def test_a_bad_resolution_is_refused(bad, rng):
    with pytest.raises(ValueError, match="resolution"):
        StableMixture(1, resolution=bad).fit(three_groups(rng)[0])


def test_a_skewed_mixture_refuses_a_resolution(example):
    with pytest.raises(ValueError, match="takes no resolution"):
        SkewStableMixture(resolution="auto").fit(example[0])


@pytest.mark.parametrize("shapes", ["auto", "spherical"])
def test_a_value_too_rare_for_the_sample_stops_nothing(shapes, rng):
    X = np.c_[rng.normal(size=60_000) + 8 * rng.integers(2, size=60_000), np.zeros(60_000)]
    X[1, 1] = 1
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the pile
        model = StableMixture(2, covariance_type=shapes, random_state=0).fit(X)
    assert_allclose(model.locations_[:, 0], [0, 8], atol=0.1)


def test_a_loaded_resolution_by_number_fits_again(rng, tmp_path):
    X = rng.normal(size=(50, 2))
    StableMixture(resolution=pd.Series([0.1, 0.2])).fit(X).save(tmp_path / "model.json")
    assert_allclose(StableMixture.load(tmp_path / "model.json").fit(X).resolution_, [0.1, 0.2])


def test_the_rounded_peak_of_a_tight_cluster_is_no_pile():
    X = load_iris().data  # a fifth of the petals are 0.2 wide
    assert_allclose(auto(1).fit(X).resolution_, 0.1 / np.sqrt(12))
