"""Linearised two-block ADMM on the constrained problem (2): Appendix C."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.problem import Problem
from lqopt.problem.scales import opening_beta
from lqopt.solvers.base import Check, Progress
from lqopt.solvers.blockwise import BlockwiseSolver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Ramp, earlier_duals
from lqopt.solvers.start import Start
from lqopt.solvers.steps import Steps, checked_steps, per_component, suggestion

_MARGIN = 1.01  # How far a derived c lies above λmax.
_THRESHOLD = 0.3  # A derived ρ thresholds at about this share of a typical coefficient.


class StandardADMM(BlockwiseSolver):
    """ADMM on problem (2), which fits the data exactly and so ignores the problem's β.

    With q = 1 it finds the global minimum. That is the paper's YALL1 baseline, its JP baseline if
    μ = 1 as well, and its usual start for the other solvers. With q < 1 it often fails to settle.

    Parameters
    ----------
    rho : float, optional
        The weight ρ of the augmented Lagrangian. By default it follows the scale of the data.
    c : float or sequence of float, optional
        The proximal parameter, for all components or for each. By default it is just above λmax.
    callbacks, check
        As for `Solver`.

    Notes
    -----
    With r = ΣAⱼxⱼ − y, each component in turn takes the step

    .. math:: x_k \\leftarrow \\operatorname{prox}_{g_k / c_k \\rho}
              \\big(x_k - A_k^H (r - w/\\rho) / c_k\\big),

    and then w ← w − ρr.
    """

    _budget = 20_000

    def __init__(
        self,
        rho: float | None = None,
        c: Steps = None,
        *,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        super().__init__(callbacks=callbacks, check=check)
        if np.ndim(rho):  # type: ignore[arg-type]
            raise ValueError(f"rho weighs the one constraint, so it is one number, not {rho!r}")
        checked_steps(rho, "rho")
        self.rho, self.c = rho, checked_steps(c, "c")

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on what is guaranteed for `problem`."""
        terms = problem._terms
        inequalities = [
            Inequality(term.name, "c ≥ λmax", c, term.bounds.largest, strict=False)
            for term, c in zip(terms, self._cs(problem), strict=True)
        ]
        theorem = None
        if not all(term.penalty.convex for term in terms):
            claim = "Nothing is guaranteed for q < 1, or any penalty not known to be convex."
        elif len(terms) > 2:
            claim = "Nothing is guaranteed for ADMM with more than two blocks."
        else:
            theorem = "the theorem for convex linearised ADMM"
            claim = (
                "If the data can be fitted exactly, the iterates converge to a minimiser of (2)."
            )
        remedy = suggestion("c", [_MARGIN * term.curvature for term in terms])
        return report(self, problem, theorem, claim, inequalities, remedy)

    def _cs(self, problem: Problem) -> list[float]:
        derived = [_MARGIN * term.curvature for term in problem._terms]
        return per_component(self.c, "c", problem, derived)

    def _plan(self, x0: Start) -> Ramp:
        return Ramp(0.0)

    def _begin(self, x0: Start) -> float:
        problem = self.problem
        # A step here is one of block coordinate descent with η = 2c and β = 2/ρ.
        self._rho = self.rho or 2 / (
            _THRESHOLD * opening_beta(problem._terms, problem._data, warm=True)
        )
        zeros = [np.zeros_like(problem._data)]
        zeros += [
            np.zeros(term.layout if term.balanced else 0, term.dtype) for term in problem._terms
        ]
        # The multipliers over ρ: of the data's constraint, and of each (I − AᴴA)x = 0.
        self._dual, *self._balances = (w / self._rho for w in earlier_duals(self, x0) or zeros)
        return self._begin_blocks([2 * c for c in self._cs(problem)], x0)

    def _iterate(self, beta: float) -> Progress:
        for block, balance in zip(self._blocks, self._balances, strict=True):
            block.push = balance if block.term.balanced else None
        updates = self._sweep([(-1.0, self.problem._data), (-1.0, self._dual)], 2 / self._rho)
        progress = self._measure(updates)
        self._accept(updates)

        self._dual -= self._residual
        for block, balance in zip(self._blocks, self._balances, strict=True):
            if block.term.balanced:
                balance += block.now.x - block.term.synthesis.adjoint(block.now.signal)
        return progress._replace(moved=progress.moved + progress.residual)

    def _extras(self) -> dict[str, Any]:
        duals = tuple(self._rho * dual for dual in (self._dual, *self._balances))
        return super()._extras() | {"_duals": duals}
