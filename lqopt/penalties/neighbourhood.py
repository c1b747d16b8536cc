"""Shrinkage of each coefficient by the energy of its neighbours."""

from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact
from lqopt.penalties.base import BoundPenalty, Penalty, checked_step, checked_weights


class NeighbourhoodShrinkage(Penalty):
    """Social sparsity: keeps a weak coefficient among strong ones, and drops an isolated one.

    Parameters
    ----------
    *weights : array_like
        The neighbourhood along each leading axis of the coefficients: an odd number of weights,
        centred on the coefficient itself and scaled to sum to one. For an `STFT` these are time
        and frequency. Further axes, such as channels, are kept apart.
    sigma : float or array_like
        The weight of the penalty, or one for each index along the last of those axes.

    Notes
    -----
    A coefficient is multiplied by max(0, 1 − 2τσ/E), where E is the weighted mean of the squared
    magnitudes around it, taken as zero beyond the borders. That has the threshold of the ℓ0
    penalty, σ times the number of nonzeros, which is the value reported. It is not an exact prox,
    so no convergence theorem is claimed.

    Examples
    --------
    >>> NeighbourhoodShrinkage([1, 1, 1]).prox([2.0, 0.0, 0.0, 4.0, 1.0, 4.0], 1.0).round(2)
    array([0.  , 0.  , 0.  , 2.59, 0.82, 2.59])
    """

    _weighted, _fused_rule = True, "neighbourhood"

    def __init__(self, *weights: ArrayLike, sigma: ArrayLike = 1.0) -> None:
        if not weights:
            raise ValueError("give the weights of a neighbourhood, such as [1, 2, 1]")
        self.weights = tuple(map(_normalised, weights))
        self.sigma = checked_weights(sigma)
        if np.ndim(self.sigma) > 1 or not np.all(self.sigma):
            raise ValueError(f"sigma must be a positive number or a row of them, not {sigma!r}")

    def __call__(self, x: ArrayLike) -> float:
        values = np.asarray(x)
        return float(np.sum(self._sigma_for(values.shape) * (values != 0)))

    def prox(self, x: ArrayLike, tau: float, **kwargs: Any) -> Array:
        """Return the shrunk `x`, as a new array."""
        values = as_inexact(x, "x")
        limit = 2 * checked_step(tau) * self._sigma_for(values.shape)
        energy = np.square(np.abs(values), dtype=float)
        for axis, weights in enumerate(self.weights):
            energy = scipy.ndimage.correlate1d(energy, weights, axis, mode="constant")
        return values * (1 - limit / np.maximum(energy, limit)).astype(values.real.dtype)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        self._sigma_for(shape)
        return _BoundShrinkage(self, shape)

    def _sigma_for(self, shape: tuple[int, ...]) -> Array:
        """Return `sigma` so that it broadcasts to coefficients of `shape`, which must fit."""
        axes = len(self.weights)
        if len(shape) < axes:
            raise ValueError(
                f"the neighbourhood has {axes} axes, but the coefficients have shape {shape}"
            )
        if np.size(self.sigma) not in (1, shape[axes - 1]):
            raise ValueError(
                f"sigma has {np.size(self.sigma)} weights, but axis {axes - 1} of the "
                f"coefficients has {shape[axes - 1]} entries"
            )
        return np.reshape(self.sigma, (-1,) + (1,) * (len(shape) - axes))

    def __repr__(self) -> str:
        size = "×".join(str(len(weights)) for weights in self.weights)
        sigma = f"<array {np.shape(self.sigma)}>" if np.ndim(self.sigma) else repr(self.sigma)
        return f"NeighbourhoodShrinkage(<{size} weights>, sigma={sigma})"


class _BoundShrinkage(BoundPenalty):
    def step_for(self, threshold: float) -> float:
        return threshold**2 / (2 * float(np.median(self.penalty.sigma)))


def _normalised(values: ArrayLike) -> Array:
    weights = np.asarray(values, float)
    if weights.ndim != 1 or weights.size % 2 == 0:
        raise ValueError(f"each axis needs an odd number of weights, not {values!r}")
    if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise ValueError(f"weights must be finite, not negative and not all zero: {values!r}")
    return weights / weights.sum()
