import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import az
from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.model.priors import Priors, resolve
from bayes_sgas.model.state import ComponentParameters
from bayes_sgas.model.target import Target
from bayes_sgas.model.unconstrained import to_point
from bayes_sgas.moves import tuning
from bayes_sgas.moves.schedule import Schedule
from bayes_sgas.sampling import starts
from comparisons.simulate import example_1
from comparisons.studies.convergence import separated_clusters
from em_sgas.mixture.data import standardise
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.gaps import NO_LABELS
from em_sgas.mixture.parameters import Constraints

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def quick(n_components, **options):
    settings = {"draws": 200, "tune": 300, "chains": 2, "random_state": 0}
    options = {"covariance_type": "full"} | options
    return BayesianStableMixture(n_components, **settings | options)


@pytest.fixture
def three_alike(rng):
    """Two components can share out three equal blobs in a row in two equal ways."""
    blob = rng.standard_normal((20, 2))
    return np.vstack([np.vstack([blob, -blob]) + np.array([shift, 0]) for shift in (-15, 0, 15)])


def test_every_chain_shares_its_time_between_equal_modes_and_the_means_are_doubted(three_alike):
    with pytest.warns(UserWarning, match="blend several modes"):
        model = quick(2, alpha=2).fit(three_alike)
    weights, locations = (model.idata_.posterior[name].values for name in ("weights", "locations"))
    is_left_alone = (np.sign(locations[..., 0]) * weights).sum(axis=2) > 0
    assert len(model.modes_) == 1
    assert (np.count_nonzero(np.diff(is_left_alone), axis=1) > 10).all()
    assert abs(is_left_alone.mean() - 0.5) < 4 * az.mcse(is_left_alone.astype(float))


def test_modes_that_no_chain_crosses_are_named_with_their_shares(three_alike):
    with pytest.warns(ConvergenceWarning) as caught:
        model = quick(2, alpha=2, sampler="nuts", chains=4, draws=100, tune=100).fit(three_alike)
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
    # A far row or two can be a cluster of their own with real probability, so they are not counted.
    assert ((model.idata_.sample_stats["rows"] > 3).sum("component").median("draw") == 4).all()


def test_a_far_row_that_is_a_cluster_of_its_own_merges_back(rng):
    X = rng.standard_t(6, (100, 15))
    priors = resolve(
        Priors(
            weight_concentration=0.01, location_mean=0, location_sd=5, shape_scale=1, shape_floor=0
        ),
        Priors(),
        15,
    )
    components = ComponentParameters(
        np.log([0.99, 0.01]),
        np.array([np.zeros(15), X[0]]),
        np.array([np.eye(15)] * 2),
        np.array([1.7, 0.35]),
    )
    target = Target.of(X, NO_LABELS, priors, Constraints.from_options(2, "full", "free"))
    schedule = Schedule(Chain(target, to_point(components, priors), rng), True)
    assert schedule.advance(25, 1, False)[1].min() > 0  # the sweep alone cannot leave
    schedule.launch_rate = 2
    assert min(schedule.advance(1, 1, False)[1].min() for _ in range(50)) == 0


def test_no_split_merge_empties_a_given_component_or_enters_the_spike_of_tied_rows():
    X, species = load_iris(return_X_y=True)
    with pytest.warns(UserWarning, match="fewer clusters"):
        model = quick(3, chains=1, tune=1000).fit(X)
    assert adjusted_rand_score(species, model.predict(X)) > 0.85
    assert model.alphas_.min() > 1.5


def test_no_chain_of_an_unknown_count_starts_on_a_pile():
    X = np.random.default_rng(2).standard_normal((300, 2))
    X[:, 0] = np.minimum(X[:, 0], 1.3)
    constraints = Constraints.from_options(10, "full", "free")
    data = standardise(X, np.ones(300), constraints, ["a", "b"])
    modes = starts._modes_of_several_sizes(data, constraints, 4, np.random.default_rng(0))
    assert len(modes) > 1
    for mode in modes:
        labels = joint_log_densities(data.points, mode).argmax(axis=0)
        held = np.bincount(labels, X[:, 0] == 1.3)
        assert not np.any((held > 6) & (held > 0.9 * np.bincount(labels)))


def test_hamiltonian_steps_speed_up_overlapping_clusters(monkeypatch, rng):
    X = example_1(1.9, separation=0.55).sample(1500, rng)[0]
    monkeypatch.setattr(tuning, "_FULL_RATE_ROWS", 0)

    def least_ess():
        return quick(3, tune=600, draws=400).fit(X).diagnostics_.ess_bulk

    with_steps = least_ess()
    monkeypatch.setattr(tuning, "is_slow", lambda *_: False)
    assert with_steps > 2 * least_ess()


@pytest.mark.filterwarnings("ignore:The posterior means")
def test_chains_that_split_and_merge_give_the_same_draws_on_any_number_of_cores(three_alike):
    one, two = (quick(2, draws=20, n_jobs=jobs).fit(three_alike) for jobs in (1, 2))
    np.testing.assert_array_equal(one.idata_.posterior["alphas"], two.idata_.posterior["alphas"])
