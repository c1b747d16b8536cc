"""The divergence of a vector field on a grid of pixels."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator

from lqopt import SpectralBounds
from lqopt.arrays import Array


class Divergence(LinearOperator):
    """Maps a field shaped (2, H, W) to an image. Its adjoint takes forward differences.

    It equals ``pylops.Gradient(shape, kind="forward").H``, but treats all channels in one pass and
    declares its bounds.
    """

    spectral_bounds = SpectralBounds(8)

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = "float64") -> None:
        super().__init__(dtype=np.dtype(dtype), dims=(2, *shape), dimsd=shape, name="D")

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(x.reshape(-1, 1)).ravel()

    def _matmat(self, x: Array, pool: Any = None) -> Array:
        down, across = x.reshape(*self.dims, -1)
        image = np.zeros_like(down)
        image[1:] = down[:-1]
        image[:-1] -= down[:-1]
        image[:, 1:] += across[:, :-1]
        image[:, :-1] -= across[:, :-1]
        return image.reshape(-1, x.shape[1])

    def _rmatmat(self, x: Array, pool: Any = None) -> Array:
        return differences(x.reshape(*self.dimsd, -1)).reshape(-1, x.shape[1])


def differences(image: Array) -> Array:
    """Return the steps to the next row and to the next column, stacked; 0 where there is none."""
    steps = np.empty((2, *image.shape), image.dtype)
    np.subtract(image[1:], image[:-1], out=steps[0, :-1])
    np.subtract(image[:, 1:], image[:, :-1], out=steps[1, :, :-1])
    steps[0, -1] = steps[1, :, -1] = 0
    return steps
