"""The pixels of a tile that an ink has covered."""

import numpy as np

from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array
from lqopt.imaging.damage.findings import Ink

# Strokes do not fill a square of this side, even where they cross.
BROAD = 7
# Pixels this many levels from an ink's colour count toward an area of that colour.
NEAR = 8.0


def strokes(planes: Array, ink: Ink) -> Array:
    """Return an (H, W) mask of the pixels with the ink's colour that lie in no broad area of it."""
    gaps = np.abs(planes - np.array(ink.colour, np.float32)[:, None, None]).max(axis=0)
    square = np.ones(BROAD)
    cores = smooth(gaps > ink.tolerance + NEAR, square) < 0.05 * BROAD**2
    return (gaps <= ink.tolerance) & (smooth(cores, square) == 0)


def with_fringes(mask: Array) -> Array:
    """Return `mask` and the pixels next to it, which a stroke with soft edges tints."""
    return smooth(mask, np.ones(3)) > 0
