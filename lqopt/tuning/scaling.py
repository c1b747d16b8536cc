"""Any penalty times a number."""

import copy
from typing import Any

import numpy as np
from pyproximal import ProxOperator

from lqopt.arrays import Array
from lqopt.penalties import Confined, SeparablePenalty
from lqopt.penalties.base import BoundPenalty, Penalty
from lqopt.penalties.foreign import bind_penalty
from lqopt.penalties.separable import GroupPenalty


def scaled(penalty: ProxOperator, factor: float, channels: int | None) -> ProxOperator:
    """Return `factor` × `penalty`. One with a weight keeps its class, and so its fast paths."""
    twin = copy.copy(penalty)
    if isinstance(twin, SeparablePenalty):
        twin.sigma = factor * twin.sigma
    elif isinstance(twin, GroupPenalty):
        twin.scalar = scaled(twin.scalar, factor, channels)
    elif isinstance(twin, Confined):
        twin.penalty = twin.penalty and scaled(twin.penalty, factor, None)
    else:
        return Scaled(penalty, factor, channels)
    return twin


class Scaled(Penalty):
    """A multiple of a penalty with no weight of a known meaning: its prox takes longer steps."""

    def __init__(self, penalty: ProxOperator, factor: float, channels: int | None) -> None:
        self.penalty, self.factor, self._channels = penalty, factor, channels

    def __call__(self, x: Array) -> float:
        return self.factor * self.penalty(x)

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Return the prox of the multiple."""
        return self.penalty.prox(x, self.factor * tau, **kwargs)

    def bind(self, shape: tuple[int, ...], dtype: np.dtype) -> BoundPenalty:
        return _BoundScaled(self, bind_penalty(self.penalty, shape, dtype, self._channels))


class _BoundScaled(BoundPenalty):
    def __init__(self, penalty: Scaled, inner: BoundPenalty) -> None:
        super().__init__(penalty, inner.shape)
        self.inner, self.factor = inner, penalty.factor
        self.convex, self.exact = inner.convex, inner.exact

    def value(self, x: Array) -> float:
        return self.factor * self.inner.value(x)

    def prox(self, x: Array, tau: float, out: Array) -> float:
        return self.factor * self.inner.prox(x, self.factor * tau, out)

    def step_for(self, threshold: float) -> float | None:
        step = self.inner.step_for(threshold)
        return None if step is None else step / self.factor
