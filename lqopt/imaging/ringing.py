"""Bounds against the ringing that waves leave beside an edge."""

from functools import reduce
from itertools import product

import numpy as np

from lqopt.arrays import Array

_SLACK = np.float32(1)  # In working units. It leaves room for the top of a smooth hill.


def neighbour_range(image: Array) -> tuple[Array, Array]:
    """Return bounds on each sample from the eight around it. The border has none."""
    height, width = image.shape[:2]
    low, high = np.full_like(image, -np.inf), np.full_like(image, np.inf)
    if min(height, width) > 2:
        offsets = (at for at in product(range(3), repeat=2) if at != (1, 1))
        ring = [image[y : height - 2 + y, x : width - 2 + x] for y, x in offsets]
        low[1:-1, 1:-1] = reduce(np.minimum, ring) - _SLACK
        high[1:-1, 1:-1] = reduce(np.maximum, ring) + _SLACK
    return low, high
