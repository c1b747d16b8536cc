"""The penalty of clicks: bursts of noise, each with an envelope of its own."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.ndimage import gaussian_filter1d

from lqopt import Penalty
from lqopt.arrays import Array

_SHARPEST = 0.45  # Samples over which the envelope of a white burst is smoothed.
_DULLER = 3  # How many times less its steps may hold than its colour predicts.
_TINY = 1e-14


class BurstShrinkage(Penalty):
    """An empirical Wiener filter for bursts on a `support`. The `free` entries cost nothing.

    A burst is taken to be its envelope times first-order autoregressive noise, with correlation
    `colour` from each entry to the next. The envelope is read off the input, smoothed over up to
    `width` entries. So a burst can ring or have a tail, and shrinks to nothing where it is not
    needed. That is no true prox. The value is the number of nonzeros on the support.
    """

    exact = False

    def __init__(
        self, support: Array, free: Array, colour: float, width: float, sigma: float
    ) -> None:
        self.places, self.free = np.flatnonzero(support), np.flatnonzero(free)
        self.colour, self.width, self.sigma = colour, width, sigma

    def __call__(self, x: Array) -> float:
        return self.sigma * np.count_nonzero(x[self.places])

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        """Solve (I + τσ·C⁻¹)z = x, where the covariance C has a tridiagonal inverse."""
        out, values, colour = np.zeros_like(x), x[self.places].astype(float), self.colour
        # What is much smoother than a burst of this colour would be is music.
        steps = np.diff(values, prepend=0, append=0) ** 2
        powers = np.minimum(values**2, _DULLER * (steps[1:] + steps[:-1]) / (4 - 4 * colour))
        sharp, smooth = (gaussian_filter1d(powers, w) for w in (_SHARPEST, self.width))
        innovation = (sharp + colour**2 * (smooth - sharp) + _TINY) * (1 - colour**2)
        root = np.sqrt(tau * self.sigma / innovation)
        bands = [np.append(0, -colour * root[1:] * root[:-1]), 1 + (1 + colour**2) * root**2]
        out[self.free] = x[self.free]
        out[self.places] = scipy.linalg.solveh_banded(bands[-len(values) :], values)
        return out
