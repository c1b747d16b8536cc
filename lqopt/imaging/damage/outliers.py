"""A first verdict on impulses of any value, before there is a picture to compare with.

Arrays here are float32 planes of levels, shaped (C, H, W).
"""

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.odds import Impulses
from lqopt.imaging.damage.residuals import Spread, from_neighbours

SWEEPS = 4
# At the start, a sample this many levels from the local median is trusted by half.
DOUBTFUL = 20.0
# Samples this close are taken for parts of one line.
ALIKE = 6.0


def first_doubts(planes: Array, impulses: Impulses, marked: Array) -> Array:
    """Return the probability that each sample is hit, estimating it and a picture in turn.

    The samples that are `marked` by their value alone count as hit.
    """
    guess = _median(_median(planes))
    trust = 1 / (1 + np.square(np.square((planes - guess) / DOUBTFUL)))
    jointly = impulses.together > 0.5 and len(planes) > 1
    if jointly:
        trust[:] = trust.prod(axis=0)
    unmarked = ~marked
    lines = _in_lines(planes, jointly) & unmarked
    trust = np.maximum(trust * unmarked, lines)
    for _ in range(SWEEPS):
        guess = from_neighbours(guess + trust * (planes - guess))
        residuals = planes - guess
        spread = Spread.of(residuals, trust)
        trust = np.maximum((1 - impulses.weigh(residuals, spread)[0]) * unmarked, lines)
        guess += spread.from_other_channels(residuals, trust)
    return 1 - trust


def _in_lines(planes: Array, jointly: bool) -> Array:
    """Return the samples that others in their row or column bear out: a median erases lines."""
    found = np.zeros(planes[:1].shape if jointly else planes.shape, bool)
    for axis in (1, 2):
        votes = np.zeros(found.shape, np.uint8)
        lines, tally = planes.swapaxes(1, axis), votes.swapaxes(1, axis)
        for step in (1, 2, 3):
            steps = np.abs(lines[:, step:] - lines[:, :-step])
            alike = steps.max(axis=0) < 2 * ALIKE if jointly else steps < ALIKE
            tally[:, step:] += alike
            tally[:, :-step] += alike
        found |= votes >= (2 if jointly else 3)
    return found


def _median(planes: Array) -> Array:
    """Return the median over three rows of the medians over three columns."""
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "reflect")
    rows = _middle(padded[:, :, :-2], padded[:, :, 1:-1], padded[:, :, 2:])
    return _middle(rows[:, :-2], rows[:, 1:-1], rows[:, 2:])


def _middle(first: Array, second: Array, third: Array) -> Array:
    return np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
