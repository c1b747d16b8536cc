"""The harmonics of a wandering fundamental, and their slowly changing complex amplitudes."""

import math

import numpy as np
import scipy.fft

from lqopt.arrays import Array

_SPACING = 0.04  # Seconds between knots, at least: amplitudes may change at up to about 8 Hz.
_ORDER = 4  # Cubic B-splines, whose spectrum has fourfold zeros at the other harmonics.
_SPLINE = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
#: Knots at each end that reach beyond the sound, and so do not keep the harmonics apart.
EDGE = _ORDER
_OVERSAMPLING = 16  # Entries of a wavetable for each cycle of its highest harmonic, at least.
_SMALLEST_TABLE = 2048


class Harmonics:
    """Moves between sound and the amplitudes of harmonics at evenly spaced knots.

    Harmonic k is the real part of its amplitude times exp(ik(2π·frequency·t + wander(t))).
    Amplitudes are indexed [knot, harmonic], and `wander` is in radians at each knot. The harmonics
    of a knot make one wavetable, so hundreds of them cost little more than one.
    """

    def __init__(self, length: int, rate: float, frequency: float) -> None:
        self.length, self.step = length, frequency / rate
        self.hop = round(max(math.ceil(_SPACING * frequency), 2) / self.step)
        self.spacing = self.hop / rate
        self.hops = -(-length // self.hop)
        self.knots = self.hops + _ORDER - 1
        self.weights = _SPLINE @ (np.arange(self.hop) / self.hop) ** np.arange(_ORDER)[:, None]

    def measure(self, samples: Array, wander: Array, count: int) -> Array:
        """Return the amplitudes of the first `count` harmonics, each a mean around its knot."""
        size, entries, shares = self._places(wander, count)
        rows = np.pad(samples, (0, entries.size - self.length)).reshape(entries.shape)
        tables, places = np.zeros((self.knots, size), np.float32), entries.ravel()
        following = places - (places & (size - 1)) + ((places + 1) & (size - 1))
        for where, part in ((places, rows * (1 - shares)), (following, rows * shares)):
            for shift, weights in enumerate(self.weights):
                values = np.multiply(part, weights, dtype=np.float32)
                np.add.at(tables[shift:].ravel(), where, values.ravel())
        spectra = scipy.fft.rfft(tables)[:, 1 : count + 1]
        return 2 / self.hop * spectra / _droop(size, count)

    def sound(self, amplitudes: Array, wander: Array) -> Array:
        """Return the sum of the harmonics."""
        count = amplitudes.shape[1]
        size, entries, shares = self._places(wander, count)
        spectra = np.pad(amplitudes * size / 2 / _droop(size, count), ((0, 0), (1, 0)))
        tables = scipy.fft.irfft(spectra.astype(np.complex64), size)
        slopes, total = np.roll(tables, -1, axis=1) - tables, np.zeros(entries.shape)
        for shift, weights in enumerate(self.weights):
            total += weights * (
                tables[shift:].take(entries) + shares * slopes[shift:].take(entries)
            )
        return total.ravel()[: self.length]

    def _places(self, wander: Array, count: int) -> tuple[int, Array, Array]:
        """Return the size of the tables, and each sample's entry in them and distance past it."""
        size = max(1 << math.ceil(math.log2(_OVERSAMPLING * count)), _SMALLEST_TABLE)
        near = np.lib.stride_tricks.sliding_window_view(wander / (2 * np.pi), _ORDER)
        turns = near @ self.weights
        turns += self.step * np.arange(turns.size).reshape(turns.shape)
        whole = np.floor(size * turns)
        entries = (whole.astype(int) & (size - 1)) + size * np.arange(self.hops)[:, None]
        return size, entries, (size * turns - whole).astype(np.float32)


def _droop(size: int, count: int) -> Array:
    """Return what linear interpolation in a table leaves of each harmonic."""
    return np.sinc(np.arange(1, count + 1) / size) ** 2
