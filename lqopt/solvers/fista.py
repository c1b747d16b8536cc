"""FISTA: all components at once, with Nesterov's momentum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.problem import Problem
from lqopt.solvers.base import Check, Solver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import DescentState


@dataclass(frozen=True, eq=False, repr=False)
class FISTAState(DescentState):
    """The state of `FISTA`, with Nesterov's sequence t and the momentum that it gives."""

    t: float = 1.0
    momentum: float = 0.0


class FISTA(Solver):
    """Beck and Teboulle's accelerated proximal gradient method on (11), a baseline of the paper.

    Parameters
    ----------
    continuation, callbacks, check
        As for `Solver`. Continuation is on by default.

    Notes
    -----
    With K components, the k-th takes η = 2K·λmax(AₖᴴAₖ). That bounds the joint misfit, because
    ‖ΣAₖxₖ‖² ≤ K·Σ‖Aₖxₖ‖², however differently the operators are scaled. The objective may rise on
    the way, and nothing is guaranteed for a penalty that is not convex.
    """

    def __init__(
        self,
        *,
        continuation: Continuation | bool | None = True,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        super().__init__(continuation=continuation, callbacks=callbacks, check=check)

    def initial_state(self, problem: Problem, x0: Start = None) -> FISTAState:
        """Return the state before the first iteration."""
        return FISTAState(problem, starting_coefficients(problem, x0), _etas(problem))

    def update(self, state: FISTAState, beta: float) -> FISTAState:
        """Take a proximal gradient step on all components, from the extrapolated point."""
        ahead = state.ahead(state.momentum)
        x, penalty = [np.empty_like(v) for v in ahead.x], 0.0
        for term, v, eta, new in zip(state.problem.terms, ahead.x, state.eta, x, strict=True):
            # new = prox(v − (2/η)·gradient, β/η), in one pass that also gives its penalty.
            gradient = term.gradient(v, ahead.residual)
            penalty += term.penalty.descend(v, gradient, 2 / eta, beta / eta, new)[0]
        t = (1 + math.sqrt(1 + 4 * state.t**2)) / 2
        state = state.stepped(ahead, x=x, t=t, momentum=(state.t - 1) / t)
        vars(state)["_penalty"] = penalty
        return state

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on what is guaranteed for `problem`."""
        terms = problem.terms
        inequalities = [
            Inequality(term.name, "η ≥ 2Kλmax", eta, 2 * len(terms) * term.bounds.largest, False)
            for term, eta in zip(terms, _etas(problem), strict=True)
        ]
        if not all(term.convex for term in terms):
            claim = "Nothing is guaranteed for q < 1, or any penalty not known to be convex."
            return report(self, problem, None, claim, inequalities)
        claim = "At the final β the objective converges to its global minimum."
        return report(self, problem, "Beck and Teboulle's theorem", claim, inequalities)


def _etas(problem: Problem) -> list[float]:
    return [2 * len(problem.terms) * term.curvature for term in problem.terms]
