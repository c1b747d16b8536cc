"""Whole runs of block coordinate descent on small dense problems."""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.accelerators.prox import shrink_groups
from lqopt.arrays import Array


@kernel
def _correlate(atoms: Array, residual: Array, out: Array) -> None:
    for j in range(out.size):
        total = out.dtype.type(0)
        for i in range(residual.size):
            total += atoms[j, i] * residual[i]
        out[j] = total


@kernel
def _synthesise(atoms: Array, x: Array, out: Array) -> None:
    out[:] = 0
    for j in range(x.size):
        weight = x[j]
        if weight != 0:
            for i in range(out.size):
                out[i] += weight * atoms[j, i]


@kernel
def _add_up(shares: Array, y: Array, residual: Array) -> None:
    for i in range(y.size):
        residual[i] = shares[0, i] - y[i]
    for k in range(1, len(shares)):
        for i in range(y.size):
            residual[i] += shares[k, i]


@kernel
def dense_sweeps(
    atoms: Array,
    gains: Array,
    laws: Array,
    edges: Array,
    constants: Array,
    y: Array,
    x: Array,
    shares: Array,
    betas: Array,
    stop_from: int,
    enough: float,
) -> Array:
    """Sweep once for each of `betas`, updating the stacked `x` and each component's `shares` of y.

    Component k owns the slices from row k to row k + 1 of `edges`, whose columns index `x`, the
    rows of `atoms` (none for an identity), `gains` and `laws`. Row k of `constants` is its η, λmax,
    q and threshold at τ = 1. From sweep `stop_from` on, a squared step below `enough` ends the run.
    Returns the squared residual, the penalty and the squared step of each sweep.
    """
    residual, gradient, new = np.empty_like(y), np.empty_like(x), np.empty_like(x)
    log = np.zeros((betas.size, 3))
    lowest = np.finfo(y.dtype).tiny
    _add_up(shares, y, residual)
    for sweep in range(betas.size):
        for k in range(len(shares)):
            start, stop = edges[k], edges[k + 1]
            own, matrix = slice(start[0], stop[0]), atoms[start[1] : stop[1]]
            eta, curvature, q, unit = constants[k]
            tau = betas[sweep] / eta
            threshold = max(unit * tau ** (1 / (2 - q)), lowest)

            if len(matrix):
                _correlate(matrix, residual, gradient[own])
            slope = gradient[own] if len(matrix) else residual
            gain, law, old, out = (
                gains[start[2] : stop[2]],
                laws[start[3] : stop[3]],
                x[own],
                new[own],
            )
            cost, moved = shrink_groups(
                0, old.size, old, slope, 2 / eta, out, 1, threshold, gain, law
            )
            share = shares[k]
            for j in range(old.size):
                old[j] = out[j]
            if len(matrix):
                _synthesise(matrix, out, share)
            else:
                for j in range(out.size):
                    share[j] = out[j]
            _add_up(shares, y, residual)
            log[sweep, 1] += cost * threshold * (threshold / tau)
            log[sweep, 2] += curvature * moved
        misfit = 0.0
        for i in range(y.size):
            misfit += np.float64(residual[i]) ** 2
        log[sweep, 0] = misfit
        if sweep >= stop_from and log[sweep, 2] < enough:
            return log[: sweep + 1]
    return log
