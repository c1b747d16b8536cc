"""Linearised two-block ADMM on the constrained problem (2): Appendix C."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.arrays import Array
from lqopt.problem import Problem, Term
from lqopt.problem.scales import opening_beta
from lqopt.solvers.accelerated import Accelerator
from lqopt.solvers.accelerated.sweeps import MultiplierSweeps
from lqopt.solvers.base import Check, Solver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Ramp
from lqopt.solvers.optimality import optimality
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress, State
from lqopt.solvers.steps import Steps, checked_steps, per_component, suggestion

_MARGIN = 1.01  # How far a derived c lies above λmax.
_THRESHOLD = 0.3  # A derived ρ thresholds at about this share of a typical coefficient.


@dataclass(frozen=True, eq=False, repr=False)
class StandardADMMState(State):
    """The state of `StandardADMM`.

    `w` is the multiplier of ΣAx = y. `v` holds that of (I − AᴴA)x = 0, over ρ, for each balanced
    component, and zero for any other.
    """

    w: Array
    v: Sequence[Array]
    rho: float
    c: Sequence[float]

    def _progress(self, before: Self) -> Progress:
        progress = super()._progress(before)
        return progress._replace(moved=progress.moved + progress.residual)

    def _optimality(self, beta: float) -> Callable[[], float]:
        # A step here is one of block coordinate descent with η = 2c and β = 2/ρ, on y + w/ρ.
        etas, target = [2 * c for c in self.c], self.problem.data + self.w / self.rho
        return partial(optimality, self.problem, self.x, 2 / self.rho, etas, target, self.v)

    def _duals(self) -> tuple[Array, ...]:
        return self.w, *(self.rho * v for v in self.v)

    def _resumed(self, duals: tuple[Array, ...]) -> Self:
        return self.replace(w=duals[0], v=[v / self.rho for v in duals[1:]])


class StandardADMM(Solver):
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

    def initial_state(self, problem: Problem, x0: Start = None) -> StandardADMMState:
        """Return the state before the first iteration, whose multipliers are zero."""
        terms, y = problem.terms, problem.data
        rho = self.rho or 2 / (_THRESHOLD * opening_beta(terms, y, warm=True))
        x, v = starting_coefficients(problem, x0), [np.zeros((), term.dtype) for term in terms]
        return StandardADMMState(problem, x, np.zeros_like(y), v, rho, self._cs(problem))

    def update(self, state: StandardADMMState, beta: float) -> StandardADMMState:
        """Do one iteration of Appendix C. It has no use for `beta`."""
        terms, y, w, rho = state.problem.terms, state.problem.data, state.w, state.rho
        x, shares = list(state.x), list(state.shares)  # Each xₖ, and each Aₖxₖ.
        for k, (term, c) in enumerate(zip(terms, state.c, strict=True)):
            g = term.gradient(x[k] + state.v[k], sum(shares) - y - w / rho)  # gₖ(xₖ)
            x[k] = term.prox(x[k] - g / c, 1 / (c * rho))  # The linearised step on xₖ.
            shares[k] = term.forward(x[k])
        w = w - rho * (sum(shares) - y)  # The step on the multiplier.
        return state.replace(x=x, shares=shares, w=w, v=list(map(_rebalanced, terms, x, state.v)))

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on what is guaranteed for `problem`."""
        terms = problem.terms
        inequalities = [
            Inequality(term.name, "c ≥ λmax", c, term.bounds.largest, strict=False)
            for term, c in zip(terms, self._cs(problem), strict=True)
        ]
        theorem = None
        if not all(term.convex for term in terms):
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
        derived = [_MARGIN * term.curvature for term in problem.terms]
        return per_component(self.c, "c", problem, derived)

    def _plan(self, problem: Problem, x0: Start) -> Ramp:
        return Ramp(0.0)

    def _accelerator(self, state: StandardADMMState) -> Accelerator | None:
        stock = type(self).update is StandardADMM.update
        plain = not any(term.balanced for term in state.problem.terms)
        return MultiplierSweeps(state) if stock and plain else None


def _rebalanced(term: Term, x: Array, v: Array) -> Array:
    """Step on the multiplier of (I − AᴴA)x = 0, if the component is balanced."""
    if not term.balanced:
        return v
    return v + x - term.cast(term.synthesis.adjoint(term.synthesis.forward(x)))
