"""NUTS starts within reach of its mode, and never draws a shape that cannot be stored."""

import numpy as np
import pytest

from bayes_sgas import BayesianStableMixture
from bayes_sgas.sampling import nutpie_sampler


class Started(Exception):
    """Carries the first chain's coordinates and start out of the fit."""


@pytest.fixture(scope="module")
def first_chain():
    """Two clusters of one shape, which is pooled strongly although one has few rows."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((120, 16)) @ rng.standard_normal((16, 16))
    X[:8] += 30

    def stop(systems, target_accept, settings):
        raise Started(systems[0], systems[0].position_of(settings.starts[0]))

    model = BayesianStableMixture(2, covariance_type="auto", sampler="nuts", tune=0, random_state=0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(nutpie_sampler, "sample_whitened", stop)
        with pytest.raises(Started) as started:
            model.fit(X)
    return started.value.args


def test_a_start_under_strong_pooling_is_about_two_standard_errors_out(first_chain):
    system, start = first_chain
    fall = system.log_density(np.zeros(system.size))[0] - system.log_density(start)[0]
    # Two standard errors in each coordinate of a normal law cost 2 each. Three would cost 4.5.
    assert 0.5 < fall / system.size < 4.5


def test_every_shape_that_has_a_density_can_be_factored(first_chain, rng):
    system, is_finite = first_chain[0], []
    for distance in np.geomspace(1, 100, 200):
        position = distance * rng.standard_normal(system.size)
        is_finite.append(np.isfinite(system.log_density(position)[0]))
        if is_finite[-1]:
            chols = system.mixture(position)[0].chols
            np.linalg.cholesky(chols @ chols.mT)
    assert all(is_finite[:50])
    assert not is_finite[-1]
