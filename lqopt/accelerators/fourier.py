"""A single-precision FFT that a kernel can call, so that a frame stays in cache from end to end.

The samples are read as a matrix of `LANES` columns. All columns are transformed at once, and after
a twist and a transposition so are the rows. Real and imaginary parts are in separate arrays, and
swapping the two on both sides gives the inverse, unscaled.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.lanes import LANES, aligned_zeros, routine, scalars, transpose, vectors
from lqopt.arrays import Array


class Tables(NamedTuple):
    """What `fft` looks up for one length."""

    roots: Array  # Of unity, one for each row: real and imaginary parts by turns.
    twists: Array  # For each row, a vector of real parts and one of imaginary parts.
    rows: Array  # Where `fft_columns` leaves each frequency, given all the rows
    square: Array  # and given `LANES` of them.


def is_quick(length: int) -> bool:
    """Tell whether `fft` takes this length: a power of two, from 256 on."""
    return length >= LANES**2 and length.bit_count() == 1


@cache
def tables(length: int) -> Tables:
    """Return the tables for transforms of `length` points."""
    rows = np.arange(length // LANES)
    roots = np.exp(-2j * np.pi * rows / len(rows)).astype(np.complex64).view(np.float32)
    twist = np.exp(-2j * np.pi * np.outer(rows, np.arange(LANES)) / length)
    twists = aligned_zeros(len(rows), 2)
    twists[:, 0], twists[:, 1] = twist.real, twist.imag
    return Tables(roots, twists, bit_reversed(len(rows)), bit_reversed(LANES))


def bit_reversed(count: int) -> Array:
    """Return each index below `count` with its bits reversed."""
    places = np.zeros(1, np.intp)
    while len(places) < count:
        places = np.concatenate([2 * places, 2 * places + 1])
    return places


@routine
def turned(re: Any, im: Any, cosine: Any, sine: Any) -> Any:
    return re * cosine - im * sine, re * sine + im * cosine


@routine
def fft_columns(re: Any, im: Any, count: int, span: int, roots: Any, stride: int) -> None:
    """Transform each `span` of `count` rows in place, leaving them in bit-reversed order.

    `span` is a power of two, and every `stride`-th pair of `roots` is a `span`-th root of unity.
    """
    while span >= 4:
        quarter = span // 4
        for start in range(0, count, span):
            for j in range(quarter):
                a = start + j
                b, c, d = a + quarter, a + 2 * quarter, a + 3 * quarter
                sr, si, tr, ti = re[a] + re[c], im[a] + im[c], re[b] + re[d], im[b] + im[d]
                ur, ui, vr, vi = re[a] - re[c], im[a] - im[c], im[b] - im[d], re[d] - re[b]
                k = 2 * j * stride
                re[a], im[a] = sr + tr, si + ti
                re[b], im[b] = turned(sr - tr, si - ti, roots[2 * k], roots[2 * k + 1])
                re[c], im[c] = turned(ur + vr, ui + vi, roots[k], roots[k + 1])
                re[d], im[d] = turned(ur - vr, ui - vi, roots[3 * k], roots[3 * k + 1])
        span, stride = quarter, 4 * stride
    if span == 2:
        for a in range(0, count, 2):
            re[a], re[a + 1] = re[a] + re[a + 1], re[a] - re[a + 1]
            im[a], im[a + 1] = im[a] + im[a + 1], im[a] - im[a + 1]


@routine
def fft(re: Any, im: Any, out_re: Any, out_im: Any, plan: Tables, scratch: Array) -> None:
    """Transform between pointers from `vectors`, overwriting the input.

    `scratch` is from ``aligned_zeros(3, LANES)``.
    """
    count, roots, twists = len(plan.rows), scalars(plan.roots), vectors(plan.twists)
    rows, square = scalars(plan.rows), scalars(plan.square)
    first, second, third = vectors(scratch[0]), vectors(scratch[1]), vectors(scratch[2])
    squares = count // LANES
    fft_columns(re, im, count, count, roots, 1)
    for block in range(squares):
        for i in range(LANES):
            k = block * LANES + i
            first[i], second[i] = turned(re[rows[k]], im[rows[k]], twists[2 * k], twists[2 * k + 1])
        transpose(scratch[1], 0, LANES, third, 0)
        transpose(scratch[0], 0, LANES, second, 0)
        fft_columns(second, third, LANES, LANES, roots, squares)
        for i in range(LANES):
            out_re[i * squares + block] = second[square[i]]
            out_im[i * squares + block] = third[square[i]]
