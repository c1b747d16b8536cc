"""Scratches and text that were drawn over a picture, in one colour.

A lens blurs whatever is thin and mixes it with its background. So strokes that keep one colour
over changing backgrounds, with edges one pixel sharp, were put there afterwards. On a flat
background the same strokes are a drawing or a document, and stay. Images here are (C, H, W) planes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage import filters

_WIDEST = 4  # A stroke three pixels wide measures up to this along a row or a column.
_CONTRAST = 40.0
_FOLLOWED = 3  # A stroke goes on for this many lines to either side of where it is crossed.
# How far samples may stray from the colour (not at all, by sensor noise, by JPEG's error), and the
# sharp crossings needed then. Undamaged photographs reach about half as many.
_TOLERANCES = (0.5, 12), (10.0, 30), (30.0, 120)


class Overprint(NamedTuple):
    """A colour, how far strokes stray from it, and whether they tint the pixels beside them."""

    colour: Array
    tolerance: float
    soft: bool

    def strokes(self, image: Array) -> Array:
        """Return an (H, W) mask of the pixels with this colour that lie in no broad area of it."""
        gaps = _distance(image, self.colour[:, None, None])
        broad = filters.mean(gaps > self.tolerance + 8, 7) < 0.05
        return (gaps <= self.tolerance) & ~filters.maximum(broad, 7)


def find_overprints(image: Array, by_chance: float) -> tuple[Overprint, ...]:
    """Return up to three colours of strokes, each crossed more often than `by_chance` a pixel."""
    views = [view for view in (image, image.swapaxes(1, 2)) if min(view.shape[1:]) > 16]
    parts = [part for view in views for part in _crossings(view)]
    if not parts:
        return ()
    colours, grounds, strays, sharp, flat, fringes = map(np.hstack, zip(*parts, strict=True))
    pixels = np.ascontiguousarray(image[:, ::7, ::7]).reshape(len(image), -1)
    paper, found = _mode(pixels, 12), []
    for _ in range(3):
        best, most = None, 0
        for tolerance, needed in _TOLERANCES:
            if not (sharp & (strays <= tolerance)).any():
                continue
            colour = _mode(colours[:, sharp & (strays <= tolerance)], tolerance)
            gaps = _distance(colours, colour)
            alike = np.maximum(gaps, strays) <= tolerance
            count = int(np.sum(ours := alike & sharp))
            # Of the thin lines that a lens draws in any one colour, under a fifth look sharp.
            drawn = count >= 0.22 * alike.sum() or (tolerance < 1 and count >= 5 * needed)
            # A wider tolerance must account for far more, since it also takes in more content.
            if not drawn or count < max(needed + by_chance * image[0].size, 2 * most):
                continue
            on_paper = min(np.mean(_distance(p, paper) < 12) for p in (pixels, grounds[:, ours]))
            if flat[ours].mean() <= 0.7 and (tolerance < 1 or on_paper <= 0.5):
                soft = np.mean(np.trunc(fringes[gaps <= _CONTRAST] / 0.15).clip(-1, 1)) > 0.2
                reach = min(2.5 * tolerance, _CONTRAST) if tolerance > 1 else tolerance
                best, most = Overprint(colour[:, 0], reach, bool(soft)), count
        if best is None:
            break
        found.append(best)
        sharp &= _distance(colours, best.colour[:, None]) > _CONTRAST
    return tuple(found)


def _mode(colours: Array, tolerance: float) -> Array:
    some = colours[:, :: 1 + colours.shape[1] // 1000]
    near = _distance(some[:, :: 1 + some.shape[1] // 60, None], some[:, None]) <= tolerance
    return np.median(some[:, near[near.sum(axis=1).argmax()]], axis=1, keepdims=True)


def _crossings(image: Array) -> Iterator[tuple[Array, ...]]:
    """Yield the thin runs of each width along every third row.

    Each has its colour, its background, how far it strays from that colour, whether it is sharp,
    whether the background is free of grain, and how much of the colour its neighbours took on.
    """
    lines = np.ascontiguousarray(image[:, _FOLLOWED:-_FOLLOWED:3])
    jumps = _distance(lines[..., 1:], lines[..., :-1]) > _CONTRAST
    jumps[:, :_FOLLOWED] = jumps[:, -_FOLLOWED - _WIDEST - 2 :] = False
    line, before = np.argwhere(jumps)[:: 1 + np.count_nonzero(jumps) // 60_000].T
    across = np.ascontiguousarray(lines[:, line, before + np.arange(-1, _WIDEST + 3)[:, None]])
    for width in range(1, _WIDEST + 1):
        colour = across[:, 2 + (width - 1) // 2, None]
        beside, beyond = across[:, [1, width + 2]], across[:, [0, width + 3]]
        contrast = _distance(beside, colour).min(axis=0)
        stray = _distance(across[:, 2 : width + 2], colour).max(axis=0)
        outer = np.minimum(*(_distance(side[:, 0], side[:, 1]) for side in (beside, beyond)))
        thin = np.flatnonzero((contrast > _CONTRAST) & (np.maximum(outer, stray) < contrast / 3))
        colour, beside, beyond, stray = (p[..., thin] for p in (colour, beside, beyond, stray))
        row, start = _FOLLOWED + 3 * line[thin], before[thin]
        for direction in (-1, 1):
            column = start + (width + 1) // 2
            for step in range(1, _FOLLOWED + 1):
                seen = image[:, row + direction * step, column + np.array([[0], [-1], [1]])]
                gaps = _distance(seen, colour)
                column = column + np.array([0, -1, 1])[gaps.argmin(axis=0)]
                stray = np.maximum(stray, gaps.min(axis=0))
        near, far = (_distance(side, colour).sum(axis=0) for side in (beside, beyond))
        grain, ground = _distance(beside, beyond).max(axis=0), beyond[:, 0]
        below = _distance(image[:, row + _FOLLOWED, start - 1], ground)
        sharp, flat = grain < contrast[thin] / 6, np.min([grain, outer[thin], below], axis=0) < 0.5
        yield colour[:, 0], ground, stray, sharp, flat, 2 * (far - near) / np.maximum(far, 1)


def _distance(first: Array, second: Array) -> Array:
    return np.abs(first - second, order="C").max(axis=0)
