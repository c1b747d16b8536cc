"""Real white and black, told from damage of the same value by the company that they keep.

Arrays here are planes, shaped (C, H, W).
"""

import math

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.findings import Extremes, Scale
from lqopt.kernels.smoothing import smooth

# A window is believed once its log-likelihood ratio passes this: chance does so once in 400,000.
CONVINCING = 13.0
# Within an area that is believed, a sample is real with at least these odds.
ODDS_WITHIN = 10.0
PUREST = 0.97
# A sample this many levels from the extreme says nothing against it.
NEAR = 8.0
LONGEST = 63
# Strokes do not fill a square of this side, even where they cross.
BROAD = 7


def struck(planes: Array, extremes: Extremes, scale: Scale) -> Array:
    """Return the white and black samples, except where they are too common to be chance."""
    rates = {scale.black: extremes.pepper, scale.white: extremes.salt}
    rates = {level: rate for level, rate in rates.items() if rate}
    equal = np.stack([planes == level for level in rates])
    gaps = np.stack([np.abs(planes - level) for level in rates])
    if extremes.whole_pixels:
        equal, gaps = equal.all(axis=1, keepdims=True), gaps.max(axis=1, keepdims=True)
    spared = max(1 - extremes.density, 0.02)
    rate = np.float32(list(rates.values()))[:, None, None, None]
    purity = np.clip(ODDS_WITHIN * rate / spared, 0.3, PUREST)
    gain = np.log1p(purity * spared / rate)
    # For each sample, the log-likelihood ratio of a saturated area to an ordinary one.
    evidence = np.fmin(gaps, 4 * NEAR) * ~equal.any(axis=0) * (np.log1p(-purity) / (4 * NEAR))
    evidence += equal * gain
    real = np.zeros(equal.shape, bool)
    for tall, wide in _windows(CONVINCING / float((gain * (rate + spared)).min())):
        sums = smooth(evidence, np.ones(tall), np.ones(wide))
        if len(sums) == 2:  # Pepper in a white area must not pass for a black area.
            sums -= np.maximum(sums[::-1], 0)
        real |= sums > CONVINCING
    return np.broadcast_to((equal & ~real).any(axis=0), planes.shape)


def _windows(needed: float) -> list[tuple[int, int]]:
    """Return shapes that hold the samples `needed` to be convincing, just and amply."""
    side, length = _odd(math.sqrt(needed)), _odd(1.3 * needed)
    windows = [(side, side), (2 * side + 1, 2 * side + 1)]
    if length <= LONGEST:  # Frames and rules are often a single row or column.
        windows += [(1, length), (length, 1), (1, 2 * length + 1), (2 * length + 1, 1)]
    return windows


def _odd(length: float) -> int:
    return min(max(math.ceil(length) // 2 * 2 + 1, 3), LONGEST + 2)


def painted(close: Array) -> Array:
    """Return the pixels of an ink's colour that lie in areas too broad for a stroke."""
    square = np.ones(BROAD)
    cores = smooth(close, square) > 0.95 * smooth(np.ones(close.shape), square)
    return close & (smooth(cores, square) > 0)
