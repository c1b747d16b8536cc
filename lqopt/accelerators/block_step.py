"""Analysis, shrinkage and synthesis in a frame of overlapping blocks, with no stored coefficients.

The image is taken in strips that are `LANES` blocks wide. Going down a strip, each row is
transformed once and kept in a ring, and each output row is transformed back once the last block has
been added to it. The working set is some 200 kB for colour, whatever the size of the image.
"""

from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.block_shrink import (
    Grids,
    Rule,
    cosine_energies,
    find_factors,
    fourier_energies,
    scale_cosines,
    scale_fourier,
)
from lqopt.accelerators.block_transform import analyse, synthesise
from lqopt.accelerators.jit import kernel
from lqopt.accelerators.lanes import (
    LANES,
    aligned_zeros,
    load,
    routine,
    scalars,
    splat,
    store,
    transpose,
    vectors,
)
from lqopt.arrays import Array


class Extension(NamedTuple):
    """One axis of the image, mirrored at both ends. Along a row, channels are interleaved."""

    sources: Array  # For each extended sample, its index in the image.
    gains: Array  # For each extended sample, its weight.
    weights: Array  # For each block, its weight.


class Plan(NamedTuple):
    """The frame. `columns` is filled up to whole strips with zero weights."""

    table: Array
    hop: int
    basis: Array  # Rows are the channels of the coefficients. Empty for the identity.
    inverse: Array
    rows: Extension
    columns: Extension


class Scratch(NamedTuple):
    """One thread's working memory."""

    line: Array  # One row of the strip, as it lies in the image.
    pixels: Array  # The same as vectors [sample, channel], a block in each lane.
    planes: Array  # The same in the basis of the coefficients.
    across: Array  # Where each sample is in `planes`.
    incoming: Array  # A ring of transformed rows.
    outgoing: Array
    down: Array  # Where each row is in a ring, twice round.
    spectrum: Array
    table: Array  # The plan's, weighted for the present block row.


def line_length(size: int, hop: int, channels: int) -> int:
    """Return the floats in one row of a strip, with room for whole vectors."""
    return ((LANES - 1) * hop * channels + size * channels) // LANES * LANES + 2 * LANES


def shrink_block_rows(
    start: int, stop: int, image: Array, out: Array, plan: Plan, rule: Rule, law: Array | None
) -> tuple[float, float]:
    """Add to the rows of `out` from the centre of block row `start` to that of `stop`.

    Returns the penalty and the energy of those block rows. Blocks that straddle either end are
    computed on both sides of it, so threads share nothing and the result does not depend on them.
    """
    size, channels = plan.table.shape[1], image.shape[2]
    pitch = channels * size + 1  # Odd, so that the rows of a ring do not share cache sets.
    scratch = Scratch(
        np.zeros(line_length(size, plan.hop, channels), np.float32),
        aligned_zeros(size * channels + LANES),
        aligned_zeros(size * channels + LANES),
        np.arange(size) * channels,
        aligned_zeros(size * pitch),
        aligned_zeros(size * pitch),
        np.arange(2 * size) % size * pitch,
        aligned_zeros(size * pitch),
        np.empty_like(plan.table),
    )
    grids = Grids(*(aligned_zeros(channels * size * size).ravel() for _ in Grids._fields))
    return _sweep(start, stop, image, out, plan, rule, law, scratch, grids)


@routine
def _mix(basis: Array, channels: int, size: int, weights: Any, source: Any, target: Any) -> None:
    """Weight the blocks and change their channels' basis."""
    if basis.size == 0:
        for i in range(size * channels):
            target[i] = source[i] * weights
        return
    for i in range(0, size * channels, channels):
        for c in range(channels):
            value = splat(0)
            for d in range(channels):
                value += source[i + d] * scalars(basis)[c * channels + d]
            target[i + c] = value * weights


@routine
def _read_line(
    image: Array, row: int, gain: float, columns: Extension, at: int, margin: int, line: Array
) -> None:
    """Copy part of an extended row, which starts `margin` floats before the image, to `line`."""
    width = image.shape[1] * image.shape[2]
    flat, sources, gains = scalars(image), scalars(columns.sources), columns.gains
    for i in range(0, line.size, LANES):
        inside = at + i - margin
        if 0 <= inside <= width - LANES:
            store(line, i, load(image, row * width + inside) * load(gains, at + i) * gain)
        elif inside >= width and gains[at + i] == 0:
            store(line, i, splat(0))
        else:
            for j in range(i, i + LANES):
                line[j] = flat[row * width + sources[at + j]] * gains[at + j] * gain


