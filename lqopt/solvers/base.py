"""The loop that all solvers share."""

import inspect
import math
import time
import warnings
from abc import abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
from pylops.optimization.callback import Callbacks
from pyproximal.optimization.basesolver import Solver as ProximalSolver

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.conditions import Conditions, StepConditionError
from lqopt.solvers.continuation import Continuation, Ramp, as_continuation, plan_ramp
from lqopt.solvers.result import Coefficients, ConvergenceWarning, Result, Status, computed
from lqopt.solvers.start import Start, unstacked

Check = Literal["raise", "warn", "off"]

_TOLERANCE = {"d": 1e-7, "f": 1e-5}  # By precision.
_RUNAWAY = 1e12  # A residual this many times its natural size has diverged.


class Progress(NamedTuple):
    """What one iteration reports.

    `residual` is ‖ΣAx − y‖², `imbalance` the rest of the misfit, `penalty` the sum of penalties,
    and `moved` the squared length of the step in the units of the data, Σλmax‖Δx‖².
    """

    residual: float
    penalty: float
    moved: float
    imbalance: float = 0.0

    def objective(self, beta: float) -> float:
        """Return the objective (11), or that of (2) if `beta` is 0."""
        return self.penalty + (self.residual + self.imbalance) / beta if beta else self.penalty


