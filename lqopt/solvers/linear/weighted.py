"""The step of reweighted least squares: minimise ‖Ax − data‖² + Σhᵢxᵢ²."""

import numpy as np
from scipy.linalg.lapack import dpotrs

from lqopt.arrays import Array
from lqopt.operators.inverse import conjugate_gradients
from lqopt.solvers.linear.stack import DenseStack, Stack

_FREE = 1e-13  # The least stiffness. It makes the fit unique where the penalty does not.
# Every step of conjugate gradients descends and the weights are about to change, so a few will do.
_CG_STEPS, _CG_REDUCTION = 20, 0.1


def weighted_fit(system: Stack, stiffness: Array, x: Array) -> Array:
    """Return the minimiser, or a point nearer to it than `x`. Infinite stiffness holds a zero."""
    stiffness = np.maximum(stiffness, _FREE)
    if not isinstance(system, DenseStack):
        return _iterated(system, stiffness, x)
    if (stiffness == stiffness[:, :1]).all():
        return _factorised(system, stiffness[:, 0], system.data)
    pairs = zip(stiffness.T, system.data.T, strict=True)
    return np.hstack([_factorised(system, column, data[:, None]) for column, data in pairs])


def _factorised(system: DenseStack, stiffness: Array, data: Array) -> Array:
    """Factorise on the smaller side: that of the nonzeros, or that of the data."""
    active = np.flatnonzero(stiffness < np.inf)
    if active.size > len(data):
        dual, _ = dpotrs(system.cholesky(1 / stiffness, 1.0), data, lower=1)
        return system.adjoint(dual) / stiffness[:, None]
    columns = system.matrix[:, active]
    x = np.zeros((stiffness.size, data.shape[1]))
    x[active] = np.linalg.solve(columns.T @ columns + np.diag(stiffness[active]), columns.T @ data)
    return x


def _iterated(system: Stack, stiffness: Array, x: Array) -> Array:
    """Run conjugate gradients from `x`, in variables that give the system a diagonal near 1."""
    loose = (1 / (1 + stiffness)).astype(x.dtype)
    scales, held = np.sqrt(loose), 1 - loose
    pull = np.where(loose > 0, stiffness, 0).astype(x.dtype) * x

    def normal(step: Array) -> Array:
        return scales * system.adjoint(system.forward(scales * step)) + held * step

    descent = scales * (system.adjoint(system.data - system.forward(x)) - pull)
    return x + scales * conjugate_gradients(normal, descent, _CG_REDUCTION, _CG_STEPS)
