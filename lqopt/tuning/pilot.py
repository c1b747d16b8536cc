"""The fit that needs no parameters. `demix` returns it, or derives its parameters from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lqopt.kernels.vectors import squared_norm
from lqopt.problem import Problem
from lqopt.solvers.base import Solver
from lqopt.solvers.description import description_length
from lqopt.solvers.propagation import ExpectationPropagation
from lqopt.solvers.pursuit import StagewisePursuit, has_columns
from lqopt.solvers.result import Result
from lqopt.solvers.stack import CHEAP, Stack, factorisation_cost, joins_channels
from lqopt.solvers.start import Start

SEARCH_ROUNDS = {"fast": 0, "normal": 500, "best": 20_000}
_AFFORDABLE = {"fast": CHEAP, "normal": 100 * CHEAP, "best": 2000 * CHEAP}
_EXACT = {"d": 1e-6, "f": 1e-4}  # A relative residual that leaves nothing to explain, by precision.
_PURSUIT_STAGES = 12


@dataclass(frozen=True)
class Fit:
    """A result, the solver and start that gave it, and the deviation of the noise that it leaves."""

    result: Result
    solver: Solver
    start: str
    noise: float

    @cached_property
    def is_exact(self) -> bool:
        """Whether it explains all the data with clearly fewer nonzeros than measurements."""
        data, result = self.result.problem._data, self.result
        tolerance = max(_EXACT[data.dtype.char.lower()], 3 * self.solver.tol)
        fitted = self.solver.cost[-1] <= tolerance * math.sqrt(squared_norm(data))
        return fitted and sum(map(np.count_nonzero, result.coefficients.values())) < 0.9 * data.size

    @cached_property
    def length(self) -> float:
        """Its description length, by which fits of the same data are compared."""
        system = Stack(self.result.problem)
        return description_length(system, system.join(self.result._coefficients))


def pilot(problems: list[Problem], x0: Start, effort: str, **options: Any) -> Fit:
    """Return the first exact fit, or else the one that describes the data most briefly.

    `problems` are alternative ways of grouping the channels, and `options` go to each solver.
    """
    fits = []
    for problem in problems:
        for fit in _attempts(problem, x0, effort, options):
            if fit.is_exact:
                return fit
            fits.append(fit)
    return fits[0] if len(fits) == 1 else min(fits, key=lambda fit: fit.length)


def _attempts(problem: Problem, x0: Start, effort: str, options: dict[str, Any]) -> Iterator[Fit]:
    """Yield fits from the cheapest to the dearest, for as long as there is reason to try more."""
    start = "zeros" if x0 is None else "x0"
    joint = all(map(joins_channels, problem._terms))
    cost = factorisation_cost(problem, joint)
    if cost > CHEAP and joint and not problem.noise and has_columns(problem):
        greedy = StagewisePursuit()
        stages = min(_PURSUIT_STAGES, options["niter"] or _PURSUIT_STAGES)
        fit = Fit(greedy.solve(problem, x0, **options | {"niter": stages}), greedy, start, 0.0)
        if fit.is_exact:
            yield fit

    solver = ExpectationPropagation(search=SEARCH_ROUNDS[effort])
    fit = Fit(solver.solve(problem, x0, **options), solver, start, solver.noise)
    yield fit
    if not fit.result.converged and CHEAP < cost <= _AFFORDABLE[effort]:
        solver = ExpectationPropagation(factorise=True, search=0)
        yield Fit(solver.solve(problem, x0, **options), solver, start, solver.noise)
