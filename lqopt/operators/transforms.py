"""PyLops' DCT and FFT on `scipy.fft`, for all channels at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from lqopt.accelerators import cosine
from lqopt.accelerators.threads import in_slices, thread_count
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array
from lqopt.operators.bounds import structural
from lqopt.operators.maps import LinearMap, room

_PIECE = 800_000  # Bytes that stay in the second cache between being copied and transformed.
# Rows that lie a multiple of this many bytes apart compete for the same few places in the cache,
# which makes a transform across them up to three times slower. One cache line between them ends it.
_CLASHING_STRIDE = 4096
_CACHE_LINE = 64

Transform = Callable[..., Array]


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

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return self._apply(x, out, inverse=False)

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        return self._apply(y, out, inverse=True)

    def _apply(self, x: Array, out: Array | None, inverse: bool) -> Array:
        function = getattr(scipy.fft, f"{'i' * inverse}{self.kind}n")
        transform = partial(function, norm="ortho", overwrite_x=True, **self.options)
        source, large = x.reshape(self.dims + x.shape[1:]), x.size > GRAIN
        if large and self._is_compiled(source):
            out = room(out, x.shape, x.dtype)
            source, target = np.require(source, requirements=["C", "W"]), out.reshape(source.shape)
            for axis in self.axes:
                cosine.dct(source, source := target, axis, inverse)
            return out
        whole = {"axes": self.axes, "workers": self.workers or (thread_count() if large else 1)}
        if out is None:
            return transform(source, overwrite_x=False, **whole).reshape(x.shape)
        out = room(out, x.shape, x.dtype.char.upper() if self.complex_output else x.dtype)
        target = out.reshape(source.shape)
        if large and len(self.dims) > 1 and not self.workers:
            _in_pieces(partial(transform, workers=1), self.axes, source, target, out is x)
            return out
        if out is not x:
            target[...] = source
        _overwrite(transform, target, **whole)
        return out

    def _is_compiled(self, x: Array) -> bool:
        """Tell whether lqopt's own DCT applies, which uses wider vectors than SciPy's."""
        usual = self.kind == "dct" and self.options.get("type") == 2 and not self.workers
        return usual and x.dtype == np.float32 and all(cosine.suits(x.shape, a) for a in self.axes)


def _in_pieces(
    transform: Transform, axes: list[int], source: Array, target: Array, same: bool
) -> None:
    """Transform bands of rows, and then strips of columns, each while it is in cache."""
    rows, later_axes = target.reshape(len(target), -1), [axis for axis in axes if axis]
    line = _CACHE_LINE // rows.itemsize
    height = max(_PIECE // rows[0].nbytes, 1)
    width = 2 * line * max(_PIECE // (4 * len(rows) * _CACHE_LINE), 1)  # A strip and its copy.

    def bands(start: int, stop: int) -> None:
        for first in range(start, stop, height):
            band = slice(first, min(first + height, stop))
            if not same:
                target[band] = source[band]
            if later_axes:
                _overwrite(transform, target[band], axes=later_axes)

    def strips(start: int, stop: int) -> None:
        if rows[0].nbytes % _CLASHING_STRIDE:
            return _overwrite(transform, rows[:, start:stop], axes=[0])
        padded = np.empty((len(rows), width + line), rows.dtype)
        for first in range(start, stop, width):
            strip = rows[:, first : min(first + width, stop)]
            copy = padded[:, : strip.shape[1]]
            copy[...] = strip
            strip[...] = transform(copy, axes=[0])

    in_slices(bands, len(rows), grain=1 + GRAIN // rows.shape[1])
    if 0 in axes:
        in_slices(strips, rows.shape[1], grain=width)


def _overwrite(transform: Transform, values: Array, **options: Any) -> None:
    result = transform(values, **options)
    if not np.may_share_memory(result, values):  # Another backend of SciPy's may return a copy.
        values[...] = result