class Solver(ProximalSolver):
    """The base of lqopt's solvers. A subclass defines `check`, `_begin` and `_iterate`.

    Parameters
    ----------
    continuation : Continuation or None
        How β is lowered to the problem's. With None it is fixed.
    callbacks : sequence of pylops.optimization.callback.Callbacks, optional
        Their hooks get the stacked flat coefficients. One stops a run by setting its own ``stop``.
    check : {"raise", "warn", "off"}
        What to do if a step breaks the theorem's condition.

    Attributes
    ----------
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
    #: The current coefficients. `_iterate` binds a new list and leaves the old arrays intact.
    _x: Sequence[Coefficients]
    _stacked: Array | None = None
    status: Status

    def __init__(
        self,
        *,
        continuation: Continuation | bool | None = None,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        if check not in ("raise", "warn", "off"):
            raise ValueError(f"check must be 'raise', 'warn' or 'off', not {check!r}")
        super().__init__(_checked_callbacks(callbacks))
        self.continuation = as_continuation(continuation)
        self._on_violation = check

    @abstractmethod
    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on the convergence theorem for `problem`."""

    @abstractmethod
    def _begin(self, x0: Start) -> float:
        """Set `_x` and all other state for `self.problem`, and return ‖ΣAx − y‖² there."""

    @abstractmethod
    def _iterate(self, beta: float) -> Progress:
        """Do one iteration."""

    def solve(
        self,
        problem: Problem,
        x0: Start = None,
        *,
        niter: int | None = None,
        tol: float | None = None,
        show: bool = False,
        warn: bool = True,
    ) -> Result:
        """Check the theorem's conditions, and iterate until the coefficients settle.

        Parameters
        ----------
        problem : Problem
            What to solve.
        x0 : Result or sequence of arrays, optional
            The start, with one array for each component. None stands for zeros.
        niter : int, optional
            The most iterations. By default there are enough for continuation and thousands more.
        tol : float, optional
            The run has converged once continuation is over and a step, in the units of the data, is
            shorter than ``tol * ‖y‖``. The default is 1e-7, or 1e-5 in single precision.
        show : bool
            Print the report and the progress.
        warn : bool
            Give a `ConvergenceWarning` on reaching `niter`. Turn it off to run a fixed budget.
        """
        stock = all(getattr(type(self), name) is getattr(Solver, name) for name in _HOOKS)
        if self.callbacks or show or not stock or "callback" in vars(self):
            self.run(self.setup(problem, x0=x0, niter=niter, tol=tol, show=show), show=show)
        else:  # Nobody is watching, so the coefficients need not be stacked.
            self._prepare(problem, x0, niter, tol)
            while self.status is Status.RUNNING:
                self._advance_freely()
        self.finalize(show=show)
        if self.status is Status.DIVERGED or (warn and self.status is Status.ITERATION_LIMIT):
            summary = f"{type(self).__name__} stopped after {self.iiter} iterations."
            warnings.warn(f"{summary} {self.status.message}", ConvergenceWarning, stacklevel=2)
        return self.result()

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
        self._prepare(problem, x0, niter, tol)
        if show:
            print(f"{self.conditions}\n\n{'iteration':>9}", *(f"{key:>11}" for key in self.history))
        self._stacked = self._stack()
        x = self._stacked.copy()
        self._notify("on_setup_end", x)
        return x

    def step(self, x: Array, show: bool = False) -> Array:
        """Do one iteration from the stacked coefficients `x`, and return the next."""
        if self._stacked is None:
            raise RuntimeError("call setup(problem) before step or run")
        self._notify("on_step_begin", x)
        if not np.array_equal(x, self._stacked):  # The caller has changed them.
            self._begin(np.ravel(x))
        self.xold = np.array(x)
        self._advance()
        if show and self.iiter and self._is_shown():
            print(f"{self.iiter:9d}", *(f"{values[-1]:11.4e}" for values in self.history.values()))
        self._stacked = self._stack()
        x = self._stacked.copy()
        self._notify("on_step_end", x)
        return x

    def run(self, x: Array, niter: int | None = None, show: bool = False) -> Array:
        """Step until the run ends, or until iteration `niter`, and return the coefficients."""
        self._notify("on_run_begin", x)
        if niter is not None:
            self.niter = niter
            if self.status in (Status.RUNNING, Status.ITERATION_LIMIT):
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
        history = {key: np.array(values) for key, values in self.history.items()}
        x = tuple(map(self._kept, self._x))
        return Result(
            self.problem, self.status, history, self.conditions, self.beta, x, **self._extras()
        )

    def split(self, x: Array) -> dict[str, Array]:
        """Name the parts of the stacked coefficients `x`. They are views, in their own shapes."""
        pairs = zip(self.problem._terms, unstacked(self.problem, x, "x"), strict=True)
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

    def _prepare(self, problem: Problem, x0: Start, niter: int | None, tol: float | None) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"a solver takes a Problem(model, y), not {type(problem).__name__}")
        if niter is not None and not (isinstance(niter, Integral) and niter >= 0):
            raise ValueError(f"niter must be a whole number, at least 0, not {niter!r}")
        if tol is not None and not tol >= 0:
            raise ValueError(f"tol must be at least 0, not {tol!r}")
        self.tstart = time.time()
        self.conditions = self.check(problem)
        if self.conditions.violated and self._on_violation == "raise":
            raise StepConditionError(str(self.conditions))
        if self.conditions.violated and self._on_violation == "warn":
            warnings.warn(str(self.conditions), ConvergenceWarning, stacklevel=3)

        self._stacked = None
        self.problem, self.y, self.iiter = problem, problem.y, 0
        self._ramp = self._plan(x0)
        self.beta = self._ramp(0)
        self.cost = [math.sqrt(self._begin(x0))]
        self.niter = self._ramp.length + self._budget if niter is None else int(niter)
        self.tol = _TOLERANCE[problem.y.dtype.char.lower()] if tol is None else tol
        self.status = Status.RUNNING if self.niter else Status.ITERATION_LIMIT
        self.history: dict[str, list[float]] = {
            key: [] for key in ("beta", "objective", "residual", "change")
        }
        self._scale = math.sqrt(squared_norm(problem._data)) or self.cost[0] or 1.0

    def _plan(self, x0: Start) -> Ramp:
        """Return β for each iteration."""
        return plan_ramp(self.continuation, self.problem, x0)

    def _advance(self) -> None:
        """Do one iteration and record it, or go back to the last if it has diverged."""
        beta, before = self._ramp(self.iiter), self._x
        with np.errstate(over="ignore", invalid="ignore"):
            progress = self._iterate(beta)
        size = math.sqrt(progress.residual + progress.moved)
        if size <= _RUNAWAY * max(self._scale, self.cost[0]) and not math.isnan(progress.penalty):
            self._record(beta, progress)
        else:
            self._x, self.status = before, Status.DIVERGED

    def _advance_freely(self) -> None:
        """Do one iteration or more, with nobody watching."""
        self._advance()

    def _record(self, beta: float, progress: Progress) -> None:
        residual, change = math.sqrt(progress.residual), math.sqrt(progress.moved) / self._scale
        self.iiter += 1
        self.beta = beta
        self.cost.append(residual)
        entries = beta, progress.objective(beta), residual, change
        for values, entry in zip(self.history.values(), entries, strict=False):
            values.append(entry)
        if change < self.tol and self._may_stop():
            self.status = Status.CONVERGED
        else:
            self.status = Status.RUNNING if self.iiter < self.niter else Status.ITERATION_LIMIT

    def _may_stop(self) -> bool:
        """Tell whether the latest iteration ran with the final parameters."""
        return self.iiter > self._ramp.length

    def _kept(self, x: Any) -> Any:
        """Return a part of the state in a form that later iterations cannot change."""
        return x if callable(x) else x.copy()

    def _extras(self) -> dict[str, Any]:
        """Return the optional fields of the `Result`."""
        return {}

    def _stack(self) -> Array:
        return np.concatenate([computed(part).ravel() for part in self._x])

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


_HOOKS = ("setup", "step", "run", "callback")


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
