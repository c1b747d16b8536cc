"""Iteratively reweighted least squares on a smoothed ℓq penalty."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pylops.optimization.callback import Callbacks

from lqopt.accelerators.vectors import squared_distance
from lqopt.arrays import Array
from lqopt.penalties import Confined, L2q, Lq
from lqopt.penalties.base import spread
from lqopt.penalties.entrywise import unconfined
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.base import Solver
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.continuation import Continuation
from lqopt.solvers.linear.real_form import as_rows
from lqopt.solvers.linear.stack import (
    CHEAP,
    DenseStack,
    Stack,
    StackState,
    blas_for,
    factorisation_cost,
    is_grouped,
    require_plain,
)
from lqopt.solvers.linear.weighted import weighted_fit
from lqopt.solvers.start import Start, starting_coefficients
from lqopt.solvers.state import Progress

IRLS_RATE = 0.85  # Of its default continuation.
# The smoothing ε is tied to β so that a zero coefficient has this stiffness, against about 1 for
# the misfit. That keeps the fit close and conjugate gradients well conditioned.
_STIFFNESS_AT_ZERO = 0.05
SHARPENINGS = 12  # Halvings of ε at the final β, before it is dropped.
_SETTLED = 0.03  # A squared step of this many ε has settled, and continuation hurries on,
_HURRY = 6  # by this many iterations.


@dataclass(frozen=True, eq=False, repr=False)
class IRLSState(StackState):
    """The state of `IRLS`, which counts how often the smoothing has been halved at the final β."""

    sharpenings: int = 0

    def _progress(self, before: Self) -> Progress:
        return super()._progress(before)._replace(ready=self.sharpenings > SHARPENINGS)


class IRLS(Solver):
    """Iteratively reweighted least squares, for `Lq` and `L2q` penalties, which may be `Confined`.

    It moves all components at once and starts from a smooth penalty, so it finds sparse solutions
    that the proximal methods miss. It is strongest at q = 0.

    Parameters
    ----------
    factorise : bool, optional
        Whether each least-squares problem is solved by a dense factorisation or by conjugate
        gradients. By default, problems of up to a few hundred rows are factorised.
    continuation, callbacks
        As for `Solver`. Continuation is on by default, at a rate of 0.85, and skips ahead whenever
        the iterates have settled.

    Notes
    -----
    The penalty is smoothed to σ·Σ(\\|xᵢ\\|² + ε)^(q/2), or to σ/4·Σ log(\\|xᵢ\\|² + ε) for q = 0.
    Each iteration minimises the misfit plus the quadratic that bounds this and touches it at x. ε
    falls with β, and then to zero. From there on an iteration is a sweep of `ProximalBCD`, which
    decides what is zero, and then the reweighted fit of the other entries. That fit leaves out the
    zeros that a sign or a support holds in place, and stops where an entry would change its sign.
    """

    _budget = 1000

    def __init__(
        self,
        *,
        factorise: bool | None = None,
        continuation: Continuation | bool | None = True,
        callbacks: Sequence[Callbacks] | None = None,
    ) -> None:
        schedule = Continuation(rate=IRLS_RATE) if continuation is True else continuation
        super().__init__(continuation=schedule, callbacks=callbacks)
        self.factorise = factorise

    def check(self, problem: Problem) -> Conditions:
        """Return a printable report on what is guaranteed for `problem`."""
        require_plain(self, problem)
        for term in problem.terms:
            if not can_reweight(term):
                raise TypeError(
                    f"IRLS reweights Lq and L2q only, but component {term.name!r} has "
                    f"{term.component.penalty!r}; use ProximalBCD or SplitBregman"
                )
        claim = (
            "Once the smoothing is gone the objective never rises, since each step lowers a bound "
            "that touches it. Convergence of the iterates is not claimed."
        )
        return Conditions(type(self).__name__, "the condition for descent", claim)

    def initial_state(self, problem: Problem, x0: Start = None) -> IRLSState:
        """Return the state before the first iteration."""
        small = factorisation_cost(problem) <= CHEAP
        dense = small if self.factorise is None else self.factorise
        system = DenseStack(problem) if dense else Stack(problem)
        x = starting_coefficients(problem, x0)
        return IRLSState(problem, x, system, system.join(x))

    def update(self, state: IRLSState, beta: float) -> IRLSState:
        """Bound the smoothed penalty by a quadratic at x, and minimise that plus the misfit."""
        system, smooth = state.system, state.sharpenings < SHARPENINGS
        sharpness = 2.0**state.sharpenings if smooth else np.inf
        x = state.point if smooth else self._swept(system, state.point, beta)
        parts = [self._stiffness(system, k, x, beta, sharpness) for k in range(len(system.terms))]
        stiffness = np.concatenate([part for part, _ in parts])
        with blas_for(state.problem):
            point = _confined_fit(system, stiffness, x, smooth)
        if state.sharpenings == SHARPENINGS - 1:
            self._drop_remnants(system, point, stiffness)
        if squared_distance(point, state.point) < _SETTLED * min(least for _, least in parts):
            self._hurry()
        return state.at(point, sharpenings=state.sharpenings + (beta <= state.problem.beta))

    def _stiffness(
        self, system: Stack, k: int, x: Array, beta: float, sharpness: float
    ) -> tuple[Array, float]:
        """Return the h of the bound Σhᵢxᵢ² on β times penalty `k`, and ε, in the stack's units."""
        term, grouped = system.terms[k], system.grouped(k, x)
        q, energy, weights = unconfined(term.component.penalty).q, *_groups(term, grouped)
        unit = np.asarray(system.units[k], float)
        if unit.ndim:  # One for each column, and so the same for all channels.
            shape = energy.shape if term.channels is None else (*energy.shape[:-1], 1)
            unit = unit[:: grouped.shape[1]].reshape(shape)
        slopes = beta * (q / 2 or 0.25) / system.level**2 * weights * unit**q
        smoothing = np.zeros(())
        if q < 2:
            smoothing = (slopes / _STIFFNESS_AT_ZERO) ** (2 / (2 - q)) / sharpness
        with np.errstate(divide="ignore", invalid="ignore"):
            stiffness = np.where(slopes > 0, slopes * (energy + smoothing) ** (q / 2 - 1), 0)
        if q == 0 and sharpness == np.inf:
            stiffness[energy > 0] = 0
        entries = np.broadcast_to(stiffness, _layout(term)).reshape(len(grouped), 1, -1)
        rows = np.broadcast_to(entries, grouped.shape).reshape(-1, x.shape[1])
        return rows, float(smoothing.mean()) or np.inf

    def _drop_remnants(self, system: Stack, point: Array, stiffness: Array) -> None:
        """Zero what only the smoothing kept alive, which a sweep's short steps might not."""
        for term, rows in zip(system.terms, system.slices, strict=True):
            if unconfined(term.component.penalty).q < 1:
                point[rows][stiffness[rows] > 1] = 0

    def _swept(self, system: Stack, x: Array, beta: float) -> Array:
        """Return `x` after a proximal gradient step on each component in turn."""
        x = x.copy()
        for k, (term, rows) in enumerate(zip(system.terms, system.slices, strict=True)):
            unit = system.units[k]
            gradient = system.adjoint(system.forward(x) - system.data)[rows]
            step = (system.level / unit) ** 2 / term.curvature
            moved = system.forms[k].coefficients((x[rows] - step * gradient) * unit)
            shrunk = np.empty_like(moved)
            term.penalty.prox(moved, beta / (2 * term.curvature), shrunk)
            x[rows] = as_rows(shrunk) / unit
        return x

    def _hurry(self) -> None:
        if ramp := getattr(self._run, "ramp", None):
            skipped = min(_HURRY, max(ramp.length - self.iiter - 1, 0))
            first, length = ramp.first * ramp.rate**skipped, ramp.length - skipped
            self._run.ramp = replace(ramp, first=first, length=length)


