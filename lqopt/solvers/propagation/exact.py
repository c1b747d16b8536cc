"""A short cut for data without noise: the likeliest columns may already hold the whole answer.

If they do, least squares on them leaves no residual and gives the others exactly zero. That comes
many iterations before the estimate itself is accurate.
"""

import math

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.solvers.linear.stack import DenseStack

_SHORTLIST, _LEAST_SPARE = 0.85, 4  # Columns tried for each row, and rows that are left to judge.
_INDEPENDENT = 1e-8  # The least distance of a column from the span of others, if it is to count.


def exact_fit(system: DenseStack, evidence: Array, rounding: float) -> Array | None:
    """Return sparse coefficients that give the data to `rounding`, or None if none are in sight.

    `evidence` ranks the rows of x, for all channels in one column or for each in its own.
    """
    rows, columns = system.shape
    count = min(int(_SHORTLIST * rows), rows - _LEAST_SPARE, columns)
    if count < 1 or system.rest > rounding**2 * rows * system.data.shape[1]:
        return None
    parts = []
    for ranks, data in zip(evidence.T, np.hsplit(system.data, evidence.shape[1]), strict=True):
        shortlist = np.argsort(-ranks, kind="stable")[:count]
        tolerance = rounding * math.sqrt(squared_norm(data))
        if not _is_near(system.matrix[:, shortlist], data, tolerance):
            return None
        x, rank = _fitted(system.matrix, shortlist, data, tolerance)
        # Any data is a sum of enough columns. It is evidence only if some were not needed.
        if x is None or (np.count_nonzero(x.any(axis=1)) >= rank and not system.spare):
            return None
        parts.append(_exchanged(system.matrix, x, data, tolerance))
    return np.hstack(parts)


def _is_near(columns: Array, data: Array, tolerance: float) -> bool:
    """Tell by the normal equations, which are quick but rough, whether a fit may be exact."""
    gram = dsyrk(1.0, columns, trans=1, lower=1)
    np.einsum("ii->i", gram)[:] += 1e-12
    _, x, _ = dposv(gram, columns.T @ data, lower=1, overwrite_a=1)
    return squared_norm(data - columns @ x) <= tolerance**2 + 1e-12 * squared_norm(data)


def _fitted(matrix: Array, held: Array, data: Array, tolerance: float) -> tuple[Array | None, int]:
    """Return the exact fit on as many of the columns `held` as it needs, if any, and their rank."""
    held = _independent(matrix, held)
    basis, triangle = scipy.linalg.qr(matrix[:, held], mode="economic", check_finite=False)
    inverse, projected = np.linalg.inv(triangle), basis.T @ data
    if squared_norm(data - basis @ projected) > tolerance**2:
        return None, held.size
    # Leaving a column out adds this much to the residual.
    losses = np.linalg.norm(inverse @ projected, axis=1) / np.linalg.norm(inverse, axis=1)
    needed = held[losses > tolerance]
    x = np.zeros((matrix.shape[1], data.shape[1]))
    if needed.size:
        x[needed] = scipy.linalg.lstsq(matrix[:, needed], data, lapack_driver="gelsy")[0]
    exact = squared_norm(data - matrix @ x) <= (3 * tolerance) ** 2
    return (x if exact else None), held.size


def _independent(matrix: Array, held: Array) -> Array:
    """Drop each column that is a combination of those before it."""
    (triangle,) = scipy.linalg.qr(matrix[:, held], mode="r", check_finite=False)
    return held[np.abs(triangle.diagonal()) > _INDEPENDENT]


def _exchanged(matrix: Array, x: Array, data: Array, tolerance: float) -> Array:
    """Trade two columns or more for one in their span, for as long as that is possible.

    Such columns exist where dictionaries overlap: two spikes make a Haar wavelet, for instance.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    mix = np.sqrt(np.arange(2, 2 + x.shape[1]))  # Channels that vanish together vanish in a mix.
    while (held := np.flatnonzero(x.any(axis=1))).size > 1:
        basis, triangle = scipy.linalg.qr(matrix[:, held], mode="economic", check_finite=False)
        inside = basis.T @ matrix
        spanned = np.linalg.norm(inside, axis=0) > (1 - 1e-13) * lengths
        spanned[held] = False
        recipes = np.linalg.solve(triangle, inside[:, spanned]).T
        values = x[held] @ mix
        trades = [_cancelled(values, recipe) for recipe in recipes]
        if max(map(len, trades), default=0) < 2:
            break
        best = np.argmax([len(trade) for trade in trades])
        traded = np.append(np.delete(held, trades[best]), np.flatnonzero(spanned)[best])
        sparser, _ = _fitted(matrix, traded, data, tolerance)
        if sparser is None:
            break
        x = sparser
    return x


def _cancelled(values: Array, recipe: Array) -> Array:
    """Return the most entries of `values` that one multiple of `recipe` cancels."""
    used = np.flatnonzero(np.abs(recipe) > _INDEPENDENT)
    ratios = values[used] / recipe[used]
    equal = np.isclose(ratios[:, None], ratios, rtol=1e-6, atol=0)
    return used[equal[equal.sum(axis=1).argmax()]] if used.size else used
