import numpy as np
import pytest
from numpy.testing import assert_allclose

from em_sgas import OutvotedLabelsWarning, StableMixture, select_components
from tests.em_sgas.columns.tables import three_groups

pytestmark = pytest.mark.filterwarnings("ignore::em_sgas.ImprobableLabelWarning")


def auto(count, **options):
    return StableMixture(count, covariance_type="auto", random_state=0, **options)


@pytest.fixture
def across(rng):
    """The groups differ in one column, and far clearer clusters in another."""
    groups = rng.integers(2, size=800)
    X = rng.normal(size=(800, 2)) + np.c_[2.5 * groups, 20 * rng.integers(2, size=800)]
    return X, groups, np.where(np.arange(800) < 80, groups, -1)


def test_labels_that_are_outvoted_get_half_the_weight(across, tmp_path):
    X, groups, known = across
    plain = auto(2, unlabelled_weight=1).fit(X, known_labels=known)
    assert np.mean(plain.predict(X) == groups) < 0.6
    with pytest.warns(OutvotedLabelsWarning, match="0.11 of a row"):
        model = auto(2).fit(X, known_labels=known)
    assert np.mean(model.predict(X) == groups) > 0.85  # the true laws reach 0.89
    assert model.unlabelled_weight_ == pytest.approx(1 / 9)
    model.save(tmp_path / "model.json")
    assert (
        StableMixture.load(tmp_path / "model.json").unlabelled_weight_ == model.unlabelled_weight_
    )
    with pytest.warns(OutvotedLabelsWarning):
        chosen = select_components(
            X, [2], covariance_type="auto", known_labels=known, random_state=0
        )
    assert_allclose(chosen.best.locations_, model.locations_, atol=1e-4)


def test_the_weighted_fit_is_a_fixed_point_of_weighted_em(across):
    X, _, known = across
    model = StableMixture(2, alpha=2, unlabelled_weight=0.05, random_state=0)
    shares = model.fit(X, known_labels=known).predict_proba(X)
    own = np.log(shares[np.arange(80), known[:80]]).sum()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum() + own)
    weights = np.where(known[:, None] < 0, 0.05 * shares, np.eye(2)[known])
    assert_allclose(model.locations_, weights.T @ X / weights.sum(axis=0)[:, None], atol=1e-4)


@pytest.mark.parametrize("n_wrong", [0, 1, 6])
def test_true_clusters_keep_their_rows_even_beside_wrong_labels(n_wrong, rng):
    X, groups = three_groups(rng)
    known = np.where(np.arange(len(X)) < 60, groups, -1)
    known[:n_wrong] = (known[:n_wrong] + 1) % 3
    assert auto(3).fit(X, known_labels=known).unlabelled_weight_ == 1


def test_spare_components_and_other_forms_keep_the_plain_fit(across):
    X, _, known = across
    for model in (auto(3), StableMixture(2, covariance_type="full", random_state=0)):
        assert model.fit(X, known_labels=known).unlabelled_weight_ == 1


@pytest.mark.parametrize("bad", [0, 1.5, "half", True, np.nan])
def test_a_bad_weight_is_refused(bad, across):
    with pytest.raises(ValueError, match="unlabelled_weight"):
        StableMixture(unlabelled_weight=bad).fit(across[0])


def test_a_weight_that_leaves_too_few_rows_is_named(rng):
    known = np.r_[0, 0, 1, 1, np.full(96, -1)]
    with pytest.raises(ValueError, match="Raise unlabelled_weight"):
        StableMixture(2, unlabelled_weight=0.01).fit(rng.normal(size=(100, 5)), known_labels=known)


def test_a_small_group_is_not_short_of_rows_for_their_weight(rng):
    groups = np.r_[2, 2, rng.integers(2, size=388), np.full(10, 2)]
    X = rng.normal(size=(400, 3)) + 8 * np.eye(3)[groups]
    known = np.where(np.arange(400) < 30, groups, -1)
    assert auto(3, unlabelled_weight=0.02).fit(X, known_labels=known).converged_
