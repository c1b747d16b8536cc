"""Telling clicks from music.

Linear prediction fails at a click, and at an attack too. But a click is only added to the sound:
take it out, and what follows is as predictable as before. An attack leaves a trail. The salience of
a burst is the squared prediction error that it causes per sample, over that of the trail.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from lqopt.accelerators.prediction import fit_burst, fit_filters, salience, surprise
from lqopt.arrays import Array
from lqopt.audio.fill import groups

_ORDER = 32
_PARTS = 32  # A block's usual error is a low quantile over its parts, most of which have no click.
_USUAL_PART = 12
_BLOCK = 0.023  # Seconds for which one predictor serves.
_LONGEST = 0.003  # Seconds. Whatever lasts longer is music.
_TRAIL = 0.003  # Seconds.
_FLOOR = 1e-7  # Power, relative to the block's, below which nothing is taken to be predictable.
_SILENCE = 1e-10  # Power, relative to the peak's, below which nothing is heard.
_SUSPECT = 16  # Squared errors of this many times the usual make a sample suspect.
_COST = 12  # What a sample must explain, in the same units, to belong to a burst.
_SLACK = 3  # Samples by which a burst may outlast its suspects.
_PAUSE = 12  # Samples between two runs that are judged as one burst.
_ROUNDS = 3  # Each refits the predictors without the bursts so far, and so sees more sharply.
# Saliences: a burst may be a click, probably is one, or proves that the recording has clicks.
_POSSIBLE, _PROBABLE, _CERTAIN = 10, 100, 2000
_CROWD = 5  # So many probable clicks a second prove it too.
_DOUBT = 20  # What the salience is divided by, if the music could have made the burst.
_ONSET = 4  # The change in the squared error that marks the start or the end of a note.
_PERIOD = 0.015  # Seconds. A pulse that recurs sooner is a pitch,
_ALIKE = 0.7  # if the other accounts for this share of its energy.
_KIN = 3  # The probable clicks that it takes to know what the rest look like.
_SMALLER, _DULLER = 0.25, 0.25  # How far below their medians those may lie.


class Burst(NamedTuple):
    """A run of samples that may be a click. Its sharpness is 1 if it is as white as noise."""

    start: int
    values: Array
    salience: float
    sharpness: float


def find_clicks(samples: Array, rate: float) -> list[Burst]:
    """Return the clicks in `samples`, in order, each with a first estimate of its values."""
    search, bursts = _Search(samples, rate), list[Burst]()
    for _ in range(_ROUNDS):
        bursts = [burst for burst in search.run(bursts) if burst.salience > _POSSIBLE]
        if not bursts:
            return []
    evidence = np.array([search.evidence(burst) for burst in bursts])
    chosen = evidence > _PROBABLE
    if evidence.max() < _CERTAIN and chosen.sum() < _CROWD * max(len(samples) / rate, 1):
        return []
    if chosen.sum() >= _KIN:
        looks = np.array([(abs(burst.values).max(), burst.sharpness) for burst in bursts])
        chosen |= (looks > np.median(looks[chosen], axis=0) * (_SMALLER, _DULLER)).all(axis=1)
    return list(compress(bursts, chosen))


class _Search:
    """The predictors of one signal, block by block, and the errors that they make."""

    def __init__(self, samples: Array, rate: float) -> None:
        self.length = len(samples)
        self.hop = _PARTS * max(round(_BLOCK * rate / _PARTS), _ORDER // 2)
        self.longest = max(int(_LONGEST * rate), 2 * _ORDER)
        self.trail = max(int(_TRAIL * rate), 2 * _ORDER)
        self.period = int(_PERIOD * rate)
        count = -(-self.length // self.hop)
        padding = self.hop, (count + 1) * self.hop - self.length
        self.clean = self.x = np.pad(samples, padding, "reflect", reflect_type="odd")
        self.filters = np.empty((count, _ORDER + 1))
        self.errors, self.powers = np.empty((count, self.hop)), np.empty((count, _PARTS))
        self.stale = np.arange(count)

    def run(self, earlier: list[Burst]) -> list[Burst]:
        """Return all bursts, after fitting the predictors to the sound without `earlier` ones."""
        if earlier:
            near = [burst.start // self.hop + step for burst in earlier for step in (-1, 0, 1)]
            self.stale = np.unique(np.clip(near, 0, len(self.filters) - 1))
        clean, taper = self.x.copy(), np.hanning(2 * self.hop)
        for burst in earlier:
            clean[self.hop + burst.start :][: len(burst.values)] -= burst.values
        fit_filters(clean[self.hop // 2 :], taper, self.hop, _FLOOR, self.stale, self.filters)
        surprise(self.x, self.filters, self.hop, self.stale, self.errors, self.powers)
        usual = np.partition(self.powers, _USUAL_PART)[:, _USUAL_PART] + _SILENCE
        added = np.zeros_like(self.x)
        for first, last in self._suspects((self.errors / usual[:, None]).ravel()[: self.length]):
            block, start = first // self.hop, self.hop + first - _SLACK
            values = added[start : self.hop + last + _SLACK]
            fit_burst(self.x, self.filters[block], start, _COST * usual[block], values)
        return self._judged(added, usual)

    def _suspects(self, scores: Array) -> list[Array]:
        """Return (start, stop) of groups of suspects. In a long group only the worst count."""
        limit, found = _SUSPECT, []
        suspects = np.flatnonzero(scores > limit)
        while suspects.size:
            spans = groups(suspects, _ORDER)
            short = spans[:, 1] - spans[:, 0] <= self.longest
            found += list(spans[short])
            limit *= 4
            within_long = ~short[np.searchsorted(spans[:, 0], suspects, "right") - 1]
            suspects = suspects[within_long & (scores[suspects] > limit)]
        return found

    def _judged(self, added: Array, usual: Array) -> list[Burst]:
        self.clean, inside, bursts = self.x - added, added[self.hop :][: self.length], []
        for start, stop in groups(np.flatnonzero(inside), _PAUSE).tolist():
            block, values = start // self.hop, inside[start:stop].copy()
            predictor = self.filters[block]
            error, trail = salience(self.clean, predictor, self.hop + start, values, self.trail)
            white = (predictor @ predictor) * (values @ values) / len(values)
            bursts.append(Burst(start, values, error / max(trail, usual[block]), error / white))
        return bursts

    def evidence(self, burst: Burst) -> float:
        """Return the salience of a burst from the latest run, less if it may well be music."""
        if not _PROBABLE < burst.salience < _DOUBT * _CERTAIN:
            return burst.salience
        block, at, length = burst.start // self.hop, self.hop + burst.start, len(burst.values)
        doubtful = (
            not _ORDER <= burst.start <= self.length - length - _ORDER
            or self._borders_note(self.filters[max(block - 1, 0)], at, length)
            or self._recurs(self.filters[block], at, length)
        )
        return burst.salience / _DOUBT if doubtful else burst.salience

    def _borders_note(self, earlier: Array, at: int, length: int) -> bool:
        """Tell whether an `earlier` predictor fares very differently before and after a burst."""
        span = min(4 * self.trail, self.hop - _ORDER)
        sides = self.clean[at - span : at], self.clean[at + length : at + length + span]
        low, high = sorted(np.median(np.convolve(side, earlier, "valid") ** 2) for side in sides)
        return high > _ONSET * (low + _SILENCE)

    def _recurs(self, predictor: Array, at: int, length: int) -> bool:
        """Tell whether the errors here come again within a period, as a voice's or a horn's do."""
        low = max(at - self.period - _ORDER, 0)
        errors = np.convolve(self.x[low : at + self.period + length], predictor, "valid")
        here, length = at - low - _ORDER - _SLACK, length + 4 * _SLACK
        pulse = errors[here : here + length]
        # The squared distance from the pulse to each stretch, less its own energy.
        distances = np.convolve(errors**2, np.ones(len(pulse)), "valid")
        distances -= 2 * np.correlate(errors, pulse)
        distances[max(here - length, 0) : here + length] = 0
        return distances.min() < -_ALIKE * (pulse @ pulse)
