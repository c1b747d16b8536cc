"""The loop that all solvers share."""

import inspect
import threading
import time
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from numbers import Integral
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pylops.optimization.callback import Callbacks
from pyproximal.optimization.basesolver import Solver as ProximalSolver

from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.conditions import Conditions, StepConditionError
from lqopt.solvers.continuation import (
    Continuation,
    Ramp,
    as_continuation,
    earlier_duals,
    plan_ramp,
)
from lqopt.solvers.progress_bar import progress_bar
from lqopt.solvers.result import ConvergenceWarning, Result, Status
from lqopt.solvers.run import Run
from lqopt.solvers.start import Start, starting_coefficients, unstacked
from lqopt.solvers.state import State

if TYPE_CHECKING:
    from lqopt.solvers.accelerated import Accelerator

Check = Literal["raise", "warn", "off"]

_HOOKS = ("setup", "step", "run", "callback")


def _of_run(name: str) -> Any:
    """Return an attribute of the solver that is really its current run's."""
    return property(
        lambda solver: getattr(solver._run, name),
        lambda solver, value: setattr(solver._run, name, value),
    )


class Solver(ProximalSolver):
    """The base of lqopt's solvers. A new algorithm defines `update`, and perhaps `initial_state`.

    It inherits continuation, callbacks, the history, the stopping tests and the `Result`. A solver
    holds only settings, so one may serve several threads at once.

    Parameters
    ----------
    continuation : Continuation, bool or None
        How β is lowered to the problem's. True stands for the default schedule, and with None β is
        fixed.
    callbacks : sequence of pylops.optimization.callback.Callbacks, optional
        Their hooks get the stacked flat coefficients. One stops a run by setting its own ``stop``.
    check : {"raise", "warn", "off"}
        What to do if a step breaks the theorem's condition.

    Attributes
    ----------
    state : State
        The state after the latest iteration.
    cost : list of float
        The norm of the residual at the start and after each iteration, which is what PyLops' stock
        callbacks compare with the data. The objective is in `history`.
    iiter : int
        The iterations done.
    beta : float
        β in the latest iteration.
    status : str
        ``"running"``, or why the run ended.
    """

    ncp = np
    #: Iterations that a run gets by default, beyond those of continuation.
    _budget = 3000
    #: Whether short steps with no gain in optimality mean that a run has stalled.
    _creeps = True

    problem, y, conditions, state = map(_of_run, ("problem", "y", "conditions", "state"))
    iiter, niter, tol, beta, status = map(_of_run, ("iiter", "niter", "tol", "beta", "status"))
    cost, history, xold = map(_of_run, ("cost", "history", "xold"))
    tstart, tend, telapsed = map(_of_run, ("tstart", "tend", "telapsed"))

    def __init__(
        self,
        *,
        continuation: Continuation | bool | None = None,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        if check not in ("raise", "warn", "off"):
            raise ValueError(f"check must be 'raise', 'warn' or 'off', not {check!r}")
        # The run that each thread is in the middle of, and the one that the last of them left.
        self._solving: dict[int, Run] = {}
        self._latest: Any = SimpleNamespace(stacked=None)
        super().__init__(_checked_callbacks(callbacks))
        self.continuation = as_continuation(continuation)
        self._on_violation = check

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on the convergence theorem for `problem`. By default, none."""
        return Conditions(type(self).__name__, None, "Nothing is guaranteed.")

    def initial_state(self, problem: Problem, x0: Start = None) -> State:
        """Return the state before the first iteration.

        `solve` and `setup` pass `x0` as a list of new arrays, one for each of the problem's terms.
        """
        return State(problem, starting_coefficients(problem, x0))

    @abstractmethod
    def update(self, state: Any, beta: float) -> State:
        """Return the state after one iteration at this β, and leave `state` as it is."""

    def solve(
        self,
        problem: Problem,
        x0: Start = None,
        *,
        niter: int | None = None,
        tol: float | None = None,
        show: bool = False,
        warn: bool = True,
        progress: bool = False,
    ) -> Result:
        """Check the theorem's conditions, and iterate until the answer is near a critical point.

        Parameters
        ----------
        problem : Problem
            What to solve.
        x0 : Result or sequence of arrays, optional
            The start, with one array for each component. None stands for zeros.
        niter : int, optional
            The most iterations. By default there are enough for continuation and thousands more.
        tol : float, optional
            The run has converged once continuation is over, a step in the units of the data is
            shorter than ``tol * ‖y‖``, and `Result.optimality` is at most 1e-4 or `tol`. The
            default is 1e-7. In single precision these are 1e-3 and 1e-5, and where an inner
            iteration finds a prox, 3e-4 and 1e-5.
        show : bool
            Print the report and the progress.
        warn : bool
            Give a `ConvergenceWarning` on stalling or reaching `niter`. Turn it off to run a fixed
            budget.
        progress : bool
            Show a progress bar on standard error, once the run has lasted two seconds.
        """
        stock = all(getattr(type(self), name) is getattr(Solver, name) for name in _HOOKS)
        thread = threading.get_ident()
        self._solving[thread] = self._latest
        try:
            with progress_bar(type(self).__name__, progress):
                if self.callbacks or show or not stock or "callback" in vars(self):
                    self.run(self.setup(problem, x0=x0, niter=niter, tol=tol, show=show), show=show)
                else:
                    self._run_unwatched(problem, x0, niter, tol)
            self.finalize(show=show)
            result = self.result()
        finally:
            self._latest = self._solving.pop(thread)
        unfinished = result.status in (Status.ITERATION_LIMIT, Status.STALLED)
        if result.status is Status.DIVERGED or (warn and unfinished):
            warnings.warn(result._complaint(), ConvergenceWarning, stacklevel=2)
        return result

    def setup(
        self,
        problem: Problem,
        x0: Start = None,
        *,
        niter: int | None = None,
        tol: float | None = None,
        show: bool = False,
    ) -> Array:
        """Start a run, with the arguments of `solve`, and return the stacked coefficients."""
        for callback in self.callbacks or ():
            if getattr(callback, "stop", None) is True:  # Left over from an earlier run.
                callback.stop = False
        self._notify("on_setup_begin", x0)
        run = self._start(problem, x0, niter, tol)
        if show:
            print(f"{run.conditions}\n\n{'iteration':>9}", *(f"{key:>11}" for key in run.history))
        x = self._hand_out()
        self._notify("on_setup_end", x)
        return x

    def step(self, x: Array, show: bool = False) -> Array:
        """Do one iteration from the stacked coefficients `x`, and return the next.

        If the caller has changed them, the run goes on from there with its multipliers intact.
        """
        run = self._run
        if run.stacked is None:
            raise RuntimeError("call setup(problem) before step or run")
        self._notify("on_step_begin", x)
        if not np.array_equal(x, run.stacked):
            run.state = run.state._edited(starting_coefficients(run.problem, np.ravel(x)))
        self.xold = np.array(x)
        self._advance(run)
        if show and run.iiter and self._is_shown():
            print(f"{run.iiter:9d}", *(f"{values[-1]:11.4e}" for values in run.history.values()))
        x = self._hand_out()
        self._notify("on_step_end", x)
        return x

    def run(self, x: Array, niter: int | None = None, show: bool = False) -> Array:
        """Step until the run ends, or until iteration `niter`, and return the coefficients."""
        self._notify("on_run_begin", x)
        if niter is not None:
            self.niter, self._run.may_stall = niter, False
            if self.status in (Status.RUNNING, Status.ITERATION_LIMIT, Status.STALLED):
                self.status = Status.RUNNING if self.iiter < niter else Status.ITERATION_LIMIT
        while self.status is Status.RUNNING:
            x = self.step(x, show)
            self.callback(x)
            stop = any(getattr(callback, "stop", False) for callback in self.callbacks or ())
            if stop and self.status in (Status.RUNNING, Status.ITERATION_LIMIT):
                self.status = Status.STOPPED
        self._notify("on_run_end", x)
        return x

    def finalize(self, nbar: int = 60, show: bool = False) -> None:
        """Note the time that the run took, in `telapsed`."""
        self.tend = time.time()
        self.telapsed = self.tend - self.tstart
        if show:
            print(f"\n{self.iiter} iterations in {self.telapsed:.2f} s. {self.status.message}")

    def result(self) -> Result:
        """Return the run so far as a `Result`."""
        return self._run.result()

    def split(self, x: Array) -> dict[str, Array]:
        """Name the parts of the stacked coefficients `x`. They are views, in their own shapes."""
        pairs = zip(self.problem.terms, unstacked(self.problem, x, "x"), strict=True)
        return {
            term.name: (part if term.dtype.kind == "c" else part.real).reshape(term.shape)
            for term, part in pairs
        }

    def __repr__(self) -> str:
        """Show the arguments that differ from their defaults."""
        settings = vars(self) | {"check": self._on_violation}
        shown = []
        for name, parameter in inspect.signature(type(self)).parameters.items():
            default = parameter.default
            usual = as_continuation(default) if name == "continuation" else default
            if name in settings and repr(settings[name]) != repr(usual):
                shown.append(f"{name}={settings[name]!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solving": {}, "_latest": self._run}

    @property
    def _run(self) -> Run:
        return self._solving.get(threading.get_ident(), self._latest)

    def _start(
        self, problem: Problem, x0: Start, niter: int | None, tol: float | None, fast: bool = False
    ) -> Run:
        if not isinstance(problem, Problem):
            raise TypeError(f"a solver takes a Problem(model, y), not {type(problem).__name__}")
        if niter is not None and not (isinstance(niter, Integral) and niter >= 0):
            raise ValueError(f"niter must be a whole number, at least 0, not {niter!r}")
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be at least 0, not {tol!r}")
        conditions = self.check(problem)
        if conditions.violated and self._on_violation == "raise":
            raise StepConditionError(str(conditions))
        if conditions.violated and self._on_violation == "warn":
            warnings.warn(str(conditions), ConvergenceWarning, stacklevel=4)

        ramp = self._plan(problem, x0)
        budget = ramp.length + self._budget if niter is None else int(niter)
        run = Run(problem._for_run(), conditions, ramp, budget, tol)
        run.may_stall = niter is None and self._creeps
        if threading.get_ident() in self._solving:
            self._solving[threading.get_ident()] = run
        else:
            self._latest = run
        state = _checked_state(
            self.initial_state(run.problem, starting_coefficients(run.problem, x0))
        )
        if duals := earlier_duals(self, problem, x0):
            state = state._resumed(duals)
        run.begin(state, self._accelerator(state) if fast and not conditions.violated else None)
        return run

    def _run_unwatched(
        self, problem: Problem, x0: Start, niter: int | None, tol: float | None
    ) -> None:
        """Nobody sees the iterates, so an accelerator may stand in for `update`."""
        run = self._start(problem, x0, niter, tol, fast=True)
        with np.errstate(over="ignore", invalid="ignore"):
            while run.accelerator and run.status is Status.RUNNING:
                run.accelerate()
        if run.status is Status.DIVERGED:  # Only the plain update keeps the last sound iterate.
            run = self._start(problem, x0, niter, tol)
        while run.status is Status.RUNNING:
            self._advance(run)

    def _advance(self, run: Run) -> None:
        beta = run.ramp(run.iiter)
        with np.errstate(over="ignore", invalid="ignore"):
            run.accept(_checked_state(self.update(run.state, beta)), beta)

    def _plan(self, problem: Problem, x0: Start) -> Ramp:
        """Return β for each iteration."""
        return plan_ramp(self.continuation, problem, x0)

    def _accelerator(self, state: Any) -> "Accelerator | None":
        """Return a faster way to compute what `update` would from `state`, if there is one."""
        return None

    def _hand_out(self) -> Array:
        run = self._run
        run.stacked = np.concatenate([x.ravel() for x in run.state.coefficients])
        return run.stacked.copy()

    def _is_shown(self) -> bool:
        """Pick iterations 1 to 10, then 20 to 100 by tens and so on, and the last."""
        stride = 10 ** (len(str(self.iiter)) - 1)
        return self.iiter % stride == 0 or self.status is not Status.RUNNING

    def _notify(self, hook: str, x: Any) -> None:
        callbacks = list(self.callbacks or ())
        for callback in reversed(callbacks) if hook.endswith("end") else callbacks:
            getattr(callback, hook)(self, x)

    def _registercallbacks(self) -> None:
        """Leave the methods alone: PyLops wraps them in closures, which neither pickle nor copy."""


def _checked_state(state: Any) -> State:
    if not isinstance(state, State):
        raise TypeError(
            "initial_state and update must return a lqopt.State, such as state.replace(x=new), "
            f"not {type(state).__name__}"
        )
    return state


def _checked_callbacks(callbacks: Any) -> Sequence[Callbacks] | None:
    if callbacks is not None and not isinstance(callbacks, Sequence):
        callbacks = [callbacks]
    for callback in callbacks or ():
        if isinstance(callback, type) or not hasattr(callback, "on_step_end"):
            raise TypeError(
                "a callback must be an instance of pylops.optimization.callback.Callbacks, with "
                f"hooks such as on_step_end(solver, x), not {callback!r}"
            )
    return callbacks
