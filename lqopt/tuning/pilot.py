"""The fit of sparse coefficients, which needs no weights: it learns them, and the noise."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.penalties import Confined, L2q, Lq
from lqopt.penalties.entrywise import Entrywise
from lqopt.problem import Problem
from lqopt.solvers.description import description_length
from lqopt.solvers.linear.stack import (
    CHEAP,
    Stack,
    blas_for,
    factorisation_cost,
    is_grouped,
    joins_channels,
)
from lqopt.solvers.propagation import ExpectationPropagation
from lqopt.solvers.pursuit import StagewisePursuit, has_columns
from lqopt.solvers.result import Result
from lqopt.solvers.splitting.system import identity_scale
from lqopt.solvers.start import Start
from lqopt.solvers.stepwise import StepwiseSelection
from lqopt.tuning.probes import coherence, spread


class Budget(NamedTuple):
    """How much is spent on a problem with no clear answer.

    These are the rounds of the randomised search, the multiplications in the largest factorisation,
    and the rounds of the search for weights on held-out measurements.
    """

    search: int
    factorisation: float
    rounds: int


BUDGETS = {
    "fast": Budget(0, CHEAP, 0),
    "normal": Budget(500, 50 * CHEAP, 4),
    "best": Budget(20_000, 2000 * CHEAP, 12),
}
_EXACT = {"d": 1e-6, "f": 1e-4}  # A relative residual that leaves nothing to explain, by precision.
_STAGES, _PROPAGATIONS = 12, 150  # The most iterations of pursuit and of propagation.
# Columns that correlate more than this mislead a single variance for each component; and more than
# this, even one for each coefficient.
_ALIKE, _SIMILAR = 0.35, 0.6
_SPREAD = 4  # Conjugate gradients are slower than a factorisation on a spectrum as uneven as this.
MISMATCH = 1.5  # A residual this many times the noise contradicts it.
_FULL = 0.4  # Nonzeros for each measurement beyond which a signal is not clearly sparse. Nor is it
_FAINT, _MANY_FAINT = 6.0, 0.3  # if this share of its nonzeros is within so many deviations of 0.
_PEAKED = 2.0  # A deviation this many times the median residual is not that of Gaussian noise.
_UNEVEN = 300  # The ratio of squared column norms from which an operator amplifies noise.


@dataclass(frozen=True)
class Fit:
    """A result, the noise that its solver learnt if any, and how to `refit` other data alike."""

    result: Result
    refit: Callable[[Problem], Result]
    learnt_noise: float | None = None
    doubtful: bool = False
    tol: float = 0.0

    @cached_property
    def leftover(self) -> float:
        """The deviation of the residual, over the measurements that the nonzeros leave spare."""
        size = self.result.problem.data.size
        return self.result.history["residual"][-1] / math.sqrt(max(size * (1 - self.fill), 1))

    @property
    def noise(self) -> float:
        """The deviation of the noise."""
        learnt = self.leftover if self.learnt_noise is None else self.learnt_noise
        return self.result.problem.noise or (0.0 if self.is_exact else learnt)

    @cached_property
    def fill(self) -> float:
        """Its nonzeros for each measurement."""
        parts = self.result._coefficients
        count = sum(int(np.count_nonzero(x)) * _numbers(x) // x.size for x in parts)
        return count / _numbers(self.result.problem.data)

    @cached_property
    def is_exact(self) -> bool:
        """Whether it explains all the data with clearly fewer nonzeros than measurements."""
        data, history = self.result.problem.data, self.result.history
        tolerance = max(_EXACT[data.dtype.char.lower()], 3 * self.tol)
        small = history["residual"][-1] <= tolerance * math.sqrt(squared_norm(data))
        return bool(small and self.fill < 0.9)

    @property
    def is_consistent(self) -> bool:
        """Whether the residual is no larger than the noise explains."""
        size = self.result.problem.data.size
        residual = self.result.history["residual"][-1] / math.sqrt(size)
        return self.is_exact or residual <= (MISMATCH + 3 / math.sqrt(size)) * self.noise

    @cached_property
    def is_clear(self) -> bool:
        """Whether it is exact, or its nonzeros are few and stand well out of the noise."""
        if self.is_exact or self.doubtful or not self.is_consistent or self.amplifies_noise:
            return self.is_exact
        system, problem = self._system, self.result.problem
        if self.learnt_noise and factorisation_cost(problem) <= CHEAP:
            return True  # Propagation has weighed every coefficient, and has no doubts.
        gaps = np.abs(self.result._weighted_residual)
        gaps = gaps[gaps > 1e-6 * self.leftover]  # Samples with an outlier are fitted exactly.
        if not self.learnt_noise and gaps.size and self.leftover > _PEAKED * np.median(gaps):
            return False
        x, faint, count = system.join(self.result._coefficients), np.intp(0), np.intp(0)
        for k, term in enumerate(system.terms):
            if len(system.terms) == 1 or not identity_scale(term):  # Outliers come in all sizes.
                sizes = np.linalg.norm(system.grouped(k, x), axis=(1, 2) if is_grouped(term) else 1)
                faint += np.count_nonzero(
                    (sizes > 0) & (sizes < _FAINT * self.noise / system.level)
                )
                count += np.count_nonzero(sizes)
        return bool(self.fill < _FULL and faint <= _MANY_FAINT * count + 5)

    @property
    def amplifies_noise(self) -> bool:
        """Whether an operator has weak columns, whose coefficients a sparse fit overrates."""
        return _has_weak_columns(self._system)

    @cached_property
    def length(self) -> float:
        """Its description length, by which fits of the same data are compared."""
        return description_length(self._system, self._system.join(self.result._coefficients))

    @cached_property
    def _system(self) -> Stack:
        return Stack(self.result.problem)


def pilot(
    problem: Problem,
    groupings: Sequence[Sequence[Entrywise]],
    x0: Start,
    budget: Budget,
    options: dict[str, Any],
) -> Fit | None:
    """Return the sparsest exact fit, or else the one that describes the data most briefly.

    `groupings` are alternative readings of the penalties, and `options` go to each solver. There is
    no fit for a large problem with weak columns, or with too many that are alike to search.
    """
    fits: list[Fit] = []
    for readings in groupings:
        counting = problem._restated([_counting(r) for r in readings], 1.0, problem.noise)
        with blas_for(counting):
            fits += _attempts(counting, x0, budget, options | {"warn": False})
        exact = [fit for fit in fits if fit.is_exact]
        if exact and (readings is groupings[-1] or not _has_idle_channels(exact[-1].result)):
            return min(exact, key=lambda fit: fit.fill)
    if len(fits) < 2:
        return fits[0] if fits else None
    return min(fits, key=lambda fit: (not fit.is_consistent, fit.length))


def _attempts(problem: Problem, x0: Start, budget: Budget, options: dict[str, Any]) -> list[Fit]:
    """Fit with the methods that suit the size of the problem and the likeness of its columns."""
    cost, system, free = factorisation_cost(problem), Stack(problem), _unlimited(problem)
    limited = free is not problem
    fits: list[Fit] = []
    joint = all(map(joins_channels, problem.terms))
    if cost > CHEAP and joint and not (problem.noise or limited) and has_columns(problem):
        greedy = StagewisePursuit()
        fit = Fit(
            greedy.solve(problem, x0, **_within(_STAGES, options)), greedy.solve, tol=greedy.tol
        )
        if fit.is_exact and greedy.coherence < _ALIKE:
            return [fit]

    factorise = cost <= CHEAP
    if not factorise and _has_weak_columns(system):
        return []
    if alike := not factorise and coherence(system) > _ALIKE:
        fits += _selected(problem, x0)
        if cost > budget.factorisation or any(fit.is_clear for fit in fits):
            return fits
    if not factorise and cost <= budget.factorisation:
        factorise = alike or spread(system) > _SPREAD

    solver = ExpectationPropagation(factorise=factorise, search=budget.search * (cost <= CHEAP))
    result = solver.solve(free, x0, **_within(_PROPAGATIONS, options))
    doubtful = solver.doubtful or not result.converged
    fit = Fit(result, partial(_propagated, factorise), solver.noise, doubtful, solver.tol)
    if limited:
        fit = _confined(fit, problem)
    if (fit.is_exact and result.converged) or result.iterations == options["niter"]:
        return [fit]
    if cost <= CHEAP and (alike := coherence(system) > _SIMILAR):
        fits += _selected(problem, None)
    if alike or (limited and factorise) or (factorise and not fit.is_consistent):
        fits += _selected(problem, fit.result)
    return [fit, *fits]


def _has_weak_columns(system: Stack) -> bool:
    """Tell whether most columns of an operator are faint. A matrix's have their own units."""
    gains = (form.gains for form in system.forms if form.term.linear.explicit() is None)
    return any(np.ndim(g) and np.median(g) * _UNEVEN < np.max(g) for g in gains)


