"""Real white and black, told from salt and pepper by the company that they keep.

Arrays here are float32 planes of levels, shaped (C, H, W).
"""

import math

import numpy as np

from lqopt.accelerators.smoothing import smooth
from lqopt.arrays import Array

Pair = tuple[float, float]

# A window is believed at this log-likelihood ratio: chance does so once in 8,000 at most.
CONVINCING = 9.0
# With no other channel to expose a mistake in review, it takes one in 3 million.
CONVINCING_ALONE = 15.0
# What one sample takes from that ratio, if it is `FAR` levels or more from the extreme.
VETO, FAR = 6.0, 48.0
LONGEST = 63
# The prior of a glint: these shares of the glints beside it, and of those in a wider window.
BESIDE, NEARBY = 0.6, 0.3
GLINT_ROUNDS = 3


class Clipping:
    """The white and black samples of a tile. Arrays of its own start with an axis for the two."""

    def __init__(self, planes: Array, ends: Pair, rates: Pair, whole_pixels: bool) -> None:
        found = np.array([pair for pair in zip(ends, rates, strict=True) if pair[1]], np.float32)
        self.levels, self._rates = found.T[:, :, None, None, None]
        self._spared = max(1 - sum(rates), 0.02)
        self._gaps = np.abs(planes - self.levels)
        if whole_pixels:
            self._gaps = self._gaps.max(axis=1, keepdims=True)
        self.equal = self._gaps == 0
        # The chance that an impulse gives each sample its value; whole pixels have one plane.
        self.chance = (self.equal * self._rates).sum(axis=0)

    def suspects(self) -> Array:
        """Return the extreme samples, except in areas where they are too common to be chance."""
        extreme, gain = self.chance > 0, np.log1p(self._spared / self._rates)
        # For each sample, the log-likelihood ratio of a clipped area to an ordinary one.
        evidence = np.minimum(self._gaps, FAR) * (~extreme * np.float32(-VETO / FAR))
        evidence += self.equal * gain
        enough = CONVINCING if len(extreme) > 1 else CONVINCING_ALONE
        needed = enough / float((gain * (self._rates + self._spared)).min())
        side, length = _odd(math.sqrt(needed)), _odd(1.3 * needed)
        real = _support(evidence, side, side) > enough
        real |= _support(evidence, 2 * side + 1, 2 * side + 1) > enough
        if len(self.levels) == 2 and self._spared < 0.25:  # Telling white from black takes more.
            real |= _support(evidence, 4 * side + 1, 4 * side + 1) > enough
        if length <= LONGEST:
            for window in ((2 * length + 1, 1), (1, 2 * length + 1)):
                real |= _in_rules(evidence, *window, enough)
        return extreme & ~(self.equal & real).any(axis=0)

    def glints(self, prediction: Array, deviation: Array, otherwise: Array) -> Array:
        """Return the probability, (2, 1, H, W), that each pixel is clipped in all its channels.

        Glints are too abrupt for any `prediction`, but they come in numbers, so their local share
        is estimated by EM. `otherwise` is the probability of each pixel's values if it is none.
        """
        ratio = (self.chance + np.float32(self._spared) * self.equal).prod(axis=1, keepdims=True)
        leap = np.abs(self.levels - prediction).max(axis=1, keepdims=True) / (3 * deviation + 10)
        ratio /= np.maximum(otherwise, 1e-12) * (1 + np.square(np.square(leap)))
        belief = ratio / (ratio + 100)
        for _ in range(GLINT_ROUNDS):
            prior = BESIDE * _mean_around(belief, np.array([0.6, 1, 0.6]))
            prior += NEARBY * _mean_around(belief, np.ones(11))
            odds = np.maximum(prior, 1e-6) / (1 - prior) * ratio
            belief = odds / (1 + odds.sum(axis=0))
        return belief


def _support(evidence: Array, tall: int, wide: int) -> Array:
    sums = smooth(evidence, np.ones(tall), np.ones(wide))
    if len(sums) == 2:  # Pepper in a white area must not pass for a black area.
        sums -= np.maximum(sums[::-1], 0)
    return sums


def _in_rules(evidence: Array, tall: int, wide: int, enough: float) -> Array:
    """Return the clipped rows or columns, as of a frame, that lie next to one which is not."""
    sums = _support(evidence, tall, wide)
    across = np.ones(3 if tall == 1 else 1), np.ones(3 if wide == 1 else 1)
    return (sums > enough) & (smooth(sums < 0, *across) > 0)


def _mean_around(values: Array, taps: Array) -> Array:
    return (smooth(values, taps) - values) / np.float32(taps.sum() ** 2 - 1)


def _odd(length: float) -> int:
    return min(max(math.ceil(length) // 2 * 2 + 1, 3), LONGEST + 2)
