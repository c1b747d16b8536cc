"""A first guess at missing samples from their neighbours, scale by scale.

Images are float32, shaped (H, W, C) and contiguous, with NaN where a sample is missing.
"""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.arrays import Array

_SIDE = np.float32(0.25)  # The weight one sample away from the centre, which has 1.


@kernel
def _add_row(row: Array, weight: float, sums: Array, counts: Array) -> None:
    for i in range(row.size):
        known = row[i] == row[i]
        sums[i] += weight * row[i] if known else np.float32(0)
        counts[i] += weight if known else np.float32(0)


@kernel
def average_neighbours(image: Array, out: Array) -> None:
    """Copy `image`, giving a missing sample the mean of its known neighbours if it has any."""
    height, width, channels = image.shape
    length = width * channels
    rows, target = image.reshape(height, length), out.reshape(height, length)
    sums, counts = np.empty((2, length + 2 * channels), np.float32)
    own_sums, right_sums = sums[channels:], sums[2 * channels :]
    own_counts, right_counts = counts[channels:], counts[2 * channels :]
    for y in range(height):
        for i in range(sums.size):
            sums[i] = counts[i] = 0
        for near in range(max(y - 1, 0), min(y + 2, height)):
            _add_row(rows[near], np.float32(1) if near == y else _SIDE, own_sums, own_counts)
        row, filled = rows[y], target[y]
        for i in range(length):
            total = own_sums[i] + _SIDE * (sums[i] + right_sums[i])
            count = own_counts[i] + _SIDE * (counts[i] + right_counts[i])
            filled[i] = row[i] if row[i] == row[i] else total / count


@kernel
def halve(image: Array, out: Array) -> None:
    """Write the means of the known samples in each 2×2 cell to `out`; NaN where there are none."""
    height, width, channels = image.shape
    rows = image.reshape(height, width * channels)
    sums, counts = np.empty((2, (width + 1) * channels), np.float32)
    for y in range(out.shape[0]):
        for i in range(sums.size):
            sums[i] = counts[i] = 0
        for near in range(2 * y, min(2 * y + 2, height)):
            _add_row(rows[near], np.float32(1), sums, counts)
        for x in range(out.shape[1]):
            for c in range(channels):
                i = 2 * x * channels + c
                out[y, x, c] = (sums[i] + sums[i + channels]) / (counts[i] + counts[i + channels])


@kernel
def complete(image: Array, coarse: Array) -> None:
    """Fill what is missing in `image` by bilinear interpolation of one half its size."""
    height, width, channels = image.shape
    rows = image.reshape(height, width * channels)
    for y in range(height):
        down = max((y + 0.5) / 2 - 0.5, 0.0)
        top, a = int(down), down % 1
        bottom = min(top + 1, coarse.shape[0] - 1)
        row = rows[y]
        for i in range(row.size):
            if row[i] != row[i]:
                x, c = divmod(i, channels)
                across = max((x + 0.5) / 2 - 0.5, 0.0)
                left, b = int(across), across - int(across)
                right = min(left + 1, coarse.shape[1] - 1)
                upper = coarse[top, left, c] * (1 - b) + coarse[top, right, c] * b
                lower = coarse[bottom, left, c] * (1 - b) + coarse[bottom, right, c] * b
                row[i] = upper * (1 - a) + lower * a
