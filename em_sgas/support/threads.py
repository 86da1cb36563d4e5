"""Share work between our own threads, and keep BLAS on one, as our matrices are small."""

import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_controller = functools.cache(ThreadpoolController)  # finding the libraries takes milliseconds


def single_threaded_blas() -> AbstractContextManager[object]:
    """Return a context in which BLAS uses one thread."""
    return _controller().limit(limits=1, user_api="blas")


def in_threads(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    n_jobs: int,
    stop: Callable[[], None] = lambda: None,
) -> list[_Result]:
    """Return the results in order.

    After an error or Ctrl-C no further item is begun, and ``stop`` may cut the running ones short.
    """
    if n_jobs == 1:
        return list(map(function, items))
    pool = ThreadPoolExecutor(n_jobs)
    try:
        return list(pool.map(function, items))
    finally:
        stop()
        pool.shutdown(cancel_futures=True)
