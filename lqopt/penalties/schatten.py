"""The Schatten penalty, which asks for a matrix of low rank."""

import math
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact
from lqopt.penalties.base import BoundPenalty, Penalty, checked_step
from lqopt.penalties.lq import Lq


class Schatten(Penalty):
    """The penalty σ·Σsᵢ^q of a matrix's singular values, for robust PCA and matrix completion.

    Parameters
    ----------
    q : float
        The exponent, from 0 (the rank) through 1 (the nuclear norm) to 2.
    sigma : float
        The weight.

    Notes
    -----
    Coefficients with more than two axes are a matrix whose columns run along the last axis, so a
    video shaped (height, width, frames) has one column for each frame. The prox applies that of
    `Lq` to the singular values, which gives the global minimiser.

    Examples
    --------
    >>> Schatten(0).prox(np.diag([3.0, 1.0]), 1.0)
    array([[3., 0.],
           [0., 0.]])
    """

    exact = _weighted = True

    def __init__(self, q: float, sigma: float = 1.0) -> None:
        if np.ndim(sigma):
            raise ValueError("Schatten takes one weight for all singular values, not an array")
        scalar = Lq(q, sigma)
        self.q, self.sigma = scalar.q, scalar.sigma

    @property
    def convex(self) -> bool:  # type: ignore[override]
        """Whether q ≥ 1."""
        return self.q >= 1

    def __call__(self, x: ArrayLike) -> float:
        matrix = _as_matrix(as_inexact(x, "x"))
        values = scipy.linalg.svdvals(matrix)
        rounding = np.finfo(values.dtype).eps * max(matrix.shape) * values[0]
        return Lq(self.q, self.sigma)(values[values > rounding])

    def prox(self, x: ArrayLike, tau: float, **kwargs: Any) -> Array:
        """Return the global minimiser of τ·penalty(z) + ‖z − x‖²/2, as a new array."""
        return self.prox_and_value(as_inexact(x, "x"), tau)[0]

    def prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        """Return the prox of `x` and the penalty there, from one decomposition."""
        if not np.isfinite(x).all():
            return x.copy(), math.nan
        left, values, right = np.linalg.svd(_as_matrix(x), full_matrices=False)
        values, cost = Lq(self.q, self.sigma).prox_and_value(values, checked_step(tau))  # type: ignore[arg-type]
        rank = np.count_nonzero(values)
        return ((left[:, :rank] * values[:rank]) @ right[:rank]).reshape(x.shape), cost

    def bind(
        self, shape: tuple[int, ...], dtype: np.dtype, channels: int | None = None
    ) -> BoundPenalty:
        _as_matrix(np.broadcast_to(0, shape))
        return _BoundSchatten(self, shape)


class _BoundSchatten(BoundPenalty):
    constrained = False

    def step_for(self, threshold: float) -> float:
        """Entries of this size give singular values that are larger by the root of a side."""
        side = max(math.prod(self.shape[:-1]), self.shape[-1])
        unit = Lq(min(self.penalty.q, 1)).threshold(1.0)
        step = float(threshold * math.sqrt(side) / unit) ** (2 - self.penalty.q)
        return step / self.penalty.sigma if self.penalty.sigma else math.inf


def _as_matrix(x: Array) -> Array:
    if x.ndim < 2:
        raise ValueError(
            f"Schatten needs a matrix, but the coefficients have shape {x.shape}; give the "
            "operator two axes, as Identity((rows, columns)) has"
        )
    return x.reshape(-1, x.shape[-1])
