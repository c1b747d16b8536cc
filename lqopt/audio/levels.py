"""Finding the levels at which a recording was clipped.

Clipping piles samples up at an extreme. The pile is one value wide, or a few steps wide if the
recording was dithered afterwards, and holds far more than the bands of that width next to it.
"""

import numpy as np

from lqopt.arrays import Array
from lqopt.audio.memory import blocks
from lqopt.audio.recording import centred

_BINS = 1 << 18  # From one extreme to the other: finer than the steps of 16-bit sound.
_WIDEST = _BINS // 128  # Wider piles than this are not the work of dither.
_RIVALS = 8  # The occupied bands next to a pile that it is compared with.
_FEWEST_RIVALS = 3  # With fewer, the sound has only a few values, like a square wave.
_CHANCE = 3  # Samples that may meet at the extreme by chance.
# The crest of a sine holds up to 2.4 times as much as the next band, and a flatter one 5.3 times.
_SHARP_RATIO, _BLURRED_RATIO = 2.75, 6.0


def clipping_levels(channel: Array) -> tuple[float, float]:
    """Return the values from which on samples are clipped: ∓infinity for a side that is not."""
    low = high = 0.0
    for block in blocks(channel):
        samples = centred(channel[block])
        low, high = min(low, samples.min()), max(high, samples.max())
    width = high / _BINS - low / _BINS
    if width == 0:
        return -np.inf, np.inf
    counts, at_low, at_high = np.zeros(_BINS + 1, np.int64), 0, 0
    for block in blocks(channel):
        samples = centred(channel[block])
        counts += np.bincount(
            (samples / width - low / width + 0.5).astype(int), minlength=_BINS + 1
        )
        at_low += int(np.count_nonzero(samples == low))
        at_high += int(np.count_nonzero(samples == high))
    return -_level(-low, counts, at_low, width), _level(high, counts[::-1], at_high, width)


def _level(extreme: float, counts: Array, exact: int, width: float) -> float:
    """Return the inner edge of the pile at `extreme`, given a histogram that begins there."""
    if extreme == 0:
        return np.inf
    counts = counts[: min(int(extreme / width), _BINS // 2)]  # Silence makes a pile of its own.
    best, level = 1.0, np.inf
    for band in 2 ** np.arange(_WIDEST.bit_length()):
        counts = counts if band == 1 else counts[:-1:2] + counts[1::2]
        rivals = counts[1:][counts[1:] > 0][:_RIVALS]
        if len(rivals) < _FEWEST_RIVALS:
            break
        sharp = 2 * exact > counts[0]
        pile, ratio = (exact, _SHARP_RATIO) if sharp else (counts[0], _BLURRED_RATIO)
        strength = (pile - _CHANCE) / rivals.max()
        if strength > max(best, ratio):
            # A clipped sample taken for a sound one does more harm than the reverse.
            best, level = strength, extreme if sharp else extreme - 1.5 * band * width
    return level
