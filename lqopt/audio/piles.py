"""The pile that clipping leaves in a histogram of the samples.

It is one value wide if nothing came after the clipping. Dither, resampling and lossy coding smear
it into a band, with some samples beyond.
"""

from typing import NamedTuple

import numpy as np

from lqopt.arrays import Array
from lqopt.audio.settings import DeclipSettings

_BINS = 1 << 16  # From silence to the extreme: finer than the steps of 16-bit sound.
_BANDS = 1 << 12  # The same, for a smeared pile.
_RIVALS = 8  # The occupied bins next to an exact pile that it is compared with.
_FEWEST_RIVALS = 3  # With fewer, the sound has only a few values, like a square wave.
_CHANCE = 3  # Samples that may meet in one place by chance.


class Pile(NamedTuple):
    """Where a pile lies, how wide it is, and how many times denser than the values below it."""

    level: float
    width: float
    ratio: float


NO_PILE = Pile(np.inf, 0.0, 0.0)


class Histogram:
    """Counts of the positive values up to `extreme`. Negate the samples for the other side."""

    def __init__(self, extreme: float) -> None:
        self.extreme, self.counts, self.at_extreme = extreme, np.zeros(_BINS, np.int64), 0

    def add(self, values: Array) -> "Histogram":
        """Count `values` too."""
        if self.extreme > 0:
            shares = values[values > self.extreme / 16] / self.extreme
            self.counts += np.bincount((shares * (_BINS - 0.5)).astype(int), minlength=_BINS)
            self.at_extreme += int(np.count_nonzero(shares == 1))
        return self

    def pile(self, settings: DeclipSettings) -> Pile:
        """Return the exact pile at the extreme if there is one, or else the best smeared one."""
        occupied = self.counts[self.counts > 0]
        if len(occupied) <= _FEWEST_RIVALS:
            return NO_PILE
        ratio = (self.at_extreme - _CHANCE) / occupied[-1 - _RIVALS : -1].max()
        return Pile(self.extreme, 0.0, ratio) if ratio > settings.exact_ratio else self._smeared()

    def is_abrupt(self, pile: Pile, ratio: float) -> bool:
        """Tell whether a pile holds `ratio` times as much as any occupied band close below it.

        The crest of a tone does not: it holds up to 2.4 times as much, or 5.3 if it is very flat.
        """
        width = max(round(pile.width / self.extreme * _BINS), 1)
        bands = np.add.reduceat(self.counts[::-1], np.arange(0, _BINS, width))
        own, *rivals = bands[bands > 0][: 1 + _RIVALS]
        return len(rivals) >= _FEWEST_RIVALS and own - _CHANCE > ratio * max(rivals)

    def _smeared(self) -> Pile:
        """Try the fullest band of each width that has few samples beyond it."""
        counts = self.counts.reshape(_BANDS, -1).sum(axis=1)
        below = np.cumsum(np.pad(counts, (1, _BANDS // 8)))
        occupied = np.flatnonzero(counts)
        step = np.diff(occupied[-4 * _RIVALS :]).min(initial=_BANDS)  # Of the quantiser.
        starts, best = np.arange(_BANDS // 2, _BANDS), NO_PILE
        for width in 2 ** np.arange(1, 10):
            inside = below[starts + width] - below[starts]
            inside *= (below[-1] - below[starts + width] < 0.6 * inside) & (7 * width < starts)
            start, count = starts[inside.argmax()], inside.max()
            # The next band down is passed over, since it holds the skirt of the pile.
            span = min(max(3 * width, 3 * step, _BANDS // 32), start - width)
            rival = (below[start - width] - below[start - width - span]) * max(width, step) / span
            ratio = count / (rival + 2 * np.sqrt(rival) + _CHANCE)
            if ratio > best.ratio:
                fine = slice(*(_BINS // _BANDS * np.array([start, start + width])))
                middle = fine.start + np.searchsorted(np.cumsum(self.counts[fine]), count / 2)
                level = (middle + 0.5) / (_BINS - 0.5) * self.extreme
                best = Pile(level, width / _BANDS * self.extreme, ratio)
        return best


def find_pile(values: Array, settings: DeclipSettings) -> Pile:
    """Return the pile at the top of `values`."""
    return Histogram(values.max(initial=0)).add(values).pile(settings)
