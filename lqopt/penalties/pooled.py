"""Shrinkage of block spectra by the energy around each coefficient."""

from numbers import Real
from typing import Any

import numpy as np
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
    pooling : float or array_like
        The weight of each neighbouring frequency along u and along v, from 0 to 1/3. Or a square
        matrix over a block's flattened [u, v], whose row i weights the energies that make up the
        pooled energy at i. The fused step's time grows with the most nonzeros in a row.

    Notes
    -----
    A coefficient with pooled energy E is multiplied by max(0, 1 − 2τσ/E). That has the threshold of
    the ℓ0 penalty, σ times the number of nonzeros, which is the value reported. It is not an exact
    prox, so no convergence theorem is claimed.
    """

    _weighted, _fused_rule = True, "garrote"
    sigma: float | Array
    coupling: float
    pooling: float | Array

    def __init__(
        self, sigma: ArrayLike = 1.0, *, coupling: float = 1.0, pooling: ArrayLike = 0.1
    ) -> None:
        if not isinstance(coupling, Real) or not 0 <= float(coupling) <= 1:
            raise ValueError(f"coupling must be a number from 0 to 1, not {coupling!r}")
        self.sigma, self.coupling = checked_weights(sigma), float(coupling)
        self.pooling = _checked_pooling(pooling)

    def threshold(self, tau: float) -> float | Array:
        """Return the root of the pooled energy up to which the prox is zero, for each weight."""
        return np.sqrt(2 * checked_step(tau) * self.sigma)

    def __call__(self, x: ArrayLike) -> float:
        values = as_inexact(x, "x")
        return float(spread(np.asarray(self.sigma), values.shape, "sigma")[values != 0].sum())

    def prox(self, x: ArrayLike, tau: float, **kwargs: Any) -> Array:
        """Return the shrunk `x`, indexed [block row, block column, u, v] and perhaps by channel."""
        values = as_inexact(x, "x")
        pools = self._pools(values.shape)
        energy = np.abs(values) ** 2
        if values.ndim == 5:
            energy += self.coupling * (energy.sum(axis=4, keepdims=True) - energy)
        spectra = energy.reshape(*values.shape[:2], len(pools), -1)
        pooled = np.tensordot(spectra, pools.astype(energy.dtype), (2, 1))
        energy = pooled.swapaxes(2, 3).reshape(values.shape)
        limit = spread(np.asarray(self.threshold(tau) ** 2, energy.dtype), values.shape, "sigma")
        lost = np.divide(limit, energy, out=np.ones_like(energy), where=energy > limit)
        return values * (1 - lost)

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        self._pools(shape)
        spread(np.asarray(self.sigma), shape, "sigma")
        return _BoundGarrote(self, shape)

    def _pools(self, shape: tuple[int, ...]) -> Array:
        """Return `pooling` as a matrix, for coefficients of this shape."""
        if len(shape) not in (4, 5):
            raise ValueError(
                "PooledGarrote needs coefficients indexed [block row, block column, u, v] "
                f"and perhaps by channel, not of shape {shape}"
            )
        if isinstance(self.pooling, float):
            return np.kron(*(_smoothing(length, self.pooling) for length in shape[2:4]))
        if len(self.pooling) != shape[2] * shape[3]:
            raise ValueError(
                f"pooling has shape {self.pooling.shape}, but a block has {shape[2]}×{shape[3]} "
                "frequencies"
            )
        return self.pooling


class _BoundGarrote(BoundPenalty):
    def step_for(self, threshold: float) -> float:
        weights = np.asarray(self.penalty.sigma)
        return threshold**2 / (2 * float(weights.mean())) if weights.any() else np.inf


def _smoothing(length: int, side: float) -> Array:
    neighbours = side * (np.eye(length, k=1) + np.eye(length, k=-1))
    return neighbours + np.diag(1 - neighbours.sum(axis=1))


def _checked_pooling(pooling: ArrayLike) -> float | Array:
    weights = np.array(pooling, float)
    if weights.ndim == 0 and 0 <= weights <= 1 / 3:
        return float(weights)
    square = weights.ndim == 2 and weights.shape[0] == weights.shape[1]
    if not (square and np.isfinite(weights).all() and (weights >= 0).all()):
        raise ValueError(
            "pooling must be a number from 0 to 1/3, or a square matrix of finite weights that "
            f"are not negative, not {pooling!r}"
        )
    return weights
