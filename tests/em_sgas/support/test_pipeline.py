"""Uncounted references must neither leak an array nor free it early."""

import gc
import sys

import numpy as np
from numba.core.runtime import _nrt_python, rtsys
from numpy.testing import assert_array_equal

from comparisons.simulate import example_1
from em_sgas import StableMixture
from em_sgas.support.jit import kernel


@kernel
def longer_part(pair, keeps_own):
    first, second = pair
    chosen = first[0, 1:]
    if len(second) > len(chosen):
        chosen = second
    if keeps_own:
        chosen = np.ones(2)
    return chosen, first[1]


def test_a_returned_view_keeps_its_array_alive_and_then_lets_go():
    pair = np.arange(6.0).reshape(2, 3), np.zeros(1)
    longer_part(pair, True)
    before = [sys.getrefcount(array) for array in pair]
    for keeps_own, expected in ((False, [1, 2]), (True, [1, 1])):
        chosen, row = longer_part(pair, keeps_own)
        assert_array_equal(chosen, expected)
        del chosen, row
        assert [sys.getrefcount(array) for array in pair] == before

    chosen, row = longer_part((np.arange(6.0).reshape(2, 3), np.zeros(1)), False)
    _ = [np.full((2, 3), -1.0) for _ in range(100)]  # these would reuse freed memory
    assert_array_equal([*chosen, *row], [1, 2, 3, 4, 5])


def test_a_fit_frees_all_that_its_kernels_allocate(rng):
    X = example_1().sample(200, rng)[0]
    StableMixture(2, covariance_type="auto", random_state=0).fit(X)
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        StableMixture(2, covariance_type="auto", random_state=0).fit(X)
        gc.collect()
        allocated, freed, *_ = np.subtract(rtsys.get_allocation_stats(), before)
    finally:
        _nrt_python.memsys_disable_stats()
    assert allocated > 1000
    assert freed >= allocated
