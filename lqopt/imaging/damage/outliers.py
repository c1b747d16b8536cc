"""The probability that each sample is an impulse, whatever its value.

Arrays here are float32 planes of levels, shaped (C, H, W). Natural detail changes all channels
alike, and an impulse does not, so colour gives away even those that land near the true brightness.
"""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.residuals import Spread, from_neighbours

# Clean residuals follow Student's law with this many degrees of freedom.
FREEDOM = 5.0
SWEEPS = 5
# At the start, a sample this many levels from the local median is trusted by half.
DOUBTFUL = 20.0


def first_doubts(
    planes: Array, likelihood: Array, density: float, together: float
) -> tuple[Array, Array]:
    """Return the probabilities and a rough picture, each estimated from the other in turn."""
    guess = _median(_median(planes))
    trust = 1 / (1 + np.square(np.square((planes - guess) / DOUBTFUL)))
    if together > 0.5:
        trust[:] = trust.prod(axis=0)
    for _ in range(SWEEPS):
        guess = from_neighbours(guess + trust * (planes - guess))
        residuals = planes - guess
        spread = Spread.of(residuals, trust)
        trust = 1 - doubts(residuals, spread, likelihood, density, together)
        guess += spread.from_other_channels(residuals, trust)
    return 1 - trust, guess


def _median(planes: Array) -> Array:
    """Return the median over three rows of the medians over three columns."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "reflect")
    rows = _middle(padded[:, :, :-2], padded[:, :, 1:-1], padded[:, :, 2:])
    return _middle(rows[:, :-2], rows[:, 1:-1], rows[:, 2:])


def _middle(first: Array, second: Array, third: Array) -> Array:
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))


def doubts(
    residuals: Array, spread: Spread, likelihood: Array, density: float, together: float
) -> Array:
    """Return the probability that each sample is hit, by Bayes' rule over the sets of channels.

    Parameters
    ----------
    residuals : numpy.ndarray
        The samples, less a prediction that was made without them.
    spread : Spread
        How large clean residuals are.
    likelihood : numpy.ndarray
        The probability density with which an impulse takes each sample's value.
    density, together : float
        The share of samples hit, and the share of those whose whole pixel is.
    """
    total, struck = np.full(residuals.shape[1:], 1e-37, np.float32), np.zeros_like(residuals)
    for hit, prior in _patterns(len(residuals), density, together):
        clean = [plane for channel, plane in enumerate(residuals) if channel not in hit]
        weight = prior * _student(clean, spread) * math.prod(likelihood[c] for c in hit)
        total += weight
        for channel in hit:
            struck[channel] += weight
    return struck / total


def _patterns(channels: int, density: float, together: float) -> Iterator[tuple[tuple, float]]:
    """Yield each set of channels that is at all likely to be hit, with its probability."""
    whole = density * together
    single = (density - whole) / (1 - whole)
    for count in {0, 1, 2, channels}:
        prior = (1 - whole) * single**count * (1 - single) ** (channels - count)
        prior += whole * (count == channels)
        if prior > 0.01 * density:
            yield from ((hit, prior) for hit in combinations(range(channels), count))


def _student(residuals: list[Array], spread: Spread) -> Array | float:
    """Return the joint density of some channels' residuals, if they are clean."""
    count = len(residuals)
    if count == 0:
        return 1.0
    along = spread.own + count * spread.shared
    common = np.square(sum(residuals)) * spread.shared / along
    distance = np.maximum(sum(map(np.square, residuals)) - common, 0) / spread.own
    height = math.gamma((FREEDOM + count) / 2) / math.gamma(FREEDOM / 2)
    height /= (math.pi * (FREEDOM - 2)) ** (count / 2)
    shape = (1 + distance / (FREEDOM - 2)) ** (-(FREEDOM + count) / 2)
    return height * shape / np.sqrt(along * spread.own ** (count - 1))
