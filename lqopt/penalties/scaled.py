"""Any penalty times a number."""

from typing import Any

import numpy as np
from pyproximal import ProxOperator

from lqopt.arrays import Array
from lqopt.penalties.base import BoundPenalty, Penalty, as_cost, describe
from lqopt.penalties.foreign import bind_penalty


def scaled(penalty: ProxOperator, factor: float) -> Penalty:
    """Return `factor` × `penalty`, for PyProximal's penalties too."""
    return penalty * factor if isinstance(penalty, Penalty) else Scaled(penalty, factor)


class Scaled(Penalty):
    """A multiple of a penalty with no weight of a known meaning: its prox takes longer steps."""

    def __init__(self, penalty: ProxOperator, factor: float) -> None:
        self.penalty, self.factor = penalty, factor
        self.convex = getattr(penalty, "convex", False)
        self.exact = getattr(penalty, "exact", False)

    def __call__(self, x: Array) -> float:
        return self.factor * as_cost(self.penalty(x))

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Return the prox of the multiple."""
        return self.penalty.prox(x, self.factor * tau, **kwargs)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        return _BoundScaled(self, bind_penalty(self.penalty, shape, dtype, channels))

    def _times(self, factor: float) -> Penalty:
        return Scaled(self.penalty, factor * self.factor)

    def __repr__(self) -> str:
        return f"{self.factor!r} * {describe(self.penalty)}"


class _BoundScaled(BoundPenalty):
    def __init__(self, penalty: Scaled, inner: BoundPenalty) -> None:
        super().__init__(penalty, inner.shape)
        self.inner, self.factor = inner, penalty.factor
        self.convex, self.exact, self.heuristic = inner.convex, inner.exact, inner.heuristic

    def for_run(self) -> BoundPenalty:
        inner = self.inner.for_run()
        return self if inner is self.inner else _BoundScaled(self.penalty, inner)

    def value(self, x: Array) -> float:
        return self.factor * self.inner.value(x)

    def prox(self, x: Array, tau: float, out: Array) -> float:
        return self.factor * self.inner.prox(x, self.factor * tau, out)

    def step_for(self, threshold: float) -> float | None:
        step = self.inner.step_for(threshold)
        return None if step is None else step / self.factor
