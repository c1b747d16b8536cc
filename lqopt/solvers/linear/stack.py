"""A problem as one real linear system in natural units, for solvers that move all of it at once."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf

from lqopt.accelerators.blas import serial_blas
from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.penalties.entrywise import unconfined
from lqopt.penalties.separable import GroupPenalty
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.linear.real_form import RealForm, as_rows, row_count
from lqopt.solvers.state import Progress, State

CHEAP = 2e8  # Multiplications in a factorisation that is worth making in every iteration.


class Stack:
    """The system A·x = `data`, where A is all operators side by side.

    Arrays are real, with a column for each channel, and a complex number takes two rows. The data
    has mean square 1, and the columns have norm 1: each of them, or those of a tight frame on
    average. Whatever is computed from a stack therefore ignores the units of both.

    Attributes
    ----------
    slices : list of slice
        The rows of x that belong to each component.
    level : float
        The root mean square of the real numbers in the problem's data.
    """

    def __init__(self, problem: Problem) -> None:
        self.terms = problem.terms
        self.is_complex = problem.data.dtype.kind == "c"
        self.forms = [RealForm(term, self.is_complex) for term in self.terms]
        rows = as_rows(problem.data)
        self.sizes = [row_count(term) for term in self.terms]
        self.shape = len(rows), sum(self.sizes)
        self.slices = [slice(*pair) for pair in pairwise(accumulate(self.sizes, initial=0))]
        self.level = math.sqrt(squared_norm(rows) / rows.size) or 1.0
        self.data = rows / self.level

    @cached_property
    def units(self) -> list[float | Array]:
        """What 1 in the stack is in each component's own coefficients: once, or for each row."""
        return [self.level * factor for factor in self._factors]

    def forward(self, x: Array) -> Array:
        """Return A·x as a new array."""
        total = self.forward_part(0, x)
        for k in range(1, len(self.terms)):
            total += self.forward_part(k, x)
        return total

    def adjoint(self, residual: Array) -> Array:
        """Return Aᵀ·residual as a new array."""
        x = np.empty((self.shape[1], residual.shape[1]), residual.dtype)
        for k, rows in enumerate(self.slices):
            self.adjoint_part(k, residual, x[rows])
        return x

    def forward_part(self, k: int, x: Array) -> Array:
        """Return what component `k` of `x` adds to A·x, as a new array."""
        form, factor, part = self.forms[k], self._factors[k], x[self.slices[k]]
        return form.forward(factor * part) if np.ndim(factor) else factor * form.forward(part)

    def adjoint_part(self, k: int, residual: Array, out: Array | None = None) -> Array:
        """Return the rows of Aᵀ·residual that belong to component `k`."""
        return np.multiply(self.forms[k].adjoint(residual), self._factors[k], out=out)

    def misfit(self, x: Array) -> float:
        """Return ‖A·x − data‖²."""
        return squared_norm(self.forward(x) - self.data if x.any() else self.data)

    def join(self, coefficients: Sequence[Array]) -> Array:
        """Return the stack's x for the coefficients of each component."""
        pairs = zip(coefficients, self.units, strict=True)
        parts = [as_rows(part) / unit for part, unit in pairs]
        return np.concatenate(parts, dtype=self.data.dtype)

    def split(self, x: Array) -> list[Array]:
        """Return the coefficients of each component, as new arrays in the solvers' layout."""
        triples = zip(self.forms, self.slices, self.units, strict=True)
        return [form.coefficients(x[rows] * unit) for form, rows, unit in triples]

    def grouped(self, k: int, x: Array) -> Array:
        """Return a view of component `k` of `x`, with axes (coefficient, re or im, channel)."""
        return x[self.slices[k]].reshape(self.terms[k].layout[0], -1, x.shape[1])

    @cached_property
    def _factors(self) -> list[float | Array]:
        return [self._factor(form.term, form.gains) for form in self.forms]

    def _factor(self, term: Term, gains: float | Array) -> float | Array:
        """Return what brings columns with these squared norms to norm 1."""
        if np.ndim(gains) == 0 or (is_grouped(term) and not _groups_channels(term)):
            return 1 / math.sqrt(np.mean(gains) or 1)
        return (np.asarray(gains)[:, None] ** -0.5).astype(self.data.dtype)


