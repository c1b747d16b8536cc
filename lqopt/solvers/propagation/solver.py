"""The `ExpectationPropagation` solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.base import Solver
from lqopt.solvers.conditions import Conditions, require_unconstrained
from lqopt.solvers.description import description_length
from lqopt.solvers.linear.stack import (
    CHEAP,
    DenseStack,
    Stack,
    StackState,
    blas_for,
    factorisation_cost,
    joins_channels,
    require_plain,
)
from lqopt.solvers.propagation.cavity import ExactCavity, ProbedCavity, TightCavity, side_by_side
from lqopt.solvers.propagation.exact import exact_fit
from lqopt.solvers.propagation.messages import Messages
from lqopt.solvers.propagation.search import search
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress

# A run is doubtful if this many numbers for each measurement may be on the wrong side of zero, and
# its error matters; or if it puts this share of the data down to noise.
_DOUBTFUL, _MATTERS, _NOISY = 0.1, 1e-3, 0.1
_EXACT = {"d": 1e-13, "f": 3e-7}  # A relative residual that is rounding error, by precision.
_WILD = 1e6  # A run whose misfit is this many times the data begins again, with more damping.
_CAUTIOUS = 0.1  # The first signal share of a run with shared variances, which overfit more easily.
_PATIENCE = 40  # Iterations after which a doubtful run has stalled.


@dataclass(frozen=True, eq=False, repr=False)
class PropagationState(StackState):
    """The state of `ExpectationPropagation`. Its `beliefs` are large, and are updated in place.

    `stalled` are those that an escape left behind, until the new ones have done better or worse.
    """

    beliefs: Messages
    stalled: Messages | None = None
    may_escape: bool = True

    @property
    def residual(self) -> Array:  # type: ignore[override]
        """ΣAₖxₖ − y."""
        return sum(self.shares) - self.problem.data if self.point.any() else -self.problem.data

    def _misfit(self) -> float:
        return self.beliefs.misfit

    def _progress(self, before: Self) -> Progress:
        flags = {"ready": _is_mature(self.beliefs), "settled": self.beliefs.settled}
        return super()._progress(before)._replace(**flags)

    def _optimality(self, beta: float) -> None:
        return None

    def _edited(self, coefficients: list[Array]) -> Self:
        state = super()._edited(coefficients)
        self.beliefs.means += state.point - self.point
        self.beliefs.point = state.point
        return state


class ExpectationPropagation(Solver):
    """Bayesian demixing under priors that it learns from the data, as it does the noise level.

    It does not minimise (11). Of the penalties it reads only whether they join the channels, as
    `L2q` does, and it ignores β. It takes the `noise` of the problem as known, if that was given.

    Parameters
    ----------
    factorise : bool, optional
        Whether every coefficient has a variance of its own, which takes a dense factorisation in
        each iteration. By default problems of up to a few hundred rows do. Otherwise a component
        has one variance, which suits operators whose columns are not alike.
    search : int
        If a factorised run stalls with many coefficients in doubt, randomised copies of it look for
        a sparser fit for at most this many rounds. They are seeded, so results repeat.
    callbacks
        As for `Solver`.

    Notes
    -----
    Each component's prior is a spike at zero and three Gaussians, which fits sparse, compressible
    and heavy-tailed coefficients. An iteration finds the exact posterior under Gaussian stand-ins
    for the priors, and then refits the stand-ins, the priors and the noise to it. With one variance
    for each component this is vector approximate message passing.

    The coefficients are posterior means, and exactly zero where that is more likely than not. A run
    also counts as converged, unless `tol` is 0, once its steps are negligible beside its own error,
    or once a factorised run finds that its likeliest columns give the data exactly.
    """

    _budget = 200

    def __init__(
        self,
        *,
        factorise: bool | None = None,
        search: int = 500,
        callbacks: Sequence[Callbacks] | None = None,
    ) -> None:
        super().__init__(callbacks=callbacks)
        if not (isinstance(search, int | np.integer) and search >= 0):
            raise ValueError(f"search must be a whole number of rounds, at least 0, not {search!r}")
        self.factorise, self.search = factorise, search

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in the data, as learnt so far."""
        system = self.state.system
        return math.sqrt(self.state.beliefs.noise * (1 + system.is_complex)) * system.level

    @property
    def doubtful(self) -> bool:
        """Whether many coefficients are in doubt, or much of the data is put down to noise."""
        return _is_doubtful(self.state.beliefs)

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report, which says that nothing is guaranteed."""
        require_plain(self, problem)
        require_unconstrained(self, problem)
        claim = (
            "It estimates the coefficients under priors learnt from the data, and does not "
            "minimise the objective. It need not converge."
        )
        return Conditions(type(self).__name__, None, claim)

    def initial_state(self, problem: Problem, x0: Start = None) -> PropagationState:
        """Return the first beliefs, which lie around `x0`."""
        cavity, x = self._cavity(problem), starting_coefficients(problem, x0)
        system = cavity.system
        known = problem.noise and (problem.noise / system.level) ** 2 / (1 + system.is_complex)
        rounding = max(4 * float(np.finfo(problem.data.dtype).eps) ** 2, 1e-18)
        point = system.join(x)
        signal_share = 1.0 if isinstance(system, DenseStack) or point.any() else _CAUTIOUS
        return PropagationState(
            problem, x, system, point, Messages(cavity, point, known, rounding, signal_share)
        )

    def update(self, state: PropagationState, beta: float) -> PropagationState:
        """Refit the beliefs once. Begin again elsewhere if they stall, and return if that fails."""
        run, stalled, may_escape = state.beliefs, state.stalled, state.may_escape
        system = state.system
        with blas_for(state.problem):
            run.advance()
            if (exact := _exact_fit(run, state)) is not None:
                run.conclude(exact)
                stalled = None
            if not run.misfit < _WILD * run.numbers:
                run = run.restarted(np.zeros_like(state.point), _CAUTIOUS, run.step_limit / 2)
            if not _is_mature(run):
                pass
            elif may_escape and (run.settled or (_is_doubtful(run) and run.age > _PATIENCE)):
                may_escape = False
                if (start := self._fresh_start(run, system)) is not None:
                    stalled, run = run, run.restarted(start, 1.0, run.step_limit)
            elif stalled and (run.settled or run.age > 2 * _PATIENCE):
                run = min(run, stalled, key=lambda each: description_length(system, each.point))
                stalled = None
        return state.at(run.point, beliefs=run, stalled=stalled, may_escape=may_escape)

    def _cavity(self, problem: Problem) -> ExactCavity | ProbedCavity | TightCavity:
        if factorisation_cost(problem) <= CHEAP if self.factorise is None else self.factorise:
            return ExactCavity(DenseStack(problem))
        system = Stack(problem)
        if all(form.tight_gain for form in system.forms):
            return TightCavity(system, bool(problem.noise))
        return ProbedCavity(system)

    def _fresh_start(self, run: Messages, system: Stack) -> Array | None:
        if not isinstance(system, DenseStack):  # A run from zero was cautious at first.
            return np.zeros_like(run.point) if _is_doubtful(run) else None
        if not all(map(joins_channels, system.terms)) or not run.uncertainty:
            return None
        return search(system, run.beliefs, run.noise, self.search) if _is_doubtful(run) else None


def _is_mature(run: Messages) -> bool:
    return run.age > 3 or not run.uncertainty


def _is_doubtful(run: Messages) -> bool:
    unsure = run.doubt > _DOUBTFUL and run.uncertainty > _MATTERS
    return unsure or (run.noise > _NOISY and not run.known_noise)


def _exact_fit(run: Messages, state: PropagationState) -> Array | None:
    if not isinstance(state.system, DenseStack) or run.known_noise:
        return None
    if run.age > 1 and (run.doubt > _DOUBTFUL or not run.sharpening):
        return None
    evidence = side_by_side([belief.evidence for belief in run.beliefs])
    return exact_fit(state.system, evidence, _EXACT[state.problem.data.dtype.char.lower()])
