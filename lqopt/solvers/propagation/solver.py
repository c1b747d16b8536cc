"""The `ExpectationPropagation` solver."""

import math
from collections.abc import Sequence

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.arrays import Array
from lqopt.kernels.vectors import squared_distance
from lqopt.problem import Problem
from lqopt.solvers.base import Progress, Solver
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.continuation import Ramp
from lqopt.solvers.description import description_length
from lqopt.solvers.propagation.beliefs import Belief, FineBelief
from lqopt.solvers.propagation.cavity import ExactCavity, ProbedCavity, TightCavity, is_tight
from lqopt.solvers.propagation.mixture import Mixture
from lqopt.solvers.propagation.search import search
from lqopt.solvers.result import Status
from lqopt.solvers.stack import (
    CHEAP,
    DenseStack,
    Stack,
    factorisation_cost,
    joins_channels,
    require_plain,
)
from lqopt.solvers.start import Start, starting_coefficients

_FIRST_FILL, _FIRST_NOISE = 0.5, 1e-3  # Nonzeros for each measurement, and noise over the data.
_POOLING, _CLEAR = 0.65, 0.02  # Pooling fades once doubts are fewer than this share of the data.
_LEAST_DAMPING = 0.3
_SETTLED = 3e-4  # A squared step of this share of the uncertainty changes nothing that matters.
_DOUBTFUL = 0.1  # Doubts for each measurement that call for a search.
_PATIENCE = 40  # Iterations after which a doubtful run has stalled.


