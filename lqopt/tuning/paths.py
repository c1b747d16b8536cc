"""Regularisation paths: one problem, solved for many values of a weight or of β."""

import copy
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.parallel.executors import ordered_map
from lqopt.penalties.scaled import scaled
from lqopt.plotting.paths import plot_path
from lqopt.problem import Problem
from lqopt.problem.scales import opening_beta
from lqopt.solvers.base import Solver
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.result import Result
from lqopt.solvers.standard_admm import StandardADMM
from lqopt.solvers.start import Start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BETA = "beta"
_WEIGHTS = np.logspace(-1, 1, 13)  # Around the weight at which the components are even.
_BETAS, _FAINTEST = 25, 1e-3  # Down to a threshold of this share of a typical coefficient.
_EXACT = 1e-4  # A relative residual below this shows the solver's tolerance, and is not drawn.


@dataclass(frozen=True, eq=False)
class Sweep:
    """How a path is traced, which can be repeated on a part of the data."""

    vary: str
    values: Array
    solver: Solver
    warm: bool
    niter: int | None
    tol: float | None

    def trace(
        self, problem: Problem, x0: Start = None, executor: Executor | None = None
    ) -> list[Result]:
        """Return the result for each of the values."""
        for term in problem.terms:
            _ = term.bounds  # Found once here, they pass to every variant.
        places = np.argsort(self.values, kind="stable").tolist()
        results: dict[int, Result] = {}
        if not self.warm:
            chains = [[place] for place in places]
        elif self.vary == BETA:
            chains = [places[::-1]]
        else:  # At either end one component takes everything, which is the worst of starts.
            distances = np.abs(np.log(self.values[places] / even_weight(problem, self.vary)))
            middle = int(distances.argmin())
            results = self._follow(problem, x0, [places[middle]])
            x0, chains = results[places[middle]], [places[:middle][::-1], places[middle + 1 :]]
        for found in ordered_map(partial(self._follow, problem, x0), chains, executor):
            results |= found
        return [results[place] for place in range(len(places))]

    def _follow(self, problem: Problem, x0: Start, places: Iterable[int]) -> dict[int, Result]:
        """Solve at these places in turn, each time from the answer before."""
        solver, results = copy.copy(self.solver), {}
        for place in places:
            variant = self._variant(problem, float(self.values[place]))
            x0 = solver.solve(variant, x0, niter=self.niter, tol=self.tol, warn=False)
            results[place] = x0
        return results

    def _variant(self, problem: Problem, value: float) -> Problem:
        penalties = [component.penalty for component in problem.model]
        if self.vary == BETA:
            return problem._restated(penalties, value)
        k = problem.names.index(self.vary)
        penalties[k] = scaled(penalties[k], value)
        return problem._restated(
            penalties, None if problem._follows_noise else problem.beta, problem.noise
        )


@dataclass(frozen=True, eq=False, repr=False)
class RegularisationPath:
    """The answers to one problem along a weight or β, as `regularisation_path` returns them.

    Attributes
    ----------
    problem : Problem
        The problem that was varied.
    results : tuple of Result
        One for each of the `values`. Each holds its own variant of the problem.
    """

    problem: Problem
    results: tuple[Result, ...]
    _sweep: Sweep

    @property
    def vary(self) -> str:
        """The name of the component whose weight varies, or ``"beta"``."""
        return self._sweep.vary

    @property
    def values(self) -> Array:
        """The weights or the values of β, in the order in which they were given."""
        return self._sweep.values

    @cached_property
    def nonzeros(self) -> dict[str, Array]:
        """The number of nonzero coefficients at each value, by component."""
        return {
            name: np.array([np.count_nonzero(result.coefficients[name]) for result in self.results])
            for name in self.problem.names
        }

    @cached_property
    def residuals(self) -> Array:
        """The root mean square of the residual at each value, in the units of the data."""
        energies = [squared_norm(result._weighted_residual) for result in self.results]
        return np.sqrt(np.divide(energies, self.problem.data.size))

    def plot(self) -> "Figure":
        """Draw the nonzeros along the path, and the residual unless it is negligible."""
        return self._plot({})

    def _plot(self, scores: dict[str, Array], chosen: float | None = None) -> "Figure":
        label = "β" if self.vary == BETA else f"weight of {self.vary}"
        converged = np.array([result.converged for result in self.results])
        exact = self.residuals.max() <= _EXACT * np.sqrt(np.mean(np.abs(self.problem.data) ** 2))
        curves = scores if exact else {"RMS residual": self.residuals} | scores
        return plot_path(self.values, label, converged, self.nonzeros, curves, chosen)

    def __repr__(self) -> str:
        what = "values of beta" if self.vary == BETA else f"weights of {self.vary}"
        span = f"from {self.values.min():.3g} to {self.values.max():.3g}"
        converged = sum(result.converged for result in self.results)
        return f"<RegularisationPath: {len(self.values)} {what} {span}; {converged} converged>"


