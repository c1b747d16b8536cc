"""Forward differences along several axes, arranged for total variation."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from lqopt.accelerators import stencils
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array
from lqopt.operators.bounds import structural
from lqopt.operators.maps import LinearMap, room


class GradientMap(LinearMap):
    """Maps an array of shape `dims` to its differences along `axes`, shaped (*dims, len(axes)).

    The last difference along an axis is zero. Unlike `pylops.Gradient`, it keeps the differences
    of a sample side by side, where the compiled prox of a group reads them.
    """

    def __init__(self, dims: tuple[int, ...], axes: tuple[int, ...]) -> None:
        self.dims, self.axes = dims, axes
        self.shape = (math.prod(dims) * len(axes), math.prod(dims))
        self.known = structural(4 * len(axes))

    @cached_property
    def eigenvalues(self) -> Array:
        """Those of DᴴD, whose eigenvectors are the DCT's along `axes`. They broadcast to `dims`."""
        grid = np.ogrid[tuple(slice(n) for n in self.dims)]
        waves = (np.sin(np.pi / 2 * grid[axis] / self.dims[axis]) for axis in self.axes)
        return sum((4 * wave**2 for wave in waves), np.zeros(()))

    def forward(self, x: Array, out: Array | None = None) -> Array:
        out = room(out, (self.shape[0], *x.shape[1:]), x.dtype)
        if self._is_large_plane(x):
            return self._by_rows(stencils.plane_differences, x, out)
        samples, slopes = x.reshape(*self.dims, -1), out.reshape(*self.dims, len(self.axes), -1)
        for k, axis in enumerate(self.axes):
            line, slope = samples.swapaxes(0, axis), slopes[..., k, :].swapaxes(0, axis)
            np.subtract(line[1:], line[:-1], out=slope[:-1])
            slope[-1] = 0
        return out

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        out = room(out, (self.shape[1], *y.shape[1:]), y.dtype)
        if self._is_large_plane(out):
            return self._by_rows(stencils.plane_differences_adjoint, y, out)
        out.fill(0)
        samples, slopes = out.reshape(*self.dims, -1), y.reshape(*self.dims, len(self.axes), -1)
        for k, axis in enumerate(self.axes):
            line, slope = samples.swapaxes(0, axis), slopes[..., k, :].swapaxes(0, axis)
            line[1:] += slope[:-1]
            line[:-1] -= slope[:-1]
        return out

    def _is_large_plane(self, x: Array) -> bool:
        plane = len(self.dims) == 2 and self.axes == (0, 1)
        return plane and x.dtype.kind == "f" and x.size == self.shape[1] >= GRAIN

    def _by_rows(self, kernel: Any, source: Array, out: Array) -> Array:
        height, width = self.dims
        rows = np.ascontiguousarray(source).reshape(height, -1), out.reshape(height, -1)
        in_slices(kernel, height, *rows, grain=1 + GRAIN // width)
        return out
