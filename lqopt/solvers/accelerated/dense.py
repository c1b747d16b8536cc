"""Block coordinate descent in one compiled loop, for problems that Python would slow down."""

from functools import cached_property

import numpy as np

from lqopt.accelerators.sweeps import dense_sweeps
from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap, LinearMap
from lqopt.operators.opaque import OpaqueMap
from lqopt.penalties.lq import CompiledLq
from lqopt.solvers.state import DescentState, Progress

_ENTRIES = 1 << 17  # The largest matrix that is faster this way: it still fits the second cache.


class DenseSweeps:
    """Stands in for `ProximalBCD.update` on small, real ℓq problems with one channel."""

    batch = 1024  # Sweeps between returns to Python, where Ctrl-C is noticed.

    def __init__(self, start: DescentState) -> None:
        self.start, self.data = start, start.problem.data
        self.x, self.shares = np.concatenate(start.x), np.stack(start.shares)
        self.misfit = squared_norm(start.residual)

    @classmethod
    def build(cls, start: DescentState) -> "DenseSweeps | None":
        """Return the compiled form of a run, if it has one."""
        data = start.problem.data
        suitable = data.ndim == 1 and all(
            isinstance(term.penalty, CompiledLq)
            and term.penalty.width == 1
            and not term.balanced
            and term.dtype == data.dtype
            and _is_small(term.linear)
            for term in start.problem.terms
        )
        return cls(start) if suitable else None

    def advance(self, betas: list[float], stop_from: int, enough: float) -> list[Progress]:
        arrays = *self._tables, self.data, self.x, self.shares, np.array(betas)
        return [Progress(*row) for row in dense_sweeps(*arrays, stop_from, enough).tolist()]

    def state(self) -> DescentState:
        edges = np.cumsum([x.size for x in self.start.x[:-1]], dtype=int)
        return self.start.replace(x=np.split(self.x, edges))

    def signals(self) -> None:
        return None

    @cached_property
    def _tables(self) -> tuple[Array, ...]:
        atoms, gains, laws, sizes, constants = [], [], [], [(0, 0, 0, 0)], []
        for term, eta in zip(self.start.problem.terms, self.start.eta, strict=True):
            penalty = term.penalty
            assert isinstance(penalty, CompiledLq)
            atoms.append(self._atoms(term.linear))
            gains.append(penalty.gains)
            laws.append(penalty.law)
            sizes.append((term.layout[0], len(atoms[-1]), penalty.gains.size, penalty.law.size))
            constants.append((eta, term.curvature, penalty.q, penalty.unit))
        stacks = (np.ascontiguousarray(np.concatenate(parts)) for parts in (atoms, gains, laws))
        return (*stacks, np.cumsum(sizes, axis=0), np.array(constants))

    def _atoms(self, linear: LinearMap) -> Array:
        """Return the columns of an operator as rows, or no rows for the identity."""
        (rows, columns), dtype = linear.shape, self.data.dtype
        if isinstance(linear, IdentityMap):
            return np.empty((0, rows), dtype)
        if (matrix := linear.explicit()) is not None:
            return matrix.T.astype(dtype)
        if rows < columns:
            return linear.adjoint(np.eye(rows, dtype=dtype))
        return linear.forward(np.eye(columns, dtype=dtype)).T


def _is_small(linear: LinearMap) -> bool:
    if isinstance(linear, IdentityMap):
        return linear.shape[0] <= _ENTRIES
    rows, columns = linear.shape
    return (
        rows * columns <= _ENTRIES
        and not isinstance(linear, OpaqueMap)
        and all(map(_is_small, linear.parts))
    )