def regularisation_path(
    problem: Problem,
    values: ArrayLike | None = None,
    *,
    vary: str | None = None,
    solver: Solver | None = None,
    x0: Start = None,
    warm: bool = True,
    niter: int | None = None,
    tol: float | None = None,
    executor: Executor | None = None,
) -> RegularisationPath:
    """Solve a problem for many values of one component's weight, or of β.

    Parameters
    ----------
    problem : Problem
        What to vary. Along a weight it keeps its β, unless that follows from its `noise`.
    values : array_like, optional
        Positive numbers, in any order. A weight multiplies the component's penalty, so for a first
        penalty with ``sigma=1`` it is the paper's μ. By default they follow the scale of the data.
    vary : str, optional
        The name of a component, or ``"beta"``. By default it is the first component, or β if there
        is no other.
    solver : Solver, optional
        By default ``ProximalBCD()``. Copies of it do the work.
    x0 : Result or sequence of arrays, optional
        The start of the first solve, or of every solve if `warm` is off.
    warm : bool
        Start each solve from its neighbour's answer. β is taken from large to small. A weight is
        taken outwards, both ways, from the one that treats the components most evenly.
    niter, tol
        As for `Solver.solve`. A solve that reaches `niter` gives no warning; its result tells.
    executor : concurrent.futures.Executor, optional
        Runs the solves that do not wait on each other: the two directions of a weight, or all of
        them if `warm` is off. The results are the same.

    Returns
    -------
    RegularisationPath
        `select` picks among its results.

    Examples
    --------
    >>> from lqopt import Component, Lq, datasets
    >>> draw = datasets.separation(10, seed=0)
    >>> problem = Problem(sum(Component(A, Lq(0.5)) for A in draw.operators), draw.y)
    >>> regularisation_path(problem, [0.5, 1, 2]).nonzeros["x1"]
    array([10, 10, 10])
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"a path takes a Problem(model, y), not {type(problem).__name__}")
    solver = ProximalBCD() if solver is None else solver
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a solver such as ProximalBCD(), not {solver!r}")
    vary = _checked_vary(vary, problem, solver)
    grid = _default_values(problem, vary) if values is None else _checked_values(values)
    grid.flags.writeable = False
    sweep = Sweep(vary, grid, copy.copy(solver), warm, niter, tol)
    return RegularisationPath(problem, tuple(sweep.trace(problem, x0, executor)), sweep)


def even_weight(problem: Problem, name: str) -> float:
    """Return the weight at which a component takes up the data as readily as the others do."""
    own = [term for term in problem.terms if term.name == name]
    others = [term for term in problem.terms if term.name != name]
    beta = opening_beta(others, problem.data, warm=True) if others else problem.beta
    return opening_beta(own, problem.data, warm=True) / beta


def _default_values(problem: Problem, vary: str) -> Array:
    if vary != BETA:
        return even_weight(problem, vary) * _WEIGHTS
    terms, data = problem.terms, problem.data
    lowest = opening_beta(terms, _FAINTEST * data, warm=True)
    return np.geomspace(opening_beta(terms, data, warm=False), lowest, _BETAS)


def _checked_vary(vary: str | None, problem: Problem, solver: Solver) -> str:
    names = problem.names
    if vary is None:
        vary = names[0] if len(names) > 1 else BETA
    if not isinstance(vary, str) or vary not in (*names, BETA):
        raise ValueError(f"vary must be 'beta' or one of the components {names}, not {vary!r}")
    if vary == BETA and BETA in names:
        raise ValueError("vary='beta' could mean β or the component of that name; rename it")
    if vary == BETA and isinstance(solver, StandardADMM):
        raise ValueError("StandardADMM ignores beta; vary a weight, or use another solver")
    return vary


def _checked_values(values: ArrayLike) -> Array:
    grid = np.asarray(values)
    usable = grid.dtype.kind in "iuf" and grid.ndim == 1 and grid.size > 0
    if not (usable and np.all(np.isfinite(grid) & (grid > 0))):
        raise ValueError(f"values must be a sequence of positive finite numbers, not {values!r}")
    return grid.astype(float)
