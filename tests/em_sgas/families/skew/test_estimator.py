import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning

from comparisons.rivals import RivalMixture
from comparisons.simulate import EXAMPLE_SHAPES, example_1, log_normal_example
from em_sgas import SkewStableMixture, SkewSubGaussianStable, StableMixture, select_components
from em_sgas.families.surface import FamilySurface


def test_it_recovers_alpha_and_the_skew(rng):
    truth = SkewStableMixture.from_parameters(
        weights=[0.5, 0.5],
        locations=[[-6, 0], [5, 2]],
        shapes=EXAMPLE_SHAPES[:2],
        alphas=[1.3, 1.8],
        skews=[[2, 1], [-1, 2.5]],
    )
    model = SkewStableMixture(2, random_state=0).fit(truth.sample(10_000, rng)[0])
    assert_allclose(model.alphas_, truth.alphas_, atol=0.08)
    assert_allclose(model.skews_, truth.skews_, atol=0.3)
    table = model.summary()
    skews = table[table.index.get_level_values(1).str.startswith("skew")]
    assert (abs(skews.estimate - truth.skews_.ravel()) < 3.5 * skews.std_error).all()


@pytest.mark.parametrize("alphas", [0.8, 1.6, 2])
def test_it_is_never_less_likely_than_the_symmetric_fit(alphas, rng):
    X = example_1(alphas).sample(150, rng)[0]
    skewed, symmetric = (
        e(3, covariance_type="full", random_state=0).fit(X)
        for e in (SkewStableMixture, StableMixture)
    )
    assert skewed.log_likelihood_ >= symmetric.log_likelihood_
    assert skewed.n_parameters_ == symmetric.n_parameters_ + 6


def test_at_alpha_two_it_finds_the_skew_normal_rivals_maximum(rng):
    X = SkewSubGaussianStable(2, [0, 1], EXAMPLE_SHAPES[0], [2, -1]).rvs(500, rng)
    ours, rival = (
        SkewStableMixture(alpha=2).fit(X),
        RivalMixture(family="skew-normal", tol=1e-6).fit(X),
    )
    assert ours.log_likelihood_ == pytest.approx(rival.log_likelihood_, abs=1e-3)
    assert_allclose(ours.skews_, rival.skews_, atol=0.01)


def test_a_cluster_that_ends_at_a_plane_converges_on_the_bound():
    model = SkewStableMixture(3, random_state=0).fit(load_iris().data)
    assert model.converged_
    assert 0 < model.skew_at_bound_.sum() < 3
    assert "at its bound" in model.summary().note[model.skew_at_bound_.argmax(), "skew[x0]"]


def test_bic_counts_log_normal_clusters(rng):
    X, _ = log_normal_example(600, rng)
    choices = [
        select_components(
            X, range(2, 6), estimator=each(covariance_type="full"), random_state=0
        ).best.n_components
        for each in (SkewStableMixture, StableMixture)
    ]
    assert choices[0] == 3 < choices[1]


def test_where_every_skew_collapses_it_keeps_the_symmetric_fit(rng, monkeypatch):
    monkeypatch.setattr(
        FamilySurface, "degenerate", lambda _, state: state.parameters.slants.any(axis=1)
    )
    X = example_1().sample(200, rng)[0]
    with pytest.warns(ConvergenceWarning, match="this is the elliptical fit"):
        model = SkewStableMixture(3, random_state=0).fit(X)
    assert model.log_likelihood_ == pytest.approx(
        StableMixture(3, covariance_type="full", random_state=0).fit(X).log_likelihood_
    )
