"""PyLops' DCT and FFT as one call of `scipy.fft` for all channels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

from lqopt.arrays import Array
from lqopt.kernels.threads import in_slices, thread_count
from lqopt.kernels.vectors import GRAIN
from lqopt.operators.bounds import structural
from lqopt.operators.maps import LinearMap, Spares, room

# Rows that lie a multiple of this many bytes apart compete for the same few places in the cache,
# which makes a transform across them up to three times slower. One cache line between them ends it.
_CLASHING_STRIDE = 4096
_CACHE_LINE = 64


class TransformMap(LinearMap):
    """An orthonormal transform of `scipy.fft`, ``"dct"`` or ``"fft"``, along `axes` of `dims`."""

    known = structural(1, 1, 1)

    def __init__(
        self, kind: str, dims: tuple[int, ...], axes: Any, workers: int | None, **options: Any
    ) -> None:
        self.kind, self.dims, self.workers, self.options = kind, dims, workers, options
        self.axes = [int(axis) % len(dims) for axis in np.atleast_1d(axes)]
        self.shape = (int(np.prod(dims)),) * 2
        self.complex_input = self.complex_output = kind == "fft"
        self._spares = Spares()

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self._apply(getattr(scipy.fft, f"{self.kind}n"), x, out)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self._apply(getattr(scipy.fft, f"i{self.kind}n"), y, out)

    def _apply(self, transform: Callable[..., Array], x: Array, out: Array | None) -> Array:
        if out is None or room(out, x.shape, x.dtype) is not out:
            return self._transform(transform, x, x, in_place=False).reshape(x.shape)
        rows = x.reshape(self.dims[0], -1)
        if 0 not in self.axes or x.size <= GRAIN or rows[0].nbytes % _CLASHING_STRIDE:
            if out is not x:
                _copy(rows, out)
            return self._transform(transform, out, x, in_place=True).reshape(x.shape)

        wider = len(rows), rows.shape[1] + _CACHE_LINE // x.itemsize
        memory = room(self._spares.pop("padded", None), wider, x.dtype)
        padded = memory[:, : rows.shape[1]]
        _copy(rows, padded)
        result = self._transform(transform, padded, x, in_place=True)
        out = room(out, x.shape, result.dtype)
        _copy(result, out)
        self._spares["padded"] = memory
        return out

    def _transform(
        self, transform: Callable[..., Array], values: Array, like: Array, in_place: bool
    ) -> Array:
        return transform(
            values.reshape(self.dims + like.shape[1:]),
            axes=self.axes,
            norm="ortho",
            overwrite_x=in_place,
            workers=self.workers or (thread_count() if like.size > GRAIN else 1),
            **self.options,
        )


def _copy(source: Array, target: Array) -> None:
    target = target.reshape(source.shape)

    def copy_rows(start: int, stop: int) -> None:
        target[start:stop] = source[start:stop]

    in_slices(copy_rows, len(source), grain=1 + 2 * GRAIN // source[0].size)
