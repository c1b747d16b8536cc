"""Analysis, shrinkage and synthesis in a frame of overlapping blocks, with no stored coefficients.

The output is the image plus the synthesis of what shrinkage changes, so blocks that have no penalty
are skipped. The others form vertical runs, and a *strip* is `LANES` such runs, one in each lane.
Going down a strip, each row is transformed once and kept in a ring, and each output row is
transformed back once the last block has been added to it. The working set is some 100 to 200 kB for
colour, whatever the size of the image.
"""

from typing import Any, NamedTuple

import numpy as np

from lqopt.accelerators.block_shrink import Grids, Rule, shrink_spectra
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
    total,
    transpose,
    vectors,
)
from lqopt.accelerators.vectors import combine_three
from lqopt.arrays import Array


class Extension(NamedTuple):
    """One axis of the image, mirrored at both ends. Along a row, channels are interleaved."""

    sources: Array  # For each extended sample, its index in the image.
    gains: Array  # For each extended sample, its weight.
    weights: Array  # For each block, its weight.


class Plan(NamedTuple):
    """The frame. `columns` ends in `LANES` spare samples."""

    table: Array
    hop: int
    basis: Array  # Rows are the channels of the coefficients. Empty for the identity.
    inverse: Array
    rows: Extension
    columns: Extension


class Band(NamedTuple):
    """The strips that complete the rows of the output from `top` up to `bottom`.

    Blocks that straddle either end are computed on both sides of it, so that threads share nothing.
    """

    top: int
    bottom: int
    origins: (
        Array  # [strip, lane, axis]: the extended row and the place along it where a run starts.
    )
    lengths: Array  # For each strip, its steps: the blocks in its longest run.
    squares: Array  # [step, lane]: the squared weight of a block, or 0 after the end of its run.
    counted: Array  # Alike: 1 if the block's penalty and energy are counted here.

    @classmethod
    def of(cls, plan: Plan, channels: int, live: Array, start: int, stop: int) -> "Band":
        """Arrange the `live` blocks, from the centre of block row `start` to that of `stop`."""
        reach = (plan.table.shape[0] - 1) // plan.hop
        first = max(start - reach, 0)
        padded = np.pad(live[first : stop + reach + 1].T, ((0, 0), (1, 1)))
        columns, edges = np.nonzero(np.diff(padded))
        runs = np.stack([first + edges[::2], columns[::2], edges[1::2] - edges[::2]])
        runs = np.pad(
            runs[:, np.argsort(-runs[2], kind="stable")], ((0, 0), (0, -len(runs.T) % LANES))
        )
        tops, columns, lengths = runs.reshape(3, -1, LANES)
        strips, steps = np.nonzero(np.arange(len(live)) < lengths[:, :1])
        within = steps[:, None] < lengths[strips]
        rows = (tops[strips] + steps[:, None]) * within
        weights = plan.rows.weights[rows] * plan.columns.weights[columns[strips]] * within
        origins = plan.hop * np.dstack([tops, columns * channels])
        counted = (within & (start <= rows) & (rows < stop)).astype(np.float32)
        bottom = stop * plan.hop if stop < len(live) else int(plan.rows.sources.max()) + 1
        return cls(start * plan.hop, bottom, origins, lengths[:, 0].copy(), weights**2, counted)


class Scratch(NamedTuple):
    """One thread's working memory."""

    line: Array  # One row of each block of the strip, as it lies in the image.
    pixels: Array  # The same as vectors [sample, channel], a block in each lane.
    planes: Array  # The same in the basis of the coefficients.
    across: Array  # Where each sample is in `planes`.
    incoming: Array  # A ring of transformed rows.
    outgoing: Array
    down: Array  # Where each row is in a ring, twice round.
    spectrum: Array


def shrink_band(
    band: Band, image: Array, out: Array, plan: Plan, rule: Rule, law: Array | None
) -> tuple[float, float]:
    """Write the rows of `band` to `out`. Return their share of the penalty and of the energy."""
    flat, ends = image.ravel(), (band.top * image[0].size, band.bottom * image[0].size)
    energy = combine_three(*ends, out.ravel(), 1.0, flat, 0.0, flat, 0.0, flat)
    penalty, gained = sweep(band, image, out, plan, rule, law, *workspace(plan, image.shape[2]))
    return penalty, energy + gained


