"""Letting a task reuse the memory that it frees, in a process that was told to give it back.

Dask starts its workers with a low ``MALLOC_TRIM_THRESHOLD_``. glibc then maps fresh pages for every
temporary array, and the page faults double the time of a restoration.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

# For each of glibc's variables: its number in `mallopt`, and the most that it would adapt to.
_THRESHOLDS = {b"MALLOC_TRIM_THRESHOLD_": (-1, 64 << 20), b"MALLOC_MMAP_THRESHOLD_": (-3, 32 << 20)}
_DEFAULT = 128 << 10

_lock = threading.Lock()
_tasks = 0


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Raise fixed thresholds of `malloc` while any thread is in the block, then put them back."""
    global _tasks
    if not (fixed := _fixed_thresholds()):
        yield
        return
    libc = ctypes.CDLL(None)
    with _lock:
        _tasks += 1
        for parameter, most in _THRESHOLDS.values():
            libc.mallopt(parameter, max(most, fixed[parameter]))
    try:
        yield
    finally:
        with _lock:
            _tasks -= 1
            if not _tasks:
                for parameter, value in fixed.items():
                    libc.mallopt(parameter, value)
                libc.malloc_trim(0)


@cache
def _fixed_thresholds() -> dict[int, int]:
    """Return the thresholds that glibc read at the start, or none if it adapts them itself."""
    try:  # `os.environ` may have changed since: Dask sets the variable in its client too.
        entries = Path("/proc/self/environ").read_bytes().split(b"\0")
        given = dict(entry.partition(b"=")[::2] for entry in entries)
        if given.keys().isdisjoint(_THRESHOLDS) or not hasattr(ctypes.CDLL(None), "malloc_trim"):
            return {}
        return {number: int(given.get(name, _DEFAULT)) for name, (number, _) in _THRESHOLDS.items()}
    except (OSError, ValueError):
        return {}
