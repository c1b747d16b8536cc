"""A problem as one real linear system in natural units, for solvers that move all of it at once."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf

from lqopt.arrays import Array
from lqopt.kernels.vectors import squared_norm
from lqopt.penalties.separable import GroupPenalty
from lqopt.problem import Problem
from lqopt.problem.terms import Term

CHEAP = 2e8  # Multiplications in a factorisation that is worth making in every iteration.
_PROBED = 1 << 12  # Entries of a random vector that measure a gain to a few per cent.


class Stack:
    """The system A·x = `data`, where A is all operators side by side.

    Arrays are real, with a column for each channel, and a complex number takes two rows. The data
    has mean square 1, and so has the norm of each operator's columns. Whatever is computed from a
    stack therefore ignores the units of both.

    Attributes
    ----------
    slices : list of slice
        The rows of x that belong to each component.
    level : float
        The root mean square of the real numbers in the problem's data.
    units : list of float
        What 1 in the stack is in each component's own coefficients.
    """

    def __init__(self, problem: Problem) -> None:
        self.terms = problem._terms
        self.is_complex = problem._data.dtype.kind == "c"
        rows = as_rows(problem._data)
        self.shape = rows.shape[0], sum(map(row_count, self.terms))
        edges = accumulate(map(row_count, self.terms), initial=0)
        self.slices = [slice(*pair) for pair in pairwise(edges)]
        self.level = math.sqrt(squared_norm(rows) / rows.size) or 1.0
        self.data = rows / self.level
        self.units = [self.level / (math.sqrt(gain) or 1.0) for gain in self._gains()]

    def forward(self, x: Array) -> Array:
        """Return A·x as a new array."""
        first, *others = (self.forward_part(k, x[rows]) for k, rows in enumerate(self.slices))
        for other in others:
            first += other
        return first

    def adjoint(self, residual: Array) -> Array:
        """Return Aᵀ·residual as a new array."""
        x = np.empty((self.shape[1], residual.shape[1]), residual.dtype)
        for k, rows in enumerate(self.slices):
            self.adjoint_part(k, residual, x[rows])
        return x

    def forward_part(self, k: int, x: Array) -> Array:
        """Apply the operator of component `k` alone."""
        term = self.terms[k]
        image = term.linear.forward(_as_columns(x, term.dtype.kind == "c"))
        return as_rows(_in_field(image, self.is_complex)) * (self.units[k] / self.level)

    def adjoint_part(self, k: int, residual: Array, out: Array | None = None) -> Array:
        """Apply the adjoint of component `k` alone."""
        back = _adjoint(self.terms[k], residual, self.is_complex)
        return np.multiply(back, self.units[k] / self.level, out=out)

    def misfit(self, x: Array) -> float:
        """Return ‖A·x − data‖²."""
        residual = self.forward(x)
        residual -= self.data
        return squared_norm(residual)

    def misfit_of_zero(self) -> float:
        """Return ‖data‖², without applying an operator."""
        return float(self.shape[0] * self.data.shape[1] * self.data.any())

    def join(self, coefficients: Sequence[Array]) -> Array:
        """Return the stack's x for the coefficients of each component."""
        parts = [as_rows(part) / unit for part, unit in zip(coefficients, self.units, strict=True)]
        return np.concatenate(parts, dtype=self.data.dtype)

    def split(self, x: Array) -> list[Array]:
        """Return the coefficients of each component, as new arrays in the solvers' layout."""
        return [
            term.cast(_as_columns(x[rows] * unit, term.dtype.kind == "c")).reshape(term.layout)
            for term, rows, unit in zip(self.terms, self.slices, self.units, strict=True)
        ]

    def grouped(self, k: int, x: Array) -> Array:
        """Return a view of component `k` of `x` with axes (coefficient, real or imaginary, channel)."""
        return x[self.slices[k]].reshape(self.terms[k].layout[0], -1, x.shape[1])

    def _gains(self) -> list[float]:
        return [mean_gain(term, self.data, self.is_complex) for term in self.terms]


