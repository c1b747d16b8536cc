"""The fit that needs no parameters. `demix` returns it, or derives its parameters from it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.problem import Problem
from lqopt.solvers.base import Solver
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.description import description_length
from lqopt.solvers.irls import IRLS, IRLS_RATE
from lqopt.solvers.linear.stack import CHEAP, Stack, blas_for, factorisation_cost, joins_channels
from lqopt.solvers.propagation import ExpectationPropagation
from lqopt.solvers.pursuit import StagewisePursuit, has_columns
from lqopt.solvers.result import Result
from lqopt.solvers.start import Start
from lqopt.tuning.probes import coherence, spread
from lqopt.tuning.weights import balanced_problem


class Effort(NamedTuple):
    """How much is spent on a problem with no clear answer.

    These are the rounds of the randomised search, the multiplications in the dearest factorisation,
    and the most coefficients for which `IRLS` gives a second opinion.
    """

    rounds: int
    factorisation: float
    second_opinion: float


EFFORTS = {
    "fast": Effort(0, CHEAP, 0),
    "normal": Effort(500, 50 * CHEAP, 1 << 16),
    "best": Effort(20_000, 2000 * CHEAP, math.inf),
}
_EXACT = {"d": 1e-6, "f": 1e-4}  # A relative residual that leaves nothing to explain, by precision.
_STAGES, _PROPAGATIONS, _REWEIGHTINGS = 12, 150, 250  # The most iterations of each attempt.
_FIRST_NOISE, _LEVELS = 0.4, 12  # The first guess of the noise over the data, and the most guesses.
_CROWDED = 0.6  # Nonzeros for each measurement at which an inexact fit may be anything.
_DECISIVE = 0.1  # Nats for each measurement by which one description is clearly the shorter.
_CLOSE = 3e-3  # The noise, over the data, for which the convex start is made.
_STEADY = 0.8  # A guess within this factor of the last is the same.
_HIGH = 0.15  # Noise over the data, or nonzeros over measurements, at which signal may be missed.
_ALIKE = 0.35  # Columns that correlate more than this mislead a single variance for each component.
_SPREAD = 4  # Conjugate gradients are slower than a factorisation on a spectrum as uneven as this.


@dataclass(frozen=True)
class Fit:
    """A result, the solver and start that gave it, and the deviation of the noise it learnt."""

    result: Result
    solver: Solver
    start: str
    learnt_noise: float

    @property
    def noise(self) -> float:
        """The deviation of the noise."""
        return self.result.problem.noise or (0.0 if self.is_exact else self.learnt_noise)

    @cached_property
    def fill(self) -> float:
        """Its nonzeros for each measurement."""
        return _nonzeros(self.result) / _numbers(self.result.problem.data)

    @cached_property
    def is_exact(self) -> bool:
        """Whether it explains all the data with clearly fewer nonzeros than measurements."""
        data = self.result.problem.data
        tolerance = max(_EXACT[data.dtype.char.lower()], 3 * self.solver.tol)
        return self.solver.cost[-1] <= tolerance * math.sqrt(squared_norm(data)) and self.fill < 0.9

    @cached_property
    def length(self) -> float:
        """Its description length, by which fits of the same data are compared."""
        system = Stack(self.result.problem)
        return description_length(system, system.join(self.result._coefficients))


def pilot(problems: Sequence[Problem], x0: Start, effort: Effort, options: dict[str, Any]) -> Fit:
    """Return the sparsest exact fit, or else the one that describes the data most briefly.

    `problems` are alternative ways of grouping the channels, and `options` go to each solver.
    """
    fits: list[Fit] = []
    for problem in problems:
        with blas_for(problem):
            fits += _attempts(problem, x0, effort, options | {"warn": False})
        if fits[-1].is_exact and (
            problem is problems[-1] or not _has_idle_channels(fits[-1].result)
        ):
            break
    if exact := [fit for fit in fits if fit.is_exact]:
        return min(exact, key=lambda fit: fit.fill)
    return fits[0] if len(fits) == 1 else min(fits, key=lambda fit: fit.length)


def _attempts(
    problem: Problem, x0: Start, effort: Effort, options: dict[str, Any]
) -> Iterator[Fit]:
    """Yield fits from the cheapest to the dearest, for as long as there is reason to try more."""
    start = "zeros" if x0 is None else "x0"
    cost = factorisation_cost(problem)
    joint = all(map(joins_channels, problem.terms))
    if cost > CHEAP and joint and not problem.noise and has_columns(problem):
        greedy = StagewisePursuit()
        fit = Fit(greedy.solve(problem, x0, **_within(_STAGES, options)), greedy, start, 0.0)
        if fit.is_exact and greedy.coherence < _ALIKE:
            yield fit
            return

    factorise, alike = cost <= CHEAP, False
    if not factorise and effort.second_opinion:
        system = Stack(problem)
        alike = coherence(system) > _ALIKE
        factorise = cost <= effort.factorisation and (alike or spread(system) > _SPREAD)
    if alike and not factorise:
        yield from _reweighted(problem, x0, options)
        return

    solver = ExpectationPropagation(factorise=factorise, search=effort.rounds * (cost <= CHEAP))
    result = solver.solve(problem, x0, **_within(_PROPAGATIONS, options))
    fit = Fit(result, solver, start, solver.noise)
    yield fit
    if (fit.is_exact and result.converged) or not effort.second_opinion:
        return
    unsure = solver.doubtful or not result.converged
    if unsure or fit.fill > _CROWDED:
        other = _from_convex_start(problem, factorise, options)
        yield other
        if other.is_exact or other.length < fit.length - _DECISIVE * _numbers(problem.data):
            return
    if unsure and sum(x.size for x in result.coefficients.values()) <= effort.second_opinion:
        yield from _reweighted(problem, x0, options)


def _from_convex_start(problem: Problem, factorise: bool, options: dict[str, Any]) -> Fit:
    """Propagate from a rough ℓ1 fit.

    From zero, propagation takes the mean of one-sided outliers for signal, and never recovers.
    """
    convex = balanced_problem(problem, None, _CLOSE * _level(problem), [1.0] * len(problem.names))
    rough = ProximalBCD(momentum=0.7, continuation=Continuation(rate=0.9))
    solver = ExpectationPropagation(factorise=factorise, search=0)
    start = rough.solve(convex, niter=80, warn=False)
    result = solver.solve(problem, start, **_within(_PROPAGATIONS, options))
    return Fit(result, solver, type(rough).__name__, solver.noise)


def _reweighted(problem: Problem, x0: Start, options: dict[str, Any]) -> Iterator[Fit]:
    """Yield ℓ0 fits by `IRLS`, each for the noise that the one before left in its residual.

    Where that noise stops falling but is high, a fit for far less tells whether it hides signal.
    """
    start, known, data = "zeros" if x0 is None else "x0", problem.noise, problem.data
    level, numbers = _level(problem), _numbers(data)
    noise, last = known or _FIRST_NOISE * level, None
    for _ in range(_LEVELS):
        if last is None:
            solver, problem = IRLS(), balanced_problem(problem, None, noise)
        else:
            solver = IRLS(continuation=Continuation(problem.beta, IRLS_RATE))
            x0, problem = last.result, balanced_problem(problem, last.result, noise)
        result = solver.solve(problem, x0, **_within(_REWEIGHTINGS, options))
        spare = max(numbers - _nonzeros(result), 1) * data.size / numbers
        fit = Fit(result, solver, start, known or solver.cost[-1] / math.sqrt(spare))
        yield fit
        if known or fit.is_exact or (last and fit.length > last.length):
            return
        if not _STEADY < fit.learnt_noise / noise < 1 / _STEADY:
            noise = fit.learnt_noise
        elif noise > _HIGH * level or fit.fill > _HIGH:
            noise /= 4
        else:
            return
        last = fit


def stated(fit: Fit) -> Result:
    """Return the result of `fit` on the ℓ0 problem that it solved, or that has its thresholds."""
    if isinstance(fit.solver, IRLS):
        return fit.result
    problem = balanced_problem(fit.result.problem, fit.result, fit.noise)
    return replace(fit.result, problem=problem, beta=problem.beta, _optimality=None)


def _has_idle_channels(result: Result) -> bool:
    """Tell whether many of the nonzeros are next to nothing beside those of other channels."""
    sizes = np.abs(
        np.concatenate([x.reshape(-1, x.shape[-1]) for x in result.coefficients.values()])
    )
    held = sizes[sizes.any(axis=1)]
    return bool(np.count_nonzero(held < 1e-4 * held.max(axis=1, keepdims=True)) > 0.1 * held.size)


def _within(most: int, options: dict[str, Any]) -> dict[str, Any]:
    return options | {"niter": most if options["niter"] is None else min(most, options["niter"])}


def _nonzeros(result: Result) -> int:
    """Count the real numbers in the nonzero coefficients."""
    parts = result.coefficients.values()
    return sum(int(np.count_nonzero(x)) * _numbers(x) // x.size for x in parts)


def _level(problem: Problem) -> float:
    return math.sqrt(squared_norm(problem.data) / problem.data.size)


def _numbers(array: np.ndarray) -> int:
    return array.size * (2 if array.dtype.kind == "c" else 1)