def can_reweight(term: Term) -> bool:
    """Tell whether `IRLS` takes a component's penalty."""
    return type(unconfined(term.component.penalty)) in (Lq, L2q)


def _confined_fit(system: Stack, stiffness: Array, x: Array, smooth: bool) -> Array:
    """Return the reweighted fit, within any signs and supports."""
    if not any(isinstance(term.component.penalty, Confined) for term in system.terms):
        return weighted_fit(system, stiffness, x)
    x = _projected(system, x)
    pull = system.adjoint(system.data - system.forward(x))
    pinned = (x == 0) & (_projected(system, pull) != pull)
    point = weighted_fit(system, np.where(pinned, np.inf, stiffness), x)
    inside = _projected(system, point)
    # An entry that starts at zero is simply clipped; so is any, while descent is not yet claimed.
    if smooth or not (crossing := (inside != point) & (x != 0)).any():
        return inside
    share = (x[crossing] / (x - point)[crossing]).min()
    return _projected(system, x + min(share * (1 + 1e-9), 1) * (point - x))


def _projected(system: Stack, x: Array) -> Array:
    """Return `x` with zeros where a sign or a support rules it out."""
    x = x.copy()
    for k, term in enumerate(system.terms):
        part, penalty = system.grouped(k, x), term.component.penalty
        while isinstance(penalty, Confined):
            for name, limit in (("support", penalty.support), ("sign", penalty.sign)):
                if limit is not None:
                    limit = spread(limit, term.shape, name).reshape(len(part), 1, -1)
                    part *= limit if name == "support" else part * limit >= 0
            penalty = penalty.penalty
    return x


def _layout(term: Term) -> tuple[int, ...]:
    return getattr(unconfined(term.component.penalty), "dims", None) or term.shape


def _groups(term: Term, grouped: Array) -> tuple[Array, Array]:
    """Return the squared norm and the weight of each group, to broadcast against `_layout`."""
    penalty = unconfined(term.component.penalty)
    energy = np.square(grouped, dtype=float).sum(axis=1).reshape(_layout(term))
    axis = penalty.axis if is_grouped(term) else ()
    energy = energy.sum(axis=axis)
    weights = np.asarray(penalty.sigma)
    if weights.ndim:
        weights = np.expand_dims(spread(weights, energy.shape, "sigma"), axis)
    return np.expand_dims(energy, axis), weights
