"""ℓq shrinkage for 0 ≤ q ≤ 1, without iteration.

Above the threshold T the prox is r·t, where r solves r + c·r^(q−1) = 1 and c is a fixed multiple of
v = (|t|/T)^(q−2). So for each q there is one curve r(v) on [0, 1]. It has a square-root branch
point at some v* just past 1; in the variable √(v* − v) it is smooth, and a short polynomial gives
it to the last bit. The polynomial and its constants are called a law.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from lqopt.accelerators.jit import ordered_kernel
from lqopt.accelerators.power import power
from lqopt.arrays import Array

# A law holds these constants, and then the coefficients from the highest degree down.
_Q, _EXPONENT, _BRANCH, _SLOPE, _OFFSET, _CEILING, _COEFFICIENTS = range(7)
_TERMS_PER_PASS = 8
_MOST_TERMS = 48


def unit_threshold(q: float) -> float:
    """Return the threshold of equation (9) at η = 1. It scales as η^(−1/(2−q))."""
    return 1.0 if q == 1 else (2 - q) * (2 * (1 - q)) ** ((q - 1) / (2 - q))


@lru_cache(maxsize=256)
def shrink_law(q: float, dtype: Any) -> Array | None:
    """Return the law for `q` in a real `dtype`, or None if q is above 1 or just below it."""
    ceiling = float(np.finfo(np.dtype(dtype)).max) ** 0.75
    if q in (0, 1):
        return np.array([q, 0, 0, 0, 0, ceiling], dtype)
    if not 1e-6 < q < 1:
        return None
    precise = np.longdouble(q)
    at_threshold, at_branch = 2 * (1 - precise) / (2 - precise), (1 - precise) / (2 - precise)
    scale = (1 - at_threshold) * at_threshold ** (1 - precise)
    branch = np.dtype(dtype).type((1 - at_branch) * at_branch ** (1 - precise) / scale)
    if branch <= 1:
        return None
    low, high = np.sqrt(np.longdouble(branch) - 1), np.sqrt(np.longdouble(branch))
    slope, offset = np.array([2 / (high - low), (low + high) / (low - high)], dtype)

    count = 2 * _MOST_TERMS
    angles = (np.arange(count) + 0.5) * np.arccos(np.longdouble(-1)) / count
    c = scale * (branch - ((np.cos(angles) - offset) / slope) ** 2)
    r = np.ones_like(c)
    for _ in range(24):  # Newton's method descends on the root from 1, the function being convex.
        pull = c * r ** (precise - 1)
        r -= (r + pull - 1) / (1 + (precise - 1) * pull / r)
    series = np.cos(np.outer(np.arange(count), angles)) @ (scale * r ** (precise - 1)) * 2 / count
    series[0] /= 2

    negligible = max(np.finfo(np.dtype(dtype)).eps, 100 * np.finfo(np.longdouble).eps)
    for terms in range(_TERMS_PER_PASS, _MOST_TERMS + 1, _TERMS_PER_PASS):
        if np.abs(series[terms:]).max() < negligible / 2:
            polynomial = np.zeros(terms, np.longdouble)
            fitted = chebyshev.cheb2poly(series[:terms])
            polynomial[: fitted.size] = fitted
            if np.abs(polynomial).sum() > 4:  # Horner's rule would lose digits.
                return None
            return np.array(
                [q, q / 2 - 1, branch, slope, offset, ceiling, *polynomial[::-1]], dtype
            )
    return None


@ordered_kernel
def shrink_factors(law: Array, squares: Array, factors: Array, costs: Array, work: Array) -> None:
    """Compute the factor that the prox applies to each entry, and the penalty that remains.

    All are distinct 1-D arrays in the law's dtype. A few hundred entries at a time stay in cache.

    Parameters
    ----------
    law
        From `shrink_law`.
    squares
        (|t|/T)², where T is the threshold. Its length sets how many entries are computed.
    factors
        Receives prox(t)/t.
    costs
        Receives σ|prox(t)|^q, in units of T²/τ.
    work
        Scratch space.
    """
    real = law.dtype.type
    zero, one, q, ceiling = real(0), real(1), law[_Q], law[_CEILING]
    count = squares.size
    if q == 0:
        for i in range(count):
            factors[i] = one if squares[i] > one else zero
            costs[i] = real(0.5) if squares[i] > one else zero
        return
    if q == 1:
        for i in range(count):
            size = np.sqrt(min(squares[i], ceiling)) if squares[i] > one else one
            factors[i] = (size - one) / size
            costs[i] = size - one
        return

    exponent, branch, slope, offset = law[_EXPONENT], law[_BRANCH], law[_SLOPE], law[_OFFSET]
    for i in range(count):
        v = power(min(squares[i], ceiling) if squares[i] > one else one, exponent)
        costs[i] = v
        work[i] = slope * np.sqrt(branch - v) + offset
        factors[i] = zero
    for first in range(_COEFFICIENTS, law.size, _TERMS_PER_PASS):
        a, b, c, d = law[first], law[first + 1], law[first + 2], law[first + 3]
        e, f, g, h = law[first + 4], law[first + 5], law[first + 6], law[first + 7]
        for i in range(count):
            x = work[i]
            partial = (((factors[i] * x + a) * x + b) * x + c) * x + d
            factors[i] = (((partial * x + e) * x + f) * x + g) * x + h
    per_q = one / q
    for i in range(count):
        loss = costs[i] * factors[i]
        factor = one - loss if squares[i] > one else zero
        factors[i] = factor
        # At the minimiser z, τσq·z^q = z(t − z): the penalty needs no second power.
        costs[i] = factor * loss * min(squares[i], ceiling) * per_q
