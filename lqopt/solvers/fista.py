"""FISTA: all components at once, with Nesterov's momentum."""

import math
from collections.abc import Sequence

from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import combine
from lqopt.problem import Problem
from lqopt.solvers.base import Check, Progress
from lqopt.solvers.blockwise import BlockwiseSolver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.start import Start


class FISTA(BlockwiseSolver):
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

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on what is guaranteed for `problem`."""
        terms = problem._terms
        inequalities = [
            Inequality(term.name, "η ≥ 2Kλmax", eta, 2 * len(terms) * term.bounds.largest, False)
            for term, eta in zip(terms, _etas(problem), strict=True)
        ]
        if not all(term.penalty.convex for term in terms):
            claim = "Nothing is guaranteed for q < 1, or any penalty not known to be convex."
            return report(self, problem, None, claim, inequalities)
        claim = "At the final β the objective converges to its global minimum."
        return report(self, problem, "Beck and Teboulle's theorem", claim, inequalities)

    def _begin(self, x0: Start) -> float:
        self._t, self._momentum = 1.0, 0.0
        return self._begin_blocks(_etas(self.problem), x0)

    def _iterate(self, beta: float) -> Progress:
        shares = [part for block in self._blocks for part in block.ahead(self._momentum)]
        combine(self._residual, [*shares, (-1.0, self.problem._data)])
        updates = [
            block.descend(self._residual, beta / block.eta, self._momentum)
            for block in self._blocks
        ]
        self._accept(updates)

        t = (1 + math.sqrt(1 + 4 * self._t**2)) / 2
        self._t, self._momentum = t, (self._t - 1) / t
        return self._measure(updates)


def _etas(problem: Problem) -> list[float]:
    return [2 * len(problem._terms) * term.curvature for term in problem._terms]
