"""The solver with which `demix` fits sparse signals in dictionaries whose columns are alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from lqopt.arrays import Array
from lqopt.operators.maps import LinearMap, MatrixMap
from lqopt.penalties.entrywise import entrywise
from lqopt.problem import Problem
from lqopt.solvers.base import Solver
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.linear.stack import joins_channels
from lqopt.solvers.state import Progress, State
from lqopt.solvers.stepwise.dictionary import Dictionary, readable
from lqopt.solvers.stepwise.search import Search

_WINDOW = 400  # The least rows that a window decides on,
_MARGIN = 1.0  # and those that it adds on each side, in lengths of a column.
_FEW = 64  # Columns of a component that is not banded, such as a baseline, that windows can hold.


@dataclass(frozen=True, eq=False, repr=False)
class _Selected(State):
    full: bool  # Whether a search ran out of room for the columns that it wanted.

    def _progress(self, before: Self) -> Progress:
        return self._parts._replace(settled=True)

    def _optimality(self, beta: float) -> None:
        return None


class StepwiseSelection(Solver):
    """Least squares on the columns that describe the data most briefly, in one long iteration.

    It reads signs, supports and free entries from the penalties, and nothing else. `maps` are the
    operators of the problem that it is to solve, as `for_problem` finds them.
    """

    _budget = 1

    def __init__(self, maps: list[LinearMap]) -> None:
        super().__init__()
        self.maps = maps

    @classmethod
    def for_problem(cls, problem: Problem) -> Self | None:
        """Return the solver, or None if the columns are too many or mix real and complex."""
        terms = problem.terms
        if len({term.dtype for term in terms}) > 1 or not all(
            term.linear.clinear or term.dtype.kind != "c" for term in terms
        ):
            return None
        maps = [linear for linear in map(readable, terms) if linear is not None]
        return cls(maps) if len(maps) == len(terms) else None

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report, which says that nothing is guaranteed."""
        claim = (
            "It fits by least squares the columns that a local search finds worth their price, and "
            "does not minimise the objective."
        )
        return Conditions(type(self).__name__, None, claim)

    def update(self, state: State, beta: float) -> State:
        """Search for each group of channels, from the nonzeros of `state` if it has any."""
        problem, terms = state.problem, state.problem.terms
        dictionary = Dictionary(self.maps, np.promote_types(terms[0].dtype, float))
        data = problem.data.reshape(len(problem.data), -1)
        x = np.concatenate([part.reshape(-1, data.shape[1]) for part in state.x])
        readings: list[Any] = [entrywise(term.component.penalty, term.shape) for term in terms]
        signs, charges = (
            np.concatenate([reading[n].reshape(-1, data.shape[1]) for reading in readings])
            for n in range(2)
        )
        noise = problem.noise and problem.noise**2 / (1 + (data.dtype.kind == "c"))
        joint, full = all(map(joins_channels, terms)), False
        for group in [slice(None)] if joint else [slice(c, c + 1) for c in range(data.shape[1])]:
            sides = signs[:, group][:, 0] * (x[:, group].shape[1] == 1)
            search = Search(dictionary, data[:, group], sides, charges[:, group].min(axis=1), noise)
            start = np.flatnonzero(x[:, group].any(axis=1))
            held, values = _selected(search, start if start.size else None)
            x[:, group] = 0
            x[held, group] = values
            full |= search.ran_out
        pairs = zip(terms, dictionary.slices, strict=True)
        return _Selected(problem, [x[part].reshape(term.layout) for term, part in pairs], full)


def _selected(search: Search, start: Array | None) -> tuple[Array, Array]:
    """Return the columns held and their values. A long banded problem is searched in windows."""
    matrices = [getattr(linear, "matrix", None) for linear in search.dictionary.maps]
    banded = np.array([scipy.sparse.issparse(matrix) for matrix in matrices])
    few = all(
        a is not None and a.shape[1] <= _FEW for a, b in zip(matrices, banded, strict=True) if not b
    )
    if banded.any() and few and len(search.data) > 3 * _WINDOW:
        whole = scipy.sparse.hstack([scipy.sparse.csc_array(a) for a in matrices], format="csc")
        if parts := list(_windows(search, whole, banded[search.dictionary.owners])):
            return _refitted(search, whole, np.unique(np.concatenate(parts)))
    fit = search.best(start)
    return fit.held, fit.x


def _windows(search: Search, whole: Any, local: Array) -> Iterator[Array]:
    """Yield the columns that each window holds in its middle, and first those that are global."""
    whole.sort_indices()
    used = np.diff(whole.indptr) > 0
    first, last = (
        whole.indices.take(at, mode="clip") for at in (whole.indptr[:-1], whole.indptr[1:] - 1)
    )
    margin, rows = int(_MARGIN * (last - first)[local & used].max(initial=0)) + 16, whole.shape[0]
    if (count := rows // max(_WINDOW, 2 * margin)) < 3:
        return
    yield np.flatnonzero(~local & used & (search.charges < np.inf))
    by_rows, centres, owners = whole.tocsr(), (first + last) / 2, search.dictionary.owners
    charges, signs = np.where(local, search.charges, 0), search.signs * local
    edges = np.linspace(0, rows, count + 1).astype(int)
    for low, high in pairwise(edges):
        window = slice(max(low - margin, 0), high + margin)
        block = by_rows[window]
        columns = np.unique(block.indices)
        block = block[:, columns]
        maps = [MatrixMap(block[:, owners[columns] == k]) for k in np.unique(owners[columns])]
        if maps:
            dictionary = Dictionary(maps, search.dictionary.dtype)
            limits = {"signs": signs[columns], "charges": charges[columns]}
            part = replace(search, dictionary=dictionary, data=search.data[window], **limits)
            held = columns[part.best().held]
            yield held[local[held] & (low <= centres[held]) & (centres[held] < high)]


def _refitted(search: Search, whole: Any, held: Array) -> tuple[Array, Array]:
    """Fit the columns of all windows together."""
    dtype = search.dictionary.dtype
    while held.size:
        norms = search.dictionary.energies[held] ** 0.5
        columns = whole[:, held] @ scipy.sparse.diags_array(1 / norms)
        gram, right = columns.conj().T @ columns, columns.conj().T @ search.data
        if dtype.kind != "c":
            gram, right = gram.real, right.real
        gram = (gram + math.ulp(64.0) * scipy.sparse.eye_array(held.size)).astype(dtype)
        x = splu(gram.tocsc()).solve(right.astype(dtype)) / norms[:, None]
        if not (wrong := x[:, 0].real * search.signs[held] < 0).any():
            return held, x
        held = held[~wrong]
    return held, np.zeros((0, 1))
