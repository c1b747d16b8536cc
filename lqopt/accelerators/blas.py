"""Keeping BLAS on one thread where more would only wait for each other.

NumPy and SciPy each bring a pool whose idle threads spin. On a busy machine that makes small
factorisations tens of times slower than they are on one thread.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS beside NumPy's, to be found below)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")  # Finding them is slow.


def serial_blas() -> AbstractContextManager[object]:
    """Return a context with BLAS on one thread. Contexts may nest, and overlap across threads."""
    # The setting belongs to the process. If it is 1 already, that may be another caller's limit,
    # which must not be put back after that caller has lifted it.
    threaded = any(library.num_threads > 1 for library in _libraries().lib_controllers)
    return _libraries().limit(limits=1) if threaded else nullcontext()
