"""Block coordinate descent in one compiled loop, for problems that Python would slow down."""

from functools import cached_property
from typing import Any

import numpy as np

from lqopt.accelerators.sweeps import dense_sweeps
from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap, LinearMap
from lqopt.operators.opaque import OpaqueMap
from lqopt.penalties.lq import CompiledLq
from lqopt.problem import Problem
from lqopt.solvers.blocks import Block, Update

_ENTRIES = 1 << 17  # The largest matrix that is faster this way: it still fits the second cache.


class SmallSweeps:
    """Runs real, single-channel ℓq problems with small operators as dense matrices."""

    #: Sweeps between returns to Python, where Ctrl-C is noticed.
    batch = 1024

    def __init__(self, blocks: list[Block], data: Array) -> None:
        self.blocks, self.data = blocks, data

    @classmethod
    def build(cls, blocks: list[Block], problem: Problem) -> "SmallSweeps | None":
        """Return the compiled form of a run, if it has one."""
        suitable = problem.channels is None and all(
            isinstance(term.penalty, CompiledLq)
            and term.penalty.width == 1
            and not term.balanced
            and term.dtype == problem._data.dtype
            and _is_small(term.linear)
            for term in problem._terms
        )
        return cls(blocks, problem._data) if suitable else None

    def run(self, betas: list[float], stop_from: int, enough: float) -> tuple[list[Update], Any]:
        """Sweep for each β, as `dense_sweeps` does. Returns the new points and the log."""
        x = np.concatenate([block.now.x for block in self.blocks])  # type: ignore[arg-type, misc]
        shares = np.stack([block.now.observed for block in self.blocks])
        log = dense_sweeps(*self._tables, self.data, x, shares, np.array(betas), stop_from, enough)
        parts = np.split(x, self._tables[3][1:-1, 0])
        updates = [
            Update(*block.term.point(part)) for block, part in zip(self.blocks, parts, strict=True)
        ]
        return updates, log.tolist()

    @cached_property
    def _tables(self) -> tuple[Array, ...]:
        atoms, gains, laws, sizes, constants = [], [], [], [(0, 0, 0, 0)], []
        for block in self.blocks:
            term, penalty = block.term, block.term.penalty
            assert isinstance(penalty, CompiledLq)
            atoms.append(self._atoms(term.linear))
            gains.append(penalty.gains)
            laws.append(penalty.law)
            sizes.append((term.layout[0], len(atoms[-1]), penalty.gains.size, penalty.law.size))
            constants.append((block.eta, term.curvature, penalty.q, penalty.unit))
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
