"""Shrinkage of each coefficient by the energy of its neighbours."""

from numbers import Real
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact
from lqopt.penalties.base import BoundPenalty, Penalty, checked_step


class NeighbourhoodShrinkage(Penalty):
    """Social sparsity: keeps a weak coefficient among strong ones, and drops an isolated one.

    Parameters
    ----------
    *weights : array_like
        The neighbourhood along each leading axis of the coefficients: an odd number of weights,
        centred on the coefficient itself and scaled to sum to one. For an `STFT` these are time
        and frequency. Further axes, such as channels, are kept apart.
    sigma : float
        The weight of the penalty.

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

    exact = False

    def __init__(self, *weights: ArrayLike, sigma: float = 1.0) -> None:
        if not weights:
            raise ValueError("give the weights of a neighbourhood, such as [1, 2, 1]")
        if not isinstance(sigma, Real) or not 0 < float(sigma) < np.inf:
            raise ValueError(f"sigma must be a positive finite number, not {sigma!r}")
        self.weights = tuple(map(_normalised, weights))
        self.sigma = float(sigma)

    def threshold(self, tau: float) -> float:
        """Return the root of the neighbourhood's energy up to which the prox is zero."""
        return float(np.sqrt(2 * checked_step(tau) * self.sigma))

    def __call__(self, x: ArrayLike) -> float:
        return self.sigma * np.count_nonzero(x)

    def prox(self, x: ArrayLike, tau: float, **kwargs: Any) -> Array:
        """Return the shrunk `x`, as a new array."""
        values = as_inexact(x, "x")
        self._check_axes(values.shape)
        energy = (np.abs(values) / self.threshold(tau)) ** 2
        for axis, weights in enumerate(self.weights):
            energy = scipy.ndimage.correlate1d(energy, weights, axis, mode="constant")
        return values * (1 - 1 / np.maximum(energy, 1))

    def bind(self, shape: tuple[int, ...], dtype: np.dtype) -> BoundPenalty:
        self._check_axes(shape)
        return _BoundShrinkage(self, shape)

    def _check_axes(self, shape: tuple[int, ...]) -> None:
        if len(shape) < len(self.weights):
            raise ValueError(
                f"the neighbourhood has {len(self.weights)} axes, "
                f"but the coefficients have shape {shape}"
            )

    def __repr__(self) -> str:
        size = "×".join(str(len(weights)) for weights in self.weights)
        return f"NeighbourhoodShrinkage(<{size} weights>, sigma={self.sigma!r})"


class _BoundShrinkage(BoundPenalty):
    def step_for(self, threshold: float) -> float:
        return threshold**2 / (2 * self.penalty.sigma)


def _normalised(values: ArrayLike) -> Array:
    weights = np.asarray(values, float)
    if weights.ndim != 1 or weights.size % 2 == 0:
        raise ValueError(f"each axis needs an odd number of weights, not {values!r}")
    if not ((weights >= 0).all() and 0 < weights.sum() < np.inf):
        raise ValueError(f"weights must be finite, not negative and not all zero: {values!r}")
    return weights / weights.sum()
