"""PyProximal's own penalties, and anyone else's, made ready for a solver."""

import numpy as np
import pyproximal

from lqopt.arrays import Array
from lqopt.penalties.base import BoundPenalty, Penalty

_CONVEX = {
    *("AffineSet", "Box", "Euclidean", "EuclideanBall", "HalfSpace", "Huber", "HuberCircular"),
    *("L1", "L1Ball", "L2", "L21", "L21_plus_L1", "Nuclear", "NuclearBall", "Simplex", "TV"),
}
# L0 thresholds at τσ rather than √(2τσ). SCAD and Log1 miss the global minimiser at large τ.
# TV stops an inner iteration early, and RED is a denoiser.
_INEXACT = {"L0", "SCAD", "Log1", "TV", "RED"}


def bind_penalty(
    penalty: pyproximal.ProxOperator,
    shape: tuple[int, ...],
    dtype: np.dtype,
    channels: int | None = None,
) -> BoundPenalty:
    """Prepare any penalty for coefficients of this shape and dtype."""
    if isinstance(penalty, Penalty):
        return penalty.bind(shape, dtype)
    return _BoundForeign(penalty, shape, channels)


class _BoundForeign(BoundPenalty):
    """Hands the penalty flat arrays, which is all that PyProximal promises to take."""

    def __init__(
        self, penalty: pyproximal.ProxOperator, shape: tuple[int, ...], channels: int | None
    ) -> None:
        super().__init__(penalty, shape)
        if type(penalty).__module__.startswith("pyproximal."):
            self.convex = type(penalty).__name__ in _CONVEX
            self.exact = type(penalty).__name__ not in _INEXACT
        # L21 groups channel first, and the coefficients are stored channel last.
        self.transposed = isinstance(penalty, pyproximal.L21) and penalty.ndim == channels

    def value(self, x: Array) -> float:
        value = self.penalty(self._flat(x))
        if isinstance(value, bool | np.bool_):  # An indicator says whether x is feasible.
            return 0.0 if value else np.inf
        return float(np.real(value))

    def prox(self, x: Array, tau: float, out: Array) -> float:
        target = out.T if self.transposed else out
        target[...] = np.reshape(self.penalty.prox(self._flat(x), tau), target.shape)
        value = self.value(out)
        # A projection is feasible, even if rounding makes the indicator's own test fail.
        return 0.0 if value == np.inf else value

    def _flat(self, x: Array) -> Array:
        return (x.T if self.transposed else x).ravel()
