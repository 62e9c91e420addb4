"""Ctrl-C that is neither lost nor taken at a bad moment.

Python raises KeyboardInterrupt in whatever code runs next. If that is a destructor or a callback of
a compiled library, as it often is under h5py, the exception is printed and dropped.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_RETRY_SECONDS = 0.02
_retries: list[threading.Timer] = []  # one for each Ctrl-C that was dropped


@contextmanager
def held() -> Iterator[None]:
    """Put Ctrl-C off until the end."""
    pressed: list[int] = []
    if not (_on_main_thread() and callable(usual := signal.getsignal(signal.SIGINT))):
        yield
        return
    _raise_if_dropped()
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            usual(signal.SIGINT, None)


@contextmanager
def never_lost() -> Iterator[None]:
    """Repeat a Ctrl-C that was dropped, shortly after or at the end."""
    if not _on_main_thread():
        yield
        return
    usual = sys.unraisablehook

    def notice(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            # Raised from here, it would be dropped again.
            _retries.append(threading.Timer(_RETRY_SECONDS, _thread.interrupt_main))
            _retries[-1].start()
        else:
            usual(dropped)

    sys.unraisablehook = notice
    try:
        yield
    finally:
        sys.unraisablehook = usual
        _raise_if_dropped()


def _raise_if_dropped() -> None:
    if _retries:
        while _retries:
            _retries.pop().cancel()
        raise KeyboardInterrupt


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
