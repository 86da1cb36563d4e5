import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from comparisons.simulate import example_1
from em_sgas.density import radial_density
from em_sgas.likelihood.ecme import ecme_step, evaluate
from em_sgas.likelihood.parameterisation import LocalParameterisation
from em_sgas.mixture.data import Data, standardise
from em_sgas.mixture.estep import Sums, expectation
from em_sgas.mixture.parameters import Constraints, Parameters


def problem(rng, n, dim, covariance_type="full", alpha="free"):
    truth = example_1((0.7, 1.5, 1.995), dim=dim)
    constraints = Constraints.from_options(3, covariance_type, alpha)
    data = standardise(truth.sample(n, rng)[0], rng.uniform(0.5, 3, n), constraints, [""] * dim)
    return data, constraints, constraints.impose(data.to_standard_units(truth._parameters))


def plain_sums(data, parameters):
    """The NumPy twin of the fused kernel."""
    weights, locations, chols, alphas = parameters
    z = np.linalg.solve(chols, (data.points - locations[:, None]).mT).mT
    delta = (z**2).sum(axis=2)
    terms = [radial_density(*pair, data.dim) for pair in zip(delta, alphas, strict=True)]
    logpdf, u, _, score = np.array(terms).swapaxes(0, 1)
    joint = logpdf + (np.log(weights) - np.linalg.slogdet(chols)[1])[:, None]
    r = special.softmax(joint, axis=0) * data.row_weights
    return Sums(
        special.logsumexp(joint, axis=0) @ data.row_weights,
        r.sum(1),
        (r * u).sum(1),
        np.einsum("kn,knd->kd", r * u, z),
        np.einsum("kn,knd,kne->kde", r * u, z, z),
        (r * score).sum(1),
        (r * score**2).sum(1),
        (r * (u * delta) ** 2).sum(1),
    )


@pytest.mark.parametrize(("n", "dim"), [(40, 2), (700, 7), (70_000, 2)])
def test_kernel_matches_its_numpy_twin(n, dim, rng):
    data, _, parameters = problem(rng, n, dim)
    for tuned, plain in zip(
        expectation(data, parameters), plain_sums(data, parameters), strict=True
    ):
        assert_allclose(tuned, plain, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("n", [31, 257, 1000])
def test_rows_that_are_sifted_out_change_no_sum(n, rng):
    parameters = Parameters(
        np.full(5, 0.2),
        9 * rng.standard_normal((5, 21)),
        np.tile(np.eye(21), (5, 1, 1)),
        np.full(5, 1.7),
    )
    points = parameters.locations[np.arange(n) % 5] + rng.standard_normal((n, 21))
    data = Data(points, rng.uniform(0.5, 3, n), 1.0, *np.zeros((3, 21)))
    for tuned, plain in zip(
        expectation(data, parameters), plain_sums(data, parameters), strict=True
    ):
        assert_allclose(tuned, plain, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("alpha", ["free", "shared", 1.4])
@pytest.mark.parametrize("covariance_type", ["full", "tied", "diag", "spherical"])
class TestEveryModel:
    @pytest.mark.parametrize("step", [0, 0.3])
    def test_gradient_matches_differences(self, covariance_type, alpha, step, rng):
        data, constraints, parameters = problem(rng, 300, 3, covariance_type, alpha)
        data = data._replace(steps=np.full(3, step)).blurred()
        local = LocalParameterisation(parameters, constraints, 300)
        assert len(local.units) == constraints.n_parameters(3)

        def value(at):
            return expectation(data, local.parameters(at)).log_likelihood

        at = rng.standard_normal(len(local.units))
        mixture = local.parameters(at)
        differences = [(value(at + h) - value(at - h)) / 2e-4 for h in 1e-4 * np.eye(len(at))]
        gradient = local.gradient(at, mixture, expectation(data, mixture))
        assert_allclose(gradient, differences, atol=1e-5)

    def test_each_ecme_step_gains(self, covariance_type, alpha, rng):
        data, constraints, parameters = problem(rng, 300, 3, covariance_type, alpha)
        state = evaluate(data, parameters._replace(locations=parameters.locations + 1))
        for _ in range(8):
            before, state = state, ecme_step(data, constraints, state)
            assert state.log_likelihood > before.log_likelihood