@routine
def _add_line(
    image: Array, row: int, gain: float, columns: Extension, at: int, margin: int, line: Array
) -> None:
    """Apply the adjoint of `_read_line`."""
    width = image.shape[1] * image.shape[2]
    flat, sources, gains = scalars(image), scalars(columns.sources), columns.gains
    for i in range(0, line.size, LANES):
        inside = at + i - margin
        if 0 <= inside <= width - LANES:
            to = row * width + inside
            store(image, to, load(image, to) + load(line, i) * load(gains, at + i) * gain)
        elif inside < width or gains[at + i] != 0:
            for j in range(i, i + LANES):
                flat[row * width + sources[at + j]] += line[j] * gains[at + j] * gain


@routine
def _take_rows(image: Array, first: int, stop: int, block: int, plan: Plan, work: Scratch) -> None:
    """Transform extended rows of the strip that begins at `block` into the incoming ring."""
    size, channels = plan.table.shape[1], image.shape[2]
    stride, margin = plan.hop * channels, size // 2 * channels
    pixels, planes, ring = vectors(work.pixels), vectors(work.planes), vectors(work.incoming)
    weights = load(plan.columns.weights, block)
    for row in range(first, stop):
        source, gain = plan.rows.sources[row], plan.rows.gains[row]
        _read_line(image, source, gain, plan.columns, block * stride, margin, work.line)
        for i in range(0, size * channels, LANES):
            transpose(work.line, i, stride, pixels, i)
        _mix(plan.basis, channels, size, weights, pixels, planes)
        analyse(plan.table, planes, work.across, ring, work.down[row % size], (channels, size, 1))


@routine
def _give_rows(
    out: Array, first: int, stop: int, owned: Any, block: int, plan: Plan, work: Scratch
) -> None:
    """Empty rows of the outgoing ring, adding those within `owned` to the image."""
    size, channels = plan.table.shape[1], out.shape[2]
    stride, margin = plan.hop * channels, size // 2 * channels
    pixels, planes, ring = vectors(work.pixels), vectors(work.planes), vectors(work.outgoing)
    weights, inverse, line = load(plan.columns.weights, block), plan.inverse, work.line
    for row in range(first, stop):
        target, gain, slot = plan.rows.sources[row], plan.rows.gains[row], work.down[row % size]
        if owned[0] <= target < owned[1]:
            for i in range(size * channels):
                planes[i] = splat(0)
            for i in range(LANES):  # The last transposition may reach past the samples.
                pixels[size * channels + i] = splat(0)
            synthesise(plan.table, planes, work.across, ring, slot, (channels, size, 1))
            _mix(inverse, channels, size, weights, planes, pixels)
            for i in range(0, line.size, LANES):
                store(line, i, splat(0))
            for i in range(0, size * channels, LANES):
                transpose(work.pixels, i * LANES, LANES, planes, 0)
                for lane in range(LANES):
                    to = i + lane * stride
                    store(line, to, load(line, to) + planes[lane])
            _add_line(out, target, gain, plan.columns, block * stride, margin, line)
        for i in range(size * channels):
            ring[slot + i] = splat(0)


@kernel
def _sweep(
    start: int,
    stop: int,
    image: Array,
    out: Array,
    plan: Plan,
    rule: Rule,
    law: Array | None,
    work: Scratch,
    grids: Grids,
) -> tuple[float, float]:
    size, hop, channels = plan.table.shape[1], plan.hop, image.shape[2]
    count, reach = plan.rows.weights.size, (size // 2 - 1) // hop
    first, last = max(start - reach, 0), min(stop + reach, count - 1)
    owned = start * hop, stop * hop if stop < count else image.shape[0]
    spectrum, energies, factors = (
        vectors(work.spectrum),
        vectors(grids.energies),
        vectors(grids.factors),
    )
    planes, height, width = rule.scales.shape
    step, pitch = (planes > 1) * height * width, channels * size + 1
    layout = channels * size, 1, pitch
    table = work.table
    penalty = energy = 0.0
    for block in range(0, plan.columns.weights.size, LANES):
        for row in range(first, last + 1):
            top = row * hop
            _take_rows(image, top + (row > first) * (size - hop), top + size, block, plan, work)
            for i in range(0, table.size, LANES):
                store(table, i, load(plan.table, i) * plan.rows.weights[row])
            down = work.down[top % size :]
            analyse(table, vectors(work.incoming), down, spectrum, 0, layout)
            if height == size:
                cosine_energies(spectrum, pitch, channels, size, energies)
            else:
                fourier_energies(spectrum, pitch, channels, size, energies)
            cost = find_factors(rule, law, channels, grids)
            if height == size:
                kept = scale_cosines(spectrum, pitch, channels, size, factors, step)
            else:
                kept = scale_fourier(spectrum, pitch, channels, size, factors, step)
            if start <= row < stop:
                penalty, energy = penalty + cost, energy + kept
            synthesise(table, vectors(work.outgoing), down, spectrum, 0, layout)
            _give_rows(out, top, top + (hop if row < last else size), owned, block, plan, work)
    return penalty, energy
