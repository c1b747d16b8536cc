"""Local filters, and changes of layout. Filters act on the last two axes, as of (C, H, W) planes.

SciPy's rank filters would take longer than the whole separation.
"""

from functools import reduce
from typing import Any

import numpy as np

from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array

#: A step along a row, a column and each diagonal.
DIRECTIONS = (0, 1), (1, 0), (1, 1), (1, -1)


def planes(tile: Array) -> Array:
    """Return an (H, W, C) array as (C, H, W)."""
    return np.ascontiguousarray(np.moveaxis(tile, 2, 0))


def interleaved(planes: Array) -> Array:
    """Return a (C, H, W) array as (H, W, C)."""
    return np.stack(list(planes), axis=2)


def packed(mosaic: Array) -> Array:
    """Return a one-channel Bayer mosaic as (H/2, W/2, 4), completing its last row and column."""
    even = np.pad(mosaic[:, :, 0], [(0, length % 2) for length in mosaic.shape[:2]], "reflect")
    return np.dstack([even[row::2, column::2] for row in (0, 1) for column in (0, 1)])


def unpacked(tile: Array) -> Array:
    """Undo `packed`, but for the completion."""
    height, width, _ = tile.shape
    return tile.reshape(height, width, 2, 2).swapaxes(1, 2).reshape(2 * height, 2 * width, 1)


def along(
    values: Array, direction: tuple[int, int], reach: int = 1, border: Any = "reflect"
) -> list[Array]:
    """Return `values` shifted by each step from −`reach` to `reach`, padded as `border` says."""
    *others, height, width = values.shape
    down, across = (reach * abs(step) for step in direction)
    padded = np.pad(values, [(0, 0)] * len(others) + [(down, down), (across, across)], border)
    starts = (
        (down + k * direction[0], across + k * direction[1]) for k in range(-reach, reach + 1)
    )
    return [padded[..., top : top + height, left : left + width] for top, left in starts]


def minimum(values: Array, side: int) -> Array:
    """Return the least value in a square of odd `side`."""
    for direction in DIRECTIONS[:2]:
        values = reduce(np.minimum, along(values, direction, side // 2))
    return values


def maximum(values: Array, side: int) -> Array:
    """Return the greatest value in a square of odd `side`; for a mask, its dilation."""
    for direction in DIRECTIONS[:2]:
        values = reduce(np.maximum, along(values, direction, side // 2))
    return values


def median(values: Array, side: int) -> Array:
    """Return the median over 3 or 5 rows of the medians over as many columns."""
    low, high = np.minimum, np.maximum
    for direction in DIRECTIONS[:2]:
        a, b, c, *rest = along(values, direction, side // 2)
        if rest:  # The least and the greatest of four cannot be the median of five.
            d, e = rest
            a, b, c = high(low(a, b), low(c, d)), low(high(a, b), high(c, d)), e
        values = high(low(a, b), low(high(a, b), c))
    return values


def mean(values: Array, side: int) -> Array:
    """Return the mean over the part of a square of odd `side` that lies within the tile."""
    box = np.ones(side)
    return smooth(values, box) / smooth(np.ones(values.shape[-2:], np.float32), box)


def local_deviation(residuals: Array, side: int) -> Array:
    """Return the deviation of the residuals around each sample, disregarding outliers."""
    sizes = np.abs(residuals)
    typical = np.square(mean(np.sqrt(sizes), side))
    for _ in range(2):
        typical = mean(np.minimum(sizes, 2.5 * typical), side)
    return 1.4 * typical


def cells(values: Array) -> Array:
    """Cut planes into cells of up to 256 samples, square where there is room, shaped (N, h, w)."""
    height, width = values.shape[-2:]
    tall = min(height, max(16, 256 // width))
    wide = min(width, 256 // tall)
    whole = values[..., : height // tall * tall, : width // wide * wide]
    return whole.reshape(-1, tall, width // wide, wide).swapaxes(1, 2).reshape(-1, tall, wide)
