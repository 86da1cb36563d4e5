"""Among many clusters, moves are screened on their own rows; and threads change no result."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from comparisons.simulate import example_1, parameters_of
from em_sgas import StableMixture, StableMixtureSEM, select_components
from em_sgas.likelihood import ecme
from em_sgas.mixture.data import standardise
from em_sgas.mixture.estep import joint_log_densities
from em_sgas.mixture.parameters import Constraints
from em_sgas.search import race
from em_sgas.search.local_moves import screened_regroupings
from em_sgas.search.regrouping import parameters_from_labels


@pytest.fixture
def ten_clusters(rng):
    truth = StableMixture.from_parameters(
        weights=rng.dirichlet(np.full(10, 8)),
        locations=5 * rng.standard_normal((10, 8)),
        shapes=[np.eye(8)] * 10,
        alphas=1.6,
    )
    return truth, *truth.sample(1500, rng)


@pytest.fixture
def always_screened(monkeypatch):
    monkeypatch.setattr(race, "_COSTLY", 0)


def test_one_screened_move_mends_two_merged_and_two_split_clusters(ten_clusters, rng):
    _, X, labels = ten_clusters
    wrong = np.select([labels == 0, labels == 2], [1, 3], labels)
    for freed, halved in ((0, 4), (2, 5)):
        wrong[(labels == halved) & (X[:, 0] > np.median(X[labels == halved, 0]))] = freed
    free = Constraints.from_options(10, "full", "free")
    data = standardise(X, np.ones(len(X)), free, [""] * 8)
    start = ecme.first_state(data, free, parameters_from_labels(data, free, data.points, wrong))
    stuck = ecme.Climber(data, free).run(start, 3).parameters

    def ari(mixture):
        return adjusted_rand_score(labels, joint_log_densities(data.points, mixture).argmax(axis=0))

    sound = np.zeros(10, bool)
    moves, is_clear = screened_regroupings(data, free, data.points, stuck, sound, 1, rng)
    assert not is_clear
    assert screened_regroupings(data, free, data.points, max(moves, key=ari), sound, 1, rng)[1]
    assert len(moves) <= 5
    assert ari(stuck) < 0.85
    assert max(map(ari, moves)) > 0.97


def test_a_move_leaves_other_clusters_their_fixed_alphas(ten_clusters, rng):
    _, X, labels = ten_clusters
    fixed = Constraints.from_options(10, "full", np.linspace(1.1, 2, 10))
    data = standardise(X, np.ones(len(X)), fixed, [""] * 8)
    before = parameters_from_labels(data, fixed, data.points, labels)
    moves, _ = screened_regroupings(data, fixed, data.points, before, np.zeros(10, bool), 1, rng)
    for move in moves:
        assert_array_equal(move.alphas, before.alphas)
        assert (move.locations == before.locations).all(axis=1).sum() >= 7
        assert move.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [{}, {"covariance_type": "auto"}, {"covariance_type": "tied", "alpha": "shared"}],
    ids=str,
)
def test_the_screened_search_is_as_likely_as_a_guided_fit(options, ten_clusters, always_screened):
    truth, X, _ = ten_clusters
    guided = StableMixture(10, init=parameters_of(truth), **options).fit(X)
    found = StableMixture(10, random_state=0, **options).fit(X)
    assert found.log_likelihood_ > guided.log_likelihood_ - 0.01


def test_it_takes_gaps_labels_and_threads(ten_clusters, always_screened, rng):
    truth, X, labels = ten_clusters
    X[rng.random(len(X)) < 0.2, 3] = np.nan
    known = np.where((np.arange(len(X)) % 50 == 0) & (labels < 3), labels, -1)
    one, two = (
        StableMixture(10, random_state=0, n_jobs=n_jobs).fit(X, known_labels=known)
        for n_jobs in (1, 2)
    )
    assert_array_equal(one.shapes_, two.shapes_)
    assert adjusted_rand_score(truth.predict(X), one.predict(X)) > 0.98


@pytest.mark.parametrize(
    "estimator",
    [StableMixture(covariance_type="auto"), StableMixture(), StableMixtureSEM()],
    ids=str,
)
def test_a_choice_is_the_same_on_any_number_of_threads(estimator, rng, capsys):
    X = example_1().sample(300, rng)[0]
    one, three = (
        select_components(
            X, range(1, 5), estimator=estimator, random_state=0, n_jobs=n, verbose=n > 1
        )
        for n in (1, 3)
    )
    pd.testing.assert_frame_equal(one.table, three.table, check_exact=True)
    assert_array_equal(one.best.shapes_, three.best.shapes_)
    (shown,) = capsys.readouterr().err.splitlines()
    assert "4/4" in shown

    alone = clone(estimator).set_params(n_components=one.best.n_components, random_state=0).fit(X)
    assert_array_equal(one.best.shapes_, alone.shapes_)


def test_a_generator_gives_the_same_choice_on_any_number_of_threads(rng):
    X = rng.standard_normal((150, 3))
    one, three = (
        select_components(X, range(3, 6), random_state=np.random.default_rng(1), n_jobs=n).table
        for n in (1, 3)
    )
    pd.testing.assert_frame_equal(one, three, check_exact=True)


@pytest.mark.parametrize("form", ["full", "auto"])
def test_steps_in_a_kernel_are_those_that_threads_make(form, rng, monkeypatch):
    X = example_1().sample(300, rng)[0].round(1)
    constraints = Constraints.from_options(3, form, "free")
    data = standardise(X, np.ones(300), constraints, ["", ""]).blurred()
    start = parameters_from_labels(data, constraints, data.points, np.arange(300) % 3)
    state = ecme.first_state(data, constraints, start)
    at_once = ecme.Climber(data, constraints).run(state, 10)
    monkeypatch.setattr(ecme, "CHUNK", 0)
    for _ in range(10):
        state = ecme.ecme_step(data, constraints, state)
    assert_allclose(at_once.parameters.chols, state.parameters.chols, rtol=1e-12)
