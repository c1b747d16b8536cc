"""The `SplitBregman` solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.penalties.base import describe
from lqopt.problem import Problem
from lqopt.solvers.base import Solver
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.continuation import Continuation, Ramp, plan_ramp
from lqopt.solvers.linear.stack import require_plain
from lqopt.solvers.splitting.addends import PowerAddend, Setting
from lqopt.solvers.splitting.system import Iterate, System
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress, State

_RATES = {True: 0.6, False: 0.96}  # Of the default continuation, with convexity and without.
#: While β falls, a reweighted penalty bends by this share of the curvature of the misfit.
GENTLE = 0.02
_SHARP, _SHARPENING = 4.0, 1.08  # At the final β it grows to this, by this factor an iteration.


@dataclass(frozen=True, eq=False, repr=False)
class SplitState(State):
    """The state of `SplitBregman`. `bends` are the concavities of the addends, as for `GENTLE`."""

    system: System
    iterate: Iterate
    bends: tuple[float, ...]

    def at(self, iterate: Iterate, bends: tuple[float, ...]) -> Self:
        """Return the state with other variables."""
        pairs = zip(self.problem.terms, self.system.coefficients(iterate), strict=True)
        return self.replace(x=[x.reshape(t.layout) for t, x in pairs], iterate=iterate, bends=bends)

    @cached_property
    def _parts(self) -> Progress:
        system, now = self.system, self.iterate
        residual = system.residual(now)
        weighted = residual * np.sqrt(system.squares) if np.ndim(system.squares) else residual
        penalty = sum(a.value(part) for a, part in zip(system.addends, now.parts, strict=True))
        return Progress(squared_norm(weighted), penalty, 0.0)

    def _progress(self, before: Self) -> Progress:
        system, now, last = self.system, self.iterate, before.iterate
        rows = zip(system.gains, now.parts, last.parts, strict=True)
        moved = squared_distance(now.fit, last.fit)
        moved += sum(gain * squared_distance(a.z, b.z) for gain, a, b in rows)
        ready = now.age > 1 and min(self.bends) > _SHARP
        return self._parts._replace(moved=moved, ready=ready)

    def _optimality(self, beta: float) -> Callable[[], float]:
        return partial(self._worst_residual, beta)

    def _worst_residual(self, beta: float) -> float:
        """Return ADMM's own measure, or how much more a convex objective is at x than at z."""
        worst, split = self.system.optimality(self.iterate), self._parts.objective(beta)
        if split and all(term.convex for term in self.problem.terms):
            whole = State(self.problem, self.x)._parts.objective(beta)
            return max(worst, min(abs(whole / split - 1), 1e3 * worst))
        return worst

    def _edited(self, coefficients: list[Array]) -> Self:
        now = self.iterate
        moved = replace(self.system.start(coefficients), u=now.u, rho=now.rho)
        return self.replace(x=coefficients, iterate=moved)

    def _duals(self) -> tuple[Array, ...]:
        return np.array(self.iterate.rho), np.array(self.bends), *self.iterate.u

    def _resumed(self, duals: tuple[Array, ...]) -> Self:
        rho, bends, *u = duals
        iterate = replace(self.iterate, u=u, rho=rho.tolist())
        return self.replace(iterate=iterate, bends=tuple(bends.tolist()))


class SplitBregman(Solver):
    """ADMM with a variable for the data and for each g(Dx): for `TV`, `Analysis`, `Schatten`, sums.

    It takes any penalty and needs no inner iteration for a prox. All components move at once, and
    its steps adapt, so a small β does not slow it.

    Parameters
    ----------
    continuation, callbacks
        As for `Solver`. Continuation is on by default, at a rate of 0.6 for a convex problem and
        0.96 for any other.

    Notes
    -----
    Each iteration solves a least-squares problem for the coefficients, and then shrinks each
    variable. The least-squares step is in closed form for tight frames, and for an identity under
    total variation. Otherwise it is a few conjugate gradients, preconditioned by a cosine or
    Fourier transform, or a factorisation for up to 600 unknowns.

    For q < 1, `Lq`, `L2q`, `TV` and `Schatten` are reweighted: a size t gets the soft threshold
    σ·q·(t + ε)^(q − 1). ε falls with β, and then to zero.

    Examples
    --------
    >>> from pylops import Identity
    >>> from lqopt import TV, Component
    >>> problem = Problem(Component(Identity(4), TV(1)), [0.0, 0.0, 3.0, 3.0], beta=2)
    >>> SplitBregman().solve(problem).signals["x1"].round(3)
    array([0.5, 0.5, 2.5, 2.5])
    """

    _budget = 3000
    _creeps = False

    def __init__(
        self,
        *,
        continuation: Continuation | bool | None = True,
        callbacks: Sequence[Callbacks] | None = None,
    ) -> None:
        super().__init__(continuation=continuation, callbacks=callbacks)
        self._default_rate = continuation is True

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on what is minimised, and on what is guaranteed."""
        require_plain(self, problem)
        misfit = "‖ΣAx − y‖²" if problem.weights is None else "‖weights·(ΣAx − y)‖²"
        parts = (f"[{describe(term.component.penalty)}]({term.name})" for term in problem.terms)
        claim = f"The objective, with no relaxation, is {misfit}/β + {' + '.join(parts)}. "
        if all(term.convex for term in problem.terms):
            claim += (
                "It is convex, and ADMM reaches its minimum if each least-squares step is exact. "
                "Here they may not be, so the optimality is measured instead."
            )
        else:
            claim += "It is not known to be convex, so a run that converges finds a critical point."
        return Conditions("SplitBregman", None, claim)

    def initial_state(self, problem: Problem, x0: Start = None) -> SplitState:
        """Return the variables at `x0`, with no multipliers."""
        system, x = System(problem), starting_coefficients(problem, x0)
        bends = tuple(GENTLE if addend.reweighted else np.inf for addend in system.addends)
        return SplitState(problem, x, system, system.start(x), bends)

    def update(self, state: SplitState, beta: float) -> SplitState:
        """Solve for the coefficients, shrink each variable, and add the gaps to the multipliers."""
        system, bends = state.system, state.bends
        settings = [
            Setting(beta / 2, addend.knee_for(beta / 2, bend * gain))
            if isinstance(addend, PowerAddend) and bend <= _SHARP
            else Setting(beta / 2)
            for addend, bend, gain in zip(system.addends, bends, system.gains, strict=True)
        ]
        if beta <= state.problem.beta:
            bends = tuple(bend * _SHARPENING if bend <= _SHARP else bend for bend in bends)
        return state.at(system.advance(state.iterate, settings), bends)

    def _plan(self, problem: Problem, x0: Start) -> Ramp:
        if not self._default_rate:
            return super()._plan(problem, x0)
        rate = _RATES[all(term.convex for term in problem.terms)]
        return plan_ramp(Continuation(rate=rate), problem, x0)
