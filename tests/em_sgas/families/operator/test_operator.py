import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from comparisons.simulate import example_1
from em_sgas import OperatorStableMixture, StableMixture, UnidentifiedAxesWarning

AXES = np.array([[[2, -0.5], [0.7, 1]], [[0.2, 1.5], [1, 0.9]]])


def truth(alphas=((1.1, 1.8), (1.4, 1.9)), axes=AXES):
    return OperatorStableMixture.from_parameters(
        weights=[0.5, 0.5], locations=[[-6, 0], [5, 2]], axes=axes, alphas=alphas
    )


def test_the_density_is_a_product_of_a_cauchy_and_a_normal(rng):
    law = truth([1, 2]).components_[0]
    sources = rng.standard_normal((50, 2)) * [1e3, 3]
    expected = stats.cauchy(scale=0.5**0.5).logpdf(sources[:, 0]) + stats.norm.logpdf(sources[:, 1])
    found = law.logpdf(law.loc + sources @ AXES[0].T)
    assert_allclose(found, expected - np.log(np.linalg.det(AXES[0])), rtol=0, atol=1e-7)


def test_draws_have_the_characteristic_function_and_uniform_scores(rng):
    law = truth().components_[0]
    draws, frequencies = law.rvs(40_000, rng), 0.5 * rng.standard_normal((10, 2))
    expected = np.exp(-(((frequencies @ AXES[0]) ** 2 / 2) ** (law.alphas / 2)).sum(axis=1))
    waves = np.cos((draws - law.loc) @ frequencies.T)
    assert (abs(waves.mean(axis=0) - expected) < 3.5 * stats.sem(waves)).all()
    assert stats.kstest(law.tail_probability(draws), "uniform").pvalue > 1e-3


def test_it_recovers_the_axes_in_their_order_and_sign(rng):
    model = OperatorStableMixture(2, random_state=0).fit(truth().sample(10_000, rng)[0])
    assert_allclose(model.alphas_, truth().alphas_, atol=0.1)
    assert_allclose(model.axes_, AXES, atol=0.15)
    assert not model.unidentified_axes_.any()
    errors = model.summary().std_error.filter(like="alpha").to_numpy()
    assert (abs(model.alphas_ - truth().alphas_).ravel() < 3.5 * errors).all()


def test_it_finds_five_axes(rng):
    alphas, axes = np.linspace(0.8, 1.8, 5), rng.standard_normal((1, 5, 5))
    law = OperatorStableMixture.from_parameters(
        weights=[1], locations=np.zeros((1, 5)), axes=axes, alphas=alphas
    )
    model = OperatorStableMixture(random_state=0).fit(law.sample(5000, rng)[0])
    assert_allclose(model.alphas_[0], alphas, atol=0.1)
    assert_allclose(abs(np.linalg.solve(axes[0], model.axes_[0]).diagonal()), 1, atol=0.1)


def test_columns_as_axes_are_separate_fits_of_each_column(rng):
    X = truth(axes=[np.diag([3, 0.1])] * 2).components_[0].rvs(500, rng)[:, ::-1]
    model = OperatorStableMixture(axes="columns").fit(X)
    apart = [StableMixture(covariance_type="full").fit(column[:, None]) for column in X.T]
    assert_allclose(model.alphas_[0], [each.alphas_[0] for each in apart], atol=1e-4)
    assert model.bic(X) == pytest.approx(
        sum(e.bic(c[:, None]) for e, c in zip(apart, X.T, strict=True))
    )
    errors = [each.summary().std_error[0, "alpha"] for each in apart]
    assert_allclose(model.summary().std_error.filter(like="alpha"), errors, rtol=1e-3)


def test_normal_axes_are_reported_and_the_rest_keep_their_errors(rng):
    axes = rng.standard_normal((1, 3, 3))
    law = OperatorStableMixture.from_parameters(
        weights=[1], locations=[[0, 0, 0]], axes=axes, alphas=[1.3, 2, 2]
    )
    with pytest.warns(UnidentifiedAxesWarning, match="not identified"):
        model = OperatorStableMixture(random_state=0).fit(law.sample(1000, rng)[0])
    assert model.converged_
    assert_array_equal(model.unidentified_axes_, [[False, True, True]])
    table = model.summary().loc[0]
    assert table.note["axis[2, x0]"] == "not identified"
    assert 0 < table.std_error["axis[0, x0]"] < 0.2


def test_bic_tells_the_two_families_apart(rng):
    def gain(X):
        fits = (each(2, random_state=0).fit(X) for each in (StableMixture, OperatorStableMixture))
        return np.subtract(*(fit.bic(X) for fit in fits))

    assert gain(truth().sample(1000, rng)[0]) > 10
    X, labels = example_1(separation=2).sample(1500, rng)
    assert gain(X[labels < 2]) < -10


def test_singular_axes_are_refused():
    with pytest.raises(ValueError, match="linearly independent"):
        truth(axes=np.ones((2, 2, 2)))
    with pytest.raises(ValueError, match="axes must be one of"):
        OperatorStableMixture(axes="principal").fit(np.eye(9, 2))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_axis_through_a_few_rows_is_no_sound_fit(rng):
    fits = [
        OperatorStableMixture(random_state=0).fit(rng.standard_normal((50, 8))) for _ in range(6)
    ]
    assert any(fit.degenerate_.any() for fit in fits)
    assert all(fit.alphas_.min() > 0.7 for fit in fits if not fit.degenerate_.any())


@pytest.mark.parametrize("alphas", [(0.4, 0.9), (0.95, 1.5)])
def test_truly_small_alphas_are_no_spikes(alphas, rng):
    model = OperatorStableMixture(random_state=0).fit(truth(alphas).components_[0].rvs(2000, rng))
    assert model.converged_
    assert_allclose(model.alphas_[0], alphas, atol=0.1)
