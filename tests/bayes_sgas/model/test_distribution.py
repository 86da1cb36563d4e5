import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.logprob.utils import ParameterValueError

from bayes_sgas import MvStable
from comparisons.simulate import example_1
from em_sgas import SubGaussianStable

MU, SHAPE = np.array([1.0, -2.0]), np.array([[2.0, 0.6], [0.6, 1.0]])
CHOL = np.linalg.cholesky(SHAPE)

pytestmark = pytest.mark.filterwarnings("error:Numba will use object mode")


def value_of(tensor):
    return tensor.eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("alpha", [0.3, 1.37, 2])
@pytest.mark.parametrize("matrix", [{"chol": CHOL}, {"shape_matrix": SHAPE}])
def test_logp_is_the_shared_density(alpha, matrix, rng):
    points = 5 * rng.standard_normal((4, 3, 2))
    expected = SubGaussianStable(alpha, MU, SHAPE).logpdf(points)
    assert_allclose(value_of(pm.logp(MvStable.dist(alpha, MU, **matrix), points)), expected)
    assert_allclose(
        value_of(pm.logp(MvStable.dist(alpha, MU, **matrix), points[0, 0])), expected[0, 0]
    )


def test_every_parameter_broadcasts(rng):
    alphas, mus = np.array([0.8, 1.4, 2]), rng.standard_normal((4, 1, 2))
    chols, points = CHOL * np.array([1, 2, 3])[:, None, None], rng.standard_normal((5, 1, 1, 2))
    law = MvStable.dist(alphas, mus, chol=chols)
    result = value_of(pm.logp(law, points))
    for i, j in np.ndindex(4, 3):
        single = SubGaussianStable(alphas[j], mus[i, 0], chols[j] @ chols[j].T)
        assert_allclose(result[:, i, j], single.logpdf(points))
    assert value_of(law).shape == (4, 3, 2)
    assert value_of(MvStable.dist(alphas, chol=CHOL, shape=(7, 3, 2))).shape == (7, 3, 2)


def test_gradients_match_differences_in_every_argument(rng):
    def logp(alpha, mu, chol, value):
        return pm.logp(
            MvStable.dist(alpha, mu, chol=pt.specify_shape(pt.tril(chol), (2, 2))), value
        )

    at = [np.array([0.7, 1.5, 1.99]), MU, CHOL, 3 * rng.standard_normal((4, 3, 2))]
    mode = pytensor.compile.get_mode("FAST_COMPILE")  # by its name, it would compile the cost
    pytensor.gradient.verify_grad(logp, at, rng=rng, eps=1e-6, mode=mode)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_draws_have_the_characteristic_function(mode, rng):
    alphas = np.array([0.3, 1.3, 2])
    law = MvStable.dist(alphas, MU, chol=CHOL, size=(20_000, 3))
    first, second = pm.draw(law, 2, random_seed=0, mode=mode)
    assert (first != second).all()
    for t in rng.standard_normal((4, 2)) / 2:
        waves = np.exp(1j * first @ t)
        expected = np.exp(1j * MU @ t - (t @ SHAPE @ t / 2) ** (alphas / 2))
        assert (abs(waves.mean(axis=0) - expected) < 4 * waves.std(axis=0) / np.sqrt(20_000)).all()


def test_latent_with_dims_starts_at_its_location():
    with pm.Model(coords={"unit": range(3), "axis": ["x", "y"]}) as model:
        chol = pm.Data("chol", CHOL)
        MvStable("z", alpha=1.5, mu=MU, chol=chol, dims=("unit", "axis"))
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        point = model.initial_point()
        assert_allclose(point["z"], np.tile(MU, (3, 1)))
        slope = model.compile_dlogp()({"z": point["z"] + 1})
    weight = SubGaussianStable(1.5, MU, SHAPE).precision_weight(MU + 1)
    assert_allclose(slope, np.tile(-weight * np.linalg.solve(SHAPE, [1, 1]), 3))


@pytest.mark.parametrize("is_batched", [True, False])
def test_inside_a_mixture(is_batched, example):
    truth, X = example_1(), example[0]
    parts = truth.alphas_, truth.locations_, truth.shapes_
    components = [MvStable.dist(a, m, shape_matrix=s) for a, m, s in zip(*parts, strict=True)]
    if is_batched:
        components = MvStable.dist(*parts[:2], shape_matrix=parts[2])
    law = pm.Mixture.dist(truth.weights_, components, shape=X.shape)
    assert_allclose(value_of(pm.logp(law, X)), truth.score_samples(X))
    assert value_of(law).shape == X.shape


def test_parameters_are_checked():
    alpha, chol = pt.scalar(), pt.matrix(shape=(2, 2))
    logp = pytensor.function(
        [alpha, chol], pm.logp(MvStable.dist(alpha, chol=chol), MU), mode="FAST_COMPILE"
    )
    for arguments in [(2.1, CHOL), (0.2, CHOL), (1.5, -CHOL)]:
        with pytest.raises(ParameterValueError), np.errstate(invalid="ignore"):
            logp(*arguments)
    with pytest.raises(ValueError, match="exactly one"):
        MvStable.dist(1.5)
    with pytest.raises(ValueError, match="mu of length d"):
        MvStable.dist(1.5, np.zeros(3), chol=CHOL)


def test_an_upper_cholesky_factor_is_refused():
    upper = np.linalg.cholesky([[1, 0.8], [0.8, 1]]).T
    for chol in (upper, [np.eye(2), upper]):
        with pytest.raises(ValueError, match="upper one"):
            MvStable.dist(1.5, [0, 0], chol=chol)
    law = MvStable.dist(1.5, [0, 0], chol=pytensor.shared(upper, shape=(2, 2)))
    for graph in (law, pm.logp(law, [1, 1])):
        with pytest.raises(AssertionError, match="upper one"):
            graph.eval(mode="FAST_COMPILE")
    with pytest.warns(UserWarning, match="shape_matrix"):
        MvStable.dist(1.5, [0, 0], chol=[[1, 0.8], [0.8, 1]])


def test_it_serves_a_model_in_single_precision():
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        rows = np.array([[0.5, -1], [3, 2]], np.float32)
        MvStable(
            "y", pm.Uniform("alpha", 1, 2), pm.Normal("mu", shape=2), chol=np.eye(2), observed=rows
        )
        point = model.initial_point()
        value = model.compile_logp([model["y"]], mode="FAST_COMPILE")(point)
        slopes = model.compile_dlogp(mode="FAST_COMPILE")(point)
    assert value == pytest.approx(SubGaussianStable(1.5, [0, 0]).logpdf(rows).sum(), rel=1e-5)
    assert np.isfinite(slopes).all()
