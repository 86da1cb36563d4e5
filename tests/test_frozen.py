"""Seeded fits give their recorded results. `python -m tools.frozen` asks for the very bits."""

import pytest
from numpy.testing import assert_allclose

from tools import frozen

MADE_ON, RECORDED = frozen.recorded()
# These end at a sharp maximum. Elsewhere a last digit can lead the others down another path.
PORTABLE = ("em", "choice", "skew", "operator", "rival, normal")


@pytest.mark.parametrize("name", frozen.CASES)
def test_a_fit_is_as_recorded(name):
    found = frozen.fitted(name)
    assert found.keys() == RECORDED[name].keys()
    if not name.startswith(PORTABLE) and frozen.platform() != MADE_ON:
        pytest.skip("It was recorded on another processor, or with other libraries.")
    for key, expected in RECORDED[name].items():
        assert_allclose(found[key], expected, rtol=1e-4, atol=1e-5, err_msg=key)
