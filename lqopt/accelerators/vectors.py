"""Sums and norms of contiguous arrays in one pass, with no temporaries.

Squares are added in double precision, so single-precision data of any scale has a norm.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.accelerators.threads import in_slices
from lqopt.arrays import Array

GRAIN = 1 << 16  # Entries that repay waking a thread.


def reals(array: Array) -> Array:
    """Return the real numbers in `array`, flat: a view, if `array` is contiguous."""
    flat = array.ravel()
    return flat.view(flat.dtype.char.lower()) if flat.dtype.kind == "c" else flat


def summed(parts: Sequence[Any]) -> Any:
    """Add up, place by place, the tuples that a kernel returned for its slices."""
    return parts[0] if len(parts) == 1 else tuple(map(sum, zip(*parts, strict=True)))


@kernel
def combine_three(
    start: int, stop: int, out: Array, a: float, x: Array, b: float, y: Array, c: float, z: Array
) -> float:
    """Write ``a*x + b*y + c*z`` to a slice of `out`, and return its squared norm."""
    real = out.dtype.type
    a, b, c = real(a), real(b), real(c)
    out, x, y, z = out[start:stop], x[start:stop], y[start:stop], z[start:stop]
    total = 0.0
    for i in range(out.size):
        value = a * x[i] + b * y[i] + c * z[i]
        out[i] = value
        total += np.float64(value) ** 2
    return total


@kernel
def _accumulate(
    start: int, stop: int, out: Array, a: float, b: float, y: Array, c: float, z: Array
) -> float:
    """Do `combine_three` where x is `out`. Given one array twice, that would not vectorise."""
    real = out.dtype.type
    a, b, c = real(a), real(b), real(c)
    out, y, z = out[start:stop], y[start:stop], z[start:stop]
    total = 0.0
    for i in range(out.size):
        value = a * out[i] + b * y[i] + c * z[i]
        out[i] = value
        total += np.float64(value) ** 2
    return total


@kernel
def _squares(start: int, stop: int, x: Array, y: Array) -> tuple[float, float]:
    x, y = x[start:stop], y[start:stop]
    norm = distance = 0.0
    for i in range(x.size):
        norm += np.float64(x[i]) ** 2
        distance += np.float64(x[i] - y[i]) ** 2
    return norm, distance


@kernel
def _products(start: int, stop: int, x: Array, y: Array) -> float:
    x, y = x[start:stop], y[start:stop]
    total = 0.0
    for i in range(x.size):
        total += np.float64(x[i]) * y[i]
    return total


@kernel
def _confine(
    start: int, stop: int, x: Array, gradient: Array, alpha: float, allowed: Array, out: Array
) -> float:
    real = out.dtype.type
    rate = real(alpha)
    x, gradient, allowed, out = (
        x[start:stop],
        gradient[start:stop],
        allowed[start:stop],
        out[start:stop],
    )
    total = 0.0
    for i in range(out.size):
        value = x[i] - rate * gradient[i]
        side = np.uint8(2) if value < 0 else np.uint8(1)
        value = value if allowed[i] & side else real(0)
        out[i] = value
        total += np.float64(value - x[i]) ** 2
    return total


@kernel
def _confine_beside(
    start: int, stop: int, x: Array, share: Array, y: Array, allowed: Array, gap: Array, out: Array
) -> tuple[float, float]:
    x, share, y = x[start:stop], share[start:stop], y[start:stop]
    allowed, gap, out = allowed[start:stop], gap[start:stop], out[start:stop]
    moved = misfit = 0.0
    for i in range(out.size):
        rest = y[i] - share[i]
        side = np.uint8(2) if rest < 0 else np.uint8(1)
        value = rest if allowed[i] & side else out.dtype.type(0)
        out[i], gap[i] = value, value - rest
        moved += np.float64(value - x[i]) ** 2
        misfit += np.float64(value - rest) ** 2
    return moved, misfit


def combine(out: Array, terms: Sequence[tuple[float, Array]]) -> float:
    """Write the sum of ``weight * array`` over `terms` to `out`, and return its squared norm.

    `out` itself may be among the terms.
    """
    target = reals(out)
    own: list[float] = []
    rest: list[Any] = []  # Weights and arrays in turn, as the kernels take them.
    for weight, array in terms:
        if array is out:
            own.append(weight)
        else:
            rest += [weight, reals(array.astype(out.dtype, copy=False))]
    padding = [0.0, rest[1] if rest else target] * 2
    while True:
        run, head, taken = (_accumulate, [sum(own)], 4) if own else (combine_three, [], 6)
        arguments = *head, *(rest + padding)[:taken]
        norms = in_slices(run, target.size, target, *arguments, grain=GRAIN)
        own, rest = [1.0], rest[taken:]
        if not rest:
            return sum(norms)


def difference(x: Array, y: Array) -> Array:
    """Return x − y as a new array."""
    if x.size < 2 * GRAIN:
        return x - y
    out = np.empty(x.shape, np.result_type(x, y))
    combine(out, [(1.0, x), (-1.0, y)])
    return out


def squared_norm(x: Array) -> float:
    """Return ‖x‖²."""
    return norm_and_distance(x, x)[0]


def squared_distance(x: Array, y: Array) -> float:
    """Return ‖x − y‖², for arrays of one size and dtype."""
    return norm_and_distance(x, y)[1]


def inner(x: Array, y: Array) -> float:
    """Return Re⟨x, y⟩. BLAS would leave its threads spinning, in the way of the kernels'."""
    return sum(in_slices(_products, reals(x).size, reals(x), reals(y), grain=GRAIN))


def norm_and_distance(x: Array, y: Array) -> tuple[float, float]:
    """Return ‖x‖² and ‖x − y‖²."""
    flat = reals(x)
    return summed(in_slices(_squares, flat.size, flat, flat if y is x else reals(y), grain=GRAIN))


def confine(x: Array, gradient: Array, alpha: float, allowed: Array, out: Array) -> float:
    """Write ``x - alpha * gradient`` to `out` where its sign is allowed, and 0 elsewhere.

    `allowed` has a byte for each real number: 1 admits positive values, 2 negative ones, 3 both.
    Returns ‖out − x‖².
    """
    arguments = reals(x), reals(gradient), alpha, allowed, reals(out)
    return sum(in_slices(_confine, allowed.size, *arguments, grain=GRAIN))


def confine_beside(
    x: Array, share: Array, y: Array, allowed: Array, residual: Array, out: Array
) -> tuple[float, float]:
    """Write what `confine` allows of ``y - share`` to `out`, and ``share + out - y`` to `residual`.

    Returns ‖out − x‖² and ‖residual‖².
    """
    arguments = reals(x), reals(share), reals(y), allowed, reals(residual), reals(out)
    return summed(in_slices(_confine_beside, allowed.size, *arguments, grain=GRAIN))
