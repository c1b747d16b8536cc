"""Weighted sums over the neighbourhood of every sample."""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.arrays import Array


def smooth(planes: Array, down: Array, across: Array | None = None) -> Array:
    """Correlate the last two axes with odd-sized taps, as float32, with zeros beyond the edges."""
    source = np.require(planes, np.float32, ["C", "W"]).reshape(-1, *planes.shape[-2:])
    out = np.zeros(source.shape, np.float32)
    taps = [np.array(line, np.float32) for line in (down, down if across is None else across)]
    _smooth(source, *taps, np.zeros(source.shape[2] + taps[1].size - 1, np.float32), out)
    return out.reshape(planes.shape)


@kernel
def _smooth(source: Array, down: Array, across: Array, line: Array, out: Array) -> None:
    count, height, width = source.shape
    inner = line[across.size // 2 :]
    for plane in range(count):
        for row in range(height):
            for i in range(width):
                inner[i] = 0
            for tap in range(down.size):
                other = row + tap - down.size // 2
                if 0 <= other < height:
                    _add(inner, down[tap], source[plane, other], width)
            for tap in range(across.size):
                _add(out[plane, row], across[tap], line[tap:], width)


@kernel
def _add(total: Array, weight: float, values: Array, count: int) -> None:
    for i in range(count):
        total[i] += weight * values[i]
