"""Stagewise pursuit: the quickest way to a very sparse answer from a large matrix."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg
from pylops.optimization.callback import Callbacks
from scipy.special import chdtri

from lqopt.accelerators.blas import serial_blas
from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.base import Progress, Solver
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.continuation import Ramp
from lqopt.solvers.stack import require_plain
from lqopt.solvers.start import Start, starting_coefficients

# The chance that a column of no use is taken in, and that it then stays. Taking is generous,
# because a fit costs less than a pass over the matrix.
_TAKEN, _KEPT = 0.03, 0.003
_FULLEST = 0.6  # Columns for each row beyond which a fit is unstable.
_ROUNDING = {"d": 1e-11, "f": 1e-5}  # Relative sizes that count as zero, by precision.


class StagewisePursuit(Solver):
    """A greedy solver for explicit matrices, whose iterations read each of them once.

    Each iteration takes in every column that stands out in its correlation with the residual, fits
    all columns held by least squares, and drops those that the fit does not need. A handful of
    iterations recover a vector with up to about one nonzero for five measurements. It does not
    minimise (11), and ignores the penalties and β. Channels share their nonzeros.

    Parameters
    ----------
    callbacks
        As for `Solver`.
    """

    _budget = 30
    _x: list[Array]

    def __init__(self, *, callbacks: Sequence[Callbacks] | None = None) -> None:
        super().__init__(callbacks=callbacks)

    @property
    def coherence(self) -> float:
        """The largest correlation between two columns held. If it is high, greed is misled."""
        lengths = np.sqrt(self._gram.diagonal().real)
        cosines = np.abs(np.triu(self._gram, 1)) / np.outer(lengths, lengths).clip(1e-300)
        return float(cosines.max(initial=0))

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report, which says that nothing is guaranteed."""
        require_plain(self, problem)
        if not has_columns(problem):
            raise ValueError("StagewisePursuit needs dense matrices or identities as its operators")
        claim = "It is greedy, and does not minimise the objective. Judge it by its residual."
        return Conditions(type(self).__name__, None, claim)

    def _plan(self, x0: Start) -> Ramp:
        return Ramp(self.problem.beta)

    def _begin(self, x0: Start) -> float:
        terms = self.problem._terms
        self._x = starting_coefficients(self.problem, x0)
        self._data = self.problem._data.reshape(len(self.problem._data), -1)
        self._width = self._data.shape[1] * (2 if self._data.dtype.kind == "c" else 1)
        self._matrices = [term.linear.explicit() for term in terms]
        self._edges = np.cumsum([0, *(term.layout[0] for term in terms)])
        x = np.concatenate(self._x).reshape(self._edges[-1], -1)
        self._held = np.flatnonzero(x.any(axis=1))
        self._atoms = self._gather(self._held)
        self._gram = self._atoms.conj() @ self._atoms.T
        self._residual = self._data - self._atoms.T @ x[self._held]
        return squared_norm(self._residual)

    def _iterate(self, beta: float) -> Progress:
        terms, data, before = self.problem._terms, self._data, self._residual
        floor = _ROUNDING[data.dtype.char.lower()] ** 2 * squared_norm(data)
        if squared_norm(before) > floor:
            taken = self._outstanding()
            self._held = np.concatenate([self._held, taken])
            self._atoms = np.concatenate([self._atoms, self._gather(taken)])
            with serial_blas():
                self._fit(floor)
        penalty = sum(term.penalty.value(x) for term, x in zip(terms, self._x, strict=True))
        return Progress(
            squared_norm(self._residual), penalty, squared_distance(self._residual, before)
        )

    def _outstanding(self) -> Array:
        """Return the new columns whose correlation is large for their component, largest first."""
        residual = self._residual.reshape(self.problem._data.shape)
        energies = [_energies(term.linear.adjoint(residual)) for term in self.problem._terms]
        scores = np.concatenate([energy / (energy.mean() or 1) for energy in energies])
        scores[self._held] = 0
        taken = np.flatnonzero(scores > chdtri(self._width, _TAKEN) / self._width)
        room = max(int(_FULLEST * len(residual)) - self._held.size, 0)
        return np.sort(taken[np.argsort(-scores[taken])[:room]])

    def _gather(self, places: Array) -> Array:
        """Return the columns at the sorted `places`, as rows."""
        parts = np.split(places, np.searchsorted(places, self._edges[1:-1]))
        atoms = map(_columns, self.problem._terms, self._matrices, parts, self._edges)
        return np.concatenate(list(atoms), dtype=self._data.dtype)

    def _fit(self, floor: float) -> None:
        """Fit the columns held, drop the insignificant ones, and fit again."""
        atoms, data = self._atoms, self._data
        adjoint = atoms.conj()
        gram, right = adjoint @ atoms.T, adjoint @ data
        x = _solved(gram, right)
        spare = len(data) - len(x)
        error = max(squared_norm(data - atoms.T @ x) / (spare * self._width), floor / data.size)
        strengths = _energies(x) * gram.diagonal().real * (spare / len(data))
        kept = np.flatnonzero(strengths > chdtri(self._width, _KEPT) * error)
        self._gram = gram[np.ix_(kept, kept)]
        x = _solved(self._gram, right[kept])

        self._held, self._atoms = self._held[kept], atoms[kept]
        self._residual = data - self._atoms.T @ x
        whole = np.zeros((self._edges[-1], data.shape[1]), data.dtype)
        whole[self._held] = x
        parts = zip(self.problem._terms, np.split(whole, self._edges[1:-1]), strict=True)
        self._x = [term.cast(part).reshape(term.layout) for term, part in parts]


def has_columns(problem: Problem) -> bool:
    """Tell whether every operator's columns are at hand."""
    return all(
        isinstance(term.linear, IdentityMap) or term.linear.explicit() is not None
        for term in problem._terms
    )


def _columns(term: Term, matrix: Array | None, places: Array, first: int) -> Array:
    if matrix is not None:
        return matrix.T[places - first]
    atoms = np.zeros((places.size, term.layout[0]))
    atoms[np.arange(places.size), places - first] = 1
    return atoms


def _energies(x: Array) -> Array:
    return np.square(np.abs(x), dtype=float).reshape(len(x), math.prod(x.shape[1:])).sum(axis=1)


def _solved(gram: Array, right: Array) -> Array:
    """Solve normal equations, also if a column repeats."""
    try:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram, check_finite=False), right)
    except np.linalg.LinAlgError:
        return np.linalg.lstsq(gram, right)[0]
