"""The entrywise steps of `SplitBregman` on real arrays, each in one pass.

An argument that may be one number or one for each entry is passed as an array of either length.
"""

from typing import Any

import numpy as np

from lqopt.accelerators.jit import inlined, kernel
from lqopt.accelerators.power import power
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array


def suits(x: Array) -> bool:
    """Tell whether an array is real, and large enough to repay compiling these kernels."""
    return x.dtype.kind == "f" and x.size >= GRAIN


def soft_threshold(v: Array, slopes: Any, step: Any, sizes: Array) -> Array:
    """Return `v` with each group's norm less ``slopes * step``, and write the norms to `sizes`.

    The members of a group lie side by side. `slopes` and `step` broadcast to `sizes`.
    """
    if np.ndim(step):
        slopes, step = slopes * step, 1.0
    z = np.empty(v.shape, v.dtype)
    arguments = v.ravel(), _each(slopes, sizes), v.dtype.type(step), z.ravel(), sizes.ravel()
    in_slices(_soft_threshold, sizes.size, *arguments, grain=GRAIN)
    return z


def power_slopes(sizes: Array, knee: float, exponent: float, factor: float) -> Array:
    """Return ``factor * (sizes + knee) ** exponent``, for a positive `knee`."""
    out = np.empty(sizes.shape, sizes.dtype)
    scalars = map(sizes.dtype.type, (knee, exponent, factor))
    in_slices(_power_slopes, out.size, sizes.ravel(), *scalars, out.ravel(), grain=GRAIN)
    return out


def fit_and_dual(v: Array, gap: Array, squares: Any, rho: float) -> None:
    """Add to `v` the share squares/(squares + ρ) of `gap`, and leave minus that in `gap`."""
    arguments = v.ravel(), gap.ravel(), _each(squares, v), v.dtype.type(rho)
    in_slices(_fit_and_dual, v.size, *arguments, grain=GRAIN)


def _each(values: Any, like: Array) -> Array:
    values = np.asarray(values, like.dtype)
    whole = values.size == 1 or values.shape == like.shape
    return (values if whole else np.broadcast_to(values, like.shape).copy()).ravel()


@inlined
def _kept(size: float, threshold: float, zero: float) -> tuple[float, float]:
    """Return what is left of `size`, and as a share of it. NaN stays NaN."""
    left = size - threshold
    return (zero, zero) if left <= 0 else (left, left / size)


@kernel
def _soft_threshold(
    start: int, stop: int, v: Array, slopes: Array, step: float, z: Array, sizes: Array
) -> None:
    width, each, zero = v.size // sizes.size, slopes.size > 1, v.dtype.type(0)
    v, z, sizes, common = v[width * start :], z[width * start :], sizes[start:stop], slopes[0]
    slopes = slopes[start * each :]
    if width == 1:
        for i in range(sizes.size):
            left = abs(v[i]) - step * (slopes[i] if each else common)
            sizes[i] = left = zero if left <= 0 else left
            z[i] = np.copysign(left, v[i])
    elif width == 2:
        for i in range(sizes.size):
            a, b, threshold = v[2 * i], v[2 * i + 1], step * (slopes[i] if each else common)
            sizes[i], share = _kept(np.sqrt(a * a + b * b), threshold, zero)
            z[2 * i], z[2 * i + 1] = share * a, share * b
    else:
        for i in range(sizes.size):
            energy, threshold = zero, step * (slopes[i] if each else common)
            for j in range(width * i, width * (i + 1)):
                energy += v[j] * v[j]
            sizes[i], share = _kept(np.sqrt(energy), threshold, zero)
            for j in range(width * i, width * (i + 1)):
                z[j] = share * v[j]


@kernel
def _power_slopes(
    start: int, stop: int, sizes: Array, knee: float, exponent: float, factor: float, out: Array
) -> None:
    sizes, out = sizes[start:stop], out[start:stop]
    for i in range(out.size):
        out[i] = factor * power(sizes[i] + knee, exponent)


@kernel
def _fit_and_dual(start: int, stop: int, v: Array, gap: Array, squares: Array, rho: float) -> None:
    each, common = squares.size > 1, squares[0]
    v, gap, squares = v[start:stop], gap[start:stop], squares[start * each :]
    for i in range(v.size):
        square = squares[i] if each else common
        pull = gap[i] * (square / (square + rho))
        v[i], gap[i] = v[i] + pull, -pull
