"""Threads for the kernels.

Numba's own threading layers will not do: its work queue aborts when two threads enter it, and GNU
OpenMP aborts after a fork. Kernels release the GIL instead, and share a plain pool.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@cache
def _available() -> int:
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "")
        if setting.isdigit() and int(setting) > 0:
            return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(_available() - 1, 1), thread_name_prefix="lqopt")


if hasattr(os, "register_at_fork"):  # A child inherits the pool, but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


def thread_count() -> int:
    """Return how many threads the caller may use."""
    return min(_limit.get() or _available(), _available())


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let the calling thread use at most `count` threads within the block."""
    if count < 1:
        raise ValueError(f"the number of threads must be at least 1, not {count}")
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


def in_slices(function: Callable[..., T], count: int, *args: Any, grain: int = 1) -> list[T]:
    """Call ``function(start, stop, *args)`` on slices that cover ``range(count)``, in parallel.

    Slices begin at multiples of `grain`, the least work that is worth a thread. `function` must not
    call `in_slices` itself.
    """
    grains = count // grain
    parts = min(thread_count(), grains) if grains > 1 else 1
    if parts == 1:
        return [function(0, count, *args)]
    edges = [round(grains * part / parts) * grain for part in range(parts)] + [count]
    first, *others = pairwise(edges)
    futures = [_pool().submit(function, start, stop, *args) for start, stop in others]
    return [function(*first, *args), *(future.result() for future in futures)]
