"""Which samples of one tile are damaged: a first verdict, and its review against a filled picture.

Arrays here are planes of levels, shaped (C, H, W).
"""

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.areas import NEAR, painted, struck
from lqopt.imaging.damage.findings import BINS, WHITE, Damage, Ink, bin_of
from lqopt.imaging.damage.outliers import doubts, first_doubts
from lqopt.imaging.damage.residuals import Spread, from_neighbours

# A suspect that the picture predicts to within this many levels is acquitted.
AGREEMENT = 3.0


class Verdict:
    """The samples of a tile that are held to be damaged, as `mask`."""

    def __init__(self, planes: Array, damage: Damage) -> None:
        self._lost = np.isnan(planes)
        self._planes = np.nan_to_num(planes) if self._lost.any() else planes
        self._damage = damage
        self._marked = np.zeros(planes.shape, bool)
        if damage.extremes.density:
            self._marked |= struck(planes, damage.extremes, damage.scale)
        for ink in damage.inks:
            self._marked |= self._strokes(ink)
        self._doubts: Array | None = None
        if damage.outliers:
            rates = damage.outliers.rates / damage.outliers.density * BINS / (WHITE + 1)
            self._likelihood = rates.astype(np.float32)[bin_of(self._planes)]
            self._likelihood += self._marked | self._lost
            density = min(damage.outliers.density + damage.extremes.density, 0.9)
            self._prior = density, damage.outliers.together
            self._doubts, _ = first_doubts(self._planes, self._likelihood, *self._prior)

    @property
    def mask(self) -> Array:
        mask = self._marked | self._lost
        return mask if self._doubts is None else mask | (self._doubts > 0.5)

    def review(self, picture: Array) -> None:
        """Judge again, given a `picture` in which the samples of `mask` have been estimated."""
        agreed = np.abs(picture.clip(0, WHITE) - self._planes) < AGREEMENT
        whole = self._damage.extremes.whole_pixels or self._damage.inks
        self._marked &= ~(agreed.all(axis=0) if whole else agreed)
        if self._doubts is not None:
            residuals = self._planes - from_neighbours(picture)
            spread = Spread.of(residuals, 1 - self._doubts)
            self._doubts = doubts(residuals, spread, self._likelihood, *self._prior)

    def _strokes(self, ink: Ink) -> Array:
        gaps = np.abs(self._planes - np.float32(ink.colour)[:, None, None]).max(axis=0)
        return (gaps <= ink.tolerance) & ~painted(gaps <= ink.tolerance + NEAR)
