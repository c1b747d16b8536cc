"""Ctrl-C and `kill`. Both unwind the stack, so that drafts and workers are cleared away."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

SIGNALLED = 128  # Shells add the signal's number to this.

_swallowed: list[BaseException] = []


@contextmanager
def stoppable() -> Iterator[None]:
    """Turn `kill` into a SystemExit, and keep any request to stop that Python cannot raise.

    That is the fate of one that arrives while Numba compiles: it lands in a callback from C.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual_hook = sys.unraisablehook

    def keep(lost: Any) -> None:
        if isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
            _swallowed.append(lost.exc_value)
        else:
            usual_hook(lost)

    usual_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(SIGNALLED + number))
    sys.unraisablehook = keep
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        signal.signal(signal.SIGTERM, usual_handler)
        stop_if_asked()


def stop_if_asked() -> None:
    """Raise a request to stop that was swallowed."""
    if _swallowed:
        raise _swallowed.pop()
