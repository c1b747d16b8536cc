"""Four-block ADMM: equations (18)–(25) and (34)–(39)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.accelerated import Accelerator
from lqopt.solvers.accelerated.admm import BufferedADMM
from lqopt.solvers.base import Check, Solver
from lqopt.solvers.conditions import Conditions, Inequality, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.linear.ridge import Ridge, ridge_for
from lqopt.solvers.optimality import optimality
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress, State, shifted
from lqopt.solvers.steps import Steps, checked_steps, per_component, suggestion

_MARGIN = 1.05  # How far a derived ρ lies above the least that the theorem allows.
_GROWTH = 1.01  # The factor by which a rising ρ grows in each iteration.


@dataclass(frozen=True, eq=False, repr=False)
class ADMMState(State):
    """The paper's x, z and w, the ρ of the next iteration, and each component's linear solver."""

    z: Sequence[Array]
    w: Sequence[Array]
    rho: Sequence[float]
    final_rho: Sequence[float]
    ridges: Sequence[Ridge]
    #: Where ρ starts if the run goes on from the multipliers of an earlier one.
    resumed_rho: Sequence[float]

    @property
    def coefficients(self) -> Sequence[Array]:
        """z, which is exactly sparse where x is not."""
        return self.z

    @property
    def next_rho(self) -> list[float]:
        """ρ after one more iteration of its rise."""
        return list(map(min, [_GROWTH * rho for rho in self.rho], self.final_rho))

    def _progress(self, before: Self) -> Progress:
        progress = super()._progress(before)
        moved = progress.moved + self._distance(self.x, self.z)
        return progress._replace(moved=moved, ready=before.rho == self.final_rho)

    def _optimality(self, beta: float) -> Callable[[], float]:
        return partial(optimality, self.problem, self.z, beta, self.rho)

    def _edited(self, coefficients: list[Array]) -> Self:
        return self.replace(x=shifted(self.x, self.z, coefficients), z=coefficients)

    def _duals(self) -> tuple[Array, ...]:
        return *self.x, *self.w

    def _resumed(self, duals: tuple[Array, ...]) -> Self:
        return self.replace(x=duals[:2], w=duals[2:], rho=self.resumed_rho)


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

    x = property(lambda self: [x.copy() for x in self.state.x])
    z = property(lambda self: [z.copy() for z in self.state.z])
    w = property(lambda self: [w.copy() for w in self.state.w])

    def initial_state(self, problem: Problem, x0: Start = None) -> ADMMState:
        """Return the state before the first iteration, with z = x and w = 0."""
        terms, x = problem.terms, starting_coefficients(problem, x0)
        final = per_component(self.rho, "rho", problem, _derived_rhos(problem))
        rises = self.rho is None and getattr(self._run, "ramp", None) and self._run.ramp.length
        first, resumed = (
            list(map(min, per_component(self.rho_start, "rho_start", problem, rhos), final))
            for rhos in ([term.curvature for term in terms] if rises else final, final)
        )
        w, ridges = [np.zeros_like(part) for part in x], [ridge_for(term) for term in terms]
        return ADMMState(problem, x, x, w, first, final, ridges, resumed)

    def update(self, state: ADMMState, beta: float) -> ADMMState:
        """Do one iteration: (18) to (23), or (34) to (39) with channels."""
        (term1, term2), (ridge1, ridge2), y = state.problem.terms, state.ridges, state.problem.data
        (x1, x2), (w1, w2), (rho1, rho2), (_, A2x2) = state.x, state.w, state.rho, state.shares

        z1 = term1.prox(x1 + w1 / rho1, beta / rho1)  # (18); μ is the penalty's own weight
        z2 = term2.prox(x2 + w2 / rho2, beta / rho2)  # (19)
        x1, A1x1 = ridge1.solve(y - A2x2, z1 - w1 / rho1, rho1, x1)  # (20), solved by (24)
        x2, A2x2 = ridge2.solve(y - A1x1, z2 - w2 / rho2, rho2, x2)  # (21), solved by (25)
        w1 = w1 + rho1 * (x1 - z1)  # (22)
        w2 = w2 + rho2 * (x2 - z2)  # (23)

        return state.replace(
            x=[x1, x2], z=[z1, z2], w=[w1, w2], shares=[A1x1, A2x2], rho=state.next_rho
        )

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on Theorem 2, or 5, for `problem`."""
        terms, derived = problem.terms, _derived_rhos(problem)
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

    def _accelerator(self, state: ADMMState) -> Accelerator | None:
        return BufferedADMM.build(state) if type(self).update is FourBlockADMM.update else None


def _derived_rhos(problem: Problem) -> list[float]:
    """Return ρ = κλmax, where the theorem asks κ > 32/κ − 2φ/λ of both components."""
    terms = problem.terms
    if len(terms) != 2:
        raise ValueError(
            f"FourBlockADMM takes exactly two components, but this problem has {len(terms)}; "
            "ProximalBCD takes any number"
        )
    ratio = min(term.bounds.smallest / term.curvature for term in terms)
    return [_MARGIN * (math.sqrt(ratio**2 + 32) - ratio) * term.curvature for term in terms]
