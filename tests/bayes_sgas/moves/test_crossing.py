import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from bayes_sgas import BayesianStableMixture
from bayes_sgas.gibbs.walker import Walker
from bayes_sgas.model.priors import Priors, resolve
from bayes_sgas.model.state import Chain
from bayes_sgas.model.unconstrained import to_point
from bayes_sgas.moves import tuning
from bayes_sgas.moves.schedule import Schedule
from comparisons.simulate import example_1
from comparisons.studies.convergence import separated_clusters
from em_sgas.mixture.gaps import NO_LABELS

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def quick(n_components, **options):
    settings = {"draws": 200, "tune": 300, "chains": 2, "random_state": 0}
    return BayesianStableMixture(n_components, **settings | options)


@pytest.fixture
def three_alike(rng):
    """Two components must share out three equal blobs, which they can do in three equal ways."""
    blob = rng.standard_normal((40, 2)) + np.array([0, 15])
    angles = np.arange(3) * 2 * np.pi / 3
    return np.vstack([blob @ [[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles])


def test_every_chain_visits_three_equal_modes_and_the_means_are_doubted(three_alike):
    with pytest.warns(UserWarning, match="blend several modes"):
        model = quick(
            2, alpha=2, priors=Priors(location_mean=0, location_sd=50, shape_scale=10)
        ).fit(three_alike)
    posterior = model.idata_.posterior
    lighter = posterior["locations"].isel(component=posterior["weights"].argmin("component")).values
    alone = (lighter @ three_alike[::40].T).argmax(axis=2)
    assert len(model.modes_) == 1
    for chain in alone:
        assert set(chain) == {0, 1, 2}
        assert np.count_nonzero(np.diff(chain)) > 10


def test_modes_that_no_chain_crosses_are_named_with_their_shares(three_alike):
    with pytest.warns(ConvergenceWarning) as caught:
        model = quick(2, sampler="nuts", chains=4, draws=100, tune=100).fit(three_alike)
    modes = model.modes_
    assert len(modes) > 1
    assert sorted(modes.chains.sum()) == [0, 1, 2, 3]
    assert modes.share.tolist() == [len(chains) / 4 for chains in modes.chains]
    message = next(str(w.message) for w in caught if "none of them crosses" in str(w.message))
    assert all(f"{mode.share:.0%} (chains {mode.chains})" in message for mode in modes.itertuples())
    assert not model.converged_
    with pytest.warns(ConvergenceWarning, match="describe none of them"):
        model.summary()


@pytest.mark.parametrize(("dim", "shapes"), [(10, "full"), (20, "auto")])
def test_the_count_is_found_from_one_cluster_and_from_ten(dim, shapes, rng):
    X = separated_clusters(dim, rng).sample(300, rng)[0]
    first = quick("auto", covariance_type=shapes, chains=3, tune=0, draws=1).fit(X)
    assert np.ptp(first.idata_.posterior["n_clusters"].values) >= 4  # the chains do start apart
    model = quick("auto", covariance_type=shapes, chains=3, tune=140, draws=30).fit(X)
    assert np.median(model.idata_.posterior["n_clusters"], axis=1).tolist() == [4, 4, 4]


def test_a_far_row_that_is_a_cluster_of_its_own_merges_back(rng):
    X = rng.standard_t(6, (100, 15))
    priors = resolve(
        Priors(
            weight_concentration=0.01, location_mean=0, location_sd=5, shape_scale=1, shape_floor=0
        ),
        Priors(),
        15,
    )
    chain = Chain(
        np.log([0.99, 0.01]),
        np.array([np.zeros(15), X[0]]),
        np.array([np.eye(15)] * 2),
        np.array([1.7, 0.35]),
    )
    schedule = Schedule(Walker(X, NO_LABELS, priors, None, to_point(chain, priors), rng), True)
    assert schedule.advance(25, 1, False)[1].min() > 0  # the sweep alone cannot leave
    schedule.launches = 2
    assert min(schedule.advance(1, 1, False)[1].min() for _ in range(50)) == 0


def test_no_jump_empties_a_given_component_or_enters_the_spike_of_tied_rows():
    X, species = load_iris(return_X_y=True)
    model = quick(3, chains=1, tune=1000).fit(X)
    assert adjusted_rand_score(species, model.predict(X)) > 0.85
    assert model.alphas_.min() > 1.5


def test_no_chain_of_an_unknown_count_starts_on_a_pile():
    X = np.random.default_rng(2).standard_normal((300, 2))
    X[:, 0] = np.minimum(X[:, 0], 1.3)
    with pytest.warns(ConvergenceWarning) as caught:
        quick("auto", chains=4, tune=0, draws=8).fit(X)
    assert not any("tied" in str(warning.message) for warning in caught)


def test_steps_along_the_ridge_speed_up_overlapping_clusters(monkeypatch, rng):
    X = example_1(1.9, separation=0.55).sample(1500, rng)[0]
    monkeypatch.setattr(tuning, "_JUMP_ROWS", 0)

    def least_ess():
        return quick(3, tune=600, draws=400).fit(X).diagnostics_.ess_bulk

    with_ridge = least_ess()
    monkeypatch.setattr(tuning, "is_slow", lambda states: False)
    assert with_ridge > 2 * least_ess()


def test_chains_that_jump_give_the_same_draws_on_any_number_of_cores(three_alike):
    one, two = (quick(2, draws=20, n_jobs=jobs).fit(three_alike) for jobs in (1, 2))
    np.testing.assert_array_equal(one.idata_.posterior["alphas"], two.idata_.posterior["alphas"])