class ExpectationPropagation(Solver):
    """Bayesian demixing under priors that it learns from the data, as it does the noise level.

    It does not minimise (11). Of the penalties it reads only whether they join the channels, as
    `L2q` does, and it ignores β. It takes the `noise` of the problem as known, if that was given.

    Parameters
    ----------
    factorise : bool, optional
        Whether every coefficient has a variance of its own, which takes a dense factorisation in each
        iteration. By default problems of up to a few hundred rows do. Otherwise a component has one
        variance, which suits operators whose columns are not alike.
    search : int
        If a factorised run stalls with many coefficients in doubt, randomised copies of it look for
        a sparser fit for at most this many rounds. They are seeded, so results repeat.
    callbacks
        As for `Solver`.

    Attributes
    ----------
    noise : float
        The standard deviation of the noise in the data, as learnt so far.

    Notes
    -----
    Each component's prior is a spike at zero and three Gaussians, which fits sparse, compressible
    and heavy-tailed coefficients. An iteration finds the exact posterior under Gaussian stand-ins for
    the priors, and then refits the stand-ins, the priors and the noise to it. With one variance for
    each component this is vector approximate message passing.

    The coefficients are posterior means, and exactly zero where that is more likely than not. A run
    also counts as converged, unless `tol` is 0, once its steps are negligible beside its own error.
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
        return math.sqrt(self._noise * (1 + self._system.is_complex)) * self._system.level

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
        problem = self.problem
        self._joint = [joins_channels(term) for term in problem._terms]
        small = factorisation_cost(problem, all(self._joint)) <= CHEAP
        if small if self.factorise is None else self.factorise:
            system = self._system = DenseStack(problem)
            self._cavity = ExactCavity(system)
        else:
            system = self._system = Stack(problem)
            tight = is_tight(system)
            self._cavity = (
                TightCavity(system, bool(problem.noise)) if tight else ProbedCavity(system)
            )
        self._x = starting_coefficients(problem, x0)
        self._may_search = isinstance(system, DenseStack) and all(self._joint) and self.search > 0
        self._stalled: tuple[float, dict] | None = None
        start = system.join(self._x)
        misfit = system.misfit(start) if x0 is not None else system.misfit_of_zero()
        self._restart(start, misfit)
        return misfit * system.level**2

    def _restart(self, start: Array, misfit: float) -> None:
        """Set up beliefs around `start`, with errors that share its `misfit` equally."""
        system = self._system
        rows, columns = system.shape
        unexplained = max(misfit / (rows * start.shape[1]), _FIRST_NOISE)
        density = min(_FIRST_FILL * rows / columns, 0.5)
        kind = FineBelief if isinstance(system, DenseStack) else Belief
        self._point, self._means, self._beliefs = start, start.copy(), []
        for k, (part, joint) in enumerate(zip(system.slices, self._joint, strict=True)):
            power = rows / (part.stop - part.start) / len(system.slices)
            means, prior = system.grouped(k, self._means), Mixture.guess(density, power)
            self._beliefs.append(kind(means, unexplained * power, prior, joint))
        self._set_noise(_FIRST_NOISE * unexplained)
        self._damping, self._moved, self._age, self._doubt = 1.0, math.inf, 0, 1.0

    def _iterate(self, beta: float) -> Progress:
        system, before = self._system, self._point
        variances = [belief.variance for belief in self._beliefs]
        view, errors, noise = self._cavity(self._means, variances, self._noise)
        self._set_noise(noise)
        self._point = np.empty_like(before)
        for k, (belief, error) in enumerate(zip(self._beliefs, errors, strict=True)):
            belief.pooling = _POOLING * min(self._doubt / _CLEAR, 1)
            error = error + self._rounding()
            belief.update(
                system.grouped(k, view), error, self._damping, system.grouped(k, self._point)
            )
        self._x = system.split(self._point)

        moved = squared_distance(self._point, before)
        self._adapt(moved)
        penalty = sum(term.penalty.value(x) for term, x in zip(system.terms, self._x, strict=True))
        return Progress(
            system.misfit(self._point) * system.level**2, penalty, moved * system.level**2
        )

    def _adapt(self, moved: float) -> None:
        """Damp more when the steps grow, and less while they shrink."""
        beliefs = self._beliefs
        self._doubt = sum(belief.doubts for belief in beliefs) / self._system.data.size
        self._settled = moved < _SETTLED * self._damping**2 * sum(b.uncertainty for b in beliefs)
        factor = 0.8 if moved > self._moved else 1.05
        self._damping = min(max(factor * self._damping, _LEAST_DAMPING), 1.0)
        self._moved, self._age = moved, self._age + 1

    def _record(self, beta: float, progress: Progress) -> None:
        super()._record(beta, progress)
        if self.tol and self._settled and self._may_stop():
            self.status = Status.CONVERGED
        if self.iiter >= self.niter:
            return
        if (
            self._may_search
            and self._doubt > _DOUBTFUL
            and (self._settled or self._age > _PATIENCE)
        ):
            self._escape()
        elif self._stalled and (self.status is Status.CONVERGED or self._age > 2 * _PATIENCE):
            self._keep_better()

    def _may_stop(self) -> bool:
        return self._age > 3

    def _escape(self) -> None:
        """Search for a better place to go on from, and remember this one."""
        self._may_search = False
        start = search(self._system, self._beliefs, self.search)
        if start is not None:
            state = {name: getattr(self, name) for name in _STATE}
            self._stalled = description_length(self._system, self._point), state
            self._restart(start, self._system.misfit(start))
            self.status = Status.RUNNING

    def _keep_better(self) -> None:
        """Go back to where the run had stalled, if the search has led to nothing better."""
        (length, state), self._stalled = self._stalled, None
        if length < description_length(self._system, self._point):
            vars(self).update(state)
            self.status = Status.RUNNING

    def _set_noise(self, learnt: float) -> None:
        system, known = self._system, self.problem.noise
        given = (known / system.level) ** 2 / (1 + system.is_complex) if known else None
        self._noise = max(given or learnt, self._rounding())

    def _rounding(self) -> float:
        """Return the variance of rounding errors in data of mean square 1."""
        return max(float(np.finfo(self.problem.y.dtype).eps) ** 2 * 4, 1e-18)


_STATE = ("_point", "_means", "_beliefs", "_noise", "_damping", "_moved", "_age", "_doubt")
