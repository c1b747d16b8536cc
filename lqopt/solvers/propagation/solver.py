"""The `ExpectationPropagation` solver."""

import math
from collections.abc import Sequence

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import squared_distance
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.base import Progress, Solver
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.continuation import Ramp
from lqopt.solvers.description import description_length
from lqopt.solvers.propagation.cavity import ExactCavity, ProbedCavity, TightCavity, side_by_side
from lqopt.solvers.propagation.exact import exact_fit
from lqopt.solvers.propagation.run import Run
from lqopt.solvers.propagation.search import search
from lqopt.solvers.propagation.swaps import swapped
from lqopt.solvers.result import Status
from lqopt.solvers.stack import (
    CHEAP,
    DenseStack,
    Stack,
    blas_for,
    factorisation_cost,
    joins_channels,
    require_plain,
)
from lqopt.solvers.start import Start, starting_coefficients

# A run is doubtful if this many numbers for each measurement may be on the wrong side of zero, and
# its error matters; or if it puts this share of the data down to noise.
_DOUBTFUL, _MATTERS, _NOISY = 0.1, 1e-3, 0.1
_EXACT = {"d": 1e-13, "f": 3e-7}  # A relative residual that is rounding error, by precision.
_WILD = 1e6  # A run whose misfit is this many times the data begins again, with more damping.
_CAUTIOUS = 0.1  # The first hope of a run with shared variances, which overfit more easily.
_PATIENCE = 40  # Iterations after which a doubtful run has stalled.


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
    _system: Stack
    _run: Run
    #: The run that an escape left behind, until the new one has done better or worse.
    _stalled: Run | None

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
        return math.sqrt(self._run.noise * (1 + self._system.is_complex)) * self._system.level

    @property
    def doubtful(self) -> bool:
        """Whether many coefficients are in doubt, or much of the data is put down to noise."""
        run = self._run
        unsure = run.doubt > _DOUBTFUL and run.uncertainty > _MATTERS
        return unsure or (run.noise > _NOISY and not run.known_noise)

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report, which says that nothing is guaranteed."""
        require_plain(self, problem)
        claim = (
            "It estimates the coefficients under priors learnt from the data, and does not "
            "minimise the objective. It need not converge."
        )
        return Conditions(type(self).__name__, None, claim)

    def _plan(self, x0: Start) -> Ramp:
        return Ramp(self.problem.beta)

    def _begin(self, x0: Start) -> float:
        problem, cavity = self.problem, self._cavity()
        self._system = system = cavity.system
        self._x = starting_coefficients(problem, x0)
        known = problem.noise and (problem.noise / system.level) ** 2 / (1 + system.is_complex)
        rounding = max(4 * float(np.finfo(problem.y.dtype).eps) ** 2, 1e-18)
        hope = 1.0 if isinstance(system, DenseStack) or x0 is not None else _CAUTIOUS
        self._run = Run(cavity, system.join(self._x), known, rounding, hope)
        self._stalled, self._may_escape = None, True
        return self._run.misfit * system.level**2

    def _cavity(self) -> ExactCavity | ProbedCavity | TightCavity:
        problem = self.problem
        if factorisation_cost(problem) <= CHEAP if self.factorise is None else self.factorise:
            return ExactCavity(DenseStack(problem))
        system = Stack(problem)
        if all(form.tight_gain for form in system.forms):
            return TightCavity(system, bool(problem.noise))
        return ProbedCavity(system)

    def _iterate(self, beta: float) -> Progress:
        system, before = self._system, self._run.point
        with blas_for(self.problem):
            self._run.advance()
            self._try_exact_fit()
            if not self._run.misfit < _WILD * self._run.numbers:
                gentler = self._run.boldness / 2
                self._run = self._run.restarted(np.zeros_like(before), _CAUTIOUS, gentler)
            if self._may_stop():
                self._try_escape()
        run, square = self._run, system.level**2
        self._x = parts = system.split(run.point)
        penalty = sum(term.penalty.value(x) for term, x in zip(system.terms, parts, strict=True))
        return Progress(run.misfit * square, penalty, squared_distance(run.point, before) * square)

    def _record(self, beta: float, progress: Progress) -> None:
        super()._record(beta, progress)
        if self.tol and self._run.settled and self._may_stop():
            self.status = Status.CONVERGED

    def _may_stop(self) -> bool:
        return self._run.age > 3 or not self._run.uncertainty

    def _try_exact_fit(self) -> None:
        run, system = self._run, self._system
        if not isinstance(system, DenseStack) or run.known_noise:
            return
        if run.age > 1 and (run.doubt > _DOUBTFUL or not run.sharpening):
            return
        evidence = side_by_side([belief.evidence for belief in run.beliefs])
        exact = exact_fit(system, evidence, _EXACT[self.problem.y.dtype.char.lower()])
        if exact is not None:
            run.conclude(exact)
            self._stalled = None

    def _try_escape(self) -> None:
        """Begin again elsewhere if the run has stalled, and come back if that was no use."""
        run, stalled, system = self._run, self._stalled, self._system
        if self._may_escape and (run.settled or (self.doubtful and run.age > _PATIENCE)):
            self._may_escape = False
            if (start := self._fresh_start()) is not None:
                self._stalled, self._run = run, run.restarted(start, 1.0, run.boldness)
        elif stalled and (run.settled or run.age > 2 * _PATIENCE):
            self._run = min(run, stalled, key=lambda each: description_length(system, each.point))
            self._stalled = None

    def _fresh_start(self) -> Array | None:
        run, system = self._run, self._system
        if not isinstance(system, DenseStack):  # A run from zero was cautious at first.
            return np.zeros_like(run.point) if self.doubtful else None
        if not all(map(joins_channels, system.terms)) or not run.uncertainty:
            return None
        if self.doubtful:
            return search(system, run.beliefs, run.noise, self.search)
        return None if system.is_complex else swapped(system, run.point, run.noise)
