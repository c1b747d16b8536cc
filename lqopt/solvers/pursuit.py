"""Stagewise pursuit: the quickest way to a very sparse answer from a large matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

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
from lqopt.solvers.base import Solver
from lqopt.solvers.conditions import Conditions, require_unconstrained
from lqopt.solvers.linear.stack import require_plain
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress, State

# The chance that a column of no use is taken in, and that it then stays. Taking is generous,
# because a fit costs less than a pass over the matrix.
_TAKEN, _KEPT = 0.03, 0.003
_FULLEST = 0.6  # Columns for each row beyond which a fit is unstable.
_ROUNDING = {"d": 1e-11, "f": 1e-5}  # Relative sizes that count as zero, by precision.


@dataclass(frozen=True, eq=False, repr=False)
class PursuitState(State):
    """The state of `StagewisePursuit`.

    `held` are the places of the columns in use, `atoms` those columns as rows, and `rest` the data
    that they leave, with a column for each channel.
    """

    matrices: list[Array | None]
    held: Array
    atoms: Array
    rest: Array

    @classmethod
    def at(cls, problem: Problem, x: list[Array], matrices: list[Array | None]) -> Self:
        """Return the state that holds the nonzeros of `x`."""
        data = problem.data.reshape(len(problem.data), -1)
        whole = np.concatenate(x).reshape(-1, data.shape[1])
        held = np.flatnonzero(whole.any(axis=1))
        atoms = _gather(problem, matrices, held)
        return cls(problem, x, matrices, held, atoms, data - atoms.T @ whole[held])

    @property
    def residual(self) -> Array:  # type: ignore[override]
        """ΣAₖxₖ − y."""
        return -self.rest.reshape(self.problem.data.shape)

    def _progress(self, before: Self) -> Progress:
        return self._parts._replace(moved=squared_distance(self.rest, before.rest))

    def _optimality(self, beta: float) -> None:
        return None

    def _edited(self, coefficients: list[Array]) -> Self:
        return self.at(self.problem, coefficients, self.matrices)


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

    def __init__(self, *, callbacks: Sequence[Callbacks] | None = None) -> None:
        super().__init__(callbacks=callbacks)

    @property
    def coherence(self) -> float:
        """The largest correlation between two columns held. If it is high, greed is misled."""
        gram = self.state.atoms.conj() @ self.state.atoms.T
        lengths = np.sqrt(gram.diagonal().real)
        cosines = np.abs(np.triu(gram, 1)) / np.outer(lengths, lengths).clip(1e-300)
        return float(cosines.max(initial=0))

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report, which says that nothing is guaranteed."""
        require_plain(self, problem)
        require_unconstrained(self, problem)
        if not has_columns(problem):
            raise ValueError("StagewisePursuit needs dense matrices or identities as its operators")
        claim = "It is greedy, and does not minimise the objective. Judge it by its residual."
        return Conditions(type(self).__name__, None, claim)

    def initial_state(self, problem: Problem, x0: Start = None) -> PursuitState:
        """Return the state that holds the nonzeros of `x0`."""
        matrices = [term.linear.explicit() for term in problem.terms]
        return PursuitState.at(problem, starting_coefficients(problem, x0), matrices)

    def update(self, state: PursuitState, beta: float) -> PursuitState:
        """Take in the columns that stand out, fit all, drop the insignificant, and fit again."""
        problem = state.problem
        data: Array = problem.data.reshape(state.rest.shape)
        width = data.shape[1] * (2 if data.dtype.kind == "c" else 1)
        floor = _ROUNDING[data.dtype.char.lower()] ** 2 * squared_norm(data)
        if squared_norm(state.rest) <= floor:
            return state
        taken = _outstanding(state, width)
        held = np.concatenate([state.held, taken])
        atoms = np.concatenate([state.atoms, _gather(problem, state.matrices, taken)])
        with serial_blas():
            adjoint = atoms.conj()
            gram, right = adjoint @ atoms.T, adjoint @ data
            x = _solved(gram, right)
            spare = len(data) - len(x)
            error = max(squared_norm(data - atoms.T @ x) / (spare * width), floor / data.size)
            strengths = _energies(x) * gram.diagonal().real * (spare / len(data))
            kept = np.flatnonzero(strengths > chdtri(width, _KEPT) * error)
            x = _solved(gram[np.ix_(kept, kept)], right[kept])
            held, atoms = held[kept], atoms[kept]
            rest = data - atoms.T @ x

        edges = _edges(problem)
        whole = np.zeros((edges[-1], data.shape[1]), data.dtype)
        whole[held] = x
        parts = zip(problem.terms, np.split(whole, edges[1:-1]), strict=True)
        coefficients = [term.cast(part).reshape(term.layout) for term, part in parts]
        return state.replace(x=coefficients, held=held, atoms=atoms, rest=rest)


def _outstanding(state: PursuitState, width: int) -> Array:
    """Return the new columns whose correlation is large for their component."""
    residual = state.residual
    energies = [_energies(term.linear.adjoint(residual)) for term in state.problem.terms]
    scores = np.concatenate([energy / (energy.mean() or 1) for energy in energies])
    scores[state.held] = 0
    taken = np.flatnonzero(scores > chdtri(width, _TAKEN) / width)
    room = max(int(_FULLEST * len(residual)) - state.held.size, 0)
    return np.sort(taken[np.argsort(-scores[taken])[:room]])


def _gather(problem: Problem, matrices: list[Array | None], places: Array) -> Array:
    """Return the columns at the sorted `places`, as rows."""
    edges = _edges(problem)
    parts = np.split(places, np.searchsorted(places, edges[1:-1]))
    atoms = map(_columns, problem.terms, matrices, parts, edges)
    return np.concatenate(list(atoms), dtype=problem.data.dtype)


def _edges(problem: Problem) -> Array:
    return np.cumsum([0, *(term.layout[0] for term in problem.terms)])


def has_columns(problem: Problem) -> bool:
    """Tell whether every operator's columns are at hand."""
    return all(
        isinstance(term.linear, IdentityMap) or term.linear.explicit() is not None
        for term in problem.terms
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
