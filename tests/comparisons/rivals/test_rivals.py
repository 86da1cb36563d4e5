import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from sklearn.exceptions import ConvergenceWarning

from comparisons import datasets
from comparisons.harness.methods import Problem, run_method
from comparisons.harness.starts import shared_starts
from comparisons.rivals import RivalMixture, families, loop
from comparisons.rivals.families import FAMILIES
from comparisons.simulate import example_1
from em_sgas import DegenerateComponentWarning, select_components
from tests.conftest import DATA

LOCATION, SLANT = np.array([1, -2, 0.5]), np.array([3, -1, 0.5])
SHAPE = np.array([[2, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 0.6]])
NAMES_IN_R = {"skew normal": "skew-normal", "skew t": "skew-t", "generalized hyperbolic": "gh"}


def log_density(family, X, location, shape, skew=0.0, tails=()):
    chol = np.linalg.cholesky(np.atleast_2d(shape))
    parts = 1.0, np.atleast_1d(location), chol, np.broadcast_to(skew, len(chol)), tails
    mixture = loop.Mixture(*(np.array([part], float) for part in parts))
    return loop.joint_log_densities(FAMILIES[family], mixture, np.reshape(X, (-1, len(chol))))[0]


def test_symmetric_densities_match_scipy(rng):
    X = 5 * rng.standard_cauchy((50, 3))
    normal, student = (
        stats.multivariate_normal(LOCATION, SHAPE),
        stats.multivariate_t(LOCATION, SHAPE, 2.5),
    )
    assert_allclose(log_density("normal", X, LOCATION, SHAPE), normal.logpdf(X), rtol=1e-12)
    assert_allclose(
        log_density("t", X, LOCATION, SHAPE, tails=[2.5]), student.logpdf(X), rtol=1e-12
    )


def test_the_skew_normal_matches_scipy():
    x, peer = np.linspace(-40, 40, 33), stats.skewnorm(3 / 2, 1, np.hypot(2, 3))
    assert_allclose(log_density("skew-normal", x, 1, 2**2, 3), peer.logpdf(x), rtol=1e-12)


def test_skew_densities_match_rs_sn():
    table = pd.read_csv(DATA / "skew_densities.csv")
    assert len(table) == 48
    for (dim, nu), rows in table.groupby(["dim", "nu"]):
        omega = SHAPE[:dim, :dim]
        slant = SLANT[:dim] / np.sqrt(omega.diagonal())
        skew = omega @ slant / np.sqrt(1 + slant @ omega @ slant)
        family, tails = ("skew-t", [nu]) if np.isfinite(nu) else ("skew-normal", [])
        X = rows.filter(like="x.").to_numpy()[:, :dim]
        ours = log_density(family, X, LOCATION[:dim], omega - np.outer(skew, skew), skew, tails)
        assert_allclose(ours, rows.log_density, rtol=1e-10)


@pytest.mark.parametrize(("chi", "psi"), [(4, 1), (0.1, 7), (30, 0.01)])
def test_the_hyperbolic_matches_scipy_and_its_own_mixing_integral(chi, psi):
    index, sd, skew, x = (psi - chi) / 2, 1.5, -0.8, np.linspace(-12, 9, 15)
    delta, beta = sd * np.sqrt(chi), skew / sd**2
    peer = stats.genhyperbolic(
        index, delta * np.hypot(np.sqrt(psi) / sd, beta), delta * beta, 1, delta
    )
    assert_allclose(log_density("gh", x, 1, sd**2, skew, [chi, psi]), peer.logpdf(x), rtol=1e-9)

    mixing, point = (
        stats.geninvgauss(index, np.sqrt(chi * psi), scale=np.sqrt(chi / psi)),
        [2, -1, 1],
    )

    def given(t):
        return stats.multivariate_normal.pdf(point, LOCATION + t * SLANT, t * SHAPE) * mixing.pdf(t)

    expected = integrate.quad(given, 1e-4, 200, points=[0.1, 1, 5], epsabs=0)[0]
    assert_allclose(log_density("gh", point, LOCATION, SHAPE, SLANT, [chi, psi]), np.log(expected))


@pytest.mark.parametrize(("order", "x"), [(150, 1e-3), (-90, 0.002), (200, 3), (2.5, 1e12)])
def test_bessel_values_past_scipys_range(order, x):
    ours = families._log_bessel_k(np.array([order]), np.array([x], float))
    assert_allclose(ours, float(mpmath.log(mpmath.besselk(order, x))), rtol=1e-9)


def test_the_t_tail_past_scipys_range():
    x, nu = -70.0, 1000.0
    tail = mpmath.betainc(nu / 2, 0.5, 0, nu / (nu + x**2), regularized=True) / 2
    assert_allclose(
        families._log_t_cdf(np.array([x]), np.array([nu])), float(mpmath.log(tail)), atol=1e-3
    )


