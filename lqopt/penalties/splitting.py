"""The prox of a sum of penalties g(Dx), which has no formula: ADMM finds it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lqopt.accelerators.vectors import squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.operators.inverse import ShiftedGram
from lqopt.operators.maps import IdentityMap
from lqopt.operators.spectrum import bounds_of
from lqopt.penalties.base import BoundPenalty, Split

# The most iterations for one prox: within a run, where each call goes on from the last; to find a
# scale; and for an answer that must stand alone.
_WARM, _ROUGH, _THOROUGH = 4, 30, 5000
_ACCURACY = {"d": 1e-7, "f": 1e-5}  # The error, over the whole shrinkage, that ends it early.
_RELAXATION = 1.7  # Over-relaxation, which speeds up the convex case.
_BALANCE = 5.0  # ρ changes once one relative residual is this many times the other.
_GROWTH = 1.03  # Without convexity, ρ grows by this while zeros of z keep coming back to life.
_LEAST_RHO, _MOST_RHO = 1e-2, 1e9


@dataclass(frozen=True)
class _Iterate:
    """ADMM's variables: x, each z = Dx, and each multiplier as a subgradient of g at z."""

    x: Array
    z: list[Array]
    subgradients: list[Array]
    rho: float = 1.0
    tau: float = 0.0
    value: float = 0.0
    error: float = math.inf


class BoundSplits(BoundPenalty):
    """Σgⱼ(Dⱼx), whose prox alternates between a linear solve for x and the prox of each gⱼ.

    If a Dⱼ is the identity, the answer is that addend's own z, and so is exactly sparse or
    feasible. Of several such, a constraint comes first.
    """

    iterative = True

    def __init__(
        self,
        penalty: Any,
        shape: tuple[int, ...],
        dtype: np.dtype,
        channels: int | None,
        splits: Sequence[Split],
    ) -> None:
        super().__init__(penalty, shape)
        self._splits, self.dtype = list(splits), dtype
        self.convex = all(split.penalty.convex for split in splits)
        self.exact, self.heuristic = False, any(split.penalty.heuristic for split in splits)
        size = math.prod(shape) // (channels or 1)
        self.layout = (size, channels) if channels else (size,)
        self.maps = [split.linear or IdentityMap(size) for split in splits]
        self.remembers = False
        self.last: _Iterate | None = None

    @property
    def splits(self) -> list[Split]:
        return self._splits

    @cached_property
    def constrained(self) -> bool:
        return any(split.penalty.constrained for split in self._splits)

    def for_run(self) -> BoundPenalty:
        _ = self._system  # Made once, for all runs.
        twin = copy.copy(self)
        twin._splits = [Split(linear, inner.for_run()) for linear, inner in self._splits]
        twin.remembers, twin.last = True, None
        return twin

    def value(self, x: Array) -> float:
        x = x.reshape(self.layout)
        if self.last and np.array_equal(x, self._answer(self.last)):
            return self.last.value  # That of z, whose zeros are exact where those of Dx are not.
        images = self._images(x)
        return sum(split.penalty.value(z) for split, z in zip(self._splits, images, strict=True))

    def prox(self, x: Array, tau: float, out: Array) -> float:
        final = self._iterated(x, tau, _WARM if self.remembers else _ROUGH)
        self.last = final if self.remembers else None
        out[...] = self._answer(final).reshape(out.shape)
        return final.value

    def trial(self, x: Array, tau: float) -> tuple[Array, float]:
        final = self._iterated(x, tau, _WARM if self.last else _THOROUGH)
        return self._answer(final).reshape(x.shape), final.error

    def step_for(self, threshold: float) -> float | None:
        # The τ at which a g thresholds the Dx of a typical x, and moves x by as much.
        steps = [
            (split.penalty.step_for(threshold / math.sqrt(weight)), weight)
            for split, weight in zip(self._splits, self._weights, strict=True)
        ]
        known = [step * weight for step, weight in steps if step is not None]
        return min(known) if known and min(known) < math.inf else None

    @cached_property
    def _weights(self) -> list[float]:
        """1/λmax of each D, which gives every split the same stiffness."""
        return [1 / (bounds_of(linear).largest or 1) for linear in self.maps]

    @cached_property
    def _system(self) -> ShiftedGram:
        return ShiftedGram(self.maps, self._weights, self.dtype)

    @cached_property
    def _own(self) -> int | None:
        direct = [j for j, split in enumerate(self._splits) if split.linear is None]
        return max(direct, key=lambda j: self._splits[j].penalty.constrained, default=None)

    def _answer(self, final: _Iterate) -> Array:
        return final.x if self._own is None else final.z[self._own]

    def _images(self, x: Array) -> list[Array]:
        return [np.ascontiguousarray(linear.forward(x)) for linear in self.maps]

    def _back(self, parts: Sequence[Array], factors: Sequence[float]) -> Array:
        """Return Σ factorⱼ·Dⱼᴴ·partⱼ."""
        first, *others = (
            factor * linear.adjoint(part)
            for linear, part, factor in zip(self.maps, parts, factors, strict=True)
        )
        total = sum(others, first)
        return total if self.dtype.kind == "c" else total.real

    def _iterated(self, v: Array, tau: float, most: int) -> _Iterate:
        v = v.reshape(self.layout)
        if (now := self.last) is None:
            images = [image.copy() for image in self._images(v)]
            now = _Iterate(v.copy(), images, [np.zeros_like(z) for z in images])
        rho = now.rho
        if not self.convex and tau != now.tau:  # A lower ρ lets the zeros move again.
            rho = max(rho / _GROWTH**_WARM, 1.0)
        for _ in range(most):
            now = self._step(now, v, tau, rho)
            rho = now.rho
            if not now.error > _ACCURACY[v.dtype.char.lower()] * squared_distance(now.x, v) ** 0.5:
                break
        return now

    def _step(self, now: _Iterate, v: Array, tau: float, rho: float) -> _Iterate:
        rhos = [rho * weight for weight in self._weights]
        duals = [tau / r * p for r, p in zip(rhos, now.subgradients, strict=True)]
        pull = self._back([z - u for z, u in zip(now.z, duals, strict=True)], rhos)
        x = self._system.solve(v + pull, rho, now.x)

        zs, subgradients, value, gap, size = [], [], 0.0, 0.0, 0.0
        for j, image in enumerate(self._images(x)):
            source = image + duals[j]
            if self.convex:
                source += (_RELAXATION - 1) * (image - now.z[j])
            z = np.empty_like(source)
            value += self._splits[j].penalty.prox(source.copy(), tau / rhos[j], z)
            zs.append(z)
            subgradients.append(rhos[j] / tau * (source - z))
            gap += self._weights[j] * squared_distance(image, z)
            size += self._weights[j] * squared_norm(image)

        # What is left of the conditions Dx = z and x − v + τΣDᴴp = 0.
        shrinkage = v - x
        drift = squared_distance(shrinkage, self._back(subgradients, [tau] * len(zs)))
        if not self.convex:
            revives = any(((a != 0) & (b == 0)).any() for a, b in zip(zs, now.z, strict=True))
            rho *= _GROWTH if revives and now.tau else 1
        elif gap * squared_norm(shrinkage) > _BALANCE**2 * drift * size:
            rho *= 2
        elif _BALANCE**2 * gap * squared_norm(shrinkage) < drift * size:
            rho /= 2
        rho = min(max(rho, _LEAST_RHO), _MOST_RHO)
        return _Iterate(x, zs, subgradients, rho, tau, value, math.sqrt(gap + drift))