def workspace(plan: Plan, channels: int) -> tuple[Scratch, Grids]:
    """Allocate one thread's working memory."""
    size = plan.table.shape[1]
    span = -(-size * channels // LANES) * LANES
    pitch = channels * size + 1  # Odd, so that the rows of a ring do not share cache sets.
    line, pixels, planes = aligned_zeros(3, span)
    incoming, outgoing, spectrum = aligned_zeros(3, size * pitch)
    across, down = np.arange(size) * channels, np.arange(2 * size) % size * pitch
    scratch = Scratch(line, pixels, planes, across, incoming, outgoing, down, spectrum)
    grids = Grids(
        *aligned_zeros(len(Grids._fields), channels * size**2).reshape(len(Grids._fields), -1)
    )
    return scratch, grids


@routine
def _mix(basis: Array, channels: int, size: int, source: Any, target: Any) -> Any:
    """Return the samples in another basis of the channels: `target`, or else `source` itself."""
    if not basis.size:
        return source
    for i in range(0, size * channels, channels):
        for c in range(channels):
            value = splat(0)
            for d in range(channels):
                value += source[i + d] * scalars(basis)[c * channels + d]
            target[i + c] = value
    return target


@routine
def _take_row(image: Array, row: int, origins: Any, plan: Plan, work: Scratch) -> None:
    """Put one extended row of each run into `pixels`."""
    width, span = image.shape[1] * image.shape[2], len(work.line)
    margin, rows, gains = plan.table.shape[0] * image.shape[2], plan.rows, plan.columns.gains
    flat, line, sources = scalars(image), scalars(work.line), scalars(plan.columns.sources)
    for lane in range(LANES):
        extended, at = origins[2 * lane] + row, origins[2 * lane + 1]
        if extended >= rows.sources.size:
            continue
        start, gain = scalars(rows.sources)[extended] * width, scalars(rows.gains)[extended]
        if margin <= at <= margin + width - span:
            for i in range(0, span, LANES):
                values = load(image, start + at - margin + i) * load(gains, at + i)
                store(work.line, lane * span + i, values * gain)
        else:
            for i in range(span):
                line[lane * span + i] = (
                    flat[start + sources[at + i]] * scalars(gains)[at + i] * gain
                )
    for i in range(0, span, LANES):
        transpose(work.line, i, span, vectors(work.pixels), i)


@routine
def _give_row(
    out: Array, row: int, origins: Any, band: Band, samples: Any, plan: Plan, work: Scratch
) -> None:
    """Apply the adjoint of `_take_row` to `samples`, within the rows of `band`."""
    width, span = out.shape[1] * out.shape[2], len(work.line)
    margin, rows, gains = plan.table.shape[0] * out.shape[2], plan.rows, plan.columns.gains
    flat, line, sources = scalars(out), vectors(work.line), scalars(plan.columns.sources)
    for i in range(0, span, LANES):
        transpose(samples, i * LANES, LANES, line, i)
    for lane in range(LANES):
        extended, at = origins[2 * lane] + row, origins[2 * lane + 1]
        if extended >= rows.sources.size:
            continue
        target, gain = scalars(rows.sources)[extended], scalars(rows.gains)[extended]
        if not band.top <= target < band.bottom:
            continue
        if margin <= at <= margin + width - span:
            for i in range(0, span, LANES):
                to = target * width + at - margin + i
                store(out, to, load(out, to) + line[i + lane] * load(gains, at + i) * gain)
        else:
            for i in range(span):
                value = scalars(work.line)[(i - i % LANES + lane) * LANES + i % LANES]
                flat[target * width + sources[at + i]] += value * scalars(gains)[at + i] * gain


@kernel
def sweep(
    band: Band,
    image: Array,
    out: Array,
    plan: Plan,
    rule: Rule,
    law: Array | None,
    work: Scratch,
    grids: Grids,
) -> tuple[float, float]:
    """Add to `out` what shrinkage changes in each strip of `band`."""
    table, hop, size, channels = plan.table, plan.hop, plan.table.shape[1], image.shape[2]
    pixels, planes, spectrum = vectors(work.pixels), vectors(work.planes), vectors(work.spectrum)
    incoming, outgoing = vectors(work.incoming), vectors(work.outgoing)
    # A literal 0 or 1 would have the transforms compiled once more.
    zero, one = np.intp(0), np.intp(1)
    in_rows, in_columns = (channels, size, one), (channels * size, one, channels * size + 1)
    across, down = scalars(work.across), scalars(work.down)
    penalty, energy, at = 0.0, 0.0, zero
    for strip in range(band.lengths.size):
        origins, steps = scalars(band.origins[strip]), band.lengths[strip]
        for top in range(0, steps * hop, hop):
            for row in range(top + size - hop if top else zero, top + size):
                _take_row(image, row, origins, plan, work)
                samples = _mix(plan.basis, channels, size, pixels, planes)
                analyse(table, samples, across, incoming, down[row % size], in_rows)
            ring = scalars(work.down[top % size :])
            analyse(table, incoming, ring, spectrum, zero, in_columns)
            squares, counted = load(band.squares, at), load(band.counted, at)
            cost, gained = shrink_spectra(spectrum, size, channels, squares, rule, law, grids)
            penalty, energy = penalty + total(cost * counted), energy + total(gained * counted)
            at += LANES
            synthesise(table, outgoing, ring, spectrum, zero, in_columns)
            for row in range(top, top + (hop if top + hop < steps * hop else size)):
                for i in range(len(work.planes)):
                    planes[i] = pixels[i] = splat(0)
                synthesise(table, planes, across, outgoing, down[row % size], in_rows)
                _mix(plan.inverse, channels, size, planes, pixels)
                samples_out = work.pixels if plan.inverse.size else work.planes
                _give_row(out, row, origins, band, samples_out, plan, work)
                for i in range(size * channels):
                    outgoing[down[row % size] + i] = splat(0)
    return penalty, energy
