"""Shrinkage of the spectra of `LANES` blocks at once.

A spectrum is indexed ``[u, channel, v]``, with one spare vector after each u. In a DCT
each entry is a coefficient. In a Fourier transform, even u and v belong to cosines and odd ones to
sines, and their four products make two complex coefficients, one for each diagonal.
"""

from typing import Any, NamedTuple

from lqopt.accelerators.lanes import LANES, routine, scalars, splat, vectors, where_positive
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
def _energies(spectrum: Any, size: int, channels: int, height: int, energies: Any) -> None:
    """Square the coefficients: of a DCT, or else complex ones, with negative v before positive."""
    pitch = channels * size + 1
    for c in range(channels):
        for u in range(height):
            first = (c * height + u) * size
            if height == size:
                for v in range(size):
                    value = spectrum[u * pitch + c * size + v]
                    energies[first + v] = value * value
                continue
            for v in range(height):
                at = 2 * u * pitch + c * size + 2 * v
                cc, cs = spectrum[at], spectrum[at + 1]
                sc, ss = spectrum[at + pitch], spectrum[at + pitch + 1]
                mean, tilt = (cc * cc + cs * cs + sc * sc + ss * ss) * 0.5, cs * sc - cc * ss
                energies[first + height + v] = mean + tilt
                energies[first + height - 1 - v] = mean - tilt


@routine
def _scale(spectrum: Any, size: int, channels: int, height: int, factors: Any, step: int) -> Any:
    """Multiply by `factors`, which are `step` apart for each channel.

    Returns the new energy, and the inner product of the new spectrum with the old.
    """
    pitch, energy, product = channels * size + 1, splat(0), splat(0)
    for c in range(channels):
        for u in range(height):
            first = c * step + u * size
            if height == size:
                for at in range(u * pitch + c * size, u * pitch + (c + 1) * size):
                    new = spectrum[at] * factors[first]
                    energy, product = energy + new * new, product + new * spectrum[at]
                    spectrum[at], first = new, first + 1
                continue
            for v in range(height):
                rising, falling = factors[first + height + v], factors[first + height - 1 - v]
                mean, tilt = (rising + falling) * 0.5, (rising - falling) * 0.5
                at = 2 * u * pitch + c * size + 2 * v
                cc, cs = spectrum[at], spectrum[at + 1]
                sc, ss = spectrum[at + pitch], spectrum[at + pitch + 1]
                new_cc, new_ss = mean * cc - tilt * ss, mean * ss - tilt * cc
                new_cs, new_sc = mean * cs + tilt * sc, mean * sc + tilt * cs
                spectrum[at], spectrum[at + 1] = new_cc, new_cs
                spectrum[at + pitch], spectrum[at + pitch + 1] = new_sc, new_ss
                energy += new_cc * new_cc + new_cs * new_cs + new_sc * new_sc + new_ss * new_ss
                product += new_cc * cc + new_cs * cs + new_sc * sc + new_ss * ss
    return energy, product


@routine
def _pool(rule: Rule, channels: int, squares: Any, energies: Any, ratios: Any) -> None:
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
            ratios[at], ratios[at + 1] = e0 * squares * scales[at], e1 * squares * scales[at + 1]
            ratios[at + 2] = e2 * squares * scales[at + 2]
            ratios[at + 3] = e3 * squares * scales[at + 3]


@routine
def shrink_spectra(
    spectrum: Any, size: int, channels: int, squares: Any, rule: Rule, law: Any, grids: Grids
) -> Any:
    """Replace `spectrum` by what shrinkage adds to it, by an ℓq `law` or else the garrote.

    Each block has a weight, which counts once in analysis and once in synthesis; these are their
    `squares`. Returns the penalty of each block, and the energy that it gains.
    """
    planes, height, width = rule.scales.shape
    energies, ratios = vectors(grids.energies), vectors(grids.ratios)
    factors, costs, units = vectors(grids.factors), vectors(grids.costs), scalars(rule.units)
    _energies(spectrum, size, channels, height, energies)
    _pool(rule, channels, squares, energies, ratios)
    penalty, count = splat(0), rule.units.size
    if law is None:
        for i in range(count):
            factor = 1 - 1 / ratios[i]
            factors[i] = (where_positive(factor, factor) - 1) * squares
            penalty += where_positive(factor, units[i])
    else:
        shrink_factors(law, grids.ratios[: count * LANES], grids.factors, grids.costs, grids.spare)
        for i in range(count):
            factors[i] = (factors[i] - 1) * squares
            penalty += costs[i] * units[i]
    step = height * width if planes > 1 else 0
    energy, product = _scale(spectrum, size, channels, height, factors, step)
    return penalty, where_positive(squares, energy / squares) + 2 * product
