"""Impulses that were compressed or resampled afterwards, and so have neither value nor outline."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lqopt import Penalty
from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array
from lqopt.imaging.damage import filters
from lqopt.imaging.damage.base import Options, Repair
from lqopt.imaging.damage.filters import interleaved, planes
from lqopt.imaging.fill import WORK, Run, Stage, solve


class Smear(NamedTuple):
    """How impulses were spread, and the settings that undo it."""

    name: str
    stage: Stage  # For a mean residual of one level.
    blot: float  # How far a residual counts toward its neighbours'.
    edges: float  # How far the picture's slope excuses a residual.
    kept: float  # The share of the small residuals near an impulse that is detail.
    reach: int  # The side of the square that one impulse may spoil.


COMPRESSED = Smear("compressed", Stage(39, 2.6, 8, 0.2, (8, 8), hop=4, coupling=0.2), 0, 1.3, 0, 15)
RESAMPLED = Smear("resampled", Stage(22, 1.5, 8, 0.4, (2, 2), hop=4, coupling=1), 1.7, 0.1, 0.7, 7)
_LEAST_IMPULSE = 24.0  # In levels.
_THRESHOLD = 1.75  # That of the impulses, over that of the picture.


class _Blots(Penalty):
    """Takes a residual for damage by degrees, as it grows in its pixel and in those around."""

    exact = False

    def __init__(self, tile: Array, smear: Smear, threshold: float) -> None:
        self._grey, self.smear, self.threshold = tile.mean(axis=2), smear, threshold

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
        odds = energy / (2 * tau * self.threshold**2 + self.smear.edges * slopes)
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
        stage = self.smear.stage.scaled(self.residual**0.5)
        stage = replace(stage, iterations=round(stage.iterations * WORK[options.effort]))
        blots = _Blots(tile, self.smear, _THRESHOLD / options.strength)
        start = interleaved(filters.median(filters.median(planes(tile), 3), 3))
        solved = solve(tile, blots, stage, self.name, start)
        impulses, residuals = solved.signals[self.name], solved.residual
        # What neither explains is ringing next to an impulse, and fine detail away from any.
        peaks = np.abs(planes(impulses)).max(axis=0) > _LEAST_IMPULSE / options.strength
        error = impulses + (1 - self.smear.kept) * residuals
        mask = (np.abs(error) > 0.5) & filters.maximum(peaks, self.smear.reach)[:, :, None]
        return Repair(tile - error * mask, mask, Run.of(solved))
