import faulthandler
import os
import signal
import sys

import pytest
from numba.core import caching

from em_sgas.compiling.cache import remembered
from em_sgas.compiling.jit import kernel
from em_sgas.compiling.signals import call_held, watching

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs the user's signals")

NAMES = ["SIGUSR1", "SIGUSR2", "SIGHUP", "SIGXCPU", "SIGVTALRM", "SIGWINCH"]


@pytest.fixture(autouse=True)
def _restore_handlers():
    before = {name: signal.getsignal(signal.Signals[name]) for name in NAMES}
    yield
    for name, handler in before.items():
        signal.signal(signal.Signals[name], handler)


def test_every_handler_waits_and_none_is_lost_when_one_raises():
    numbers, events = [signal.Signals[name] for name in NAMES], []

    def handler(number, _):
        events.append(number)
        if number == numbers[0]:
            raise TimeoutError

    def work():
        for number in numbers:
            signal.raise_signal(number)
        events.append("done")

    for number in numbers:
        signal.signal(number, handler)
    with pytest.raises(TimeoutError):
        call_held(work)
    assert events == ["done", *numbers]
    assert {signal.getsignal(number) for number in numbers} == {handler}


def test_a_handler_that_a_handler_installs_waits_too_and_stays():
    events = []

    def second(*_):
        events.append("second")

    signal.signal(signal.SIGUSR1, lambda *_: signal.signal(signal.SIGUSR1, second))
    with watching():
        signal.raise_signal(signal.SIGUSR1)
        call_held(lambda: [signal.raise_signal(signal.SIGUSR1), events.append("done")])
    assert events == ["done", "second"]
    assert signal.getsignal(signal.SIGUSR1) is second


@pytest.mark.parametrize("order", [1, -1])
def test_ctrl_c_hides_no_other_handlers_error(order):
    signal.signal(signal.SIGUSR1, signal.default_int_handler)
    signal.signal(signal.SIGUSR2, lambda *_: sys.exit(3))
    with pytest.raises(BaseException, match="3") as caught:
        call_held(list, map(signal.raise_signal, [signal.SIGUSR1, signal.SIGUSR2][::order]))
    assert caught.type is SystemExit


def test_a_handlers_error_is_not_taken_for_a_fault_of_the_cache(monkeypatch):
    def stop(*_):
        raise RuntimeError("time is up")

    def interrupted(function):
        signal.raise_signal(signal.SIGUSR1)
        return whole(function)

    whole = caching.FunctionCache
    monkeypatch.setattr(caching, "FunctionCache", interrupted)
    signal.signal(signal.SIGUSR1, stop)
    with pytest.raises(RuntimeError, match="time is up"):
        kernel(lambda x: x)(1)
    with pytest.raises(RuntimeError, match="time is up"):
        remembered(lambda x: x, 1)


def test_a_handler_written_in_c_is_called_during_a_hold_and_after_it(tmp_path):
    events = []
    signal.signal(signal.SIGUSR1, lambda *_: events.append("Python's"))

    def work():
        signal.raise_signal(signal.SIGUSR1)
        events.append("done")

    with (tmp_path / "dump").open("w") as dump:
        faulthandler.register(signal.SIGUSR1, dump, all_threads=False, chain=True)
        try:
            call_held(work)
            work()
        finally:
            faulthandler.unregister(signal.SIGUSR1)
    assert events == ["done", "Python's", "Python's", "done"]
    assert (tmp_path / "dump").read_text().count("most recent call first") == 2
