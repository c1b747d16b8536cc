"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their meaning.
_REORDERING = {"contract", "reassoc", "nsz"}


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no writable folder for its cache.
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, cached on disk, to run without the GIL."""
    return _compile(function, fastmath=_REORDERING)


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """Compile like `kernel`, for arithmetic whose accuracy depends on its order."""
    return _compile(function, fastmath={"contract"})


def inlined(function: Callable[..., Any]) -> Any:
    """Make `function` a part of each kernel that calls it."""
    return numba.njit(inline="always")(function)
