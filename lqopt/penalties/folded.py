"""Folded concave penalties: like ℓ1 near zero, and flat far from it."""

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.penalties.separable import SeparablePenalty


class MCP(SeparablePenalty):
    """The minimax concave penalty: λt − t²/2γ up to t = γλ, and constant beyond.

    Parameters
    ----------
    level : float
        λ, the slope at zero.
    gamma : float
        γ > 0. Entries beyond γλ are not shrunk.
    sigma : float or array_like
        The weight, or one for each entry.
    """

    exact = True

    def __init__(self, level: float, gamma: float = 3.0, *, sigma: ArrayLike = 1.0) -> None:
        self.level, self.gamma = _above(level, 0, "level"), _above(gamma, 0, "gamma")
        super().__init__(sigma)

    def value(self, t: Array) -> Array:
        """Return the penalty of magnitudes."""
        capped = np.minimum(t, self.gamma * self.level)
        return self.level * capped - capped**2 / (2 * self.gamma)

    def shrink(self, t: Array, tau: float | Array) -> Array:
        """Return firm thresholding for τ < γ, and hard thresholding from there on."""
        gentle = tau < self.gamma
        firm = np.clip((t - tau * self.level) / np.where(gentle, 1 - tau / self.gamma, 1), 0, t)
        hard = np.where(t > self.level * np.sqrt(tau * self.gamma), t, 0)
        return np.where(gentle, firm, hard)


class SCAD(SeparablePenalty):
    """The smoothly clipped absolute deviation: λt up to λ, bending to a constant at aλ.

    Unlike `pyproximal.SCAD`, its prox is the global minimiser for every τ.

    Parameters
    ----------
    level : float
        λ, the slope at zero.
    a : float
        Above 1. Entries beyond aλ are not shrunk.
    sigma : float or array_like
        The weight, or one for each entry.
    """

    exact = True

    def __init__(self, level: float, a: float = 3.7, *, sigma: ArrayLike = 1.0) -> None:
        self.level, self.a = _above(level, 0, "level"), _above(a, 1, "a")
        super().__init__(sigma)

    def value(self, t: Array) -> Array:
        """Return the penalty of magnitudes."""
        capped = np.minimum(t, self.a * self.level)
        return self.level * capped - np.maximum(capped - self.level, 0) ** 2 / (2 * (self.a - 1))

    def shrink(self, t: Array, tau: float | Array) -> Array:
        """Return the best of the minimisers over the penalty's three pieces."""
        knee, top = self.level, self.a * self.level
        # Where the middle piece is concave its minimum is at an end, which the others cover.
        curvature = np.where(tau < self.a - 1, self.a - 1 - tau, 1)
        middle = np.clip(((self.a - 1) * t - tau * top) / curvature, knee, top)
        candidates = np.stack([np.clip(t - tau * knee, 0, knee), middle, np.maximum(t, top)])
        costs = tau * self.value(candidates) + (candidates - t) ** 2 / 2
        return np.choose(costs.argmin(axis=0), candidates)


def _above(value: float, bound: float, what: str) -> float:
    if not bound < value < np.inf:
        raise ValueError(f"{what} must be finite and above {bound}, not {value!r}")
    return float(value)
