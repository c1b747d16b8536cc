"""Linear maps as solvers apply them: to all channels at once, in the precision of the data.

A map takes an array of shape (n,) or (n, L). Its result may be its input, or the `out` that it was
offered, or a new array; so a caller uses the returned array, and writes to it only if it is not the
input. A map that can return its input never uses `out`. So a caller that has finished with a result
may offer it as the next `out`, and then a run allocates nothing after its first iterations.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse

from lqopt.accelerators.matrices import gather_product
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array
from lqopt.operators import bounds
from lqopt.operators.bounds import SpectralBounds, structural

# Reading only the used columns of a matrix pays when most of its cache lines hold none of them.
_SPARSE_SHARE = 1 / 24


class LinearMap:
    """A linear map with `shape` (m, n).

    Attributes
    ----------
    known : SpectralBounds or None
        The bounds that follow from its structure.
    clinear : bool
        False if it is linear over the real numbers only, as a real FFT is.
    complex_input, complex_output : bool
        Whether the adjoint, and the map, make real arrays complex. For a map that is not `clinear`
        they tell whether its domain and its range are complex.
    parts : tuple of LinearMap
        The maps that it is made of.
    """

    shape: tuple[int, int]
    known: SpectralBounds | None = None
    clinear = True
    complex_input = complex_output = False
    parts: tuple["LinearMap", ...] = ()

    def forward(self, x: Array, out: Array | None = None) -> Array:
        """Return A·x."""
        raise NotImplementedError

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        """Return Aᴴ·y."""
        raise NotImplementedError

    def explicit(self) -> Array | None:
        """Return the dense matrix, if it is at hand or no larger than one that is."""
        return None

    def _compose(self, parts: Sequence["LinearMap"], rule: Callable[..., SpectralBounds]) -> None:
        self.parts = tuple(parts)
        self.clinear = all(part.clinear for part in parts)
        self.complex_input = any(part.complex_input for part in parts)
        self.complex_output = any(part.complex_output for part in parts)
        known = [part.known for part in parts]
        if None not in known:
            self.known = rule(known)
            # A lower bound over the real numbers says nothing about imaginary parts.
            if not self.clinear and any(part.clinear and part.complex_output for part in parts):
                self.known = structural(self.known.largest)


class Spares(dict[str, Array]):
    """Arrays that a map keeps between calls. A call pops its own, so threads never share one."""

    def __reduce__(self) -> Any:
        return Spares, ()


def room(out: Array | None, shape: tuple[int, ...], dtype: Any) -> Array:
    """Return `out` if it has this shape and dtype and is contiguous, and else a new array."""
    if out is not None and out.shape == shape and out.dtype == dtype and out.flags.c_contiguous:
        return out
    return np.empty(shape, dtype)


class IdentityMap(LinearMap):
    """The identity."""

    known = structural(1, 1, 1)

    def __init__(self, size: int) -> None:
        self.shape = (size, size)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return x

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return y


class MatrixMap(LinearMap):
    """A dense or sparse matrix, which keeps a copy in each precision that it meets."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape = matrix, matrix.shape
        self.complex_input = self.complex_output = matrix.dtype.kind == "c"
        self.dense = not scipy.sparse.issparse(matrix)
        self._copies: dict[str, Any] = {}

    def forward(self, x: Array, out: Array | None = None) -> Array:
        matrix = self._like(x)
        if self.dense and x.ndim == 1 and matrix.size > 4 * GRAIN and x.dtype == matrix.dtype:
            used = np.flatnonzero(x)
            if used.size < _SPARSE_SHARE * x.size and matrix.flags.c_contiguous:
                out = np.empty(self.shape[0], x.dtype)
                grain = 1 + GRAIN // (8 * used.size + 1)
                in_slices(gather_product, out.size, matrix, used, x[used], out, grain=grain)
                return out
            if used.size < x.size / 4 and matrix.flags.f_contiguous:
                return x[used] @ matrix.T[used]
        return self._times(matrix, x)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        if self.complex_input:
            return self._times(self._like(y).T, y.conj()).conj()
        return self._times(self._like(y).T, y)

    def explicit(self) -> Array | None:
        return self.matrix if self.dense else None

    def _like(self, x: Array) -> Any:
        char = x.dtype.char.upper() if self.complex_input else x.dtype.char.lower()
        if char not in self._copies:
            self._copies[char] = self.matrix.astype(char, copy=False)
        return self._copies[char]

    def _times(self, matrix: Any, x: Array) -> Array:
        if x.dtype.kind == "c" and not self.complex_input:  # Spares a complex copy of the matrix.
            pairs = np.ascontiguousarray(x).reshape(len(x), -1).view(matrix.dtype)
            return np.ascontiguousarray(matrix @ pairs).view(x.dtype).reshape(-1, *x.shape[1:])
        return matrix @ x


