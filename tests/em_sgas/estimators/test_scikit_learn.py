import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from comparisons.simulate import example_1
from em_sgas import StableMixture, StableMixtureSEM, select_components

EXEMPT = {
    "check_sample_weight_equivalence_on_dense_data": (
        "it fits 15 rows in 30 columns, too few for a shape matrix"
    ),
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(
    [StableMixture(), StableMixtureSEM(), StableMixture(covariance_type="full")],
    expected_failed_checks=lambda model: {} if model.covariance_type == "auto" else EXEMPT,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [StableMixture, StableMixtureSEM])
def test_pipeline_grid_search_and_pickle_with_a_data_frame(estimator, banknotes):
    X = banknotes[0].sample(frac=1, random_state=0)
    pipeline = make_pipeline(
        RobustScaler().set_output(transform="pandas"), estimator(random_state=0)
    )
    grid = {f"{estimator.__name__.lower()}__n_components": [1, 2]}
    best = GridSearchCV(pipeline, grid, cv=3).fit(X).best_estimator_
    assert best[-1].n_components == 2
    assert best[-1].feature_names_in_.tolist() == ["Left", "Bottom"]
    assert_array_equal(pickle.loads(pickle.dumps(best)).predict_proba(X), best.predict_proba(X))
    with pytest.raises(ValueError, match="feature names"):
        best[-1].predict(X[["Bottom", "Left"]])


def test_predictions_follow_bayes_rule(example):
    X, model = example[0], example_1(weights=(0.2, 0.3, 0.5))
    joint = np.transpose([law.pdf(X) for law in model.components_]) * [0.2, 0.3, 0.5]
    probabilities = joint / joint.sum(axis=1, keepdims=True)
    assert_allclose(model.predict_proba(X), probabilities)
    assert_allclose(model.score_samples(X), np.log(joint.sum(axis=1)))
    assert model.icl(X) - model.bic(X) == pytest.approx(-2 * np.log(probabilities.max(1)).sum())


@pytest.mark.parametrize("alphas", [(1.2, 1.5, 1.8), 2])
def test_the_farthest_rows_still_get_probabilities(alphas):
    assert_allclose(example_1(alphas).predict_proba([[1e308, -1e308], [1e200, 0]]).sum(axis=1), 1)


def test_samples_follow_the_weights_and_outlier_scores_are_uniform():
    model = example_1(weights=(0.2, 0.3, 0.5), separation=1e4)
    X, labels = model.sample(40_000, random_state=0)
    assert stats.chisquare(np.bincount(labels), 40_000 * model.weights_).pvalue > 1e-3
    assert stats.kstest(model.outlier_score(X), "uniform").pvalue > 1e-3


def test_selection_finds_three_components(example):
    table, best = select_components(example[0], range(1, 5), criterion="icl", random_state=0)
    assert best.n_components == table.bic.idxmin() == 3
    assert table.icl[3] == best.icl(example[0])


def test_selection_lists_counts_that_the_data_cannot_support(example):
    table, best = select_components(example[0][:20], [1, 7], random_state=0)
    assert table.status.tolist() == ["converged", "too few rows"]
    assert best.n_components == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weights": [0.5, 0.6]}, "sum to 1"),
        ({"locations": [[0]]}, "locations must have shape"),
        ({"shapes": [[[1]], [[-1]]]}, "Component 1: shape must be positive definite"),
    ],
)
def test_from_parameters_checks_them(change, cause):
    good = {"weights": [0.5, 0.5], "locations": [[0], [1]], "shapes": [[[1]], [[1]]], "alphas": 1}
    with pytest.raises(ValueError, match=cause):
        StableMixture.from_parameters(**good | change)


def test_em_never_imports_pymc():
    script = "import sys, em_sgas; sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_the_choice_of_counts_calls_a_subclasss_own_fit(banknotes):
    class Marked(StableMixture):
        def fit(self, X, y=None, **options):
            super().fit(X, y, **options).mark_ = len(X)
            return self

    ours, theirs = (
        select_components(banknotes[0], [1, 2], estimator=kind(random_state=0))
        for kind in (StableMixture, Marked)
    )
    assert theirs.best.mark_ == 200
    assert_allclose(theirs.table.bic, ours.table.bic)


def test_a_subclass_keeps_its_own_scores_and_options(banknotes, tmp_path):
    class Halved(StableMixture):
        def __init__(self, n_components=1, random_state=0):
            super().__init__(n_components, random_state=random_state)

        def score_samples(self, X):
            return super().score_samples(X) / 2

    X = banknotes[0]
    model = Halved(2).fit(X)
    assert model.score(X) == pytest.approx(model.log_likelihood_ / 400)
    assert model.aic(X) == pytest.approx(2 * model.n_parameters_ - model.log_likelihood_)
    model.save(tmp_path / "model.json")
    assert Halved.load(tmp_path / "model.json").score(X) == model.score(X)
