"""The array type, and the checks that numerical input passes on its way in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


def as_inexact(values: ArrayLike, what: str) -> Array:
    """Return `values` as real or complex numbers in single or double precision."""
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{what} must hold numbers, not {array.dtype}")
    single = array.dtype.char in "efF"
    if array.dtype.kind == "c":
        return array.astype(np.complex64 if single else np.complex128, copy=False)
    return array.astype(np.float32 if single else np.float64, copy=False)


def require_finite(array: Array, what: str) -> None:
    """Raise a ValueError that locates the first NaN or infinity, if there is one."""
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(finite), array.shape))
        kind = "NaN" if np.isnan(array[index]) else "infinity"
        count = finite.size - np.count_nonzero(finite)
        raise ValueError(
            f"{what} must be finite, but holds {kind} at index {index} ({count} such in all)"
        )


def real_dtype(dtype: np.dtype) -> np.dtype:
    """Return the dtype of the real part."""
    return np.dtype(dtype.char.lower())
