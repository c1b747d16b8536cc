"""A function of many squared magnitudes, evaluated once for each of a few thousand bins.

A bin is read off the bits of a single-precision number, so there are 64 to an octave.
"""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.arrays import Array

_SHIFT = 23 - 6
_LOWEST, _HIGHEST = 2.0**-8, 2.0**56
_FIRST = int(np.float32(_LOWEST).view(np.int32)) >> _SHIFT
COUNT = (int(np.float32(_HIGHEST).view(np.int32)) >> _SHIFT) - _FIRST + 1


@kernel
def tally(groups: Array, scale: float, bins: Array, totals: Array) -> None:
    """Put each row of `groups` in the bin of `scale` times its squared norm.

    The row's bin goes to `bins`. A row of `totals` gathers a bin's count and sum of values.
    """
    for i in range(groups.shape[0]):
        energy = 0.0
        for j in range(groups.shape[1]):
            energy += np.float64(groups[i, j]) ** 2
        energy *= scale
        clipped = min(energy, _HIGHEST) if energy > _LOWEST else _LOWEST
        place = (np.float32(clipped).view(np.int32) >> _SHIFT) - _FIRST
        bins[i] = place
        totals[place, 0] += 1
        totals[place, 1] += energy


@kernel
def rescale(groups: Array, bins: Array, factors: Array, keep: float, out: Array) -> None:
    """Set each row of `out` to `keep` times itself plus that of `groups` times its bin's factor."""
    for i in range(groups.shape[0]):
        factor = factors[bins[i]]
        for j in range(groups.shape[1]):
            out[i, j] = factor * groups[i, j] + (keep * out[i, j] if keep else 0.0)
