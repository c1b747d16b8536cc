"""A penalty that keeps rebuilt peaks clear of the level at which they were clipped."""

from typing import Any

import numpy as np

from lqopt import Penalty
from lqopt.arrays import Array


class LogBarrier(Penalty):
    """−σ Σ log(sign·x) over the entries that have a sign. The `free` ones cost nothing.

    All others are zero. A bare constraint leaves an uncertain sample on its bound, although the
    truth is always beyond it. The barrier moves it towards the mean of what it may be.
    """

    convex = exact = True

    def __init__(self, signs: Array, free: Array, sigma: float) -> None:
        self.bounded, self.free = np.flatnonzero(signs), np.flatnonzero(free & (signs == 0))
        self.signs, self.sigma = signs[self.bounded].astype(np.float32), sigma

    def __call__(self, x: Array) -> float:
        sizes = np.maximum(self.signs * x[self.bounded], np.finfo(np.float32).tiny)
        return -self.sigma * float(np.log(sizes).sum())

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Return the positive root of z² − xz = τσ, on the side of each sign."""
        out, values = np.zeros_like(x), x[self.bounded]
        out[self.free] = x[self.free]
        out[self.bounded] = (values + self.signs * np.sqrt(values**2 + 4 * tau * self.sigma)) / 2
        return out
