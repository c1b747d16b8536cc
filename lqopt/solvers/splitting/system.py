"""One iteration of ADMM on  ½‖w·(z₀ + e − y)‖² + g(e) + Σfactorⱼ·gⱼ(zⱼ),  with zⱼ = Kⱼx.

K₀ is the model and the other K are the addends' D. A component under the identity, such as the
outliers, is e: it is found together with z₀, and so takes no part in the x-step. The weights w hold
the mask and the noise, so that they too leave the x-step alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lqopt.accelerators import splitting
from lqopt.accelerators.vectors import combine, difference, squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.problem.terms import Term
from lqopt.solvers.splitting.addends import (
    Addend,
    LqAddend,
    PowerAddend,
    Setting,
    Shrunk,
    addends_of,
)
from lqopt.solvers.splitting.least_squares import LeastSquares

_RELAXATION = 1.7
_PERIOD = 5  # Iterations between changes of ρ, and of pooled weights.
_YOUTH = 300  # With each such number of iterations, ρ waits twice as long between changes.
_RANGE = 1e9  # How far ρ may go from its first value.
# ρ of a reweighted addend, over the slope at zero over the knee. Less oscillates, and more freezes.
_STIFFNESS = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Iterate:
    """ADMM's variables. Lists with an entry for each K begin with the data's.

    `parts` are the addends' variables, e last; `u` are the multipliers over `rho`; and `anchor`
    holds z and u as they were when ρ last changed.
    """

    x: list[Array]
    images: list[Array]
    fit: Array
    parts: list[Shrunk]
    u: list[Array]
    rho: list[float]
    age: int = 0
    anchor: tuple[list[Array], list[Array]] | None = None
    slopes: Sequence[Any] = ()

    @property
    def z(self) -> list[Array]:
        """The variable of each K."""
        return [self.fit, *(part.z for part in self.parts[: len(self.u) - 1])]


class System:
    """A problem as ADMM splits it. `like` is one with the same operators, whose x-step it shares.

    Attributes
    ----------
    addends : list of Addend
        Those of all penalties. That of e is the last.
    squares : float or ndarray
        w², shaped like `data`.
    gains : list of float
        The curvature of the misfit along a typical entry of each addend's variable.
    """

    def __init__(self, problem: Problem, like: "System | None" = None) -> None:
        self.squares: Any = 1.0
        whole, weights = problem, problem.weights
        if weights is not None:
            whole = Problem(problem.model, np.where(weights > 0, problem.y, 0), beta=1.0)._for_run()
            self.squares = (weights**2).reshape(whole.data.shape).astype(whole.data.real.dtype)
        self.terms, self.data = whole.terms, whole.data
        self.binary = weights is None or bool(np.isin(weights, (0, 1)).all())
        groups = [addends_of(k, term) for k, term in enumerate(self.terms)]
        direct = (k for k in reversed(range(len(groups))) if self._scale_of(k, groups[k]))
        self.spikes = next(direct, None) if len(groups) > 1 else None
        self.kept = [k for k in range(len(groups)) if k != self.spikes]
        self.addends = [addend for k in self.kept for addend in groups[k]]
        self.step: LeastSquares = (like and like.step) or LeastSquares(
            [self.terms[k] for k in self.kept],
            [self.kept.index(addend.k) for addend in self.addends],
            [addend.linear for addend in self.addends],
            self.data,
        )
        self.gains = [gain * float(np.mean(self.squares)) for gain in self.step.gains]
        if self.spikes is not None:
            self.spike_scale = self._scale_of(self.spikes, groups[self.spikes])
            self.addends += groups[self.spikes]
            self.gains.append(self.spike_scale**2)

    def start(self, coefficients: Sequence[Array] | None = None) -> Iterate:
        """Return the variables at these coefficients, or at zero, with no multipliers."""
        given = coefficients or [np.zeros(term.layout, term.dtype) for term in self.terms]
        whole = [x.reshape(term.layout) for term, x in zip(self.terms, given, strict=True)]
        x = [whole[k] for k in self.kept]
        images = self.step.images(x)
        variables = images[1:] if self.spikes is None else [*images[1:], whole[self.spikes]]
        parts = [addend.start(z) for addend, z in zip(self.addends, variables, strict=True)]
        u = [np.zeros_like(image) for image in images]
        return Iterate(x, images, images[0], parts, u, [1.0, *self.gains[: len(u) - 1]])

    def advance(self, now: Iterate, settings: Sequence[Setting], squares: Any = None) -> Iterate:
        """Do one iteration. `squares` stand in for the system's own."""
        now = self._balanced(now, settings)
        slopes = [
            now.slopes[j] if setting.pool and now.age % _PERIOD else addend.slopes(setting, part)
            for j, (addend, setting, part) in enumerate(
                zip(self.addends, settings, now.parts, strict=True)
            )
        ]
        targets = list(map(difference, now.z, now.u))
        x, images = self.step.solve(now.x, now.images, targets, now.rho)
        v = [np.empty_like(u) for u in now.u]
        for out, image, z, u in zip(v, images, now.z, now.u, strict=True):
            combine(out, [(_RELAXATION, image), (1 - _RELAXATION, z), (1.0, u)])

        rows = zip(self.addends, v[1:], slopes, now.rho[1:], now.parts, strict=False)
        parts = [addend.shrink(c, slope, 1 / rho, last) for addend, c, slope, rho, last in rows]
        squares = self.squares if squares is None else squares
        gap = difference(self.data, v[0])
        if self.spikes is not None:
            parts.append(self._spikes(gap, squares, slopes[-1], now))
            combine(gap, [(1.0, gap), (-self.spike_scale, parts[-1].z)])
        fit, duals = v[0], [gap, *v[1:]]
        if splitting.suits(gap):
            splitting.fit_and_dual(fit, gap, squares, now.rho[0])
        else:
            gap *= -squares / (squares + now.rho[0])
            fit -= gap
        for dual, part in zip(duals[1:], parts, strict=False):
            combine(dual, [(1.0, dual), (-1.0, part.z)])
        return Iterate(x, images, fit, parts, duals, now.rho, now.age + 1, now.anchor, slopes)

    def coefficients(self, now: Iterate) -> list[Array]:
        """Return each answer: an addend's own variable if possible, and a constraint's first."""
        answers = dict(zip(self.kept, now.x, strict=True))
        direct = [pair for pair in zip(self.addends, now.parts, strict=True) if pair[0].direct]
        if len({addend.k for addend, _ in direct}) < len(direct):
            direct.sort(key=lambda pair: pair[0].bound.constrained)
        answers |= {addend.k: addend.coefficients(part.z) for addend, part in direct}
        return [answers[k] for k in range(len(self.terms))]

    def residual(self, now: Iterate) -> Array:
        """Return the data less the model at x, without weights."""
        residual = difference(self.data, now.images[0])
        if self.spikes is not None:
            combine(residual, [(1.0, residual), (-self.spike_scale, now.parts[-1].z)])
        return residual

    def optimality(self, now: Iterate) -> float:
        """Return the largest relative residual of the conditions Kx = z and ΣKᴴρu = 0."""
        rounding = (100 * float(np.finfo(self.data.dtype).eps)) ** 2 * squared_norm(self.data)
        forces = [rho * u for rho, u in zip(now.rho, now.u, strict=True)]
        pull, worst = squared_norm(forces[0]), 0.0
        for image, z, u in zip(now.images, now.z, now.u, strict=True):
            size = max(squared_norm(z), squared_norm(u), squared_norm(image))
            worst = max(worst, squared_distance(image, z) / (size or 1))
        misfit = squared_norm(self.squares * self.residual(now)) / (squared_norm(self.data) or 1)
        # For q < 1 every exact fit with its zeros in place is a local minimum as β vanishes.
        most = max(worst, misfit) if any(addend.reweighted for addend in self.addends) else math.inf
        for n, parts in enumerate(self.step.pulls(forces)):
            j = self.step.owners.index(n)
            gain = self.step.gains[j] * self.step.own_gains[j]
            # Where a penalty exerts no force, the residual is the yardstick.
            size = max(*map(squared_norm, parts), 1e-2 * gain * pull)
            excess = squared_norm(sum(parts[1:], parts[0])) - gain * rounding
            worst = max(worst, excess / size if size else 0.0)
        return math.sqrt(min(worst, most))

    def _scale_of(self, k: int, addends: list[Addend]) -> float:
        """Return c if component `k` can be e, under the operator c·I, and else 0."""
        first, term = addends[0], self.terms[k]
        simple = len(addends) == 1 and isinstance(first, LqAddend) and first.units is None
        if not (simple and first.direct and (self.binary or not first.grouped)):  # type: ignore[attr-defined]
            return 0.0
        return identity_scale(term) if term.dtype == self.data.dtype else 0.0

    def _spikes(self, gap: Array, squares: Any, slopes: Any, now: Iterate) -> Shrunk:
        """Return e. Once z₀ is eliminated, it minimises g plus a weighted ‖e − gap‖²."""
        addend, scale = self.addends[-1], self.spike_scale
        step: Any = 1 + 1 / now.rho[0]
        if np.ndim(squares):
            gap *= squares if self.binary else squares > 0  # The caller gives these no weight.
        if not self.binary:
            step = (1 / np.where(squares, squares, 1) + 1 / now.rho[0]).reshape(addend.layout)  # type: ignore[attr-defined]
        source = gap if scale == 1 else gap / scale
        return addend.shrink(source, slopes, step / scale**2, now.parts[-1])

    def _balanced(self, now: Iterate, settings: Sequence[Setting]) -> Iterate:
        """Change each ρ so that z and u move equally far, unless the knee dictates it."""
        if now.age % (_PERIOD << now.age // _YOUTH):
            return now
        rho = list(now.rho)
        if now.anchor:
            firsts = [1.0, *self.gains]
            for j, (z, u, z0, u0) in enumerate(zip(now.z, now.u, *now.anchor, strict=True)):
                dual, primal = squared_distance(u, u0), squared_distance(z, z0)
                if dual + primal > (10 * np.finfo(z.dtype).eps) ** 2 * squared_norm(z):
                    rho[j] *= min(max((dual / primal) ** 0.25 if primal else 2, 0.5), 2)
                rho[j] = min(max(rho[j], firsts[j] / _RANGE), firsts[j] * _RANGE)
            rho[0] = min(rho[0], 1.0)
        for j, (addend, (factor, knee, _, loose)) in enumerate(
            zip(self.addends, settings, strict=True)
        ):
            if not (isinstance(addend, PowerAddend) and addend.reweighted and j + 1 < len(rho)):
                continue
            if not (knee and addend.typical):  # Longer steps would make zeros that never come back.
                rho[j + 1] = max(rho[j + 1], now.rho[j + 1])
            else:
                least = _STIFFNESS * factor / addend.factor_for(knee, knee)
                rho[j + 1] = max(rho[j + 1], least) if loose else least
        duals = [u * (old / new) for u, old, new in zip(now.u, now.rho, rho, strict=True)]
        return replace(now, u=duals, rho=rho, anchor=(now.z, duals))


def identity_scale(term: Term) -> float:
    """Return c if a component's operator, before any mask or weights, is c·I; and else 0."""
    linear = term.synthesis
    if term.component._through or linear.shape[0] != linear.shape[1]:
        return 0.0
    probe = np.random.default_rng(0).uniform(1, 2, linear.shape[1])
    ratios = linear.forward(probe) / probe
    return float(ratios[0].real) if np.allclose(ratios, ratios[0].real, 1e-6, 0) else 0.0
