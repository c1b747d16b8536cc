"""Keeping BLAS on one thread where more would only wait for each other.

NumPy and SciPy each bring a pool whose idle threads spin. On a busy machine that makes small
factorisations tens of times slower than they are on one thread.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS beside NumPy's, to be found below)
from threadpoolctl import ThreadpoolController


class _Limit:
    """The limit belongs to the whole process, so the first caller sets it and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.holders, self.undo = threading.Lock(), 0, ExitStack()


_limit = _Limit()

if hasattr(os, "register_at_fork"):  # Another thread may hold the lock, and the child lacks it.
    os.register_at_fork(after_in_child=lambda: setattr(_limit, "lock", threading.Lock()))


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # Finding them is slow.


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run the block with BLAS on one thread. Blocks may nest, and overlap across threads."""
    with _limit.lock:
        # A limit that someone else has set must not be put back after they have lifted it.
        if not _limit.holders and any(lib.num_threads > 1 for lib in _libraries().lib_controllers):
            _limit.undo.enter_context(_libraries().limit(limits=1))
        _limit.holders += 1
    try:
        yield
    finally:
        with _limit.lock:
            _limit.holders -= 1
            if not _limit.holders:
                _limit.undo.close()
