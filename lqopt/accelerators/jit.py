"""How every kernel is compiled."""

import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

# Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their meaning.
_REORDERING = {"contract", "reassoc", "nsz"}


class _OptionalCache(FunctionCache):
    """Numba's cache on disk, except that a damaged entry is rebuilt and a full disk is ignored."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self.wait: Callable[[], None] = lambda: None
        # Numba watches only the kernel's own file, but routines and constants come from others.
        self._cache_file._source_stamp = self._impl.locator.get_source_stamp(), _checksum()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self.wait()
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._forget()  # The index is written first, and may now point to older code.

    def _forget(self) -> None:
        with suppress(OSError):
            os.remove(self._cache_file._index_path)


@cache
def _checksum() -> int:
    return zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # Numba found no writable folder for its cache.
        compiled._cache = _OptionalCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cached on disk, to run without the GIL."""
    return _compile(function, fastmath=_REORDERING)


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """Compile like `kernel`, for arithmetic whose accuracy depends on its order."""
    return _compile(function, fastmath={"contract"})


def is_uncached(compiled: Any) -> bool:
    """Tell whether a kernel has a cache on disk, but no code there or in memory."""
    store = compiled._cache
    if compiled.signatures or not isinstance(store, _OptionalCache):
        return False
    try:
        return not store._cache_file._load_index()
    except Exception:  # The index is damaged, and the first call will rebuild it.
        return False


def load_after(compiled: Any, wait: Callable[[], None]) -> None:
    """Make this process call `wait` before it looks for a kernel in the cache."""
    process = os.getpid()
    compiled._cache.wait = lambda: wait() if os.getpid() == process else None


def inlined(function: Callable[..., Any]) -> Any:
    """Make `function` a part of each kernel that calls it."""
    return numba.njit(inline="always")(function)
