"""What a solver returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.plotting.results import plot_result
from lqopt.problem import Problem
from lqopt.problem.terms import Point, Term
from lqopt.solvers.conditions import Conditions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Coefficients in a solver's layout, or a function that computes them when they are wanted.
Coefficients = Array | Callable[[], Array]


class ConvergenceWarning(UserWarning):
    """A run ended without converging, or starts with steps that break its theorem."""


class Status(StrEnum):
    """Why a run ended. Each is a string, and has a `message` that says what to do about it."""

    RUNNING = "running"
    CONVERGED = "converged"
    ITERATION_LIMIT = "reached niter"
    STOPPED = "stopped by a callback"
    DIVERGED = "diverged"

    @property
    def message(self) -> str:
        """The reason in a sentence, with a remedy if one is needed."""
        return {
            Status.RUNNING: "The run has not ended.",
            Status.CONVERGED: "The change in an iteration fell below tol.",
            Status.ITERATION_LIMIT: (
                "It reached niter before converging. Raise niter or tol, or pass this result as x0 "
                "to go on. Noisy data converges far sooner if the Problem is given its noise."
            ),
            Status.STOPPED: "A callback stopped the run.",
            Status.DIVERGED: (
                "It diverged, and the result is the last sound iterate. Print "
                "solver.check(problem), and try operators or penalties of your own with "
                "lqopt.testing."
            ),
        }[self]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The separated components, and how they were found.

    Attributes
    ----------
    problem : Problem
        What was solved.
    status : str
        Why the run ended. ``status.message`` suggests a remedy.
    history : dict of str to numpy.ndarray
        For each iteration: its ``"beta"``, the ``"objective"`` at that β, the norm of the
        ``"residual"``, and the ``"change"`` that is compared with `tol`.
    conditions : Conditions
        The report on the solver's theorem.
    beta : float
        β in the last iteration; 0 for a solver that fits the data exactly.
    choices : dict
        What `demix` chose. It is empty after a direct call of a solver.
    """

    problem: Problem
    status: Status
    history: dict[str, Array]
    conditions: Conditions
    beta: float
    _coefficients: tuple[Coefficients, ...]
    #: The signals in a solver's layout, where the solver had them at hand.
    _signals: tuple[Array, ...] | None = None
    #: Multipliers with which the same kind of solver can go on.
    _duals: tuple[Array, ...] = ()
    choices: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        """Whether the stopping test was met."""
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        """How many iterations were run."""
        return len(self.history["change"])

    @cached_property
    def coefficients(self) -> dict[str, Array]:
        """The coefficients by name, shaped as each operator's input, with any channel axis last."""
        pairs = zip(self.problem._terms, self._coefficients, strict=True)
        return {term.name: computed(x).reshape(term.shape) for term, x in pairs}

    @cached_property
    def signals(self) -> dict[str, Array]:
        """Operator × coefficients by name, before any `through`."""
        signals = {}
        for term, x, signal in zip(
            self.problem._terms, self._coefficients, self._flat_signals, strict=True
        ):
            own = signal.copy() if signal is x else signal  # An identity returns its input.
            signals[term.name] = own.reshape(self._signal_shape(term))
        return signals

    @cached_property
    def residual(self) -> Array:
        """The data less the model, with the shape of the data."""
        residual = self.problem._data.copy()
        for term, signal in zip(self.problem._terms, self._flat_signals, strict=True):
            residual -= term.observation.forward(signal)
        return residual.reshape(self.problem.y.shape)

    @cached_property
    def objective(self) -> float:
        """The objective (11) at the problem's β; the penalties alone where `beta` is 0."""
        misfit, penalty = squared_norm(self.residual), 0.0
        for term, signal in zip(self.problem._terms, self._flat_signals, strict=True):
            x = self.coefficients[term.name].reshape(term.layout)
            misfit += term.imbalance(Point(x, signal, signal))
            penalty += term.penalty.value(x)
        return penalty + misfit / self.problem.beta if self.beta else penalty

    def plot(self) -> "Figure":
        """Draw the data, each signal and the convergence history, and return the figure."""
        return plot_result(self.problem.y, self.signals, self.history, self.problem.channels)

    @cached_property
    def _flat_signals(self) -> tuple[Array, ...]:
        return self._signals or tuple(
            np.array(term.synthesis.forward(self.coefficients[term.name].reshape(term.layout)))
            for term in self.problem._terms
        )

    def _signal_shape(self, term: Term) -> tuple[int, ...]:
        if term.direct:
            return self.problem.y.shape
        return (*map(int, term.component.operator.dimsd), *term.layout[1:])

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{name}: {np.count_nonzero(x)} of {x.size} nonzero"
            for name, x in self.coefficients.items()
        )
        return f"<Result: {self.status} after {self.iterations} iterations; {counts}>"


def computed(x: Coefficients) -> Array:
    """Return the array that `x` is or computes."""
    return x() if callable(x) else x