def _selected(problem: Problem, x0: Start) -> Iterator[Fit]:
    if solver := StepwiseSelection.for_problem(problem):
        yield Fit(solver.solve(problem, x0), _reselected, doubtful=solver.state.full)


def _reselected(problem: Problem) -> Result:
    return next(_selected(problem, None)).result


def _propagated(factorise: bool, problem: Problem) -> Result:
    solver = ExpectationPropagation(factorise=factorise, search=0)
    return solver.solve(_unlimited(problem), niter=_PROPAGATIONS // 3, warn=False)


def _counting(reading: Entrywise) -> Any:
    """Return the ℓ0 penalty with these signs, supports and free entries."""
    signs, charges, grouped = reading
    kind = L2q if grouped else Lq
    if not signs.any() and (charges == 1).all():
        return kind(0)
    charged = (charges > 0).all(axis=-1) if grouped else charges > 0
    return Confined(kind(0, charged), support=charges < np.inf, sign=signs if signs.any() else None)


def _unlimited(problem: Problem) -> Problem:
    """Return the problem without signs, supports and free entries, which propagation lacks."""
    if not any(isinstance(part.penalty, Confined) for part in problem.model):
        return problem
    penalties = [(L2q if is_grouped(term) else Lq)(0) for term in problem.terms]
    return problem._restated(penalties, 1.0, problem.noise)


def _confined(fit: Fit, problem: Problem) -> Fit:
    """Return `fit` without the entries that `problem` rules out."""
    pairs = zip(problem.terms, fit.result._coefficients, strict=True)
    x = [term.prox(part, float(np.finfo(part.dtype).tiny)) for term, part in pairs]
    result = replace(fit.result, problem=problem, _coefficients=x, _signals=None)
    result.history["residual"][-1] = math.sqrt(squared_norm(result._weighted_residual))
    return replace(fit, result=result)


def _has_idle_channels(result: Result) -> bool:
    """Tell whether many of the nonzeros are next to nothing beside those of other channels."""
    sizes = np.abs(
        np.concatenate([x.reshape(-1, x.shape[-1]) for x in result.coefficients.values()])
    )
    held = sizes[sizes.any(axis=1)]
    return bool(np.count_nonzero(held < 1e-4 * held.max(axis=1, keepdims=True)) > 0.1 * held.size)


def _within(most: int, options: dict[str, Any]) -> dict[str, Any]:
    niter = most if options["niter"] is None else min(most, options["niter"])
    return options | {"niter": max(niter, 1)}


def _numbers(array: Array) -> int:
    return array.size * (2 if array.dtype.kind == "c" else 1)
