"""One component's operator as a real matrix, and the lengths of its columns."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.operators.maps import LinearMap
from lqopt.problem.terms import Term

_PROBES, _PROBED = 32, 1 << 14  # Random vectors that measure each column, and entries for a mean.
_UNEVEN = 0.02  # A variance of log gains, beyond that of the probes, that is worth levelling.
_EMPTY = 1e-26  # A column with this share of the largest gain is zero but for rounding.

# Probed gains last as long as their operator, since one solver after another asks for them.
_probed_gains: WeakKeyDictionary[LinearMap, float | Array] = WeakKeyDictionary()


class RealForm:
    """The operator of a component on real rows, in which a complex number takes two."""

    def __init__(self, term: Term, is_complex: bool) -> None:
        self.term, self.is_complex = term, is_complex
        self.shape = term.linear.shape[0] * (1 + is_complex), row_count(term)

    def forward(self, x: Array) -> Array:
        """Return A·x, which may be `x` itself."""
        image = self.term.linear.forward(_as_columns(x, self.term.dtype.kind == "c"))
        return as_rows(_in_field(image, self.is_complex))

    def adjoint(self, residual: Array) -> Array:
        """Return Aᵀ·residual, which may be `residual` itself."""
        back = self.term.linear.adjoint(_as_columns(residual, self.is_complex))
        return as_rows(_in_field(back, self.term.dtype.kind == "c"))

    def coefficients(self, x: Array) -> Array:
        """Return the rows `x` in the solvers' layout."""
        term = self.term
        return term.cast(_as_columns(x, term.dtype.kind == "c")).reshape(term.layout)

    def dense(self) -> Array:
        """Return the matrix, if need be by applying the operator to the shorter side's identity."""
        rows, columns = self.shape
        real = not self.is_complex and self.term.dtype.kind != "c"
        if real and (matrix := self.term.linear.explicit()) is not None:
            return matrix.astype(float, copy=False)
        return self.adjoint(np.eye(rows)).T if rows <= columns else self.forward(np.eye(columns))

    @cached_property
    def tight_gain(self) -> float | None:
        """The mean squared norm of the columns if AAᵀ is a multiple of the identity, else None."""
        (rows, columns), linear = self.shape, self.term.linear
        if linear.known and linear.known.tight_rows and linear.clinear:
            return linear.known.largest * rows / columns or None
        probe = random_signs((rows, 1), float)
        back = self.adjoint(probe)
        gain = squared_norm(back) / rows
        tight = gain > 0 and squared_distance(self.forward(back) / gain, probe) < 1e-8 * rows
        return gain * rows / columns if tight else None

    @property
    def gains(self) -> float | Array:
        """The squared norm of each column, or their mean if they are even or a tight frame."""
        linear = self.term.linear
        if linear not in _probed_gains:
            _probed_gains[linear] = self.tight_gain or self._estimated_gains()
        return _probed_gains[linear]

    def gains_of(self, matrix: Array) -> float | Array:
        """Return exact `gains`, given the `dense` matrix."""
        return self.tight_gain or self._levelled(np.einsum("ij,ij->j", matrix, matrix))

    def _estimated_gains(self) -> float | Array:
        rows, columns = self.shape
        # Two small batches tell uneven columns from the chance in each.
        count = min(max(_PROBED // min(rows, columns), 4), _PROBES // 2)
        first, second = (self._probed(count, seed) for seed in range(2))
        both = (first > 0) & (second > 0)
        if both.sum() < 2 or np.cov(np.log([first[both], second[both]]))[0, 1] < _UNEVEN:
            return float(first.mean() + second.mean()) / 2
        if (matrix := self.term.linear.explicit()) is not None:
            gains = np.square(np.abs(matrix), dtype=float).sum(axis=0)
            return self._levelled(gains.repeat(columns // gains.size))
        others = [self._probed(count, seed) for seed in range(2, -(-_PROBES // count))]
        return self._levelled(np.mean([first, second, *others], axis=0))

    def _probed(self, count: int, seed: int) -> Array:
        probes = np.random.default_rng(seed).standard_normal((self.shape[0], count))
        return np.square(self.adjoint(probes)).mean(axis=1)

    def _levelled(self, gains: Array) -> Array:
        """Give both parts of a complex coefficient one gain, and an empty column the largest."""
        parts = gains.reshape(self.term.layout[0], -1)
        gains, largest = parts.mean(axis=1).repeat(parts.shape[1]), gains.max() or 1.0
        return np.where(gains > _EMPTY * largest, gains, largest)


def random_signs(shape: tuple[int, ...], dtype: type | np.dtype, seed: int = 0) -> Array:
    """Return an array of ±1, the same every time."""
    bits = np.random.default_rng(seed).integers(2, size=shape, dtype=np.int8)
    return (2 * bits - 1).astype(dtype)


def row_count(term: Term) -> int:
    """Count the real numbers in one channel of a component's coefficients."""
    return term.layout[0] * (2 if term.dtype.kind == "c" else 1)


def as_rows(array: Array) -> Array:
    """Return an array of shape (n,) or (n, L) as real rows, without copying if it can."""
    columns = np.ascontiguousarray(array).reshape(len(array), -1)
    if columns.dtype.kind != "c":
        return columns
    pairs = columns.view(columns.real.dtype).reshape(len(array), -1, 2)
    return pairs.transpose(0, 2, 1).reshape(2 * len(array), -1)


def _as_columns(rows: Array, is_complex: bool) -> Array:
    """Undo `as_rows`. A single channel loses its axis, which operators apply faster."""
    if is_complex:
        pairs = np.ascontiguousarray(rows.reshape(-1, 2, rows.shape[1]).transpose(0, 2, 1))
        rows = pairs.view(rows.dtype.char.upper())[..., 0]
    return np.ascontiguousarray(rows[:, 0] if rows.shape[1] == 1 else rows)


def _in_field(array: Array, is_complex: bool) -> Array:
    return array.astype(array.dtype.char.upper(), copy=False) if is_complex else array.real
