"""Hold signals back while compiled code runs.

Numba calls into Python to build a kernel's result, and does not expect an exception there. A signal
handler that raises one, as Ctrl-C's does, would crash the interpreter. So every signal that has a
Python handler waits. Handlers run only on the main thread, so other threads need no care.
"""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NamedTuple

_SIGNALS = sorted(map(int, signal.valid_signals()))
# `signal` wraps its C module in a search of enums, which takes longer than most kernels.
_signal = sys.modules.get("_signal", signal)
_sigaction = ctypes.PyDLL(None).sigaction if os.name == "posix" else lambda *_: 0
_Action = ctypes.c_void_p * 64  # room for any system's struct sigaction, which is only copied


class _Gate(threading.local):
    def __init__(self) -> None:
        self.is_watching, self.holds = False, 0
        self.pending: dict[int, tuple[Callable[..., object], FrameType | None]] = {}


_gate = _Gate()


class _StandIn(NamedTuple):
    """Takes the place of a signal's handler."""

    handler: Callable[..., object]

    def __call__(self, number: int, frame: FrameType | None) -> None:
        _gate.pending[number] = self.handler, frame
        if not _gate.holds:
            deliver()


class _HandlerError(BaseException):
    """Carries a handler's error out of a hold, past libraries that catch any `Exception`."""


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Stand in for the signals' handlers. Around a loop, this spares each hold from doing so."""
    if _gate.is_watching or threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        _gate.is_watching = True
        _stand_in()
        yield
    finally:
        _gate.is_watching = False
        for number, handler in _handlers():
            if isinstance(handler, _StandIn):
                _swap(number, handler.handler)


def call_held(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call ``function``. A signal that comes meanwhile waits until it ends, or calls `deliver`."""
    if not _gate.is_watching and threading.current_thread() is threading.main_thread():
        with watching():
            return call_held(function, *args, **kwargs)
    _gate.holds += 1
    try:
        return function(*args, **kwargs)
    except _HandlerError as carrier:
        if _gate.holds > 1:
            raise
        raise carrier.args[0] from carrier.args[0].__cause__
    finally:
        _gate.holds -= 1
        if _gate.pending and not _gate.holds:
            deliver()


def deliver() -> None:
    """Run the handlers of any signals that were held back. They will often raise."""
    errors: list[BaseException] = []
    while _gate.pending:
        number = next(iter(_gate.pending))
        handler, frame = _gate.pending.pop(number)
        try:
            handler(number, frame)
        except BaseException as error:
            errors.append(error)
        if _gate.is_watching:
            _stand_in()  # a handler may install another
    if errors:
        # The samplers catch Ctrl-C to keep their draws, so it must not hide another error.
        first = min(errors, key=lambda error: isinstance(error, KeyboardInterrupt))
        raise _HandlerError(first) if _gate.holds and isinstance(first, Exception) else first


def _stand_in() -> None:
    for number, handler in _handlers():
        if not isinstance(handler, _StandIn):
            _swap(number, _StandIn(handler))


def _swap(number: int, handler: Any) -> None:
    """Change only the handler that Python calls.

    `signal.signal` also resets what the system calls, and its flags. That would drop a handler
    written in C, such as faulthandler's or polars'.
    """
    action = _Action()
    _sigaction(number, None, action)
    try:
        _signal.signal(number, handler)
    finally:
        _sigaction(number, action, None)


def _handlers() -> list[tuple[int, Callable[..., object]]]:
    return [(s, handler) for s in _SIGNALS if callable(handler := _signal.getsignal(s))]
