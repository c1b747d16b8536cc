"""PyLops' convolutions with a small real filter, summed directly instead of by FFT."""

import math

import numpy as np

from lqopt.accelerators.stencils import weighted_sums
from lqopt.accelerators.vectors import reals
from lqopt.arrays import Array
from lqopt.operators.maps import LinearMap, room

MOST_TAPS = 600  # Beyond this an FFT is quicker.


class ConvolutionMap(LinearMap):
    """Convolves an array of shape `dims`, with zeros beyond its edges.

    The filter `taps` has as many axes, each of odd length, and is centred.
    """

    def __init__(self, dims: tuple[int, ...], taps: Array) -> None:
        self.dims, self.taps, self.shape = dims, taps, (math.prod(dims),) * 2

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self._correlated(x, np.flip(self.taps), out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self._correlated(y, self.taps, out)

    def _correlated(self, x: Array, taps: Array, out: Array | None) -> Array:
        """In a copy with margins, each tap lies at a fixed distance in memory from the sample."""
        samples = x.reshape(*self.dims, -1)
        padded = np.zeros(np.add(samples.shape, (*taps.shape, 1)) - 1, x.dtype)
        corner = tuple(map(slice, self.dims))
        padded[tuple(slice(n // 2, None) for n in taps.shape)][corner] = samples
        sums, places = np.empty_like(padded), np.nonzero(taps)
        strides = np.array(padded.strides[:-1]) // x.real.itemsize
        margin = strides @ np.subtract(taps.shape, 1)
        wanted = reals(sums)[: reals(sums).size - margin]
        weighted_sums(reals(padded), strides @ np.array(places), taps[places], wanted)
        out = room(out, x.shape, x.dtype)
        out.reshape(samples.shape)[...] = sums[corner]
        return out
