"""The loops around a short-time Fourier transform: cutting, shrinking and adding up frames."""

import numpy as np

from lqopt.arrays import Array
from lqopt.kernels.jit import kernel


@kernel
def cut_frames(signal: Array, taper: Array, first: int, hop: int, frames: Array) -> None:
    """Fill ``frames[t]`` with the tapered samples from ``first + t * hop`` on, or zeros outside."""
    for t in range(len(frames)):
        start = first + t * hop
        low, high = max(-start, 0), min(len(signal) - start, len(taper))
        if high - low < len(taper):
            frames[t] = 0
        source, weights, frame = signal[start + low :], taper[low:high], frames[t, low:]
        for i in range(len(weights)):
            frame[i] = source[i] * weights[i]


@kernel
def add_frames(frames: Array, taper: Array, first: int, hop: int, signal: Array) -> None:
    """Add the adjoint of `cut_frames` to `signal`."""
    for t in range(len(frames)):
        start = first + t * hop
        low, high = max(-start, 0), min(len(signal) - start, len(taper))
        target, weights, frame = signal[start + low :], taper[low:high], frames[t, low:]
        for i in range(len(weights)):
            target[i] += frame[i] * weights[i]


@kernel
def _accumulate(total: Array, weight: float, values: Array) -> None:
    for i in range(len(total)):
        total[i] += weight * values[i]


@kernel
def shrink_spectra(
    spectra: Array, start: int, stop: int, gains: Array, times: Array, bins: Array, limit: float
) -> tuple[int, float]:
    """Multiply frames `start` to `stop` by max(0, 1 − limit/E); return their nonzeros and energy.

    A row of `spectra` holds real and imaginary parts by turns. E is their squared magnitude times
    `gains`, averaged with the weights `times` over frames and `bins` over frequencies.
    """
    real = spectra.dtype.type
    size, reach, side = len(gains), len(times) // 2, len(bins) // 2
    ring = np.zeros((len(times), size), spectra.dtype)  # The energies of the latest frames.
    padded, pooled = np.zeros(size + 2 * side, spectra.dtype), np.empty(size, spectra.dtype)
    limit, nonzeros, total = real(limit), 0, 0.0
    for t in range(start - 2 * reach, stop):
        energy = ring[(t + reach) % len(times)]
        if 0 <= t + reach < len(spectra):
            row = spectra[t + reach]
            for k in range(size):
                energy[k] = gains[k] * (row[2 * k] ** 2 + row[2 * k + 1] ** 2)
        else:
            energy[:] = 0
        if t < start:
            continue
        padded[:], pooled[:] = 0, 0
        for j in range(len(times)):
            _accumulate(padded[side : side + size], times[j], ring[(t - reach + j) % len(times)])
        for j in range(len(bins)):
            _accumulate(pooled, bins[j], padded[j:])
        row, energy, kept, count = spectra[t], ring[t % len(times)], real(0), np.int32(0)
        for k in range(size):
            factor = real(1) - limit / max(pooled[k], limit)
            row[2 * k] *= factor
            row[2 * k + 1] *= factor
            kept += factor * factor * energy[k]
            count += np.int32(factor * energy[k] > 0)
        nonzeros, total = nonzeros + count, total + kept
    return nonzeros, total
