"""The harmonics of a wandering fundamental, and their slowly changing complex amplitudes."""

import math
from collections.abc import Iterator

import numpy as np

from lqopt.arrays import Array

_SPACING = 0.04  # Seconds between knots, at least: amplitudes may change at up to about 8 Hz.
_ORDER = 4  # Cubic B-splines, whose spectrum has fourfold zeros at the other harmonics.
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
#: Knots at each end that reach beyond the sound, and so do not keep the harmonics apart.
EDGE = _ORDER


class Harmonics:
    """Moves between sound and the amplitudes of harmonics at evenly spaced knots.

    Harmonic k is the real part of its amplitude times exp(ik(2π·frequency·t + wander(t))).
    Amplitudes are indexed [knot, harmonic], and `wander` is in radians at each knot.
    """

    def __init__(self, length: int, rate: float, frequency: float) -> None:
        self.length, self.step = length, frequency / rate
        self.hop = round(max(math.ceil(_SPACING * frequency), 2) / self.step)
        self.spacing = self.hop / rate
        self.hops = -(-length // self.hop)
        self.knots = self.hops + _ORDER - 1
        self.weights = _SPLINE @ (np.arange(self.hop) / self.hop) ** np.arange(_ORDER)[:, None]

    def measure(self, samples: Array, wander: Array, orders: Array) -> Array:
        """Return the amplitudes of the harmonics `orders`, each a mean around its knot."""
        rows = np.zeros((self.hops, self.hop), np.float32)
        rows.ravel()[: self.length] = samples
        weights = (2 / self.hop * self.weights.T).astype(np.complex64)
        amplitudes = np.zeros((self.knots, len(orders)), complex)
        for column, carrier in zip(amplitudes.T, self._carriers(wander, orders), strict=True):
            for shift, part in enumerate(((rows * carrier) @ weights).T):
                column[shift : shift + self.hops] += part
        return amplitudes.conj()

    def sound(self, amplitudes: Array, wander: Array, orders: Array) -> Array:
        """Return the sum of the harmonics `orders`."""
        total = np.zeros((self.hops, self.hop), np.complex64)
        for column, carrier in zip(amplitudes.T, self._carriers(wander, orders), strict=True):
            total += self._between_knots(column.astype(np.complex64)) * carrier
        return total.real.ravel()[: self.length]

    def _between_knots(self, values: Array) -> Array:
        near = np.lib.stride_tricks.sliding_window_view(values, _ORDER).copy()
        return near @ self.weights.astype(values.dtype)

    def _carriers(self, wander: Array, orders: Array) -> Iterator[Array]:
        """Yield the carrier of each order in turn, indexed [hop, sample], in the same array."""
        turns = self._between_knots(wander / (2 * np.pi))
        turns += self.step * np.arange(turns.size).reshape(turns.shape)
        angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        first = np.cos(angles) + np.complex64(1j) * np.sin(angles)
        carrier = np.ones_like(first)
        for order in range(1, max(orders) + 1):
            carrier *= first
            if order in orders:
                yield carrier
