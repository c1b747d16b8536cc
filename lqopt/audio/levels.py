"""Finding the levels at which a recording was clipped, which may change as it goes on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from lqopt.arrays import Array
from lqopt.audio.fill import groups
from lqopt.audio.memory import blocks
from lqopt.audio.piles import NO_PILE, Histogram, Pile, find_pile
from lqopt.audio.recording import centred
from lqopt.audio.settings import DeclipSettings

SIDES = (-1, 1)
_SHARP = 0.002  # A pile no wider than this share of its level has at most been dithered.
_SYMMETRY = 0.1  # How far, relatively, the levels of the two sides may differ and count as one.


class Clipping(NamedTuple):
    """The clipped samples of a stretch of sound.

    Attributes
    ----------
    sides : numpy.ndarray
        1 where a sample is clipped from above, −1 where from below, and 0 where it is trusted.
    bounds : numpy.ndarray
        The trusted samples, and in place of the others a value that the truth lies beyond.
    scale : numpy.ndarray
        The level around each sample.
    piles : list of Pile
        What was found. The levels have their signs.
    """

    sides: Array
    bounds: Array
    scale: Array
    piles: list[Pile]


def is_sharp(pile: Pile) -> bool:
    """Tell whether nothing but dither has smeared a pile."""
    return pile.width <= _SHARP * abs(pile.level)


def has_varied_peaks(values: Array, foot: float, top: float, settings: DeclipSettings) -> bool:
    """Tell whether several peaks reach `top`, and differ in their width at `foot`.

    A steady tone with flat crests cannot be told from a clipped one, and its peaks are all alike.
    """
    peaks = groups(np.flatnonzero(values > foot), 1)
    widths = np.diff(peaks[np.maximum.reduceat(values, peaks[:, 0]) >= top])
    return (
        len(widths) >= settings.peaks and widths.std() >= settings.width_variation * widths.mean()
    )


def overall_piles(channel: Array, settings: DeclipSettings) -> list[Pile]:
    """Return each side's sharp pile in a whole channel. A lone clipped peak is known by it."""
    low = high = 0.0
    for block in blocks(channel):
        samples = centred(channel[block])
        low, high = min(low, samples.min()), max(high, samples.max())
    histograms = Histogram(-low), Histogram(high)
    for block in blocks(channel):
        samples = centred(channel[block])
        for side, histogram in zip(SIDES, histograms, strict=True):
            histogram.add(side * samples)
    piles = []
    for histogram in histograms:
        pile = histogram.pile(settings)
        dithered = is_sharp(pile) and pile.ratio > settings.lone_ratio
        sure = not pile.width or (dithered and histogram.is_abrupt(pile, settings.lone_ratio))
        piles.append(pile if sure else NO_PILE)
    return piles


def find_clipping(
    samples: Array, rate: float, settings: DeclipSettings, known: Sequence[Pile] = (NO_PILE,) * 2
) -> Clipping:
    """Seek piles in all of `samples`, and then in ever shorter stretches of what is left."""
    size = max(int(settings.block * rate), 1)
    rows = np.pad(samples, (0, -len(samples) % size)).reshape(-1, size)
    sides, everything = [_Side(sign * rows, settings) for sign in SIDES], slice(0, len(rows))
    for side, pile in zip(sides, known, strict=True):
        side.claim(pile, everything)
    for stretch in _stretches(len(rows), settings.shortest / settings.block):
        # Among many short stretches, some have weak piles by chance.
        paired = settings.paired_ratio ** (1 if stretch == everything else 2)
        piles = [side.candidate(stretch) for side in sides]
        weaker, stronger = sorted(piles, key=lambda pile: pile.ratio)
        alike = weaker.ratio > 0 and abs(weaker.level / stronger.level - 1) < _SYMMETRY
        for side, pile, other in zip(sides, piles, sides[::-1], strict=True):
            mirrored = alike and (weaker.ratio > paired or stronger.ratio > settings.lone_ratio)
            mirrored |= other.has_level(pile.level, stretch)
            least = settings.paired_ratio if mirrored else settings.lone_ratio
            if pile.ratio > least or not pile.width:
                side.claim(pile, stretch)
    return _combined(samples, sides)


def _stretches(count: int, shortest: float) -> Iterator[slice]:
    """Yield the whole range of blocks, then its halves, their halves and so on."""
    parts = 1
    while parts == 1 or count / parts >= shortest:
        yield from (slice(count * k // parts, count * (k + 1) // parts) for k in range(parts))
        parts *= 2


class _Side:
    """The blocks of a signal, with the level and margin of each that is clipped from above."""

    def __init__(self, rows: Array, settings: DeclipSettings) -> None:
        self.rows, self.tops, self.settings = rows, rows.max(axis=1), settings
        self.levels, self.margins = np.full(len(rows), np.inf), np.zeros(len(rows))
        self.piles: list[Pile] = []

    def has_level(self, level: float, stretch: slice) -> bool:
        """Tell whether a block of `stretch` is clipped near `level`."""
        return level < np.inf and bool((abs(self.levels[stretch] / level - 1) < _SYMMETRY).any())

    def candidate(self, stretch: slice) -> Pile:
        """Return the pile of the blocks without a level, unless a few crests or a tone made it."""
        values = self.rows[stretch][np.isinf(self.levels[stretch])].ravel()
        pile = find_pile(values, self.settings)
        if pile.ratio <= 1:
            return NO_PILE
        foot, top = pile.level - max(2 * pile.width, pile.level / 20), pile.level - pile.width / 2
        return pile if has_varied_peaks(values, foot, top, self.settings) else NO_PILE

    def claim(self, pile: Pile, stretch: slice) -> None:
        """Give the level to blocks in and around `stretch` that reach it, up to louder ones."""
        level, width, settings = pile.level, pile.width, self.settings
        if level == np.inf:
            return
        inside = np.count_nonzero(abs(self.rows - level) <= width / 2, axis=1)
        louder = np.count_nonzero(self.rows > level + width, axis=1) > inside * (width > 0)
        values = self.rows[stretch][~louder[stretch]]
        overshoots = values[values >= level] - level
        if not overshoots.size:
            return
        margin = settings.margin * max(np.quantile(overshoots, 0.9), width / 8)
        margin = min(margin, settings.widest_margin * level)
        runs, _ = scipy.ndimage.label(~louder | (self.tops <= level + margin))
        piled = (inside > 0) & (runs > 0)
        chosen = np.isin(runs, runs[stretch][piled[stretch]])
        chosen &= np.isinf(self.levels) & (self.tops >= level - margin)
        if chosen.any():
            self.levels[chosen], self.margins[chosen] = level, margin
            self.piles.append(pile)


def _combined(samples: Array, sides: list[_Side]) -> Clipping:
    marks, bounds, scale = np.zeros(len(samples), np.int8), samples.copy(), np.zeros(len(samples))
    piles = []
    for sign, side in zip(SIDES, sides, strict=True):
        if not side.piles:
            continue
        size, clipped = side.rows.shape[1], np.flatnonzero(side.levels < np.inf)
        at = np.flatnonzero(side.rows >= (side.levels - side.margins)[:, None])
        lowest = np.minimum(sign * samples[at], side.levels[at // size])
        marks[at], bounds[at] = sign, sign * (lowest - side.margins[at // size] / 6)
        course = np.interp(np.arange(len(samples)), (clipped + 0.5) * size, side.levels[clipped])
        scale = np.maximum(scale, course)
        piles += [pile._replace(level=sign * pile.level) for pile in side.piles]
    return Clipping(marks, bounds, scale, piles)