class DenseStack(Stack):
    """A stack with its `matrix` at hand, in double precision.

    A tall system is reduced to a square one. The `spare` rows that this drops hold the energy
    `rest`, which no coefficient can explain. The columns after the first `general` ones, if there
    are any, form an identity and need no products.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.data = as_rows(problem.data).astype(float) / self.level
        self.matrix, self._factors = np.empty(self.shape, order="F"), []
        for form, rows in zip(self.forms, self.slices, strict=True):
            block = form.dense()
            self._factors.append(self._factor(form.term, form.gains_of(block)))
            np.multiply(block, np.transpose(self._factors[-1]), out=self.matrix[:, rows])
        self.spare, self.rest = max(self.shape[0] - self.shape[1], 0), 0.0
        if self.spare:
            basis, triangle = scipy.linalg.qr(self.matrix, mode="economic")
            whole, self.data = self.data, basis.T @ self.data
            self.matrix = np.asfortranarray(triangle)
            self.rest = squared_norm(whole - basis @ self.data)
        height, width = self.matrix.shape
        plain = width > height and np.allclose(self.matrix[:, -height:], np.eye(height), 0, 1e-15)
        self.general = width - height * plain

    def forward(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, residual: Array) -> Array:
        return self.matrix.T @ residual

    def misfit(self, x: Array) -> float:
        return super().misfit(x) + self.rest

    def cholesky(self, variances: Array, noise: float) -> Array:
        """Return the lower factor of A·diag(variances)·Aᵀ + noise·I."""
        general = self.general
        covariance = dsyrk(1.0, self.matrix[:, :general] * np.sqrt(variances[:general]), lower=1)
        diagonal = np.einsum("ii->i", covariance)
        diagonal += noise + (variances[general:] if general < variances.size else 0)
        for rounding in (1e-15, 1e-13, 1e-10):
            diagonal += rounding * diagonal.max()
            factor, failed = dpotrf(covariance, lower=1)
            if not failed:
                break
        return factor


@dataclass(frozen=True, eq=False, repr=False)
class StackState(State):
    """The state of a solver that works on a `system`, in whose units x is `point`."""

    system: Stack
    point: Array

    def at(self, point: Array, **fields: Any) -> Self:
        """Return the state at another point."""
        return self.replace(x=self.system.split(point), point=point, **fields)

    def _progress(self, before: Self) -> Progress:
        penalty = sum(term.value(x) for term, x in zip(self.system.terms, self.x, strict=True))
        moved, square = squared_distance(self.point, before.point), self.system.level**2
        return Progress(self._misfit() * square, penalty, moved * square)

    def _misfit(self) -> float:
        return self.system.misfit(self.point)

    def _edited(self, coefficients: list[Array]) -> Self:
        return self.replace(x=coefficients, point=self.system.join(coefficients))


def factorisation_cost(problem: Problem) -> float:
    """Count the multiplications that factorise `problem`: once, or else for each channel."""
    terms = problem.terms
    rows = len(problem.data) * (2 if problem.data.dtype.kind == "c" else 1)
    short, long = sorted((rows, sum(map(row_count, terms))))
    repeats = 1 if all(map(joins_channels, terms)) else terms[0].channels or 1
    return float(short) ** 2 * long * repeats


def blas_for(problem: Problem) -> AbstractContextManager[object]:
    """Return a block in which BLAS has one thread, if `problem` is too small to repay more."""
    return serial_blas() if factorisation_cost(problem) <= CHEAP else nullcontext()


def is_grouped(term: Term) -> bool:
    """Tell whether a component's penalty acts on groups of coefficients."""
    penalty = unconfined(term.component.penalty)
    return isinstance(penalty, GroupPenalty) and len(penalty.dims or term.shape) > 1


def joins_channels(term: Term) -> bool:
    """Tell whether the channels of a component vanish together, as a single one does."""
    return (term.channels or 1) == 1 or (is_grouped(term) and _groups_channels(term))


def require_plain(solver: object, problem: Problem) -> None:
    """Refuse a balanced component, whose misfit a stack does not hold."""
    for term in problem.terms:
        if term.balanced:
            raise ValueError(
                f"{type(solver).__name__} cannot solve for the balanced component {term.name!r}; "
                "use ProximalBCD"
            )


def _groups_channels(term: Term) -> bool:
    penalty = unconfined(term.component.penalty)
    last = len(penalty.dims or term.shape) - 1
    return term.channels is not None and penalty.axis in (-1, last)
