import numpy as np
import pytest
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.metrics import adjusted_rand_score

from comparisons import parameter_errors
from comparisons.harness.scorers import label_agreement, paired_aris
from comparisons.simulate import example_1, parameters_of
from em_sgas import StableMixture


@pytest.mark.parametrize("sizes", [(1, 1), (1, 3), (2, 2), (3, 7), (40, 40)])
def test_the_index_is_scikit_learns(sizes, rng):
    first, second = (rng.integers(-1, size - 1, 60) for size in sizes)
    assert label_agreement(first, second) == pytest.approx(adjusted_rand_score(first, second))
    known = np.where(np.arange(60) < 50, first.astype(str), None)
    assert label_agreement(known, second) == pytest.approx(
        adjusted_rand_score(first[:50], second[:50])
    )


def test_the_error_of_a_difference_is_its_spread_over_new_samples(rng):
    def sample():
        labels = rng.integers(3, size=400)
        good = np.where(rng.random(400) < 0.2, rng.integers(3, size=400), labels)
        return labels, {"good": good, "poor": np.where(rng.random(400) < 0.1, 0, good)}

    drawn = (sample() for _ in range(300))
    gaps = [np.subtract(*(adjusted_rand_score(y, p) for p in found.values())) for y, found in drawn]
    errors = [paired_aris(*sample(), rng).ari_std_error.poor for _ in range(10)]
    # The spread has a relative standard error of 4%, and the mean of the errors about as much.
    assert np.mean(errors) == pytest.approx(np.std(gaps, ddof=1), rel=0.17)


def test_errors_are_those_of_the_matched_components(rng):
    truth = example_1(separation=5, weights=(0.5, 0.3, 0.2))
    X, labels = truth.sample(300, rng)
    turned = {name: values[[2, 0, 1]] for name, values in parameters_of(truth).items()}
    model = StableMixture.from_parameters(**turned | {"locations": turned["locations"] + 0.25})
    errors = {name: scorer(model, X, labels) for name, scorer in parameter_errors(truth).items()}
    assert errors == pytest.approx(dict.fromkeys(errors, 0) | {"location_error": 0.25})


def test_only_the_parameters_that_a_method_has_get_errors(rng):
    truth = example_1(2, separation=5)
    X, labels = truth.sample(300, rng)

    def scored(model):
        scorers = parameter_errors(truth).items()
        return [name for name, scorer in scorers if scorer(model.fit(X), X, labels) < 0.5]

    assert scored(KMeans(3, random_state=0)) == ["location_error"]
    assert scored(KMeans(2, random_state=0)) == scored(AgglomerativeClustering(3)) == []
