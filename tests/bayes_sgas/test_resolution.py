import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln, multigammaln, softmax
from sklearn.metrics import adjusted_rand_score

from bayes_sgas import BayesianStableMixture
from bayes_sgas.compat import az
from bayes_sgas.gibbs.allocation import reallocate
from bayes_sgas.gibbs.chain import Chain
from bayes_sgas.model.priors import Priors, resolve
from bayes_sgas.model.state import Allocation, ComponentParameters
from bayes_sgas.model.target import Target
from bayes_sgas.moves.latents import Latents, restore
from bayes_sgas.moves.schedule import Schedule
from em_sgas import DerivedColumnWarning
from em_sgas.compiling.signals import watching
from em_sgas.mixture.gaps import NO_LABELS
from em_sgas.mixture.parameters import Constraints
from tests.em_sgas.columns.tables import stable_noise, with_zeros
from tests.em_sgas.columns.test_resolution import padded_log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

NOISE = np.array([1.0, 0.4])
FIRM = Priors(
    weight_concentration=2, location_mean=0, location_sd=2, shape_scale=1, shape_floor=0, shape_df=4
)


def quick(count, **options):
    settings = {"draws": 200, "tune": 200, "chains": 2, "random_state": 0}
    options = {"covariance_type": "full"} | options
    return BayesianStableMixture(count, **settings | options)


def assert_same_means(first, second):
    for one, other in zip(first, second, strict=True):
        assert abs(one.mean() - other.mean()) < 4 * np.hypot(az.mcse(one), az.mcse(other))


@pytest.mark.parametrize("has_gaps", [False, True])
def test_gibbs_and_nuts_sample_the_same_padded_likelihood(has_gaps, rng):
    X = stable_noise(rng, 120, 2, 1.2)
    X[np.arange(60 * has_gaps), rng.integers(2, size=60 * has_gaps)] = np.nan

    def quantities(**options):
        posterior = quick(1, draws=1500, **options).fit(X).idata_.posterior
        shapes = np.log(np.einsum("cdkjj->jcd", posterior["shapes"].values))
        return [*shapes, posterior["alphas"].values[..., 0]]

    gibbs, nuts = (quantities(sampler=s, resolution=NOISE) for s in ("gibbs", "nuts"))
    assert_same_means(gibbs, nuts)
    assert gibbs[0].mean() > quantities()[0].mean() + 0.5


@pytest.mark.filterwarnings("ignore:The data would rather")
def test_the_pymc_model_has_the_stated_likelihood_also_after_saving(rng, tmp_path):
    X = stable_noise(rng, 40, 2, 1.5)
    quick(2, resolution=NOISE, draws=10, tune=10).fit(X).save(tmp_path / "model.nc")
    fitted = BayesianStableMixture.load(tmp_path / "model.nc")
    assert_allclose(fitted.resolution_, NOISE)
    model, names = fitted.model_, ("weights", "locations", "shapes", "alphas")
    outputs = [*model.replace_rvs_by_values([model[n] for n in names]), model.observedlogp]
    evaluate = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    *parameters, value = evaluate(model.initial_point())
    assert value == pytest.approx(padded_log_likelihood(X, *parameters, NOISE))


def test_labels_with_the_shapes_integrated_out_match_an_enumeration(rng):
    X, locations = rng.normal(size=(5, 2)) * 0.5, np.array([[-0.3, 0], [0.4, 0.2]])
    priors, scales = resolve(FIRM, Priors(), 2), np.array([[0.3, 1.0], [2.0, 0.5]])
    target = Target.of(X, NO_LABELS, priors, Constraints.from_options(2, "full", 2), NOISE)

    def log_probability(labels):
        result = 0.0
        for j in range(2):
            offsets, half = X[labels == j] - locations[j], (5 + np.sum(labels == j)) / 2
            scatter = offsets.T @ offsets + np.diag(scales[j] + len(offsets) * NOISE**2)
            result += gammaln(len(offsets) + 2) + multigammaln(half, 2)
            result -= half * np.linalg.slogdet(scatter)[1]
        return result

    every = np.array([*itertools.product((0, 1), repeat=5)])[1:-1]  # no cluster may empty
    expected = softmax([*map(log_probability, every)])
    components = ComponentParameters(
        np.log([0.5, 0.5]), locations, np.array([np.eye(2)] * 2), np.full(2, 2.0)
    )
    latents, sizes = Latents(every[0].copy(), np.ones(5), scales), np.empty(20_000)
    with watching():
        for step in range(len(sizes)):
            drawn = ComponentParameters(*map(np.copy, components))
            restore(target, latents, drawn, None, rng)
            proposal = Allocation(latents.labels.copy(), np.ones(5), X)
            reallocate(target, None, drawn, proposal, rng)
            if np.ptp(proposal.labels):
                latents.labels[:] = proposal.labels
            sizes[step] = latents.labels.sum()
    assert set(sizes) == {1, 2, 3, 4}
    for size in range(1, 5):
        has_size = 1.0 * (sizes == size)[None]
        assert abs(has_size.mean() - expected[every.sum(axis=1) == size].sum()) < 4 * az.mcse(
            has_size
        )


def test_split_merge_leaves_the_sweeps_posterior_as_it_is(rng):
    X = stable_noise(rng, 16, 2, 1.5) * 0.5 + rng.integers(2, size=(16, 1))
    constraints = Constraints.from_options(2, "full", "free")
    target = Target.of(X, NO_LABELS, resolve(FIRM, Priors(), 2), constraints, NOISE)
    start = ComponentParameters(
        np.log([0.5, 0.5]), X[:2].copy(), np.array([np.eye(2)] * 2), np.full(2, 1.5)
    )

    def quantities(times):
        schedule, draws = Schedule(Chain(target, target.to_point(start, None), rng), True), []
        schedule.launch_rate = times
        for _ in range(4000):
            schedule.chain.advance(1, 1, False)
            schedule.move()  # last, so that what it leaves is what is judged
            log_weights, _, chols, alphas = schedule.chain.components
            weights = np.exp(log_weights)
            draws.append([weights.max(), weights @ alphas, weights @ np.log(chols[:, 0, 0])])
        return np.transpose(draws[200:])[:, None]

    assert_same_means(quantities(0), quantities(4))


def test_auto_shapes_find_the_groups_beside_a_pile_and_a_derived_column(rng):
    X, groups = with_zeros(rng, 200)
    X["total"] = X.a + X.b
    with pytest.warns(DerivedColumnWarning, match="'total'"):
        model = quick(3, covariance_type="auto").fit(X)
    assert adjusted_rand_score(groups, model.predict(X)) > 0.98
    assert model.shapes_[:, 3, 3].min() > 0.8 * model.resolution_[3] ** 2 > 1
    assert "'spend'" in model.notes_[1]


def test_full_shapes_name_the_pile(rng):
    with pytest.warns(UserWarning, match="'spend'"):
        model = quick(3).fit(with_zeros(rng, 200)[0])
    assert_array_equal(model.resolution_, 0)