class DenseStack(Stack):
    """A stack with its `matrix` at hand, in double precision.

    A tall system is reduced to a square one. The `spare` rows that this drops hold the energy
    `rest`, which no coefficient can explain.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        factors = [unit / self.level for unit in self.units]
        self.matrix = np.hstack([b * f for b, f in zip(self._blocks, factors, strict=True)])
        self.data = as_rows(problem._data).astype(float) / self.level
        self.spare, self.rest = max(self.shape[0] - self.shape[1], 0), 0.0
        if self.spare:
            basis, self.matrix = scipy.linalg.qr(self.matrix, mode="economic")
            whole, self.data = self.data, basis.T @ self.data
            self.rest = squared_norm(whole - basis @ self.data)
        self.matrix = np.asfortranarray(self.matrix)
        del self._blocks

    def forward(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, residual: Array) -> Array:
        return self.matrix.T @ residual

    def misfit(self, x: Array) -> float:
        return super().misfit(x) + self.rest

    def cholesky(self, variances: Array, noise: float) -> Array:
        """Return the lower factor of A·diag(variances)·Aᵀ + noise·I."""
        covariance = dsyrk(1.0, self.matrix * np.sqrt(variances), lower=1)
        diagonal = np.einsum("ii->i", covariance)
        diagonal += noise
        for rounding in (1e-15, 1e-13, 1e-10):
            diagonal += rounding * diagonal.max()
            factor, failed = dpotrf(covariance, lower=1)
            if not failed:
                break
        return factor

    @cached_property
    def _blocks(self) -> list[Array]:
        return [_dense(term, self.shape[0], self.is_complex) for term in self.terms]

    def _gains(self) -> list[float]:
        return [squared_norm(block) / block.shape[1] for block in self._blocks]


def factorisation_cost(problem: Problem, shared: bool) -> float:
    """Count the multiplications that factorise `problem`, for each channel unless one is `shared`."""
    short, long = sorted((len(as_rows(problem._data)), sum(map(row_count, problem._terms))))
    return float(short) ** 2 * long * (1 if shared else problem.channels or 1)


def is_grouped(term: Term) -> bool:
    """Tell whether a component's penalty acts on groups of coefficients."""
    penalty = term.component.penalty
    return isinstance(penalty, GroupPenalty) and len(penalty.dims or term.shape) > 1


def joins_channels(term: Term) -> bool:
    """Tell whether the channels of a component vanish together, as a single one does."""
    penalty = term.component.penalty
    if (term.channels or 1) == 1:
        return True
    return is_grouped(term) and penalty.axis in (-1, len(penalty.dims or term.shape) - 1)


def require_plain(solver: object, problem: Problem) -> None:
    """Refuse a balanced component, whose misfit a stack does not hold."""
    for term in problem._terms:
        if term.balanced:
            raise ValueError(
                f"{type(solver).__name__} cannot solve for the balanced component {term.name!r}; "
                "use ProximalBCD"
            )


def mean_gain(term: Term, data: Array, is_complex: bool) -> float:
    """Return the mean squared norm of a component's columns, exactly or from a random probe."""
    known, rows = term.linear.known, len(data)
    if known and known.tight_rows and term.linear.clinear:
        return known.largest * rows / row_count(term)
    count = min(-(-_PROBED // min(rows, row_count(term))), 16)
    back = _adjoint(term, random_signs((rows, count), float), is_complex)
    return squared_norm(back) / back.size


def random_signs(shape: tuple[int, ...], dtype: type | np.dtype, seed: int = 0) -> Array:
    """Return an array of ±1, the same every time."""
    return (np.random.default_rng(seed).integers(2, size=shape, dtype=np.int8) * 2 - 1).astype(
        dtype
    )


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


def _adjoint(term: Term, residual: Array, is_complex: bool) -> Array:
    back = term.linear.adjoint(_as_columns(residual, is_complex))
    return as_rows(_in_field(back, term.dtype.kind == "c"))


def _dense(term: Term, rows: int, is_complex: bool) -> Array:
    """Return the real matrix of a component, by applying it to the shorter side's identity."""
    matrix = None if is_complex or term.dtype.kind == "c" else term.linear.explicit()
    if matrix is not None:
        return matrix.astype(float, copy=False)
    if rows <= row_count(term):
        return _adjoint(term, np.eye(rows), is_complex).T
    image = term.linear.forward(_as_columns(np.eye(row_count(term)), term.dtype.kind == "c"))
    return as_rows(_in_field(image, is_complex))


def _in_field(array: Array, is_complex: bool) -> Array:
    return array.astype(array.dtype.char.upper(), copy=False) if is_complex else array.real
