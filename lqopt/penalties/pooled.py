"""Shrinkage of block spectra by the energy around each coefficient."""

from numbers import Real
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact
from lqopt.penalties.base import BoundPenalty, Penalty, checked_step, checked_weights, spread


class PooledGarrote(Penalty):
    """Shrinks the coefficients of `BlockDCT` or `BlockFourier` by their pooled energy.

    A weak coefficient is kept when the neighbouring frequencies or the other channels show that
    something is there.

    Parameters
    ----------
    sigma : float or array_like
        The weight, or weights that broadcast against the coefficients, such as one per channel.
    coupling : float
        How much the other channels' energy counts, from 0 (channels apart) to 1 (jointly).
    smoothing : float
        The weight of each neighbouring frequency along u and along v, from 0 to 1/3.

    Notes
    -----
    A coefficient with pooled energy E is multiplied by max(0, 1 − 2τσ/E). That has the threshold of
    the ℓ0 penalty, σ times the number of nonzeros, which is the value reported. It is not an exact
    prox, so no convergence theorem is claimed.
    """

    exact = False

    def __init__(
        self, sigma: ArrayLike = 1.0, *, coupling: float = 1.0, smoothing: float = 0.1
    ) -> None:
        if not isinstance(coupling, Real) or not 0 <= float(coupling) <= 1:
            raise ValueError(f"coupling must be a number from 0 to 1, not {coupling!r}")
        if not isinstance(smoothing, Real) or not 0 <= float(smoothing) <= 1 / 3:
            raise ValueError(f"smoothing must be a number from 0 to 1/3, not {smoothing!r}")
        self.sigma = checked_weights(sigma)
        self.coupling, self.smoothing = float(coupling), float(smoothing)

    def threshold(self, tau: float) -> float | Array:
        """Return the root of the pooled energy up to which the prox is zero, for each weight."""
        return np.sqrt(2 * checked_step(tau) * self.sigma)

    def __call__(self, x: ArrayLike) -> float:
        values = as_inexact(x, "x")
        return float(spread(np.asarray(self.sigma), values.shape, "sigma")[values != 0].sum())

    def prox(self, x: ArrayLike, tau: float, **kwargs: Any) -> Array:
        """Return the shrunk `x`, indexed [block row, block column, u, v] and perhaps by channel."""
        values = as_inexact(x, "x")
        _check_layout(values.shape)
        energy = np.abs(values) ** 2
        if values.ndim == 5:
            energy += self.coupling * (energy.sum(axis=4, keepdims=True) - energy)
        taps = [self.smoothing, 1 - 2 * self.smoothing, self.smoothing]
        for axis in (2, 3):
            energy = scipy.ndimage.convolve1d(energy, taps, axis, mode="nearest")
        limit = spread(np.asarray(self.threshold(tau) ** 2, energy.dtype), values.shape, "sigma")
        lost = np.divide(limit, energy, out=np.ones_like(energy), where=energy > limit)
        return values * (1 - lost)

    def bind(self, shape: tuple[int, ...], dtype: np.dtype) -> BoundPenalty:
        _check_layout(shape)
        spread(np.asarray(self.sigma), shape, "sigma")
        return _BoundGarrote(self, shape)


class _BoundGarrote(BoundPenalty):
    def step_for(self, threshold: float) -> float:
        weights = np.asarray(self.penalty.sigma)
        return threshold**2 / (2 * float(weights.mean())) if weights.any() else np.inf


def _check_layout(shape: tuple[int, ...]) -> None:
    if len(shape) not in (4, 5):
        raise ValueError(
            "PooledGarrote needs coefficients indexed [block row, block column, u, v] "
            f"and perhaps by channel, not of shape {shape}"
        )
