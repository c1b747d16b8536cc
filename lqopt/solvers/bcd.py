"""Proximal block coordinate descent: equations (15)–(16) and (31)–(32)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.accelerated import Accelerator
from lqopt.solvers.accelerated.dense import DenseSweeps
from lqopt.solvers.accelerated.sweeps import BufferedSweeps
from lqopt.solvers.base import Check, Solver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import DescentState, Progress
from lqopt.solvers.steps import Steps, checked_steps, per_component, suggestion

_MARGIN = 1.01  # How far a derived η lies above 2λmax.


@dataclass(frozen=True, eq=False, repr=False)
class BCDState(DescentState):
    """The state of block coordinate descent. It fits `y`: the data, unless that is fed back."""

    y: Array


class ProximalBCD(Solver):
    """Proximal block coordinate descent, for any number of components.

    Parameters
    ----------
    eta : float or sequence of float, optional
        η, for all components or for each. By default it is just above 2λmax; in a problem with a
        balanced component it is 2λmax wherever that makes the step exact.
    momentum : float
        From 0 up to, but not including, 1. Each sweep starts this share of the last step further
        on. A sweep that raises the objective is done again without it.
    continuation, callbacks, check
        As for `Solver`. Continuation is on by default.

    Notes
    -----
    Each component in turn takes the step

    .. math:: x_k \\leftarrow \\operatorname{prox}_{\\beta g_k / \\eta_k}
              \\big(x_k - \\tfrac{2}{\\eta_k} A_k^H (\\textstyle\\sum_j A_j x_j - y)\\big).

    By Theorem 1, or 4 with channels, the objective falls and the iterates converge to a critical
    point if every η exceeds 2λmax(AᴴA).
    """

    def __init__(
        self,
        eta: Steps = None,
        *,
        momentum: float = 0.0,
        continuation: Continuation | bool | None = True,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        super().__init__(continuation=continuation, callbacks=callbacks, check=check)
        if not 0 <= momentum < 1:
            raise ValueError(f"momentum must be at least 0 and below 1, not {momentum!r}")
        self.eta, self.momentum = checked_steps(eta, "eta"), float(momentum)

    def initial_state(self, problem: Problem, x0: Start = None) -> BCDState:
        """Return the state before the first sweep."""
        x = starting_coefficients(problem, x0)
        return BCDState(problem, x, self._etas(problem), problem.data)

    def update(self, state: BCDState, beta: float) -> BCDState:
        """Do one sweep: (15) and (16), or (31) and (32) with channels."""
        start, y = state.ahead(self.momentum), state.y
        x, shares = list(start.x), list(start.shares)  # Each xₖ, and each Aₖxₖ.
        for k, (term, eta) in enumerate(zip(state.problem.terms, state.eta, strict=True)):
            c = x[k] - 2 / eta * term.gradient(x[k], sum(shares) - y)  # cₖ, defined beside (15)
            x[k] = term.prox(c, beta / eta)  # (15), (16); μ is the penalty's own weight
            shares[k] = term.forward(x[k])
        new = state.stepped(start, x=x, shares=shares)
        if start is not state and self._overshot(state.problem, state._parts, new._parts, beta):
            return ProximalBCD.update(self, state.replace(previous=None), beta)
        return new

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on Theorem 1, or 4, for `problem`."""
        balanced = any(term.balanced for term in problem.terms)
        inequalities = []
        for term, eta in zip(problem.terms, self._etas(problem), strict=True):
            least = 2 * term.bounds.largest
            strict = not (balanced and eta == least)
            statement = "η > 2λmax" if strict else "η ≥ 2λmax"
            inequalities.append(Inequality(term.name, statement, eta, least, strict))

        theorem = "Theorem 1" if problem.channels is None else "Theorem 4"
        claim = "At the final β the objective falls, and the iterates converge to a critical point."
        gaps = ["momentum, which is safeguarded"] * (self.momentum > 0)
        if not all(inequality.strict for inequality in inequalities):
            gaps.append("η = 2λmax, where each step exactly minimises a bound on the objective")
        if gaps:
            claim = (
                "At the final β the objective never rises. Convergence of the iterates is not "
                f"claimed, since {theorem} does not cover {' or '.join(gaps)}."
            )
            theorem = "the condition for descent"
        remedy = suggestion("eta", [2 * _MARGIN * term.curvature for term in problem.terms])
        return report(self, problem, theorem, claim, inequalities, remedy)

    def _etas(self, problem: Problem) -> list[float]:
        balanced = any(term.balanced for term in problem.terms)
        derived = [
            2
            * term.curvature
            * (1 if term.balanced or (balanced and term.bounds.tight_columns) else _MARGIN)
            for term in problem.terms
        ]
        return per_component(self.eta, "eta", problem, derived)

    def _overshot(self, problem: Problem, before: Progress, after: Progress, beta: float) -> bool:
        """Tell whether momentum raised the objective. A rule of thumb has none to guard."""
        if any(term.penalty.heuristic for term in problem.terms):
            return False
        allowed = before.objective(beta)
        if after.imbalance:  # It is a difference of two energies, and carries their rounding.
            allowed += np.finfo(problem.data.dtype).eps * squared_norm(problem.data) / beta
        return not after.objective(beta) <= allowed

    def _accelerator(self, state: BCDState) -> Accelerator | None:
        if type(self).update is not ProximalBCD.update:
            return None
        dense = None if self.momentum else DenseSweeps.build(state)
        return dense or BufferedSweeps(state, self.momentum, self._overshot)
