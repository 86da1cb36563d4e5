"""Kernels are compiled by short cuts. Python, running the same source, is the reference."""

import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from em_sgas.mixture.parameters import Parameters
from em_sgas.support.jit import kernel, undispatched
from em_sgas.support.pipeline import trimmed_njit


def assert_as_in_python(function, *arguments):
    for got, expected in zip(function(*arguments), function.py_func(*arguments), strict=True):
        assert_array_equal(got, expected, strict=True)


@kernel
def indexed(stack, flags, i, j, k):
    changed, marks = stack.copy(), flags.copy()
    changed[i, j, k], changed[j][i, -1], marks[k] = i, stack[k, j, i] ** 2, stack[0, 0, 0] > 0
    plane = stack[j]
    sizes = np.array([len(plane), plane.size, *plane.shape, *stack[i, j].strides])
    return changed, marks, plane, stack[i, j], stack[-1][np.uint64(1), k], flags[i], sizes


@pytest.mark.parametrize("order", ["C", "F"])
def test_indexing_from_either_end(order, rng):
    stack, flags = np.asarray(rng.normal(size=(3, 4, 5)), order=order), rng.random(4) < 0.5
    for i, j, k in rng.integers(-3, 3, (40, 3)).tolist():
        assert_as_in_python(indexed, stack, flags, i, j, k)


@kernel
def visited(start, stop, step):
    seen, again = [0], range(start, stop)
    for i in range(stop):
        for j in range(start, i):
            seen.append(10 * i + j)
    for place, i in enumerate(range(start, stop)):
        seen.append(place - i)
    for i in range(start, stop, step):
        for j in again:
            seen.append(i * j)
    return np.array(seen), len(again)


def test_loops_that_are_empty_nested_reused_or_run_backwards():
    for bounds in [(0, 0, 1), (3, -2, -2), (3, 2, 1), (-2, 4, 1), (1, 6, 4)]:
        assert_as_in_python(visited, *bounds)


@kernel
def allocated(n):
    return (
        np.zeros((n, 2)),
        np.zeros(n, np.bool_),
        np.ones((2, n, 3), dtype=np.int32),
        np.ones(np.uint8(2), np.complex128),
        np.zeros(n, float),
        np.ones(n, "float32"),
        np.full(n, 7),
        np.full((n, 1), True),
        np.full(n, 2, np.float64),
        np.array(np.empty((2, n + 1, 3), np.float32).strides),
    )


def test_new_arrays():
    for n in (0, 1, 37):
        assert_as_in_python(allocated, n)
    for n in (-1, 2**61):
        with pytest.raises(MemoryError):
            allocated(n)


@kernel
def shifted(mixture, by):
    return Parameters(mixture.weights + by, mixture.locations, mixture.chols, mixture[3])


@kernel
def walked(mixture, steps):
    weights, locations, _, _ = mixture
    before = present = mixture
    for _ in range(steps):
        before, present = present, shifted(present, 1.0)
    if steps > 2:
        mixture = before
    return shifted(before, 0.5).weights, present.weights, mixture.weights, weights, locations[1]


@pytest.fixture
def mixture(rng):
    return Parameters(*(rng.random(shape) for shape in [2, (2, 3), (2, 3, 3), 2]))


def test_a_record_passed_by_address_keeps_its_value_and_its_references(mixture):
    walked(mixture, 0)
    counts = [sys.getrefcount(array) for array in mixture]
    for steps in range(5):
        assert_as_in_python(walked, mixture, steps)
    assert [sys.getrefcount(array) for array in mixture] == counts


def test_a_record_of_other_fields_is_refused(mixture):
    with pytest.raises(TypeError, match="compiled for"):
        undispatched(walked, mixture, 1)(mixture._replace(alphas=None), 1)


def test_other_codes_fast_arithmetic_stays_out_of_a_kernel():
    values = np.r_[np.ones(50), np.nan, np.ones(50)]
    first = trimmed_njit(lambda x: np.nansum(x), fastmath=False)(values)
    numba.njit(lambda x: np.nansum(x), fastmath=True)(values)
    assert first == trimmed_njit(lambda x: np.nansum(x), fastmath=False)(values) == 100


def test_a_kernel_cannot_yield():
    with pytest.raises(TypeError, match="cannot yield"):
        kernel(lambda values: (yield values[0]))
