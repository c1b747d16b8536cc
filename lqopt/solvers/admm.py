"""Four-block ADMM: equations (18)–(25) and (34)–(39)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import combine, squared_distance
from lqopt.problem import Problem
from lqopt.solvers.base import Check, Progress, Solver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Continuation, earlier_duals
from lqopt.solvers.ridge import ridge_for
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.steps import Steps, checked_steps, per_component, suggestion

_MARGIN = 1.05  # How far a derived ρ lies above the least that the theorem allows.
_GROWTH = 1.01  # The factor by which a rising ρ grows in each iteration.


class FourBlockADMM(Solver):
    """The paper's convergent ADMM, for exactly two components.

    Parameters
    ----------
    rho : float or sequence of float, optional
        ρ, for both components or for each. By default it is just above what Theorem 2 asks.
    rho_start : float or sequence of float, optional
        ρ starts here and rises by 1 % an iteration to `rho`, which recovers more often than a
        fixed ρ. By default a given `rho` is fixed, and a derived one rises from λmax while
        continuation lowers β.
    continuation, callbacks, check
        As for `Solver`. Continuation is on by default.

    Attributes
    ----------
    x, z, w : list of numpy.ndarray
        The iterates of each component. z is exactly sparse, so callbacks and the `Result` get z.
        The history holds the objective (17) over β: the misfit of x and the penalties of z.

    Notes
    -----
    For both components z ← prox(x + w/ρ) with τ = β/ρ; then each x in turn minimises the misfit
    plus (ρ/2)‖x − z + w/ρ‖²; then w ← w + ρ(x − z). With λ and φ the extreme eigenvalues of AᴴA,
    Theorem 2, or 5 with channels, gives convergence to a critical point if

    .. math:: \\rho_i > 16\\lambda_i^2/\\rho_i + 16\\lambda_i\\lambda_j/\\rho_j - 2\\varphi_i.
    """

    def __init__(
        self,
        rho: Steps = None,
        *,
        rho_start: Steps = None,
        continuation: Continuation | bool | None = True,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        super().__init__(continuation=continuation, callbacks=callbacks, check=check)
        self.rho, self.rho_start = checked_steps(rho, "rho"), checked_steps(rho_start, "rho_start")

    # Copies, since a run reuses its arrays.
    x = property(lambda self: [point.x.copy() for point in self._points])
    z = property(lambda self: [z.copy() for z in self._z])
    w = property(lambda self: [w.copy() for w in self._w])

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on Theorem 2, or 5, for `problem`."""
        terms, derived = problem._terms, _derived_rhos(problem)
        rhos = per_component(self.rho, "rho", problem, derived)
        load = sum(term.bounds.largest / rho for term, rho in zip(terms, rhos, strict=True))
        inequalities = [
            Inequality(
                term.name,
                f"ρ{i} > 16λ{i}²/ρ{i} + 16λ₁λ₂/ρ{j} − 2φ{i}",
                rho,
                16 * term.bounds.largest * load - 2 * term.bounds.smallest,
            )
            for term, rho, (i, j) in zip(terms, rhos, (("₁", "₂"), ("₂", "₁")), strict=True)
        ]
        theorem = "Theorem 2" if problem.channels is None else "Theorem 5"
        claim = "At the final β and ρ the iterates converge to a critical point."
        return report(self, problem, theorem, claim, inequalities, suggestion("rho", derived))

    def _begin(self, x0: Start) -> float:
        problem, terms = self.problem, self.problem._terms
        duals = earlier_duals(self, x0)
        self._final = per_component(self.rho, "rho", problem, _derived_rhos(problem))
        rises = self.rho is None and self._ramp.length > 0 and not duals
        first = [term.curvature for term in terms] if rises else self._final
        self._first = per_component(self.rho_start, "rho_start", problem, first)
        self._ridges = [ridge_for(term) for term in terms]

        self._x = self._z = starting_coefficients(problem, x0)
        starts = duals[:2] or self._z
        self._points = [term.point(x.copy()) for term, x in zip(terms, starts, strict=True)]
        self._w = [w.copy() for w in duals[2:]] or [np.zeros_like(z) for z in self._z]
        # Each new x and z goes to the array of the one before last.
        self._spent_x, self._spent_z = ([np.empty_like(z) for z in self._z] for _ in "xz")
        self._target = np.empty_like(problem._data)
        return self._residual()

    def _iterate(self, beta: float) -> Progress:
        y, rhos, points = self.problem._data, self._rhos(self.iiter), self._points
        self._z, self._spent_z = self._spent_z, self._z
        self._x = self._z
        penalty = moved = imbalance = 0.0
        # z₂ does not depend on the new x₁, so each component can take all its steps in one turn.
        for k, (term, rho) in enumerate(zip(self.problem._terms, rhos, strict=True)):
            x, z, w, anchor = points[k].x, self._z[k], self._w[k], self._spent_x[k]
            penalty += term.penalty.descend(x, w, -1 / rho, beta / rho, z)[0]
            combine(anchor, [(1.0, z), (-1 / rho, w)])
            combine(self._target, [(1.0, y), (-1.0, points[1 - k].observed)])
            new = self._ridges[k].solve(self._target, anchor, rho, points[k])
            combine(w, [(rho, new.x), (-rho, z), (1.0, w)])

            points[k], self._spent_x[k] = new, x
            moved += term.curvature * (squared_distance(new.x, x) + squared_distance(new.x, z))
            imbalance += term.imbalance(new)
        return Progress(self._residual(), penalty, moved, imbalance)

    def _residual(self) -> float:
        shares = [(1.0, point.observed) for point in self._points]
        return combine(self._target, [*shares, (-1.0, self.problem._data)])

    def _rhos(self, iteration: int) -> list[float]:
        growth = _GROWTH ** min(iteration, 50_000)  # Short of overflow.
        return [
            min(first * growth, final)
            for first, final in zip(self._first, self._final, strict=True)
        ]

    def _may_stop(self) -> bool:
        return super()._may_stop() and self._rhos(self.iiter - 1) == self._final

    def _extras(self) -> dict[str, Any]:
        return {"_duals": (*self.x, *self.w)}


def _derived_rhos(problem: Problem) -> list[float]:
    """Return ρ = κλmax, where the theorem asks κ > 32/κ − 2φ/λ of both components."""
    terms = problem._terms
    if len(terms) != 2:
        raise ValueError(
            f"FourBlockADMM takes exactly two components, but this problem has {len(terms)}; "
            "ProximalBCD takes any number"
        )
    ratio = min(term.bounds.smallest / term.curvature for term in terms)
    return [_MARGIN * (math.sqrt(ratio**2 + 32) - ratio) * term.curvature for term in terms]
