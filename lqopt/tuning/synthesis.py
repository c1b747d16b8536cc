"""Analysis penalties whose Dx can take any value, restated as sparse coefficients.

The jumps of a signal along one axis determine it up to a constant, so `TV` there is `Lq` under a
dictionary of steps. The objective is the same, and a sparse fit finds its minimum far more surely.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pylops
import scipy.linalg

from lqopt.penalties import L2q, Lq
from lqopt.penalties.analysis import TV, Analysis
from lqopt.problem.model import Component
from lqopt.problem.terms import Term

_LARGEST = 1500  # The most samples for which any other D is inverted.


def as_synthesis(term: Term) -> tuple[Component, Any] | None:
    """Return the component on Dx and the null space, and the operator from those back to x."""
    component, penalty = term.component, term.component.penalty
    size, inner = component.operator.shape[1], getattr(penalty, "penalty", penalty)
    kind: type[Lq | L2q]
    if term.convex or np.ndim(getattr(inner, "sigma", 0)):
        return None
    if (
        type(penalty) is TV
        and sum(n > 1 for n in component.operator.dims) == 1
        and not penalty.axes
    ):
        basis, kind, free = pylops.CausalIntegration(size), L2q, 1
    elif type(penalty) is Analysis and type(inner) is Lq and size <= _LARGEST:
        if penalty.operator.shape[0] > size or not penalty._linear.clinear or term.exact:
            return None
        matrix = penalty._linear.forward(np.eye(size))
        matrix = matrix[matrix.any(axis=1)]
        left, values, right = scipy.linalg.svd(matrix)
        if not values.size or values[-1] < 1e-10 * values[0]:
            return None
        inverse = right[: values.size].conj().T / values @ left.conj().T
        whole = np.hstack([right[values.size :].conj().T, inverse])
        basis, kind, free = pylops.MatrixMult(whole, dtype=whole.dtype), Lq, size - values.size
    else:
        return None
    sparse = kind(inner.q, inner.sigma * (np.arange(size) >= free))
    return replace(component, operator=component.operator @ basis, penalty=sparse), basis
