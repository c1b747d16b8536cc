"""A first guess at missing samples from their neighbours, scale by scale.

Images are float32, shaped (H, W, C), with NaN where a sample is missing.
"""

import numpy as np

from lqopt.accelerators.jit import kernel
from lqopt.accelerators.lanes import scalars
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array

_ZERO, _ONE = np.float32(0), np.float32(1)
_SIDE = np.float32(0.25)  # The weight one sample away from the centre, which has 1.


def averaged(image: Array) -> Array:
    """Copy an image, giving a missing sample the mean of its known neighbours, if it has any."""
    out = np.empty(image.shape, np.float32)
    framed = np.full(np.add(image.shape, (2, 2, 0)), np.nan, np.float32)
    framed[1:-1, 1:-1] = image
    in_slices(_average, len(out), framed, out, grain=1 + GRAIN // out[0].size)
    return out


def halved(image: Array) -> Array:
    """Return the means of the known samples in cells of 2×2 pixels; NaN where there are none."""
    height, width, channels = image.shape
    out = np.empty((-(-height // 2), -(-width // 2), channels), np.float32)
    in_slices(_halve, len(out), np.ascontiguousarray(image), out, grain=1 + GRAIN // out[0].size)
    return out


@kernel
def _average(start: int, stop: int, framed: Array, out: Array) -> None:
    channels, source, target = out.shape[2], scalars(framed), scalars(out)
    length, pitch = out.shape[1] * channels, framed.shape[1] * channels
    for y in range(start, stop):
        for i in range(length):
            total = count = _ZERO
            for down in range(3):
                for across in range(3):
                    value = source[(y + down) * pitch + i + across * channels]
                    weight = (_ONE if down == 1 else _SIDE) * (_ONE if across == 1 else _SIDE)
                    total += weight * value if value == value else _ZERO
                    count += weight if value == value else _ZERO
            own = source[(y + 1) * pitch + i + channels]
            target[y * length + i] = own if own == own else total / count


@kernel
def _halve(start: int, stop: int, image: Array, out: Array) -> None:
    height, width, channels = image.shape
    source = scalars(image)
    for y in range(start, stop):
        for x in range(out.shape[1]):
            # An odd last row or column counts twice.
            at = 2 * (y * width + x) * channels
            below, beside = (2 * y + 1 < height) * width * channels, (2 * x + 1 < width) * channels
            for c in range(channels):
                total = count = _ZERO
                for corner in range(4):
                    value = source[at + c + (corner >> 1) * below + (corner & 1) * beside]
                    total += value if value == value else _ZERO
                    count += _ONE if value == value else _ZERO
                out[y, x, c] = total / count
