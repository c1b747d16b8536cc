"""The colour of scratches and overprinted text, if there are any.

A lens blurs whatever is thin and mixes it with its background. So strokes that keep one colour
over changing backgrounds, with edges one pixel sharp, were put there afterwards. On a flat
background the same strokes are a drawing or a document, and stay.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import WHITE, Extremes, Ink

# A stroke three pixels wide measures up to this along a row or a column.
WIDEST = 4
CONTRAST = 40.0
# A stroke goes on for this many lines to either side of where it is crossed.
FOLLOWED = 3
LINE_STEP = 3
MOST_EDGES = 60_000
MOST_INKS = 3
# How far samples may stray from the ink (not at all, by sensor noise, by JPEG's error), and the
# sharp crossings needed then. Undamaged photographs reach about half as many.
TOLERANCES = ((0.5, 12), (10.0, 30), (30.0, 120))
# Of the thin lines that a lens draws in any one colour, fewer than this share look sharp.
SHARP_SHARE = 0.22


class _Crossings(NamedTuple):
    """Thin runs met along scan lines. Colours are (N, C), and the rest is (N,)."""

    colour: Array
    background: Array
    stray: Array  # How far the stroke departs from its colour, here and on the lines around.
    sharp: Array
    flat: Array  # Whether the background is free of any grain.
    fringe: Array  # How much of the colour the pixels beside the run have taken on.

    def only(self, kept: Array) -> "_Crossings":
        return _Crossings(*(values[kept] for values in self))


def find_inks(sample: Array, extremes: Extremes, *, expected: bool = False) -> tuple[Ink, ...]:
    """Return the inks in (P, h, w, C) patches; less evidence will do if one is `expected`."""
    views = [view for view in (sample, sample.swapaxes(1, 2)) if min(view.shape[1:3]) > 16]
    if not views:
        return ()
    parts = [part for view in views for part in _cross(view)]
    crossings = _Crossings(*map(np.concatenate, zip(*parts, strict=True)))
    inks: list[Ink] = []
    while len(inks) < MOST_INKS:
        ink = _commonest_ink(crossings, sample, extremes, expected and not inks)
        if ink is None:
            break
        inks.append(ink)
        crossings = crossings.only(distance(crossings.colour, ink.colour) > CONTRAST)
    return tuple(inks)


def _commonest_ink(
    crossings: _Crossings, sample: Array, extremes: Extremes, expected: bool
) -> Ink | None:
    best, best_count = None, 0
    for tolerance, needed in TOLERANCES:
        steady = crossings.only(crossings.stray <= tolerance)
        pale = steady.colour.min(axis=1) > WHITE - CONTRAST  # Scratches in a print, however soft.
        sharp = steady.only(steady.sharp | (expected & pale))
        if len(sharp.colour) == 0:
            continue
        colour = _mode(sharp.colour, tolerance)
        ours = sharp.only(distance(sharp.colour, colour) <= tolerance)
        count = len(ours.colour)
        alike = np.count_nonzero(distance(steady.colour, colour) <= tolerance)
        credible = (
            count >= needed + _by_chance(colour, extremes, sample)
            and (count >= SHARP_SHARE * alike or (tolerance < 1 and count >= 5 * needed))
            and not _is_print(ours, sample, tolerance)
        )
        # A wider tolerance must account for far more, since it also takes in more content.
        if (credible or (expected and count >= needed / 4)) and count > 2 * best_count:
            fringes = crossings.fringe[distance(crossings.colour, colour) <= CONTRAST]
            soft = np.mean(fringes > 0.15) - np.mean(fringes < -0.15) > 0.2
            # Crossings are picked for straying little, so the ink itself strays further.
            reach = min(2.5 * tolerance, CONTRAST) if tolerance > 1 else tolerance
            best, best_count = Ink(tuple(colour.tolist()), reach, bool(soft)), count
    return best


def _mode(colours: Array, tolerance: float) -> Array:
    some = colours[:: 1 + len(colours) // 1000]
    near = distance(some[:: 1 + len(some) // 60, np.newaxis], some) <= tolerance
    return np.median(some[near[near.sum(axis=1).argmax()]], axis=0)


def _by_chance(colour: Array, extremes: Extremes, sample: Array) -> float:
    """Return a generous bound on the strokes that salt or pepper forms by lining up."""
    rates = np.select(
        [colour > WHITE - CONTRAST, colour < CONTRAST], [extremes.salt, extremes.pepper]
    )
    rate = rates.min() if extremes.whole_pixels else rates.prod()
    scanned = 2 * sample[..., 0].size / LINE_STEP
    return 2 * scanned * rate * (1 - (1 - rate) ** 3) ** (2 * FOLLOWED)


def _is_print(strokes: _Crossings, sample: Array, tolerance: float) -> bool:
    """Whether strokes lie on a flat ground; or on one colour, if noise may have roughened it."""
    if strokes.flat.mean() > 0.7:
        return True
    if tolerance < 1:
        return False
    pixels = sample.reshape(-1, sample.shape[3])
    pixels = pixels[:: 1 + len(pixels) // 1000]
    paper = _mode(pixels[np.isfinite(pixels).all(axis=1)], 12.0)
    shares = [np.mean(distance(some, paper) < 12) for some in (pixels, strokes.background)]
    return bool(min(shares) > 0.5)


def _cross(sample: Array) -> Iterator[_Crossings]:
    """Yield the thin runs along the rows of (P, h, w, C) patches, one width after another."""
    lines = np.ascontiguousarray(sample[:, FOLLOWED:-FOLLOWED:LINE_STEP])
    jumps = distance(lines[:, :, 1:], lines[:, :, :-1]) > CONTRAST
    jumps[..., :FOLLOWED] = jumps[..., -FOLLOWED - WIDEST - 2 :] = False
    edges = np.flatnonzero(jumps)
    patch, line, before = np.unravel_index(edges[:: 1 + edges.size // MOST_EDGES], jumps.shape)
    across = lines[patch[:, None], line[:, None], before[:, None] + np.arange(-1, WIDEST + 3)]
    for width in range(1, WIDEST + 1):
        left, colour, right = (across[:, k] for k in (1, 2 + (width - 1) // 2, width + 2))
        contrast = np.minimum(distance(colour, left), distance(colour, right))
        inner = distance(across[:, 2 : width + 2], colour[:, None]).max(axis=1)
        outer = np.minimum(distance(left, right), distance(across[:, 0], across[:, width + 3]))
        thin = np.flatnonzero((contrast > CONTRAST) & (np.maximum(outer, inner) < contrast / 3))
        colour, beside, beyond = (
            colour[thin],
            across[thin][:, [1, width + 2]],
            across[thin][:, [0, width + 3]],
        )
        row, column = FOLLOWED + LINE_STEP * line[thin], before[thin] + (width + 1) // 2
        near, far = (distance(side, colour[:, None]).sum(axis=1) for side in (beside, beyond))
        along = sample[patch[thin], row + FOLLOWED, before[thin] - 1]
        grain = distance(beside, beyond).max(axis=1)
        yield _Crossings(
            colour,
            beyond[:, 0],
            np.maximum(inner[thin], _follow(sample, patch[thin], row, column, colour)),
            grain < contrast[thin] / 6,
            np.min([grain, outer[thin], distance(along, beyond[:, 0])], axis=0) < 0.5,
            2 * (far - near) / np.maximum(far, 1),
        )


def _follow(sample: Array, patch: Array, row: Array, column: Array, colour: Array) -> Array:
    """Trace strokes up and down, and return the worst departure from their colour."""
    worst, everyone = np.zeros(len(row), np.float32), np.arange(len(row))
    for direction in (-1, 1):
        here = column
        for step in range(1, FOLLOWED + 1):
            options = here[:, None] + np.array([0, -1, 1])
            seen = sample[patch[:, None], row[:, None] + direction * step, options]
            departures = distance(seen, colour[:, None])
            best = departures.argmin(axis=1)
            here, worst = options[everyone, best], np.maximum(worst, departures[everyone, best])
    return worst


def distance(first: Array, second: ArrayLike) -> Array:
    """Return the largest difference between colours, whose channels are on the last axis."""
    differences = first - np.asarray(second, np.float32)
    return np.abs(np.moveaxis(differences, -1, 0), order="C").max(axis=0)
