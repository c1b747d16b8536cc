"""Seeking a comb of steady lines in the spectrum, whose fundamental may drift."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from lqopt import STFT
from lqopt.arrays import Array

_BAND = 3500.0  # Hertz up to which harmonics are sought, beyond the fundamental.
_BRIEF = 0.25  # Seconds over which the power of the music is judged.
_WINDOW = 3.0  # Seconds: sharp enough to part hum from notes, short enough for drift.
_BACKGROUND = 16.0  # Hertz over which the spectrum around a line is judged.
_SKIRT = 0.9  # Hertz to either side that a line covers in that window.
_RIVALS = 16.0  # Hertz to either side within which other combs are compared.
_CHANCE = 3.0  # Up to this many times the median, a line says nothing.
_STIFFNESS = 0.1  # What a move of the fundamental by one trial costs, in nepers.


class Course(NamedTuple):
    """The fundamental at some times, and how far each harmonic stands out along it.

    `rivals` has a row like `evidence` for each shift of the whole comb by a few hertz.
    """

    times: Array
    frequencies: Array
    evidence: Array
    rivals: Array


class LineSpectra:
    """Long spectra of a sound, in which the moments count most where the music is quiet."""

    def __init__(self, samples: Array, rate: float, highest: float) -> None:
        factor = max(int(rate / 2.5 / max(_BAND, highest)), 1)
        sound, rate = scipy.signal.resample_poly(samples, 1, factor), rate / factor
        frame = STFT(len(sound), 4 * round(_BRIEF * rate / 4), round(_BRIEF * rate / 4))
        spectra = frame.H @ sound
        power = scipy.ndimage.uniform_filter(abs(spectra) ** 2, (3, 9)).clip(min=0)
        sound = frame @ (spectra / (power + 1e-12 * power.max() + 1e-300) ** 0.75)

        length = min(int(_WINDOW * rate), len(sound))
        starts = np.linspace(0, len(sound) - length, 1 + round(4 * (len(sound) / length - 1)))
        frames = np.lib.stride_tricks.sliding_window_view(sound, length)[starts.astype(int)]
        size = scipy.fft.next_fast_len(3 * length, real=True)
        lines = abs(scipy.fft.rfft(frames * scipy.signal.windows.tukey(length, 0.5), size)) ** 2
        self.times, self.step, self.top = (starts + length / 2) / rate, rate / size, rate / 2
        span = int(_BACKGROUND / self.step) | 1
        usual = [scipy.ndimage.median_filter(row, span, mode="mirror") for row in lines]
        self.heights = np.log(np.maximum(lines / (np.array(usual) + 1e-300) / _CHANCE, 1))
        # The skirt of a strong line, such as a note's just beside the range, is not a line.
        tallest = scipy.ndimage.maximum_filter1d(lines, int(2 * _SKIRT / self.step) | 1)
        self.heights *= lines > 0.4 * tallest

    def course(self, low: float, high: float, most: int) -> Course:
        """Return the likeliest course from `low` to `high` hertz, by the first `most` harmonics."""
        orders = np.arange(1, np.clip(min(_BAND, self.top) // high, 1, most) + 1)
        trials = np.arange(low, high, self.step / len(orders))
        places = np.rint(np.outer(trials, orders) / self.step).astype(int)
        places = places.clip(max=self.heights.shape[1] - 1)
        # Low harmonics weigh more: they are seldom absent, and few combs share them.
        scores = np.array([row[places] ** 2 @ orders**-0.5 for row in self.heights])
        path = _best_path(scores)
        shifts = np.arange(int(_SKIRT / self.step), int(_RIVALS / self.step))
        shifts = np.concatenate([[0], shifts, -shifts])[:, None, None]
        lines = (places[path] + shifts).clip(0, self.heights.shape[1] - 1)
        evidence = self.heights[np.arange(len(path))[:, None], lines].mean(axis=1) ** 2
        return Course(self.times, trials[path], evidence[0], evidence[1:])


def _best_path(scores: Array) -> Array:
    """Return the column in each row that gives the best total, less the cost of moving: Viterbi."""
    ramp, totals = _STIFFNESS * np.arange(scores.shape[1]), [scores[0]]
    for row in scores[1:]:
        upwards = np.maximum.accumulate(totals[-1] + ramp) - ramp
        downwards = np.maximum.accumulate((totals[-1] - ramp)[::-1])[::-1] + ramp
        totals.append(row + np.maximum(upwards, downwards))
    path = [totals.pop().argmax()]
    for total in reversed(totals):
        path.append(np.argmax(total - abs(ramp - ramp[path[-1]])))
    return np.array(path[::-1])
