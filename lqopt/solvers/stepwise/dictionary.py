"""All the columns of a model side by side, with their norms and their Gram matrix on demand."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise

import numpy as np
import scipy.sparse

from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap, LinearMap, MatrixMap
from lqopt.problem.terms import Term

_DENSE = 1 << 20  # Entries of a matrix that is simply formed.
_MEASURED = 3e8  # Entries of one whose columns are visited for their norms, but not kept.
_WIDEST = 400  # The most neighbouring columns that reach one row of a banded matrix.
_FAINT = 1e-9  # An entry of this relative size is the rounding of a fast convolution.
_CACHED = 1 << 22  # Entries of the Gram matrix that are kept.


class Dictionary:
    """The columns of `maps`, whose coefficients have this `dtype`."""

    def __init__(self, maps: Sequence[LinearMap], dtype: np.dtype) -> None:
        self.maps, self.dtype = maps, dtype
        self.edges = list(accumulate((linear.shape[1] for linear in maps), initial=0))
        self.slices, self.size = [slice(*pair) for pair in pairwise(self.edges)], self.edges[-1]
        self.owners = np.repeat(np.arange(len(maps)), np.diff(self.edges))
        self.row = lru_cache(max(_CACHED // self.size, 1))(self._row)

    def forward(self, x: Array) -> Array:
        """Return A·x."""
        pairs = zip(self.maps, self.slices, strict=True)
        return sum(linear.forward(x[part]) for linear, part in pairs)  # type: ignore[return-value]

    def adjoint(self, residual: Array) -> Array:
        """Return Aᴴ·residual."""
        back = np.concatenate([linear.adjoint(residual) for linear in self.maps])
        return back if self.dtype.kind == "c" else back.real

    @cached_property
    def energies(self) -> Array:
        """The squared norm of each column."""
        return np.concatenate([_energies(linear) for linear in self.maps])

    def _row(self, j: int) -> Array:
        """Return row `j` of the Gram matrix."""
        linear = self.maps[self.owners[j]]
        unit = np.zeros(linear.shape[1], self.dtype)
        unit[j - self.edges[self.owners[j]]] = 1
        return self.adjoint(linear.forward(unit)).conj()


def readable(term: Term) -> LinearMap | None:
    """Return a component's operator, as a matrix if possible; None if it is too large to search."""
    linear, (rows, columns) = term.linear, term.linear.shape
    if isinstance(linear, IdentityMap):
        return MatrixMap(scipy.sparse.eye_array(rows, format="csr"))
    if (matrix := _banded(linear)) is not None or (matrix := linear.explicit()) is not None:
        return MatrixMap(matrix)
    if rows * columns <= _DENSE or columns <= _WIDEST // 4:
        return MatrixMap(linear.forward(np.eye(columns))) if rows >= columns else _wide(linear)
    return linear if rows * columns <= _MEASURED else None


def _wide(linear: LinearMap) -> LinearMap:
    if not linear.clinear:
        return linear
    return MatrixMap(np.ascontiguousarray(linear.adjoint(np.eye(linear.shape[0])).conj().T))


def _banded(linear: LinearMap) -> scipy.sparse.csr_array | None:
    """Read off a matrix in which only neighbouring columns overlap, many columns at a time.

    A comb of distant columns gives their entries, and the same comb with numbered teeth tells
    which column each entry belongs to.
    """
    (rows, columns), stride = linear.shape, 1
    for row in np.linspace(0, rows - 1, 7).astype(int):
        sizes = np.abs(linear.adjoint(np.eye(1, rows, row)[0]))
        reached = np.flatnonzero(sizes > _FAINT * sizes.max())
        stride = max(stride, int(np.ptp(reached)) + 3 if reached.size else 0)
        if stride > min(_WIDEST, columns / 3):
            return None
    parts = []
    for first in range(stride):
        comb = np.zeros((columns, 2))
        comb[first::stride, 0] = 1
        comb[first::stride, 1] = np.arange(len(comb[first::stride]))
        values, numbered = linear.forward(comb).T
        places = np.flatnonzero(np.abs(values) > _FAINT * np.abs(values).max())
        teeth = np.rint((numbered[places] / values[places]).real).astype(int)
        parts.append((values[places], places, (first + stride * teeth).clip(0, columns - 1)))
    values, *where = map(np.concatenate, zip(*parts, strict=True))
    matrix = scipy.sparse.csr_array((values, tuple(where)), shape=linear.shape)
    probe = np.random.default_rng(0).standard_normal(columns)
    expected = linear.forward(probe)
    same = np.linalg.norm(matrix @ probe - expected) <= 100 * _FAINT * np.linalg.norm(expected)
    return matrix if same else None


def _energies(linear: LinearMap) -> Array:
    if isinstance(linear, MatrixMap):
        return np.asarray((abs(linear.matrix).astype(float) ** 2).sum(axis=0))
    units = (np.eye(1, linear.shape[1], j)[0] for j in range(linear.shape[1]))
    return np.array([np.vdot(column, column).real for column in map(linear.forward, units)])
