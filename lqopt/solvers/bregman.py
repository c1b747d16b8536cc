"""Block coordinate descent with the residual fed back, and with frames that take turns."""

from collections.abc import Callable, Sequence
from typing import Any

from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import combine
from lqopt.problem import Problem
from lqopt.problem.model import Component
from lqopt.solvers.base import Check, Progress
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.blocks import FusedBlock
from lqopt.solvers.conditions import Conditions, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.start import Start


class BregmanBCD(ProximalBCD):
    """`ProximalBCD` with two heuristics for data that has gaps but no noise.

    Parameters
    ----------
    feedback : float
        From 0 to 1: the share of the residual that each sweep adds back to the data, as Bregman
        iteration does. The fit then becomes exact while β is still large, where steps are long.
    turns : sequence of Component
        Other frames and penalties for the signal of the first component, which take turns with
        its own, one to a sweep. That comes close to shrinking in all of them at the cost of one.
        They and the first component must be balanced and have a fused step.
    momentum, continuation, callbacks, check
        As for `ProximalBCD`, but momentum is not safeguarded.

    Notes
    -----
    No theorem is claimed. The last sweep of a run is the first component's own, so the result holds
    its coefficients.
    """

    def __init__(
        self,
        feedback: float = 1.0,
        *,
        turns: Sequence[Component] = (),
        momentum: float = 0.0,
        continuation: Continuation | bool | None = True,
        callbacks: Sequence[Callbacks] | None = None,
        check: Check = "raise",
    ) -> None:
        super().__init__(
            momentum=momentum, continuation=continuation, callbacks=callbacks, check=check
        )
        if not 0 <= feedback <= 1:
            raise ValueError(f"feedback must be from 0 to 1, not {feedback!r}")
        self.feedback, self.turns = float(feedback), tuple(turns)

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report, which promises nothing."""
        claim = "Nothing is guaranteed with feedback, or with frames that take turns."
        return report(self, problem, None, claim, [])

    def _begin(self, x0: Start) -> float:
        residual = self._begin_blocks(self._etas(self.problem), x0, fuse=True)
        self._small = None
        self._target, self._spare = self.problem._data.copy(), self.problem._data.copy()
        first = self.problem._terms[0].component
        self._steps = [self._step_of(turn) for turn in (first, *self.turns)] if self.turns else []
        return residual

    def _step_of(self, turn: Component) -> Callable[..., Any]:
        term, frame, step = self.problem._terms[0], turn.operator, None
        if frame.shape[0] != term.synthesis.shape[0]:
            raise ValueError(
                f"a frame that takes turns makes {frame.shape[0]} samples, "
                f"but that of {term.name!r} makes {term.synthesis.shape[0]}"
            )
        if turn.balanced and hasattr(frame, "fused"):
            step = frame.fused(turn.penalty, term.channels, self._target.dtype)
        if step is None:
            raise ValueError(
                "components that take turns must be balanced and have a fused step for "
                f"{self._target.dtype} data, unlike {turn!r}"
            )
        return step

    def _iterate(self, beta: float) -> Progress:
        if self._steps and isinstance(first := self._blocks[0], FusedBlock):
            first.step = self._steps[self._turn(self.iiter)]
        updates = self._sweep([(-1.0, self._target)], beta, self.momentum if self.iiter else 0.0)
        if not self.feedback:
            self._accept(updates)
            return self._measure(updates)
        # A misfit that a block found on its way is that of the target, not of the data.
        progress = self._measure([update._replace(misfit=None) for update in updates])
        self._accept(updates)
        combine(self._spare, [(1.0, self._target), (-self.feedback, self._residual)])
        self._target, self._spare = self._spare, self._target
        return progress._replace(moved=progress.moved + self.feedback**2 * progress.residual)

    def _turn(self, iteration: int) -> int:
        return (self.niter - 1 - iteration) % (len(self.turns) + 1)

    def _may_stop(self) -> bool:
        return super()._may_stop() and self._turn(self.iiter - 1) == 0
