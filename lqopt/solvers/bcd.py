"""Proximal block coordinate descent: equations (15)–(16) and (31)–(32)."""

from collections.abc import Sequence

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.problem import Problem
from lqopt.solvers.base import Check, Progress
from lqopt.solvers.blockwise import BlockwiseSolver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.small import SmallSweeps
from lqopt.solvers.start import Start
from lqopt.solvers.steps import Steps, checked_steps, per_component, suggestion

_MARGIN = 1.01  # How far a derived η lies above 2λmax.


class ProximalBCD(BlockwiseSolver):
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

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on Theorem 1, or 4, for `problem`."""
        balanced = any(term.balanced for term in problem._terms)
        inequalities = []
        for term, eta in zip(problem._terms, self._etas(problem), strict=True):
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
        remedy = suggestion("eta", [2 * _MARGIN * term.curvature for term in problem._terms])
        return report(self, problem, theorem, claim, inequalities, remedy)

    def _etas(self, problem: Problem) -> list[float]:
        balanced = any(term.balanced for term in problem._terms)
        derived = [
            2
            * term.curvature
            * (1 if term.balanced or (balanced and term.bounds.tight_columns) else _MARGIN)
            for term in problem._terms
        ]
        return per_component(self.eta, "eta", problem, derived)

    def _begin(self, x0: Start) -> float:
        residual = self._begin_blocks(self._etas(self.problem), x0, fuse=True)
        self._latest: Progress | None = None
        plain = not self.momentum and not self.conditions.violated
        self._small = SmallSweeps.build(self._blocks, self.problem) if plain else None
        return residual

    def _iterate(self, beta: float) -> Progress:
        target = [(-1.0, self.problem._data)]
        momentum = self.momentum if self._latest else 0.0
        at_hand = self._residual if self._latest and not momentum else None
        updates = self._sweep(target, beta, momentum, at_hand)
        progress = self._measure(updates)
        if momentum and self._rose(progress, beta):
            updates = self._sweep(target, beta)
            progress = self._measure(updates)
        self._accept(updates)
        self._latest = progress
        return progress

    def _rose(self, progress: Progress, beta: float) -> bool:
        """Tell whether the objective rose. A shrinkage that is not a prox has none to guard."""
        terms = self.problem._terms
        if self._latest is None or not all(term.penalty.exact for term in terms):
            return False
        # An imbalance is a difference of two energies, so it carries their rounding error.
        rounding = np.finfo(self.y.dtype).eps * self._scale**2 / beta if progress.imbalance else 0
        return not progress.objective(beta) <= self._latest.objective(beta) + rounding

    def _advance_freely(self) -> None:
        if self._small is None:
            return self._advance()
        first, last = self.iiter, min(self.niter, self.iiter + self._small.batch)
        betas = [self._ramp(iteration) for iteration in range(first, last)]
        enough = (self.tol * self._scale) ** 2
        updates, rows = self._small.run(betas, self._ramp.length - first, enough)
        self._accept(updates)
        for beta, row in zip(betas, rows, strict=False):
            self._record(beta, Progress(*row))
        return None
