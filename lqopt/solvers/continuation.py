"""The schedule that lowers β to its target."""

import math
import pickle
from dataclasses import dataclass

import numpy as np

from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.problem.scales import opening_beta
from lqopt.solvers.result import Result, Status


@dataclass(frozen=True)
class Continuation:
    """Lower β geometrically to the problem's own, which finds better minima far sooner.

    Parameters
    ----------
    start : float, optional
        β in the first iteration. By default it follows from the data: from zero, it is just large
        enough to keep the coefficients there; from a warm start, it is lower, so that the large
        ones survive. A `Result` for the same penalties and data resumes at the β that it reached.
    rate : float
        The factor from one iteration to the next, between 0 and 1.
    """

    start: float | None = None
    rate: float = 0.97

    def __post_init__(self) -> None:
        if self.start is not None and not 0 < self.start < math.inf:
            raise ValueError(f"start must be a positive finite number, not {self.start!r}")
        if not 0 < self.rate < 1:
            raise ValueError(f"rate must lie strictly between 0 and 1, not {self.rate!r}")


@dataclass(frozen=True)
class Ramp:
    """β in each iteration of one run: `first`·`rate`^k for `length` iterations, then `target`."""

    target: float
    first: float = 0.0
    rate: float = 0.5
    length: int = 0

    def __call__(self, iteration: int) -> float:
        return self.first * self.rate**iteration if iteration < self.length else self.target


def as_continuation(continuation: Continuation | bool | None) -> Continuation | None:
    """Return the schedule that a solver's `continuation` argument stands for."""
    if continuation is None or isinstance(continuation, bool):
        return Continuation() if continuation else None
    if not isinstance(continuation, Continuation):
        raise TypeError(f"continuation must be a Continuation or None, not {continuation!r}")
    return continuation


def plan_ramp(continuation: Continuation | None, problem: Problem, x0: object) -> Ramp:
    """Work out the values of β for a run from `x0`."""
    if continuation is None:
        return Ramp(problem.beta)
    if continuation.start is not None:
        first = float(continuation.start)
    elif isinstance(x0, Result) and x0.beta > 0 and continues(x0, problem):
        first = x0.beta
    elif problem.data.any():
        first = opening_beta(problem.terms, problem.data, warm=x0 is not None)
    else:
        first = problem.beta
    length = math.ceil(
        (math.log(problem.beta) - math.log(first)) / math.log(continuation.rate) - 1e-9
    )
    return Ramp(problem.beta, first, continuation.rate, max(length, 0))


def earlier_duals(solver: object, problem: Problem, x0: object) -> tuple[Array, ...]:
    """Return the multipliers in `x0`, if it is a run of this kind of solver that can go on."""
    if not isinstance(x0, Result) or x0.status is Status.DIVERGED:
        return ()
    forms = [
        [(term.name, term.layout, term.dtype, term.balanced) for term in each.terms]
        for each in (x0.problem, problem)
    ]
    same = x0.conditions.solver == type(solver).__name__ and forms[0] == forms[1]
    return x0._duals if same and continues(x0, problem) else ()


def continues(result: Result, problem: Problem) -> bool:
    """Tell whether `result` was found for the same data and penalties as `problem` has."""
    earlier = result.problem
    if earlier is problem:
        return True
    if not np.array_equal(earlier.data, problem.data):
        return False
    penalties = [[part.penalty for part in each.model] for each in (earlier, problem)]
    try:
        return penalties[0] == penalties[1] or pickle.dumps(penalties[0]) == pickle.dumps(
            penalties[1]
        )
    except (pickle.PicklingError, AttributeError, TypeError):  # A penalty that holds a closure.
        return False
