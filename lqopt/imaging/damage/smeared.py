"""Impulses that were compressed or resampled afterwards, and so have neither value nor outline."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lqopt import Penalty
from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array
from lqopt.imaging.damage import filters
from lqopt.imaging.damage.base import Options, Repair
from lqopt.imaging.damage.filters import interleaved, planes
from lqopt.imaging.fill import WORK, Run, Stage, solve
from lqopt.imaging.pooling import Rays


class Smear(NamedTuple):
    """How impulses were spread, and the settings that undo it."""

    name: str
    stage: Stage  # For a mean residual of 10 levels.
    growth: float  # The power of that residual by which its thresholds grow,
    surge: float  # and the further power once impulses overlap.
    threshold: float  # The residual, in levels, that is half taken for an impulse at first.
    blot: float  # How far a residual counts toward its neighbours'.
    edges: float  # How far the picture's slope excuses a residual.
    kept: float  # The share of the small residuals near an impulse that is detail.
    reach: int  # The side of the square that one impulse may spoil.


_RAYS = Rays(width=0.45, length=1.2, growth=0.2, own=1.2, decay=4.8, tilt=-0.38)
_stage = partial(Stage, iterations=8, momentum=0.4, hop=4)
COMPRESSED = Smear(
    "compressed",
    _stage(57, 9, chrominance=(15, 15), coupling=0.3, rays=_RAYS),
    growth=0.4, surge=0.7, threshold=100, blot=0, edges=1.3, kept=0, reach=15,
)  # fmt: skip
RESAMPLED = Smear(
    "resampled",
    _stage(45, 4.7, chrominance=(3, 3), coupling=1, rays=replace(_RAYS, tilt=0.4)),
    growth=0.45, surge=1.5, threshold=70, blot=2, edges=0.15, kept=0.7, reach=7,
)  # fmt: skip
_OVERLAPPING = 16.0  # From this mean residual on, impulses add up to a noise in every sample.
_LEAST_IMPULSE = 24.0  # In levels.
_RATIO = 1.75  # The impulses' threshold falls with the picture's, once it is this many times that.


class _Blots(Penalty):
    """Takes a residual for damage by degrees, as it grows in its pixel and in those around."""

    exact = False

    def __init__(self, tile: Array, smear: Smear, strength: float) -> None:
        self._grey, self.smear, self.strength = tile.mean(axis=2), smear, strength

    def __call__(self, x: Array) -> float:
        return float(np.abs(x).sum())

    def prox(self, x: Array, tau: float, **kwargs: Any) -> Array:
        residuals = planes(x)
        picture, squares = self._grey - residuals.mean(axis=0), np.square(residuals)
        sides = (filters.along(picture, step) for step in filters.DIRECTIONS[:2])
        slopes = smooth(
            np.add(*(np.square(a - b) / 4 for a, _, b in sides)), np.hanning(7)[1:-1] / 3
        )
        blots = np.square(smooth(residuals, np.array([0.25, 0.5, 0.25])))
        energy = 0.55 * squares + squares.mean(axis=0) + self.smear.blot * blots
        limit = min(2 * tau * _RATIO**2, self.smear.threshold**2) + self.smear.edges * slopes
        odds = self.strength * energy / limit
        odds *= np.sqrt(odds)
        return x * interleaved(odds / (1 + odds))


@dataclass(frozen=True)
class SmearedImpulses:
    """Smeared impulses that leave a mean `residual`, in levels, even where the picture is calm."""

    smear: Smear
    residual: float

    @property
    def name(self) -> str:
        return f"{self.smear.name} impulses"

    def remove(self, tile: Array, options: Options) -> Repair:
        overlap = max(self.residual / _OVERLAPPING, 1)
        smear = self.smear._replace(kept=self.smear.kept / overlap**3)
        scale = (self.residual / 10) ** smear.growth * overlap**smear.surge
        stage = smear.stage.scaled(options.strength * scale)
        stage = replace(stage, iterations=round(stage.iterations * WORK[options.effort]))
        blots = _Blots(tile, smear, options.strength)
        start = interleaved(filters.median(filters.median(planes(tile), 3), 3))
        solved = solve(tile, blots, stage, self.name, start)
        impulses, residuals = solved.signals[self.name], solved.residual
        # What neither explains is ringing next to an impulse, and fine detail away from any.
        peaks = np.abs(planes(impulses)).max(axis=0) > _LEAST_IMPULSE / options.strength
        error = impulses + (1 - smear.kept) * residuals
        mask = (np.abs(error) > 0.5) & filters.maximum(peaks, smear.reach)[:, :, None]
        return Repair(tile - error * mask, mask, Run.of(solved))
