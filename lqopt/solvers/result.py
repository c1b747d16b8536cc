"""What a solver returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.operators.maps import IdentityMap
from lqopt.penalties import L2q, Lq
from lqopt.plotting.results import plot_result
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.optimality import optimality

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ConvergenceWarning(UserWarning):
    """A run ended without converging, or starts with steps that break its theorem."""


class Status(StrEnum):
    """Why a run ended. Each is a string, and has a `message` that says what to do about it."""

    RUNNING = "running"
    CONVERGED = "converged"
    ITERATION_LIMIT = "reached niter"
    STALLED = "stalled"
    STOPPED = "stopped by a callback"
    DIVERGED = "diverged"

    @property
    def message(self) -> str:
        """The reason in a sentence, with a remedy if one is needed."""
        return {
            Status.RUNNING: "The run has not ended.",
            Status.CONVERGED: "The steps fell below tol, close to where the solver comes to rest.",
            Status.ITERATION_LIMIT: (
                "It reached niter before converging. Raise niter or tol, or pass this result as x0 "
                "to go on. Noisy data converges far sooner if the Problem is given its noise."
            ),
            Status.STALLED: (
                "It fits the data with about as many nonzeros as there are measurements, and its "
                "steps are too short to reach a critical point. If the data is noisy, give the "
                "Problem its noise or a larger beta."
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
    _coefficients: Sequence[Array]
    #: The signals in a solver's layout, where the solver had them at hand.
    _signals: tuple[Array, ...] | None = None
    #: Multipliers with which the same kind of solver can go on.
    _duals: tuple[Array, ...] = ()
    choices: dict[str, Any] = field(default_factory=dict)
    #: Finds the optimality with the solver's own steps and multipliers.
    _optimality: Callable[[], float] | None = None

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
        pairs = zip(self.problem.terms, self._coefficients, strict=True)
        return {term.name: x.reshape(term.shape) for term, x in pairs}

    @cached_property
    def signals(self) -> dict[str, Array]:
        """Operator × coefficients by name, before any `through`."""
        signals = {}
        for term, signal in zip(self.problem.terms, self._flat_signals, strict=True):
            own = signal.copy() if isinstance(term.synthesis, IdentityMap) else signal
            signals[term.name] = own.reshape(self._signal_shape(term))
        return signals

    @cached_property
    def residual(self) -> Array:
        """The data less the model, in the shape and units of `y`. It is 0 under a mask."""
        residual, weighting = self._weighted_residual, self.problem._weighting
        if weighting is None:
            return residual.reshape(self.problem.y.shape)
        weights = weighting.weights
        twice = weighting.linear.adjoint(residual).reshape(weights.shape)
        return (twice / np.where(weights, weights, 1) ** 2).astype(twice.dtype)

    @cached_property
    def objective(self) -> float:
        """The objective (11) at the problem's β; the penalties alone where `beta` is 0."""
        misfit, penalty = squared_norm(self._weighted_residual), 0.0
        for term, signal in zip(self.problem.terms, self._flat_signals, strict=True):
            x = self.coefficients[term.name].reshape(term.layout)
            misfit += term.imbalance(x, signal)
            penalty += term.value(x)
        return penalty + misfit / self.problem.beta if self.beta else penalty

    @cached_property
    def optimality(self) -> float:
        """How far the answer is from a critical point: 0 at one, and about 1 far from any.

        It is the share of the forces on a component, those of the misfit and of its penalty, that
        is out of balance. So it does not depend on the units of the data, or on how small β is.
        """
        if self._optimality is not None:
            return self._optimality()
        return optimality(self.problem, self._coefficients, self.problem.beta)

    def plot(self) -> "Figure":
        """Draw the data, each signal and the convergence history, and return the figure."""
        return plot_result(self.problem.y, self.signals, self.history, self.problem.channels)

    def _complaint(self) -> str:
        """Return the warning about a run that has not converged."""
        solver = self.conditions.solver
        text = f"{solver} stopped after {self.iterations} iterations. {self.status.message}"
        final = self.status is not Status.DIVERGED and self.beta in (0, self.problem.beta)
        if not (final and self._optimality and self.iterations):
            return text
        text += f" Its optimality is {self.optimality:.2g}."
        terms = self.problem.terms
        reweighted = all(type(t.component.penalty) in (Lq, L2q) and not t.balanced for t in terms)
        if reweighted and solver != "IRLS":
            text += (
                " Steps are short where β is small or the columns differ in scale, and IRLS, "
                "which solves for all components at once, is slowed by neither."
            )
        elif any(term.penalty.iterative for term in terms) and solver != "SplitBregman":
            text += " SplitBregman is made for such penalties, and needs far fewer iterations."
        return text

    @cached_property
    def _weighted_residual(self) -> Array:
        residual = self.problem.data.copy()
        for term, signal in zip(self.problem.terms, self._flat_signals, strict=True):
            residual -= term.observation.forward(signal)
        return residual

    @cached_property
    def _flat_signals(self) -> tuple[Array, ...]:
        return self._signals or tuple(
            np.array(term.synthesis.forward(self.coefficients[term.name].reshape(term.layout)))
            for term in self.problem.terms
        )

    def _signal_shape(self, term: Term) -> tuple[int, ...]:
        if not term.component._through:
            return self.problem.y.shape
        channels = self.problem.channels
        return (*map(int, term.component.operator.dimsd), *([channels] if channels else []))

    def __repr__(self) -> str:
        counts = ", ".join(
            f"{name}: {np.count_nonzero(x)} of {x.size} nonzero"
            for name, x in self.coefficients.items()
        )
        return f"<Result: {self.status} after {self.iterations} iterations; {counts}>"