class DiagonalMap(LinearMap):
    """A factor for each of `size` entries, or one factor for all."""

    def __init__(self, factors: Array, size: int) -> None:
        self.factors, self.shape = factors.ravel(), (size, size)
        self.complex_input = self.complex_output = factors.dtype.kind == "c"
        self.conjugates = self.factors.conj()
        squares = np.abs(self.factors).astype(float) ** 2
        self.known = structural(squares.max(), squares.min(), squares.min())

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self._times(self.factors, x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self._times(self.conjugates, y, out)

    def _times(self, factors: Array, x: Array, out: Array | None) -> Array:
        out = room(out, x.shape, x.dtype.char.upper() if self.complex_input else x.dtype)
        return np.multiply(x, factors[:, None] if x.ndim == 2 else factors, out, dtype=out.dtype)


class SelectionMap(LinearMap):
    """Picks `indices` out of `size` entries."""

    def __init__(self, indices: Array, size: int) -> None:
        self.indices, self.shape = indices, (indices.size, size)
        counts = np.bincount(indices, minlength=size)
        self.repeats = counts.max() > 1
        self.known = structural(max(counts.max(), 1), counts.min(), not self.repeats)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        out = room(None if out is x else out, (self.shape[0], *x.shape[1:]), x.dtype)
        return x.take(self.indices, axis=0, out=out, mode="clip")  # "raise" would buffer it.

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        full = room(None if out is y else out, (self.shape[1], *y.shape[1:]), y.dtype)
        full.fill(0)
        if self.repeats:
            np.add.at(full, self.indices, y)
        else:
            full[self.indices] = y
        return full


class AdjointMap(LinearMap):
    """The adjoint of a map."""

    def __init__(self, inner: LinearMap) -> None:
        self.inner, self.parts, self.shape = inner, (inner,), inner.shape[::-1]
        self.known = inner.known and bounds.of_adjoint(inner.known)
        self.clinear = inner.clinear
        self.complex_input, self.complex_output = inner.complex_output, inner.complex_input

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self.inner.adjoint(x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.inner.forward(y, out)

    def explicit(self) -> Array | None:
        matrix = self.inner.explicit()
        return None if matrix is None else matrix.conj().T


class ChannelsMap(LinearMap):
    """A map applied to each of `count` channels, which lie interleaved in one flat array."""

    def __init__(self, inner: LinearMap, count: int) -> None:
        self.inner, self.shape = inner, (inner.shape[0] * count, inner.shape[1] * count)
        self._compose((inner,), lambda known: known[0])

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self.inner.forward(x.reshape(self.inner.shape[1], -1)).reshape(-1, *x.shape[1:])

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self.inner.adjoint(y.reshape(self.inner.shape[0], -1)).reshape(-1, *y.shape[1:])


class ProductMap(LinearMap):
    """``left`` applied after ``right``."""

    def __init__(self, left: LinearMap, right: LinearMap) -> None:
        self.left, self.right, self.shape = left, right, (left.shape[0], right.shape[1])
        self._spares = Spares()
        self._compose((left, right), lambda known: bounds.of_product(*known))
        if not left.clinear:
            self.complex_output = left.complex_output
        if not right.clinear:
            self.complex_input = right.complex_input

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self._chain(self.right.forward, self.left.forward, x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self._chain(self.left.adjoint, self.right.adjoint, y, out)

    def _chain(self, first: Any, second: Any, x: Array, out: Array | None) -> Array:
        if out is None:
            return second(first(x))
        between = first(x, self._spares.pop("between", None))
        result = second(between, out)
        if not any(np.may_share_memory(between, end) for end in (x, result)):
            self._spares["between"] = between
        return result

    def explicit(self) -> Array | None:
        if not self.clinear:
            return None
        rows, inner, columns = *self.left.shape, self.shape[1]
        if rows <= inner and (right := self.right.explicit()) is not None:
            return self.left.forward(right)
        if columns <= inner and (left := self.left.explicit()) is not None:
            return self.right.adjoint(left.conj().T).conj().T
        return None


class SumMap(LinearMap):
    """A sum of maps."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        self.shape = parts[0].shape
        self._compose(parts, bounds.of_sum)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return _total([part.forward(x) for part in self.parts])

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return _total([part.adjoint(y) for part in self.parts])


class ColumnMap(LinearMap):
    """Maps stacked on top of each other."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        *self.edges, rows = accumulate(part.shape[0] for part in parts)
        self.shape = (rows, parts[0].shape[1])
        self._compose(parts, bounds.of_column)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return np.concatenate([part.forward(x) for part in self.parts])

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        pieces = np.split(y, self.edges)
        return _total([part.adjoint(piece) for part, piece in zip(self.parts, pieces, strict=True)])


def row_map(parts: Sequence[LinearMap]) -> LinearMap:
    """Return maps stacked side by side."""
    return AdjointMap(ColumnMap([AdjointMap(part) for part in parts]))


def _total(arrays: list[Array]) -> Array:
    return sum(arrays[1:], arrays[0])
