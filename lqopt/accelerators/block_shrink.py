"""Shrinkage of the spectra of `LANES` blocks at once.

A spectrum is indexed ``[u, channel, v]``, with `pitch` vectors from one u to the next. In a DCT
each entry is a coefficient. In a Fourier transform, even u and v belong to cosines and odd ones to
sines, and their four products make two complex coefficients, one for each diagonal.
"""

from typing import Any, NamedTuple

from lqopt.accelerators.lanes import LANES, routine, scalars, splat, total, vectors, where_positive
from lqopt.accelerators.shrink import shrink_factors
from lqopt.arrays import Array


class Rule(NamedTuple):
    """What is compared with which threshold."""

    scales: Array  # [channel, u, v]: 1/threshold². One channel if all are shrunk by one factor.
    units: Array  # Alike: the penalty of a coefficient whose cost is 1.
    coupling: float  # The share of the other channels' energy that counts toward a channel's.
    neighbours: Array  # [frequency, tap]: the frequencies whose energy counts toward each.
    weights: Array  # Alike: how much it counts.


class Grids(NamedTuple):
    """Scratch space: vectors indexed ``[channel, u, v]`` over the coefficients, flattened."""

    energies: Array
    ratios: Array
    factors: Array
    costs: Array
    spare: Array


@routine
def cosine_energies(spectrum: Any, pitch: int, channels: int, size: int, energies: Any) -> None:
    """Square the coefficients of a DCT."""
    for c in range(channels):
        for u in range(size):
            for v in range(size):
                value = spectrum[u * pitch + c * size + v]
                energies[(c * size + u) * size + v] = value * value


@routine
def scale_cosines(
    spectrum: Any, pitch: int, channels: int, size: int, factors: Any, step: int
) -> float:
    """Multiply by `factors`, which are `step` apart for each channel; return the new energy."""
    energy = splat(0)
    for c in range(channels):
        for u in range(size):
            for v in range(size):
                value = spectrum[u * pitch + c * size + v] * factors[c * step + u * size + v]
                spectrum[u * pitch + c * size + v] = value
                energy += value * value
    return total(energy)


@routine
def fourier_energies(spectrum: Any, pitch: int, channels: int, size: int, energies: Any) -> None:
    """Give the squared magnitudes of the complex coefficients, negative v before positive."""
    half = size // 2
    for c in range(channels):
        for u in range(half):
            middle = (c * half + u) * size + half
            for v in range(half):
                at = 2 * u * pitch + c * size + 2 * v
                cc, cs = spectrum[at], spectrum[at + 1]
                sc, ss = spectrum[at + pitch], spectrum[at + pitch + 1]
                mean, tilt = (cc * cc + cs * cs + sc * sc + ss * ss) * 0.5, cs * sc - cc * ss
                energies[middle + v], energies[middle - 1 - v] = mean + tilt, mean - tilt


@routine
def scale_fourier(
    spectrum: Any, pitch: int, channels: int, size: int, factors: Any, step: int
) -> float:
    """Multiply the complex coefficients by `factors`, like `scale_cosines`."""
    half = size // 2
    energy = splat(0)
    for c in range(channels):
        for u in range(half):
            middle = c * step + u * size + half
            for v in range(half):
                rising, falling = factors[middle + v], factors[middle - 1 - v]
                mean, tilt = (rising + falling) * 0.5, (rising - falling) * 0.5
                at = 2 * u * pitch + c * size + 2 * v
                cc, cs = spectrum[at], spectrum[at + 1]
                sc, ss = spectrum[at + pitch], spectrum[at + pitch + 1]
                cc, ss = mean * cc - tilt * ss, mean * ss - tilt * cc
                cs, sc = mean * cs + tilt * sc, mean * sc + tilt * cs
                spectrum[at], spectrum[at + 1] = cc, cs
                spectrum[at + pitch], spectrum[at + pitch + 1] = sc, ss
                energy += cc * cc + cs * cs + sc * sc + ss * ss
    return total(energy)


@routine
def _pool(rule: Rule, channels: int, energies: Any, ratios: Any) -> None:
    """Couple the channels, pool over frequency, and divide by the squared threshold."""
    planes, height, width = rule.scales.shape
    scales, area = scalars(rule.scales), height * width
    shared, own = splat(rule.coupling), splat(1 - rule.coupling)
    if channels > 1 and rule.coupling > 0:
        for i in range(area):
            energy = energies[i]
            for c in range(1, channels):
                energy += energies[c * area + i]
            for c in range(planes):
                energies[c * area + i] = own * energies[c * area + i] + shared * energy
    neighbours, weights = scalars(rule.neighbours), scalars(rule.weights)
    taps = rule.weights.shape[1]
    for plane in range(0, planes * area, area):
        for i in range(0, area, 4):  # Four sums at a time, so that none waits for another.
            e0 = e1 = e2 = e3 = splat(0)
            for k in range(i * taps, (i + 1) * taps):
                e0 += energies[plane + neighbours[k]] * weights[k]
                e1 += energies[plane + neighbours[k + taps]] * weights[k + taps]
                e2 += energies[plane + neighbours[k + 2 * taps]] * weights[k + 2 * taps]
                e3 += energies[plane + neighbours[k + 3 * taps]] * weights[k + 3 * taps]
            at = plane + i
            ratios[at], ratios[at + 1] = e0 * scales[at], e1 * scales[at + 1]
            ratios[at + 2], ratios[at + 3] = e2 * scales[at + 2], e3 * scales[at + 3]


@routine
def find_factors(rule: Rule, law: Array | None, channels: int, grids: Grids) -> float:
    """Turn the energies into factors, by an ℓq law or else the garrote; return the penalty."""
    ratios, factors, costs = vectors(grids.ratios), vectors(grids.factors), vectors(grids.costs)
    _pool(rule, channels, vectors(grids.energies), ratios)
    units, count = scalars(rule.units), rule.units.size
    penalty = splat(0)
    if law is None:
        for i in range(count):
            factor = 1 - 1 / ratios[i]
            factors[i] = where_positive(factor, factor)
            penalty += where_positive(factor, units[i])
    else:
        squares = grids.ratios[: count * LANES]
        shrink_factors(law, squares, grids.factors, grids.costs, grids.spare)
        for i in range(count):
            penalty += costs[i] * units[i]
    return total(penalty)
