"""One run of a solver: its schedule of β, its history, and the tests that end it."""

import math
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.continuation import Ramp
from lqopt.solvers.optimality import is_sparse
from lqopt.solvers.progress_bar import count_iterations
from lqopt.solvers.result import Result, Status
from lqopt.solvers.state import Progress, State

if TYPE_CHECKING:
    from lqopt.solvers.accelerated import Accelerator

# The longest step and the most optimality of a run that has converged: by precision, and at least
# these where an inner iteration finds a prox.
_LIMITS = {"d": (1e-7, 1e-4), "f": (1e-5, 1e-3), "iterated": (1e-5, 3e-4)}
_RUNAWAY = 1e12  # A residual this many times its natural size has diverged.
_RECHECK = 50  # Iterations after which optimality is measured again, however long the steps are.
_PATIENCE = 3  # Such checks after which a dense fit that has not gained a tenth has stalled.


class Run:
    """All that changes while a solver runs. The solver's own attributes show its latest run."""

    state: State
    cost: list[float]
    #: The coefficients that `step` last handed out, or None if nobody can step this run.
    stacked: Array | None = None
    #: Whether it may give up early, which it does not if the caller has set `niter`.
    may_stall = False

    def __init__(
        self, problem: Problem, conditions: Conditions, ramp: Ramp, niter: int, tol: float | None
    ) -> None:
        self.tstart = time.time()
        self.problem, self.conditions, self.ramp, self.niter = problem, conditions, ramp, niter
        self.y = problem.y if problem.weights is None else problem.data
        kind = problem.data.dtype.char.lower()
        if kind == "d" and any(term.penalty.iterative for term in problem.terms):
            kind = "iterated"
        self.tol, self._default_tol = _LIMITS[kind][0] if tol is None else tol, tol is None
        self.optimal = max(_LIMITS[kind][1], self.tol)
        self.iiter, self.beta = 0, ramp(0)
        self.status = Status.RUNNING if niter else Status.ITERATION_LIMIT
        self.history: dict[str, list[float]] = {
            key: [] for key in ("beta", "objective", "residual", "change")
        }
        self.accelerator: Accelerator | None = None
        # Optimality is checked once a step is this short and, after a failure, when that is due.
        self._due, self._short = 0, self.tol
        self._failures: list[float] = []

    def begin(self, state: State, accelerator: "Accelerator | None") -> None:
        """Take the first state, or the accelerator that has started from it."""
        if accelerator is None:
            self.state = state
        self.accelerator = accelerator
        misfit = accelerator.misfit if accelerator else squared_norm(state.residual)
        self.cost = [math.sqrt(misfit)]
        self.scale = math.sqrt(squared_norm(self.problem.data)) or self.cost[0] or 1.0

    def accept(self, state: State, beta: float) -> None:
        """Go on from the `state` that an update returned, unless it has diverged."""
        if self._record(beta, progress := state._progress(self.state)):
            self.state = state
            self._judge(progress, 1)

    def accelerate(self) -> None:
        """Let the accelerator iterate, up to the next iteration at which the run could end."""
        assert self.accelerator
        last = min(self.niter, self.iiter + self.accelerator.batch)
        last = min(last, self._due) if self._due > self.iiter else last
        betas = [self.ramp(iteration) for iteration in range(self.iiter, last)]
        enough = (self.scale * self._short) ** 2
        rows = self.accelerator.advance(betas, self.ramp.length - self.iiter, enough)
        if all(map(self._record, betas, rows)):
            self._judge(rows[-1], len(rows))

    def current(self) -> State:
        """Return the state after the latest iteration."""
        return self.accelerator.state() if self.accelerator else self.state

    def result(self) -> Result:
        """Return the run so far."""
        signals = self.accelerator.signals() if self.accelerator else None
        self.state, self.accelerator = self.current(), None
        coefficients: Sequence[Array] = self.state.coefficients
        state = self.state
        if self.stacked is not None:  # The run can go on, so the result must not share its arrays.
            coefficients = [x.copy() for x in coefficients]
        history = {key: np.array(values) for key, values in self.history.items()}
        return Result(
            self.problem,
            self.status,
            history,
            self.conditions,
            self.beta,
            coefficients,
            _signals=signals,
            _duals=state._duals(),
            _optimality=state._optimality(self.ramp.target),
        )

    def _record(self, beta: float, progress: Progress) -> bool:
        """Add an iteration to the history if it is sound, and tell whether it is."""
        size = math.sqrt(progress.residual + progress.moved)
        if not size <= _RUNAWAY * max(self.scale, self.cost[0]) or math.isnan(progress.penalty):
            self.status = Status.DIVERGED
            return False
        residual, change = math.sqrt(progress.residual), math.sqrt(progress.moved) / self.scale
        self.iiter += 1
        self.beta = beta
        self.cost.append(residual)
        entries = beta, progress.objective(beta), residual, change
        for values, entry in zip(self.history.values(), entries, strict=False):
            values.append(entry)
        return True

    def _judge(self, progress: Progress, iterations: int) -> None:
        """Set the status after so many more iterations, of which the last made this `progress`."""
        count_iterations(iterations, self.conditions.solver, self.niter - self.iiter)
        self.status = Status.RUNNING if self.iiter < self.niter else Status.ITERATION_LIMIT
        if not (progress.ready and self.iiter > self.ramp.length and self.tol):
            return
        # Measuring optimality costs an iteration, so it waits until the steps are short.
        change = self.history["change"][-1]
        due = self._due and self.iiter >= min(self._due, self.niter)
        due = due or (self.may_stall and self._default_tol and self.iiter == self.niter)
        if not (progress.settled or due or change < self._short):
            return
        state = self.current()
        measure = None if progress.settled else state._optimality(self.beta)
        if measure is None:
            if progress.settled or change < self.tol:
                self.status = Status.CONVERGED
            return
        if (optimality := measure()) <= self.optimal:
            self.status = Status.CONVERGED
            return
        self._due = self.iiter + _RECHECK
        self._short = min(change * self.optimal / optimality, self.tol)
        self._failures.append(optimality)
        earlier, recent = self._failures[:-_PATIENCE], self._failures[-_PATIENCE:]
        creeps = earlier and change < self.tol and min(recent) > 0.9 * min(earlier)
        if creeps and self.may_stall and not is_sparse(self.problem, state.coefficients):
            self.status = Status.STALLED
