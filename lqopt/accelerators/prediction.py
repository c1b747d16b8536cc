"""Linear prediction block by block, and the bursts that it cannot explain."""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.arrays import Array

# Fewer samples than this may fit the sound by chance in the middle of a burst.
_SHORTEST_PAUSE = 4


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def fit_filters(x: Array, taper: Array, hop: int, floor: float, blocks: Array, out: Array) -> None:
    """Put in ``out[b]`` the prediction-error filter of ``taper * x[b * hop:]``, by Levinson.

    White noise of `floor` times the power of the block is assumed on top, to bound the gain.
    """
    taps = out.shape[1]
    frame, lags, old = np.empty(len(taper)), np.empty(taps), np.empty(taps)
    for block in blocks:
        source, a = x[block * hop :], out[block]
        for i in range(len(taper)):
            frame[i] = source[i] * taper[i]
        for k in range(taps):
            lags[k] = _dot(frame[k:], frame)
            a[k] = k == 0
        error = lags[0] * (1 + floor) + 1e-300
        for k in range(1, taps):
            reflection = 0.0
            for j in range(k):
                reflection -= a[j] * lags[k - j] / error
                old[j] = a[j]
            for j in range(k):
                a[k - j] += reflection * old[j]
            error *= 1 - reflection**2


@kernel
def _predict(x: Array, a: Array, start: int, direction: int, out: Array) -> None:
    """Fill `out` with the errors from `start` on, predicting from the past (-1) or future (+1)."""
    for i in range(len(out)):
        out[i] = 0.0
    for k in range(len(a)):
        source, tap = x[start + direction * k :], a[k]
        for i in range(len(out)):
            out[i] += tap * source[i]


@kernel
def surprise(x: Array, filters: Array, first: int, blocks: Array, out: Array, power: Array) -> None:
    """Put in ``out[b]`` the lesser of the squared forward and backward errors of each sample.

    Only within a burst are both large. Block b begins at ``first + b * hop``; ``power[b]`` gets the
    mean squared forward error of each of its equal parts.
    """
    hop = out.shape[1]
    part = hop // power.shape[1]
    forward, backward = np.empty(hop), np.empty(hop)
    for block in blocks:
        _predict(x, filters[block], first + block * hop, -1, forward)
        _predict(x, filters[block], first + block * hop, 1, backward)
        row = out[block]
        for i in range(hop):
            row[i] = min(forward[i] ** 2, backward[i] ** 2)
        for i in range(power.shape[1]):
            errors = forward[i * part : (i + 1) * part]
            power[block, i] = _dot(errors, errors) / part


@kernel
def _sweep(table: Array, pivot: int, sign: float) -> None:
    """Take a variable into (+1) or out of (-1) a regression held as a table of inner products."""
    row = table[pivot].copy()
    for i in range(len(row)):
        line, factor = table[i], row[i] / row[pivot]
        for j in range(len(row)):
            line[j] -= factor * row[j]
    for i in range(len(row)):
        table[i, pivot] = table[pivot, i] = sign * row[i] / row[pivot]
    table[pivot, pivot] = -1 / row[pivot]


@kernel
def _loss(table: Array, start: int, count: int) -> float:
    """Return by how much the squared error grows without `count` variables from `start` on."""
    part = np.empty((count + 1, count + 1))
    for i in range(count + 1):
        for j in range(count + 1):
            if i < count and table[start + i, start + i] > 0:
                return np.inf
            part[i, j] = table[start + i if i < count else -1, start + j if j < count else -1]
    for i in range(count):
        _sweep(part, i, -1.0)
    return part[-1, -1] - table[-1, -1]


@kernel
def _prune(table: Array, cost: float) -> None:
    """Wear the runs of variables down from their ends, or split them, while each loses < `cost`.

    The diagonal is negative for the variables that are in.
    """
    size = len(table) - 1
    while True:
        best, count, least = -1, 1, cost
        for i in range(size):
            inner = 0 < i < size - 1 and table[i - 1, i - 1] < 0 and table[i + 1, i + 1] < 0
            if table[i, i] < 0 and not inner and table[i, -1] ** 2 < -least * table[i, i]:
                best, least = i, -(table[i, -1] ** 2) / table[i, i]
        if best < 0:
            count = _SHORTEST_PAUSE
            for i in range(size - count):
                loss = _loss(table, i, count) / count
                if loss < least:
                    best, least = i, loss
        if best < 0:
            return
        for i in range(best, best + count):
            _sweep(table, i, -1.0)


@kernel
def fit_burst(x: Array, a: Array, start: int, cost: float, burst: Array) -> float:
    """Find the `burst`, added to x from `start` on, that best explains the errors of filter `a`.

    It keeps the runs of samples that each lower the squared error by `cost` times what is left of
    its mean. Returns the fall in the squared error.
    """
    size, taps = len(burst), len(a)
    errors = np.empty(size + taps)
    _predict(x, a, start, -1, errors)
    table = np.zeros((size + 1, size + 1))
    for lag in range(min(size, taps)):
        product = _dot(a[lag:], a)
        for i in range(size - lag):
            table[i, i + lag] = table[i + lag, i] = product
    for i in range(size):
        table[i, -1] = table[-1, i] = _dot(a, errors[i:])
    before = table[-1, -1] = _dot(errors, errors)
    for i in range(size):
        _sweep(table, i, 1.0)
    _prune(table, max(cost, 10 * table[-1, -1] / taps))
    for i in range(size):
        burst[i] = table[i, -1] if table[i, i] < 0 else 0.0
    return before - table[-1, -1]


@kernel
def salience(x: Array, a: Array, start: int, burst: Array, context: int) -> tuple[float, float]:
    """Return the squared error that `burst` would add per sample, and that of x from there on.

    The second is a mean, over the burst's own samples and `context` more.
    """
    errors = np.zeros(len(burst) + max(context, len(a)))
    for i in range(len(burst)):
        for k in range(len(a)):
            errors[i + k] += burst[i] * a[k]
    added = _dot(errors, errors) / len(burst)
    _predict(x, a, start, -1, errors)
    return added, _dot(errors, errors) / len(errors)
