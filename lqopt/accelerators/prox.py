"""The ℓq prox of flat real arrays, in groups of `width` neighbours.

A complex number is a group of two, and the channels of a pixel are a group too.
"""

import numpy as np

from lqopt.accelerators.jit import inlined, kernel
from lqopt.accelerators.shrink import shrink_factors
from lqopt.accelerators.vectors import combine_three
from lqopt.arrays import Array

_BLOCK = 512  # Groups in each pass, so that the scratch arrays stay in the first cache.


@inlined
def _square_groups(values: Array, scale: float, squares: Array, width: int) -> None:
    for i in range(squares.size):
        total = values.dtype.type(0)
        for j in range(width):
            scaled = values[np.uint64(i * width + j)] * scale
            total += scaled * scaled
        squares[i] = total


@inlined
def _scale_groups(values: Array, factors: Array, out: Array, width: int) -> None:
    for i in range(factors.size):
        factor = factors[i]
        for j in range(width):
            out[np.uint64(i * width + j)] = values[np.uint64(i * width + j)] * factor


@inlined
def _pack(squares: Array, places: Array) -> int:
    """Move the squares above 1 to the front, note where they were, and count them."""
    count = 0
    for i in range(squares.size):
        if squares[i] > 1:
            squares[np.uint64(count)], places[np.uint64(count)] = squares[i], i
            count += 1
    return count


@inlined
def _unpack(values: Array, places: Array, count: int, work: Array) -> None:
    """Move the first `count` values back to their places, with zeros between."""
    for i in range(count):
        work[i] = values[i]
    for i in range(values.size):
        values[i] = 0
    for i in range(count):
        values[places[i]] = work[i]


@kernel
def shrink_groups(
    start: int,
    stop: int,
    x: Array,
    gradient: Array,
    alpha: float,
    out: Array,
    width: int,
    threshold: float,
    gains: Array,
    law: Array,
) -> tuple[float, float]:
    """Write the prox of ``x - alpha * gradient`` to `out`, for groups `start` to `stop`.

    The threshold of a group is ``threshold / sqrt(gain)``; empty `gains` are all 1. Returns the
    penalty of the result in units of threshold²/τ, and its squared distance from `x`. With an empty
    `gradient` this is the prox of `x`, and the distance is left at 0.
    """
    real = x.dtype.type
    scale, rate = real(1 / threshold), real(alpha)
    block = min(max(_BLOCK * 4 // max(width, 4), 1), stop - start)
    scratch = np.empty((4, block), x.dtype)
    stepped, places = np.empty(block * width, x.dtype), np.empty(block, np.uint32)
    # The share of passing groups below which packing them pays. The law of q = 0 or 1 is too cheap.
    sparse = (1 / 8 if x.itemsize == 8 else 1 / 32) if 0 < law[0] < 1 else 0.0
    cost = moved = 0.0
    for first in range(start, stop, max(block, 1)):
        count = min(block, stop - first)
        squares, factors, costs = scratch[0, :count], scratch[1, :count], scratch[2, :count]
        span = slice(first * width, (first + count) * width)
        old, new, slope = x[span], out[span], gradient[span]
        for i in range(slope.size):
            stepped[i] = old[i] - rate * slope[i]
        values = stepped if slope.size else old

        # A literal width lets the compiler unroll the inner loop and vectorise the outer one.
        if width == 1:
            _square_groups(values, scale, squares, 1)
        elif width == 2:
            _square_groups(values, scale, squares, 2)
        elif width == 3:
            _square_groups(values, scale, squares, 3)
        else:
            _square_groups(values, scale, squares, width)
        gain = gains[first : first + count]
        for i in range(gain.size):
            squares[i] = gain[i] if gain[i] == np.inf else squares[i] * gain[i]

        # Where few groups pass the threshold, only they go through the law.
        passing = 0
        for i in range(count):
            passing += squares[i] > 1
        live = _pack(squares, places) if passing < sparse * count else count
        shrink_factors(law, squares[:live], factors, costs, scratch[3])
        if live < count:
            _unpack(factors, places, live, squares)
            _unpack(costs, places, live, squares)

        if width == 1:
            _scale_groups(values, factors, new, 1)
        elif width == 2:
            _scale_groups(values, factors, new, 2)
        elif width == 3:
            _scale_groups(values, factors, new, 3)
        else:
            _scale_groups(values, factors, new, width)
        for i in range(gain.size):
            costs[i] = costs[i] / gain[i] if gain[i] > 0 else real(0)
        block_cost = real(0)
        for i in range(count):
            block_cost += costs[i]
        cost += block_cost
        for i in range(slope.size):
            moved += np.float64(new[i] - old[i]) ** 2
    return cost, moved


@kernel
def shrink_beside(
    start: int,
    stop: int,
    x: Array,
    share: Array,
    y: Array,
    residual: Array,
    alpha: float,
    out: Array,
    width: int,
    threshold: float,
    gains: Array,
    law: Array,
) -> tuple[float, float, float]:
    """Do `shrink_groups` with the gradient ``x + share - y``, and leave the new one in `residual`.

    Each stretch is read from memory once. The third result is the squared norm of `residual`.
    """
    cost = moved = misfit = 0.0
    stretch = max(8 * _BLOCK // width, 1)
    for first in range(start, stop, stretch):
        last = min(first + stretch, stop)
        combine_three(first * width, last * width, residual, 1.0, x, 1.0, share, -1.0, y)
        part = shrink_groups(first, last, x, residual, alpha, out, width, threshold, gains, law)
        cost, moved = cost + part[0], moved + part[1]
        misfit += combine_three(
            first * width, last * width, residual, 1.0, share, 1.0, out, -1.0, y
        )
    return cost, moved, misfit


@kernel
def shrink_by_newton(
    start: int, stop: int, sizes: Array, steps: Array, q: float, unit: float, out: Array
) -> None:
    """Write the prox of magnitudes to `out`, for any 0 < q < 2 that has no law.

    `steps` holds τσ for each entry, and `unit` is the threshold at τσ = 1.
    """
    for i in range(start, stop):
        t, step = sizes[i], steps[i]
        if step == 0 or not 0 < t < np.inf:
            out[i] = t
        elif t <= unit * step ** (1 / (2 - q)) and q < 1:
            out[i] = 0
        else:
            # With z = t·e^s the condition is e^s + c·e^((q−1)s) = 1. That is convex in s, so
            # Newton's method descends on the root from any point above it.
            log_c = np.log(step * q) + (q - 2) * np.log(t)
            s = min(0.0, -log_c / (q - 1)) if q > 1 else 0.0
            for _ in range(100):
                r, pull = np.exp(s), np.exp(log_c + (q - 1) * s)
                correction = (r + pull - 1) / (r + (q - 1) * pull)
                if not correction > 1e-16:
                    break
                s -= correction
            out[i] = t * np.exp(s)
