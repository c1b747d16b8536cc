"""The orthonormal DCT of a float32 array, on `2·LANES` lines at once.

It is Makhoul's algorithm: an FFT of the even samples followed by the odd ones backwards, and a
twist. The DCT is a real matrix, so half of the lines ride along as imaginary parts.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.fourier import bit_reversed, fft_columns, turned
from lqopt.accelerators.jit import kernel
from lqopt.accelerators.lanes import (
    LANES,
    aligned_zeros,
    load,
    routine,
    scalars,
    store,
    transpose,
    vectors,
)
from lqopt.accelerators.threads import in_slices
from lqopt.accelerators.vectors import GRAIN
from lqopt.arrays import Array

_RADICES = 1, 3, 5, 7  # A length is one of these times a power of two. SciPy is as fast on others.
_LINES = 2 * LANES
_LONGEST = 1 << 14  # Longer rows of `_LINES` lines do not stay in cache.


class _Tables(NamedTuple):
    """What a transform of one length looks up. Complex numbers are pairs of floats."""

    roots: Array  # Of unity.
    twists: Array
    order: Array  # Where each sample goes in the FFT's input.
    places: Array  # Where the FFT leaves each frequency.


def suits(shape: tuple[int, ...], axis: int) -> bool:
    """Tell whether `dct` takes this axis of an array, and has enough lines to be quick."""
    length = shape[axis]
    plenty = math.prod(shape) >= _LINES * length
    return plenty and length <= _LONGEST and length // (length & -length) in _RADICES


def dct(source: Array, target: Array, axis: int, inverse: bool) -> None:
    """Write the DCT-II of `source`, or its inverse, to `target`. They may be the same array."""
    length = source.shape[axis]
    shape = math.prod(source.shape[:axis]), length, math.prod(source.shape[axis + 1 :])
    # Lines lie side by side in memory, or else whole slabs of `length` rows are transposed.
    abreast = shape[2] >= _LINES
    groups = shape[0] * -(-shape[2] // _LINES) if abreast else -(-shape[0] // _LINES)

    def some(start: int, stop: int) -> None:
        lines = aligned_zeros(2, length * (1 if abreast else shape[2]) + LANES + 1)
        work, square = aligned_zeros(2, length + max(_RADICES)), aligned_zeros(LANES)
        arrays = source.reshape(shape), target.reshape(shape), lines, work, square
        _transform_groups(start, stop, *arrays, _tables(length), inverse)

    in_slices(some, groups, grain=1 + GRAIN * groups // source.size)


@cache
def _tables(length: int) -> _Tables:
    k, part = np.arange(length), length & -length
    roots = np.exp(-2j * np.pi * k / length)
    twists = np.exp(-0.5j * np.pi * k / length) / np.sqrt(np.where(k, 2, 4) * length)
    return _Tables(
        roots=roots.astype(np.complex64).view(np.float32),
        twists=twists.astype(np.complex64).view(np.float32),
        order=np.where(k % 2, length - 1 - k // 2, k // 2),
        places=(bit_reversed(part)[:, None] + np.arange(0, length, part)).ravel(),
    )


@routine
def _fft(re: Any, im: Any, plan: _Tables) -> None:
    """Split off the odd radix, with scratch space after the samples, and then the twos."""
    length, roots = plan.order.size, scalars(plan.roots)
    part = length & -length
    radix = length // part
    for j in range(part if radix > 1 else 0):
        for r in range(radix):
            re[length + r], im[length + r] = re[j + r * part], im[j + r * part]
        for s in range(radix):
            a, b, turn = re[length], im[length], 0
            for r in range(1, radix):
                turn += s - radix * (turn + s >= radix)
                k = 2 * turn * part
                c, d = turned(re[length + r], im[length + r], roots[k], roots[k + 1])
                a, b = a + c, b + d
            k, to = 2 * j * s, j + s * part
            re[to], im[to] = turned(a, b, roots[k], roots[k + 1])
    fft_columns(re, im, length, part, roots, radix)


@routine
def _transform(
    lines: Array, first: int, step: int, work: Array, plan: _Tables, inverse: bool
) -> None:
    """Transform every `step`-th vector of both halves of `lines`, from `first` on."""
    length, twists = plan.order.size, scalars(plan.twists)
    order, places = scalars(plan.order), scalars(plan.places)
    a, b, re, im = vectors(lines[0]), vectors(lines[1]), vectors(work[0]), vectors(work[1])
    for k in range(length):
        at, other = first + k * step, length - k if k else 0
        if inverse:
            c, d = turned(a[at], b[at], twists[2 * k], twists[2 * k + 1])
            at = first + other * step
            e, f = turned(a[at], b[at], twists[2 * other], -twists[2 * other + 1])
            re[k], im[k] = c + e, d + f
        else:
            re[order[k]], im[order[k]] = a[at], b[at]
    _fft(re, im, plan)
    for k in range(length):
        at, other = first + k * step, places[length - k if k else 0]
        if inverse:
            a[at], b[at] = re[places[order[k]]], im[places[order[k]]]
        else:
            c, d = turned(re[places[k]], im[places[k]], twists[2 * k], twists[2 * k + 1])
            e, f = turned(re[other], im[other], twists[2 * k], -twists[2 * k + 1])
            a[at], b[at] = c + e, d + f


@routine
def _copy(array: Array, at: int, steps: Any, counts: Any, lines: Array, back: bool) -> None:
    """Move `counts` (vectors, lanes) between `lines` and `array`, which has them `steps` apart."""
    flat, lanes = scalars(array), scalars(lines)
    for i in range(counts[0]):
        for lane in range(LANES):
            place = at + i * steps[0] + lane * steps[1]
            if not back:
                lanes[i * LANES + lane] = flat[place] if lane < counts[1] else 0
            elif lane < counts[1]:
                flat[place] = lanes[i * LANES + lane]


@routine
def _move(array: Array, group: int, lines: Array, square: Array, back: bool) -> None:
    """Fill `lines` with one group of the lines of `array`, or write them `back`."""
    slabs, length, width = array.shape
    size, across = length * width, -(-width // _LINES)
    for half in range(2):
        rows, turned_rows = vectors(lines[half]), vectors(square)
        if width >= _LINES:
            column = group % across * _LINES + half * LANES
            at, steps, counts = (
                group // across * size + column,
                (width, 1),
                (length, width - column),
            )
            whole = length * (counts[1] >= LANES)
            for i in range(whole):
                if back:
                    store(array, at + i * width, rows[i])
                else:
                    rows[i] = load(array, at + i * width)
        else:
            slab = group * _LINES + half * LANES
            at, steps, counts = slab * size, (1, size), (size, slabs - slab)
            whole = size // LANES * LANES * (counts[1] >= LANES)
            for i in range(0, whole, LANES):
                if back:
                    transpose(lines[half], i * LANES, LANES, turned_rows, 0)
                    for lane in range(LANES):
                        store(array, at + i + lane * size, turned_rows[lane])
                else:
                    transpose(array, at + i, size, rows, i)
        rest = counts[0] - whole, counts[1]
        _copy(array, at + whole * steps[0], steps, rest, lines[half, whole], back)


@kernel
def _transform_groups(
    start: int,
    stop: int,
    source: Array,
    target: Array,
    lines: Array,
    work: Array,
    square: Array,
    plan: _Tables,
    inverse: bool,
) -> None:
    step = 1 if source.shape[2] >= _LINES else source.shape[2]
    for group in range(start, stop):
        _move(source, group, lines, square, np.bool(False))
        for first in range(step):
            _transform(lines, first, step, work, plan, inverse)
        _move(target, group, lines, square, np.bool(True))
