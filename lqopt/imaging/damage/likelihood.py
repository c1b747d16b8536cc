"""The probability that each sample is an impulse, given what its neighbours predict.

Arrays here are float32 planes of levels, shaped (C, H, W). Natural detail changes all channels
alike, and an impulse does not, so colour gives away even those that land near the true brightness.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.residuals import Spread

# Clean residuals follow Student's law with this many degrees of freedom.
FREEDOM = 5
# A clean sample is clipped with a probability of its density there times this many deviations.
TAIL = 1.5
# More channels have too many subsets, and are judged in groups.
MOST_CHANNELS = 4


@dataclass(frozen=True, eq=False)
class Mixture:
    """How impulses would account for the samples of a tile.

    Attributes
    ----------
    density, together : float
        The share of samples hit, and the share of those whose whole pixel is.
    loose : numpy.ndarray or float
        The probability density with which an impulse of any value takes each sample's value.
    exact : numpy.ndarray
        The probability with which an impulse of fixed value, such as salt, does.
    """

    density: float
    together: float
    loose: Array | float
    exact: Array

    def weigh(self, residuals: Array, spread: Spread) -> tuple[Array, Array]:
        """Apply Bayes' rule over the sets of channels that may be hit.

        `residuals` are the samples, less a prediction that was made without them. Returns the
        probability that each sample is hit, and that of each pixel's values if all are extreme.
        """
        if len(residuals) > MOST_CHANNELS:
            return self._weigh_halves(residuals, spread)
        channels, width = len(residuals), TAIL * np.sqrt(spread.own)
        likelihood = self.loose + self.exact / width
        # With no ordinary channel to fix its brightness, a pixel is clipped that much more easily.
        slack = np.sqrt(1 + self.exact.all(axis=0) * (channels * spread.shared / spread.own))
        total, struck = np.full(residuals.shape[1:], 1e-37, np.float32), np.zeros_like(residuals)
        for hit, prior in self._patterns(channels):
            clean = [plane for channel, plane in enumerate(residuals) if channel not in hit]
            weight = prior * (_student(clean, spread) if clean else 1 / slack)
            for channel in hit:
                weight *= likelihood[channel]
            total += weight
            for channel in hit:
                struck[channel] += weight
        return struck / total, total * _power(width, channels) * slack

    def _weigh_halves(self, residuals: Array, spread: Spread) -> tuple[Array, Array]:
        loose, middle = np.broadcast_to(self.loose, residuals.shape), len(residuals) // 2
        doubts, chances = zip(
            *(
                replace(self, loose=loose[half], exact=self.exact[half]).weigh(
                    residuals[half], spread
                )
                for half in (slice(middle), slice(middle, None))
            ),
            strict=True,
        )
        return np.concatenate(doubts), np.prod(chances, axis=0)

    def _patterns(self, channels: int) -> Iterator[tuple[tuple[int, ...], float]]:
        """Yield each set of channels that is at all likely to be hit, with its probability."""
        whole = self.density * self.together
        single = (self.density - whole) / (1 - whole)
        for count in range(channels + 1):
            prior = (1 - whole) * single**count * (1 - single) ** (channels - count)
            prior += whole * (count == channels)
            if count == 0 or single > 0.02 * self.density or (count == channels and whole):
                yield from ((hit, prior) for hit in combinations(range(channels), count))


def _student(residuals: list[Array], spread: Spread) -> Array:
    """Return the joint density of some channels' residuals, if they are clean."""
    count = len(residuals)
    along = spread.own + count * spread.shared
    common = np.square(sum(residuals)) * spread.shared / along
    distance = np.maximum(sum(map(np.square, residuals)) - common, 0) / spread.own
    height = math.gamma((FREEDOM + count) / 2) / math.gamma(FREEDOM / 2)
    height /= (math.pi * (FREEDOM - 2)) ** (count / 2)
    shape = _power(np.sqrt((FREEDOM - 2) / (FREEDOM - 2 + distance)), FREEDOM + count)
    return height * shape / np.sqrt(along * _power(spread.own, count - 1))


def _power(values: Array, exponent: int) -> Array | float:
    """Raise to a small power by squaring, which on most processors is far faster than NumPy."""
    if exponent < 2:
        return values if exponent else 1.0
    even = np.square(_power(values, exponent // 2))
    return np.multiply(even, values, out=even) if exponent % 2 else even
