import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.metrics import adjusted_rand_score, mutual_info_score

from bayes_sgas import BayesianStableMixture, partitions
from bayes_sgas.partitions import co_clustering, credible_ball
from bayes_sgas.plots import plot_co_clustering
from bayes_sgas.posterior.label_draws import held_labels
from bayes_sgas.posterior.variation import distances_from, least_expected
from comparisons.simulate import example_1
from comparisons.studies.calibration import COUNTED
from comparisons.studies.count_check import ROWS, enumerated_labellings, posterior_means
from em_sgas import StableMixture, cluster_stability, describe_clusters

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def variation(a, b):
    shared = mutual_info_score(a, a) + mutual_info_score(b, b) - 2 * mutual_info_score(a, b)
    return shared / np.log(2)


def every_partition(size):
    found = [[0]]
    for _ in range(size - 1):
        found = [[*labels, j] for labels in found for j in range(max(labels) + 2)]
    return np.array(found)


def test_the_summaries_of_four_rows_are_those_of_every_labelling(rng):
    case, draws = COUNTED["full"], 4000
    labellings, masses = enumerated_labellings(ROWS, case, 10_000, rng)
    model = BayesianStableMixture(
        "auto",
        covariance_type="full",
        draws=draws,
        tune=400,
        chains=1,
        sweeps=3,
        priors=case.priors,
        max_components=case.components,
        random_state=0,
    ).fit(ROWS)
    size = min(model.diagnostics_.ess_bulk, draws)

    is_together = (labellings[:, :, None] == labellings[:, None]).reshape(len(labellings), -1)
    exact, error = posterior_means(masses, is_together)
    error = np.hypot(error, np.sqrt(abs(exact * (1 - exact)) / size))
    assert np.all(abs(co_clustering(model).to_numpy().ravel() - exact) <= 4 * error + 1e-7)

    candidates, ball = every_partition(4), credible_ball(model, 0.8)
    distances = np.array([[variation(z, each) for each in candidates] for z in labellings])
    losses, errors = posterior_means(masses, distances)
    best = losses.argmin()
    assert variation(ball.partitions.estimate, candidates[best]) < 1e-12
    error = np.hypot(errors[best], 1 / np.sqrt(size))  # the distances lie within 2 bits
    assert abs(ball.expected_distance - losses[best]) < 4 * error
    radii = ball.radius + np.array([-1e-9, 1e-9])
    (short, enough), errors = posterior_means(masses, distances[:, best, None] <= radii)
    error = np.hypot(errors.max(), np.sqrt(0.8 * 0.2 / size))
    assert short - 4 * error < 0.8 < enough + 4 * error
    assert variation(*ball.partitions[["estimate", "farthest"]].T.values) == pytest.approx(
        ball.radius
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_search_finds_the_least_of_all_partitions(seed):
    rng = np.random.default_rng(seed)
    draws = np.array([rng.choice(3, 40, p=p) for p in rng.dirichlet([0.4] * 3, 7)], np.int16)
    found = distances_from(labels := least_expected(draws), draws)
    assert_allclose(found[:5], [variation(labels, z) for z in draws.T[:5]], atol=1e-12)
    least = min(distances_from(each, draws).mean() for each in every_partition(7))
    assert found.mean() == pytest.approx(least)


def test_labels_that_must_fill_each_component_have_their_conditional_law(rng):
    shares = rng.dirichlet([6, 3, 0.3], 5).T
    allowed = [z for z in itertools.product(range(3), repeat=5) if len(set(z)) == 3]
    masses = np.array([shares[z, range(5)].prod() for z in allowed])
    drawn = [allowed.index(tuple(held_labels(shares, 1, rng))) for _ in range(3000)]
    counts, expected = np.bincount(drawn, minlength=len(allowed)), 3000 * masses / masses.sum()
    bins = np.where(expected > 5, np.arange(len(allowed)), -1)
    pooled = [[each[bins == b].sum() for b in set(bins)] for each in (counts, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-3


@pytest.fixture(scope="module")
def fitted():
    X, groups = example_1((1.9, 1.9, 2), separation=8).sample(90, 0)
    X[::7, 0], X[3] = np.nan, np.nan
    known = np.where(np.arange(90) >= 70, groups, -1)
    options = {"draws": 150, "tune": 100, "chains": 2, "random_state": 0}
    return (
        BayesianStableMixture(3, covariance_type="full", **options).fit(X, known_labels=known),
        X,
        groups,
        known,
    )


def test_gaps_and_labels_keep_the_rows_in_their_places(fitted):
    model, X, groups, known = fitted
    together, estimate = co_clustering(model), credible_ball(model).partitions.estimate
    assert estimate.index.tolist() == together.index.tolist() == [0, 1, 2, *range(4, 90)]
    assert_array_equal(together.loc[70:, 70:], groups[70:, None] == groups[70:])
    assert_array_equal(co_clustering(model, [50, 7]), together.loc[[50, 7], [50, 7]])
    whole = np.flatnonzero(~np.isnan(X).any(axis=1))
    assert adjusted_rand_score(groups[whole], estimate[whole]) == 1
    assert plot_co_clustering(model, Figure().subplots()).images[0].get_array().shape == (89, 89)
    assert describe_clusters(model, X)["size"].sum() == 89
    stability = cluster_stability(model, X, 0, n_subsamples=2, known_labels=known)
    assert set(stability.verdict) == {"stable"}


def test_bad_requests_name_their_cause(fitted, monkeypatch):
    with pytest.raises(ValueError, match="Row 3 is not among"):
        co_clustering(fitted[0], [2, 3])
    with pytest.raises(TypeError, match="not StableMixture"):
        credible_ball(StableMixture(covariance_type="full"))
    monkeypatch.setattr(partitions, "_MOST_ROWS", 50)
    with pytest.raises(ValueError, match="89 rows is too large"):
        co_clustering(fitted[0])
