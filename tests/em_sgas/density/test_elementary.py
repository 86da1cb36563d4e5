import numpy as np
from numpy.testing import assert_allclose

from em_sgas.density.elementary import acute_sine, exponential, logarithm


def test_all_match_numpy_to_rounding():
    exponents, angles = -np.geomspace(1e-20, 500, 3000), np.geomspace(1e-300, np.pi / 2, 30_000)
    assert_allclose([exponential(x) for x in exponents], np.exp(exponents), rtol=5e-16)
    assert_allclose([acute_sine(angle) for angle in angles], np.sin(angles), rtol=5e-16)
    assert_allclose([exponential(-x) for x in exponents], np.exp(-exponents), rtol=5e-16)
    values = np.concatenate([np.geomspace(1e-307, 1e308, 3000), np.linspace(0.5, 2, 3000)])
    assert_allclose([logarithm(x) for x in values], np.log(values), rtol=1e-15)


def test_the_exponentials_edges():
    assert [exponential(x) for x in (0.0, -501.0, -np.inf)] == [1, 0, 0]
    assert np.isnan(exponential(np.nan))
