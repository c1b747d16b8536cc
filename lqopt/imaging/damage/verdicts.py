"""Which samples of one tile are damaged: a first verdict, and its review against a filled picture.

Arrays here are float32 planes of levels, shaped (C, H, W).
"""

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.clipping import Clipping
from lqopt.imaging.damage.findings import BINS, WHITE, Damage, bin_of
from lqopt.imaging.damage.odds import Impulses
from lqopt.imaging.damage.outliers import first_doubts
from lqopt.imaging.damage.residuals import Spread, along_edges
from lqopt.imaging.damage.strokes import strokes, with_fringes

# The share of pixels that strokes are taken to cover.
INKED = 0.05
DENSEST = 0.98
# Estimated samples count this much toward the local spread, which matters where few are known.
HEARSAY = 0.03
# Colour leaves a missed impulse no excuse and a false alarm little cost, so less doubt suffices.
DOUBT_IN_COLOUR = 0.25


class Verdict:
    """The samples of a tile that are held to be damaged, as `mask`."""

    def __init__(self, planes: Array, damage: Damage) -> None:
        self._lost = np.isnan(planes)
        self._judged = list(damage.channels)
        planes, marked = planes[self._judged], self._lost[self._judged]
        planes[marked] = WHITE / 2
        self._planes, self._damage = planes.clip(-100 * WHITE, 100 * WHITE), damage
        self._clipping: Clipping | None = None
        self._glints: Array | None = None
        self._inked = np.zeros(planes.shape[1:], bool)
        for ink in damage.inks:
            self._inked |= strokes(planes, ink)
        marked |= self._inked
        if damage.extremes.density:
            self._clipping = Clipping(planes, damage.extremes, damage.scale)
            marked |= self._clipping.suspects()
        self._impulses = self._model()
        if damage.outliers:
            self._doubts = first_doubts(self._planes, self._impulses, marked)
        else:
            self._doubts = marked.astype(np.float32)

    @property
    def mask(self) -> Array:
        in_colour = self._damage.outliers and len(self._planes) > 1
        hit = self._doubts > (DOUBT_IN_COLOUR if in_colour else 0.5)
        if any(ink.soft for ink in self._damage.inks):
            hit |= with_fringes(hit.all(axis=0) & self._inked)
        mask = self._lost.copy()
        mask[self._judged if len(hit) > 1 else slice(None)] |= hit
        return mask

    def review(self, picture: Array) -> None:
        """Judge again, given a `picture` in which the samples of `mask` have been estimated."""
        picture = picture[self._judged]
        prediction = along_edges(picture)
        spread = Spread.of(picture - prediction, 1 + np.float32(HEARSAY) - self._doubts)
        self._doubts, otherwise = self._impulses.weigh(self._planes - prediction, spread)
        if self._clipping and not self._damage.inks:
            self._glints = self._clipping.glints(prediction, spread.deviation, otherwise)
            self._doubts *= 1 - (self._glints * self._clipping.equal).sum(axis=0)

    def hedged(self, picture: Array) -> Array:
        """Return `picture`, moved toward white or black as far as a rejected glint was likely."""
        if self._clipping is None or self._glints is None:
            return picture
        rejected = self._glints * (self._glints < 0.5)
        return picture + (rejected * (self._clipping.levels - picture)).sum(axis=0)

    def _model(self) -> Impulses:
        """Pool the kinds of damage into one law for the value of a sample that is hit."""
        extremes, outliers = self._damage.extremes, self._damage.outliers
        channels, inked = len(self._planes), INKED * bool(self._damage.inks)
        density = extremes.density + inked + (outliers.density if outliers else 0) or 1e-9
        whole = extremes.density * extremes.whole_pixels + inked
        exact = np.zeros_like(self._planes) + self._inked * np.float32(inked / density)
        loose: Array | float = 0.0
        if self._clipping:
            shares = self._clipping.chance / np.float32(density)
            exact += shares ** (1 / channels) if extremes.whole_pixels else shares
        if outliers:
            whole += outliers.density * outliers.together
            heights = outliers.rates / density * BINS / (WHITE + 1)
            loose = heights.astype(np.float32)[bin_of(self._planes)]
        return Impulses(min(density, DENSEST), whole / density, loose, exact)
