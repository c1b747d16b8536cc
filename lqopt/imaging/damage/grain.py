"""Grain: Gaussian noise whose variance may grow with the signal, as that of photons does."""

from dataclasses import dataclass

import numpy as np
import scipy.stats

from lqopt import Confined
from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array
from lqopt.imaging.damage.base import Options, Repair
from lqopt.imaging.damage.filters import cells, planes
from lqopt.imaging.fill import Run, Stage, solve
from lqopt.imaging.pooling import Rays

_CURVATURE = np.array([1, -2, 1]) / np.sqrt(6)
_RAYS = Rays(width=0.45, length=0.35, growth=0.2, own=0.5, decay=1.0, tilt=0.12)
#: In deviations of the grain. The mean of two estimates is better than either.
_STAGES = [Stage(0.9, 0.9, 3, 0, (1.7, 1.7), block, block // 4, _RAYS) for block in (8, 16)]


@dataclass(frozen=True)
class Grain:
    """Noise of `variance` at `level`, and `gain` more for each level above."""

    variance: float
    level: float
    gain: float
    name = "grain"

    @classmethod
    def measure(cls, sample: Array, replaced: Array) -> "Grain":
        """Read it from the finest detail of the calmest cells of each brightness."""
        values, known = planes(sample), planes(~replaced)
        known[:, [0, -1]] = known[:, :, [0, -1]] = False
        squares = np.square(smooth(values, _CURVATURE)) / (smooth(known, _CURVATURE**2) + 1e-6)
        counts, sums, levels = (
            cells(part).mean((1, 2)) for part in (known, known * squares, values)
        )
        variances, levels = sums[counts > 0] / counts[counts > 0], levels[counts > 0]
        if not variances.any():
            return cls(0.0, 0.0, 0.0)
        variances, levels = variances[variances > 0], levels[variances > 0]  # Not clipped areas.
        groups = np.array_split(levels.argsort(), np.clip(levels.size // 16, 1, 8))
        middles = np.array([levels[group].mean() for group in groups])
        floors = np.array([np.quantile(variances[group], 0.2) for group in groups]) / 0.85
        level, gain = float(np.median(middles)), 0.0
        if len(groups) > 3 and np.ptp(middles):  # The gain counts only if it is beyond doubt.
            fit = scipy.stats.theilslopes(floors, middles, 0.9)
            gain = float(fit.slope) if fit.low_slope > 0 else 0.0
        variance = max(float(np.median(floors - gain * (middles - level))), float(floors.min()))
        return cls(variance, level, gain)

    def remove(self, tile: Array, replaced: Array, options: Options) -> Repair:
        """Return the picture alone. The `replaced` samples are estimated anew, with no grain."""
        deviation = self.variance**0.5
        # The generalised Anscombe transform, which gives the noise a deviation of 1 throughout.
        ratio = np.maximum(1 + self.gain / self.variance * (tile - self.level), 0)
        even = 2 * (tile - self.level) / (deviation * (1 + np.sqrt(ratio)))
        picture = np.zeros_like(tile)
        for stage in _STAGES:
            solved = solve(
                even, Confined(support=replaced), stage.scaled(options.strength), "filled"
            )
            picture += solved.signals["picture"] / len(_STAGES)
        picture = self.level + deviation * picture + self.gain / 4 * (np.square(picture) + 1)
        return Repair(picture, np.ones(tile.shape, bool), Run.of(solved))