def arbitrary_mixture(family, rng):
    return loop.Mixture(
        np.array([0.3, 0.7]),
        rng.normal(size=(2, 2)),
        np.linalg.cholesky([SHAPE[:2, :2], SHAPE[1:, 1:]]),
        rng.normal(size=(2, 2)) * family.is_skewed,
        np.array([family.first_tails, family.first_tails[::-1]]) * [[0.7], [2]],
    )


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_e_step_gives_the_likelihoods_gradient(family, example, rng):
    X = example[0][np.abs(example[0]).max(axis=1) < 8][:60]
    origin = arbitrary_mixture(family, rng)
    local = loop._Parameterisation(family, origin, loop.expectation(family, origin, X, False))
    position = 0.3 * rng.normal(size=local.units.size)

    def height(place):
        joint = loop.joint_log_densities(family, local.mixture(place)[0], X)
        return np.logaddexp(*joint).sum()

    mixture, factors = local.mixture(position)
    ours = local.gradient(mixture, factors, loop.expectation(family, mixture, X, True))
    assert_allclose(ours, optimize.approx_fprime(position, height, 1e-6), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_em_steps_only_climb(family, example, rng):
    mixture, heights = arbitrary_mixture(family, rng), []
    for _ in range(15):
        heights.append(loop.expectation(family, mixture, example[0], False).log_likelihood)
        mixture = loop.em_step(family, mixture, example[0])
    assert np.diff(heights).min() > 0


@pytest.mark.parametrize("data", ["banknote_left_bottom", "banknote_all6", "ex1_sgas_0", "ex1_t_0"])
def test_every_rival_reaches_rs_likelihood(data, rng):
    if data.startswith("banknote"):
        X, count = datasets.load("banknote").drop(columns="Status"), 2
        X = X if data == "banknote_all6" else X[["Left", "Bottom"]]
    else:
        X, count = pd.read_csv(DATA / f"{data}.csv").drop(columns="label"), 3
    problem = Problem(X, None, count, shared_starts(X, count, rng))
    references = pd.read_csv(DATA / "rival_fits.csv").query("data == @data").groupby("model")
    assert len(references) == 5
    for name, rows in references:
        result, model = run_method(NAMES_IN_R.get(name, name), problem, 0)
        assert result["status"] == "ok"
        assert result["log_likelihood"] > rows.loglik.max() - 0.5, name
        own_nus = (count - 1) * (name in ("t", "skew t"))
        assert model.n_parameters_ == rows.n_parameters.max() + own_nus


def test_families_that_hold_the_t_do_as_well_on_very_heavy_tails(rng):
    X, labels = example_1(0.7).sample(300, rng)
    student, *wider = (RivalMixture(3, family=f, init=labels).fit(X) for f in ("t", "skew-t", "gh"))
    assert min(model.log_likelihood_ for model in wider) > student.log_likelihood_ - 0.05


@pytest.mark.parametrize("family", ["t", "skew-t"])
def test_a_fit_follows_a_change_of_units(family, example):
    X, labels = example
    plain = RivalMixture(3, family=family, init=labels).fit(X)
    moved = RivalMixture(3, family=family, init=labels).fit(X * [1e-8, 1e6] + [0, 1e9])
    assert moved.log_likelihood_ == pytest.approx(
        plain.log_likelihood_ - 600 * np.log(1e-2), abs=0.02
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_collapse_onto_repeated_rows_is_reported(family, rng):
    X = np.vstack([rng.normal(size=(100, 2)), np.full((10, 2), 9.0)])
    with pytest.warns(DegenerateComponentWarning):
        model = RivalMixture(2, family=family, init=X[:, 0] == 9).fit(X)
    assert model.degenerate_.tolist() == [False, True]
    assert model.bic(X) == np.inf


@pytest.mark.parametrize("family", ["normal", "skew-normal", "t"])
def test_the_others_converge_beside_a_component_on_two_far_rows(family, rng):
    X = np.vstack([rng.standard_t(3, size=(200, 2)), [[3e6, 2e6], [-1e6, 5e6]]])
    with pytest.warns(DegenerateComponentWarning):
        model = RivalMixture(2, family=family, init=np.arange(202) >= 200).fit(X)
    alone = RivalMixture(family=family, random_state=0).fit(X[:200])
    assert model.degenerate_.tolist() == [False, True]
    assert model.score(X[:200]) == pytest.approx(alone.score(X[:200]) + np.log(200 / 202), abs=1e-3)


@pytest.mark.parametrize("family", ["normal", "gh"])
def test_a_fit_cut_short_says_so(family, example):
    with pytest.warns(ConvergenceWarning, match="without converging"):
        assert (
            not RivalMixture(3, family=family, init=example[1], max_iter=2)
            .fit(example[0])
            .converged_
        )


@pytest.mark.parametrize(
    ("family", "tails"),
    [
        ("normal", ()),
        ("t", (1.5,)),
        ("skew-normal", ()),
        ("skew-t", (3,)),
        ("gh", (2, 0.5)),
        ("gh", (4, 1e-20)),
    ],
)
def test_draws_have_the_density(family, tails, rng):
    model = RivalMixture(2, family="normal", random_state=0).fit(rng.normal(size=(60, 2)))
    skews = FAMILIES[family].is_skewed * np.array([[1.0, -0.5], [0, 2]])
    parts = [0.3, 0.7], [[0, 0], [3, 1]], [[[1, 0], [0.8, 0.5]], np.eye(2)], skews, [tails] * 2
    model.family, model._mixture = family, loop.Mixture(*(np.array(p, float) for p in parts))
    model.weights_ = model._mixture.weights
    draws, grid = model.sample(40_000, rng)[0], np.arange(0.01, 2, 0.02)
    for corner in ([-1, -1], [0, -2], [2, 1], [3, 3]):
        cells = np.dstack(np.meshgrid(grid, grid)).reshape(-1, 2) + corner
        mass = np.exp(model.score_samples(cells)).sum() * 0.02**2
        share = np.all((draws > corner) & (draws < np.add(corner, 2)), axis=1).mean()
        assert abs(share - mass) < 4 * np.sqrt(mass * (1 - mass) / len(draws))


def test_what_a_rival_cannot_take_is_refused_truly(rng):
    X = rng.normal(size=(60, 2))
    with pytest.raises(ValueError, match=r"^init must be one label for each of the 60 rows\.$"):
        RivalMixture(2, init={"weights": [0.5, 0.5]}).fit(X)
    with pytest.raises(TypeError, match="one of the four EM estimators, not RivalMixture"):
        select_components(X, estimator=RivalMixture())
