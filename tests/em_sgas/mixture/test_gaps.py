"""Missing cells and known labels in the E-step, against the marginal laws and plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from em_sgas import StableMixture
from em_sgas.likelihood.parameterisation import LocalParameterisation
from em_sgas.mixture.data import standardise
from em_sgas.mixture.estep import expectation
from em_sgas.mixture.parameters import Constraints

WEIGHTS = np.array([0.2, 0.3, 0.5])


def mixture(rng, dim, alphas=(0.7, 1.5, 1.995)):
    roots = np.eye(dim) + rng.normal(size=(3, dim, dim)) / np.sqrt(2 * dim)
    return StableMixture.from_parameters(
        weights=WEIGHTS,
        locations=2 * rng.normal(size=(3, dim)),
        shapes=roots @ roots.mT,
        alphas=alphas,
    )


def holed(model, n_rows, rng, share=0.3):
    X, labels = model.sample(n_rows, rng)
    X[rng.random(X.shape) < share] = np.nan
    return X, labels


def marginals(model, row):
    seen = np.flatnonzero(~np.isnan(row))
    return [law.marginal(seen) for law in model.components_], row[seen]


def regression(law, row):
    """Return a row's completion, and the missing cells' shape given the others."""
    gap, seen = np.isnan(row), ~np.isnan(row)
    slopes = np.linalg.solve(law.shape[np.ix_(seen, seen)], law.shape[seen]).T
    return np.where(
        gap, law.loc + slopes @ (row - law.loc)[seen], row
    ), law.shape - slopes @ law.shape[seen]


@pytest.mark.parametrize("dim", [2, 5, 19])
def test_a_row_with_gaps_follows_its_marginal_law(dim, rng):
    model = mixture(rng, dim)
    X = holed(model, 40, rng)[0]
    X = X[~np.isnan(X).all(axis=1)]
    answers = (
        model.score_samples(X),
        model.predict_proba(X),
        model.outlier_score(X),
        model.impute(X),
    )
    for row, density, shares, tail, filled in zip(X, *answers, strict=True):
        laws, cells = marginals(model, row)
        joint = np.log(WEIGHTS) + [law.logpdf(cells) for law in laws]
        assert density == pytest.approx(special.logsumexp(joint), abs=1e-9)
        assert_allclose(shares, special.softmax(joint), atol=1e-9)
        assert tail == pytest.approx(laws[joint.argmax()].tail_probability(cells), rel=1e-8)
        assert_allclose(
            filled, shares @ [regression(law, row)[0] for law in model.components_], atol=1e-8
        )
    assert_array_equal(answers[3][~np.isnan(X)], X[~np.isnan(X)])


def test_a_row_with_nothing_observed_gets_the_weights_and_does_not_count(rng):
    model = mixture(rng, 3)
    X = model.sample(30, rng)[0]
    more = np.vstack([X, np.full((5, 3), np.nan)])
    assert_allclose(model.predict_proba(more)[-1], WEIGHTS)
    assert_allclose(
        [model.score_samples(more)[-1], model.outlier_score(more)[-1]], [0, 1], atol=1e-15
    )
    assert_allclose(model.impute(more)[-1], WEIGHTS @ model.locations_)
    for name in ("score", "bic", "aic", "icl"):
        assert getattr(model, name)(more) == pytest.approx(getattr(model, name)(X))


@pytest.fixture
def partial(rng):
    """More rows than a block, with gaps, weights and some labels."""
    model = mixture(rng, 4)
    X, labels = holed(model, 900, rng)
    weights = rng.uniform(1, 2, 900) * ~np.isnan(X).all(axis=1)
    known = np.where(rng.random(900) < 0.3, labels, -1)
    data = standardise(X, weights, Constraints.from_options(3, "full", "free"), list("abcd"), known)
    return data, data.to_standard_units(model._parameters)


def test_the_sums_match_a_plain_loop(partial):
    data, parameters = partial
    model = StableMixture.from_parameters(
        weights=WEIGHTS,
        locations=parameters.locations,
        shapes=parameters.shapes,
        alphas=parameters.alphas,
    )
    height, masses, offsets, scatters = 0, np.zeros(3), np.zeros((3, 4)), np.zeros((3, 4, 4))
    for row, weight, label in zip(data.points, data.row_weights, data.known, strict=True):
        laws, cells = marginals(model, row)
        joint = WEIGHTS * [law.pdf(cells) for law in laws] * ((label < 0) | (np.arange(3) == label))
        height += weight * np.log(joint.sum())
        masses += (shares := weight * joint / joint.sum())
        for j, law in enumerate(model.components_):
            filled, rest = regression(law, row)
            offset, u = filled - law.loc, laws[j].precision_weight(cells)
            offsets[j] += shares[j] * u * offset
            scatters[j] += shares[j] * (u * np.outer(offset, offset) + rest)
    sums, chols = expectation(data, parameters), parameters.chols
    assert sums.log_likelihood == pytest.approx(height, rel=1e-12)
    assert_allclose(sums.masses, masses)
    assert_allclose(np.matvec(chols, sums.offsets), offsets, atol=1e-8)
    assert_allclose(chols @ sums.scatters @ chols.mT, scatters, atol=1e-8)


@pytest.mark.parametrize("is_blurred", [False, True])
@pytest.mark.parametrize("form", ["full", "tied", "diag", "spherical"])
def test_the_gradient_matches_differences(partial, form, is_blurred, rng):
    data = partial[0]._replace(steps=np.full(4, 0.3), is_blurred=is_blurred)
    constraints = Constraints.from_options(3, form, "free")
    local = LocalParameterisation(constraints.impose(partial[1]), constraints, data.n_rows)
    at = rng.normal(size=len(local.units))

    def height(coordinates):
        return expectation(data, local.parameters(coordinates)).log_likelihood

    slopes = [(height(at + step) - height(at - step)) / 2e-4 for step in 1e-4 * np.eye(len(at))]
    there = local.parameters(at)
    assert_allclose(
        local.gradient(at, there, expectation(data, there)), slopes, rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize("alphas", [(0.7, 1.5, 1.995), 2])
def test_imputed_draws_restore_the_joint_law(alphas, rng):
    """Hiding cells of exact draws, and drawing them again, must give exact draws."""
    model = mixture(rng, 3, alphas)
    X = holed(model, 30_000, rng, share=0.5)[0]
    first, second = model.impute(X, n_draws=2, random_state=rng)
    assert_array_equal(first == second, ~np.isnan(X))
    fresh = model.sample(30_000, rng)[0]
    for statistic in (model.score_samples, lambda rows: rows @ [1, -2, 0.5]):
        for rows in (slice(None), np.isnan(X).all(axis=1)):
            assert stats.ks_2samp(statistic(first[rows]), statistic(fresh)).pvalue > 1e-3


def test_imputing_keeps_a_frames_labels_and_leaves_the_original(rng):
    frame = pd.DataFrame(rng.normal(size=(50, 2)), np.arange(50)[::-1], ["a", "b"])
    model = StableMixture().fit(frame)
    holes = frame.astype("Float64").mask(frame > 1)
    for filled in (model.impute(holes), *model.impute(holes, n_draws=1)):
        assert filled.notna().all(axis=None)
        pd.testing.assert_frame_equal(filled.mask(frame > 1), frame.mask(frame > 1))
    assert holes.isna().any(axis=None)
    pd.testing.assert_frame_equal(model.impute(frame), frame)
    pd.testing.assert_frame_equal(model.impute(frame, n_draws=1)[0], frame)
