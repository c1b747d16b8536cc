"""What the neighbours predict for each sample, and how far a clean one strays from that.

Arrays here are float32 planes of levels, shaped (C, H, W).
"""

from typing import NamedTuple

import numpy as np

from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array
from lqopt.imaging.damage.filters import DIRECTIONS, along

# Variances of rounding and fine grain, which even the flattest picture is allowed.
LEAST_OWN, LEAST_SHARED = 1.0, 0.3
WINDOW = np.hanning(9)[1:-1]


class Spread(NamedTuple):
    """Local variances, (H, W): of each channel's own residual, and of the one that all share."""

    own: Array
    shared: Array

    @classmethod
    def of(cls, residuals: Array, trust: Array) -> "Spread":
        """Measure them around each pixel, but not at it, weighting samples by their `trust`."""
        total = _mean_around((trust * np.square(residuals)).sum(axis=0), trust.sum(axis=0))
        if len(residuals) == 1:
            return cls(total + np.float32(LEAST_OWN + LEAST_SHARED), np.zeros_like(total))
        both = trust * np.roll(trust, 1, axis=0)
        steps = np.square(residuals - np.roll(residuals, 1, axis=0))
        own = _mean_around((both * steps).sum(axis=0), 2 * both.sum(axis=0))
        return cls(own + LEAST_OWN, np.maximum(total - own, 0) + LEAST_SHARED)

    @property
    def deviation(self) -> Array:
        return np.sqrt(self.own + self.shared)

    def from_other_channels(self, residuals: Array, trust: Array) -> Array:
        """Return the residual that each sample should have, given those of its pixel's others."""
        trusted = trust * residuals
        others = trust.sum(axis=0) - trust
        return (trusted.sum(axis=0) - trusted) / (others + self.own / (self.shared + 1e-6))


def _mean_around(totals: Array, weights: Array) -> Array:
    both = np.stack([totals, weights])
    sums = np.maximum(smooth(both, WINDOW) - np.float32(0.99) * both, 0)
    return sums[0] / (sums[1] + np.float32(1e-12))


def from_neighbours(planes: Array) -> Array:
    """Return the mean of the four samples next to each."""
    (left, _, right), (above, _, below) = (along(planes, step) for step in DIRECTIONS[:2])
    return (left + right + above + below) / 4


def along_edges(planes: Array) -> Array:
    """Predict each sample from pairs of neighbours, favouring the direction that serves nearby."""
    total, weights = np.zeros_like(planes), np.zeros_like(planes[0])
    for one, _, other in (along(planes, step) for step in DIRECTIONS):
        middle = (one + other) * np.float32(0.5)
        errors = _energy(planes - middle)
        cost = smooth(errors, np.hanning(7)[1:-1]) - errors + 0.5 * _energy(one - other)
        weight = 1 / np.square(cost + 10 * len(planes))
        total += weight * middle
        weights += weight
    return total / weights


def _energy(planes: Array) -> Array:
    return np.einsum("chw,chw->hw", planes, planes)
