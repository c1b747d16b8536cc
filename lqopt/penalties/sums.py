"""Sums of penalties, as ``penalty + other`` makes them."""

import numpy as np
import pyproximal

from lqopt.arrays import Array
from lqopt.penalties.base import BoundOnCall, BoundPenalty, Penalty, describe, spread
from lqopt.penalties.foreign import bind_penalty
from lqopt.penalties.scaled import scaled
from lqopt.penalties.separable import SeparablePenalty
from lqopt.penalties.splitting import BoundSplits

_GRID, _ZOOMS = 33, 9  # Each zoom narrows the search sixteenfold.


class Sum(BoundOnCall):
    """The sum of the penalties in `parts`.

    A separable penalty within a `pyproximal.Box` has an exact prox. That of any other sum is found
    by an inner iteration.
    """

    def __init__(self, *parts: pyproximal.ProxOperator) -> None:
        self.parts: tuple[pyproximal.ProxOperator, ...] = tuple(
            leaf for part in parts for leaf in (part.parts if isinstance(part, Sum) else [part])
        )
        _, inside, others = self._sorted()
        self.convex = all(_is_convex(part) for part in self.parts)
        self.exact = inside is not None and not others and inside.exact

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        box, inside, others = self._sorted()
        if box is not None and dtype.kind == "c":
            raise ValueError("complex coefficients cannot be kept in a Box")
        bound = [bind_penalty(part, shape, dtype, channels) for part in others]
        if inside is not None:
            bound.append(_BoundBoxed(Sum(inside, box) if others else self, inside, box, shape))
        if len(bound) == 1:
            return bound[0]
        splits = [split for part in bound for split in part.splits]
        return BoundSplits(self, shape, dtype, channels, splits)

    def _sorted(self) -> tuple[pyproximal.Box | None, SeparablePenalty | None, list]:
        """Return a box, a separable penalty that can go inside it, and the parts that are left."""
        box = next((part for part in self.parts if type(part) is pyproximal.Box), None)
        inside = box and next((p for p in self.parts if isinstance(p, SeparablePenalty)), None)
        others = list(self.parts)
        if inside is not None:
            others.remove(box)
            others.remove(inside)
        return box, inside, others

    def _times(self, factor: float) -> Penalty:
        return Sum(*(p if type(p) is pyproximal.Box else scaled(p, factor) for p in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(describe, self.parts))


class _BoundBoxed(BoundPenalty):
    """A separable penalty between a lower and an upper limit for each entry."""

    constrained = True

    def __init__(
        self, penalty: Sum, inside: SeparablePenalty, box: pyproximal.Box, shape: tuple[int, ...]
    ) -> None:
        super().__init__(penalty, shape)
        self.inside = inside
        self.lower, self.upper, self.weights = (
            spread(np.asarray(values, float), shape, what)
            for values, what in (
                (box.lower, "lower"),
                (box.upper, "upper"),
                (inside.sigma, "sigma"),
            )
        )
        if (self.lower > self.upper).any():
            raise ValueError("the Box is empty: its lower limit lies above its upper one")

    def value(self, x: Array) -> float:
        x = x.reshape(self.shape)
        within = (x >= self.lower.astype(x.dtype)) & (x <= self.upper.astype(x.dtype))
        return self.inside(x) if within.all() else np.inf

    def prox(self, x: Array, tau: float, out: Array) -> float:
        x = x.reshape(self.shape)
        free = self.inside.prox(x, tau)
        z = np.clip(free, self.lower, self.upper)
        if not self.convex:
            # The minimiser lies between 0 and x. If the best such point is outside the box, another
            # local minimum may be inside it.
            near, far = (np.clip(end, self.lower, self.upper) for end in (0, x))
            open_ = (z != free) & (near != far)
            sizes = (np.abs(values[open_]) for values in (x, near, far))
            z[open_] = np.copysign(self._least(tau * self.weights[open_], *sizes), x[open_])
        out[...] = z.reshape(out.shape)
        return self.inside(z)

    def _least(self, tau: Array, t: Array, near: Array, far: Array) -> Array:
        """Return the z from `near` to `far` that minimises τ·φ(z) + (z − t)²/2."""

        def best(rivals: Array) -> Array:
            costs = tau * self.inside.value(rivals) + (rivals - t) ** 2 / 2
            return np.take_along_axis(rivals, costs.argmin(axis=0)[None], 0)[0]

        low, high = near, far
        for _ in range(_ZOOMS):
            z, spacing = best(np.linspace(low, high, _GRID)[1:-1]), (high - low) / (_GRID - 1)
            low, high = z - spacing, z + spacing
            low, high = np.maximum(low, near), np.minimum(high, far)
        return best(np.stack([near, far, z]))

    def step_for(self, threshold: float) -> float | None:
        return self.inside.bind(self.shape, np.dtype(float)).step_for(threshold)


def _is_convex(penalty: pyproximal.ProxOperator) -> bool:
    return type(penalty) in (pyproximal.Box, pyproximal.L1) or getattr(penalty, "convex", False)
