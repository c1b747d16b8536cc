"""Block coordinate descent with the residual fed back, and with frames that take turns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from pylops.optimization.callback import Callbacks

from lqopt.problem import Problem, Term
from lqopt.problem.model import Component
from lqopt.solvers.accelerated import Accelerator
from lqopt.solvers.accelerated.sweeps import FeedbackSweeps
from lqopt.solvers.base import Check
from lqopt.solvers.bcd import BCDState, ProximalBCD
from lqopt.solvers.conditions import Conditions, report
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.optimality import optimality
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress


@dataclass(frozen=True, eq=False, repr=False)
class BregmanState(BCDState):
    """The state of `BregmanBCD`: the first term and its `turns`, and whose `turn` comes next."""

    feedback: float
    turns: Sequence[Term]
    turn: int

    def in_frame(self, term: Term) -> Self:
        """Return the state with the same signals, where `term` stands in for the first."""
        first, *others = self.problem.terms
        if term is first:
            return self
        x = term.cast(term.synthesis.adjoint(first.synthesis.forward(self.x[0])))
        problem = self.problem._with(terms=(term, *others))
        return self.replace(problem=problem, x=[x, *self.x[1:]], shares=self.shares, previous=None)

    def _progress(self, before: Self) -> Progress:
        progress = super()._progress(before)
        moved = progress.moved + self.feedback**2 * progress.residual
        return progress._replace(moved=moved, ready=before.turn == 0)

    def _optimality(self, beta: float) -> Callable[[], float] | None:
        if len(self.turns) > 1:  # A cycle of frames minimises no objective.
            return None
        target = self.y if self.feedback else None
        return partial(optimality, self.problem, self.x, beta, self.eta, target)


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
        They and the first component must be balanced, and are quickest with a fused step.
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

    def initial_state(self, problem: Problem, x0: Start = None) -> BregmanState:
        """Return the state before the first sweep."""
        turns = [problem.terms[0], *(_standing_in(turn, problem) for turn in self.turns)]
        turn = (getattr(self, "niter", 1) - 1) % len(turns)  # The last sweep is turn 0.
        x, etas = starting_coefficients(problem, x0), self._etas(problem)
        return BregmanState(problem, x, etas, problem.data, self.feedback, turns, turn)

    def update(self, state: BregmanState, beta: float) -> BregmanState:  # type: ignore[override]
        """Do one sweep in the frame whose turn it is, and add the residual back to the data."""
        start, turn = state.ahead(self.momentum), (state.turn - 1) % len(state.turns)
        swept: Any = super().update(start.in_frame(state.turns[state.turn]), beta)
        swept = swept.in_frame(state.turns[0])
        y = state.y - self.feedback * swept.residual
        return state.stepped(start, x=swept.x, shares=swept.shares, y=y, turn=turn)

    def _accelerator(self, state: BregmanState) -> Accelerator | None:  # type: ignore[override]
        if type(self).update is not BregmanBCD.update:
            return None
        return FeedbackSweeps.build(state, self.momentum)


def _standing_in(turn: Component, problem: Problem) -> Term:
    """Return the term of `turn`, observed as the problem's first component is."""
    first = problem.terms[0]
    if turn.operator.shape[0] != first.component.operator.shape[0]:
        raise ValueError(
            f"a frame that takes turns makes {turn.operator.shape[0]} samples, "
            f"but that of {first.name!r} makes {first.component.operator.shape[0]}"
        )
    for component in (first.component, turn):
        if not component.balanced:
            raise ValueError(f"components that take turns must be balanced, unlike {component!r}")
    observed = replace(turn, _through=first.component._through)
    term = Term(first.name, observed, problem.channels, problem._weighting)
    term._bind(problem.data.dtype)
    return term
