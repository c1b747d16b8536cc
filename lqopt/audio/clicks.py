"""Telling clicks from music.

Linear prediction fails at a click, but also at an attack and at each pulse of a voice. So a peak of
the prediction error is compared with what surrounds it, as in a radar's CFAR detector. An attack
leaves a trail and begins a louder sound. A pulse has others like it close by. A click has neither.

The errors are summed over cells of about 0.2 ms, and all spans here are counted in cells.
"""

from functools import partial

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from lqopt.arrays import Array
from lqopt.audio.settings import DeclickSettings

_ORDER = 32
_BLOCK = 128  # The cells for which one predictor serves.
_FLOOR = 1e-7  # Power, relative to a block's, below which nothing is taken to be predictable.
_SILENCE = 1e-11  # Power, relative to the peak's, below which nothing is heard.
# Dull clicks show only in the low part of the errors, which varies more by chance. These are the
# edges of those parts in cycles a cell, and the factors by which their peaks count for less.
_BANDS, _CHANCE = (1.27, 0.45), np.array([[1], [1.5], [2]])
_BASS = 0.15  # Cycles a cell below which the music says nothing about the size of a click.
_STANDING_OUT = 3  # A click lasts while its errors are this many times the usual.
_OWN = 8  # To either side of its peak, a click is not its own surroundings.
_REACH = 140  # To either side, further than the period of a low voice, rivals are sought.
_TRAIL, _NOTE = 32, 60  # The spans in which a trail and the start of a note show.


def cell_size(rate: float, settings: DeclickSettings) -> int:
    """Return the samples in a cell."""
    return max(round(settings.cell * rate), 4)


class Peaks:
    """The peaks of the prediction error of `samples`, each with a salience and a size.

    The predictors and the surroundings are those of `music`, which is the sound without the clicks
    that are known so far. In dense crackle the clicks would otherwise hide each other.
    """

    def __init__(
        self, samples: Array, music: Array, rate: float, settings: DeclickSettings
    ) -> None:
        self.length, self.cell, self.settings = len(samples), cell_size(rate, settings), settings
        filters = _predictors(music, _BLOCK * self.cell)
        own = self._error_powers(samples, filters)
        around = own if music is samples else self._error_powers(music, filters)
        floors = np.array([scipy.ndimage.median_filter(row, _BLOCK + 1) for row in around])
        heights = own / floors / _CHANCE
        self.heights = heights.max(axis=0)
        tops = self.heights == scipy.ndimage.maximum_filter1d(self.heights, 13)
        self.cells = _OWN + np.flatnonzero((tops & (self.heights > settings.possible))[_OWN:-_OWN])
        places = heights[:, self.cells].argmax(axis=0), self.cells
        contrasts = own[places] / self._backgrounds(*(_windows(p)[places] for p in (own, around)))
        self.rises = self._rises(music, filters)
        self.saliences = np.minimum(contrasts, heights[places]) / self.rises
        treble = self._power(self._filtered(samples, _BASS, "high"))
        self.sizes = np.sqrt(scipy.ndimage.maximum_filter1d(treble, 7)[self.cells])

    def evidence(self) -> float:
        """Return the total by which the saliences exceed a probable click's, in nepers.

        Here a rise counts twice: a recording must not be condemned by its attacks.
        """
        ratios = self.saliences / self.rises / self.settings.probable
        return float(np.log(np.maximum(ratios, 1)).sum())

    def clicks(self, removed: Array | None = None) -> Array:
        """Return a mask that covers each click with room to spare.

        A true click stands out far more once it is gone from `music`. So among the peaks that were
        `removed`, those that fall far short of the typical one are music after all.
        """
        settings, seeds = self.settings, np.zeros(len(self.heights), bool)
        if (plain := self.saliences > settings.probable).any():
            # A doubtful peak that is far larger than the plain clicks is more likely music too.
            sizes = self.sizes / (settings.large * np.quantile(self.sizes[plain], 0.6))
            needed = np.clip(settings.probable * sizes, settings.possible, settings.certain)
            chosen, heights = self.saliences > needed, self.heights[self.cells]
            least = settings.kinship * np.median(heights[plain])
            if removed is None:  # They may hide each other, and will be judged again.
                chosen |= (heights > settings.probable) & (sizes < 0.7)
            elif least > settings.certain:
                confirmed = (heights > least * np.sqrt(self.rises)) & (chosen | (sizes < 1))
                chosen = np.where(removed[self.cell * self.cells], confirmed, chosen)
            seeds[self.cells[chosen]] = True
        spans = settings.longest, settings.lead_in, settings.tail
        longest, before, after = (round(span / settings.cell) for span in spans)
        high = self.heights > _STANDING_OUT
        cells = scipy.ndimage.binary_dilation(seeds, iterations=longest, mask=high)
        cells = np.convolve(cells, np.ones(before + after + 1))[before:][: len(cells)] > 0
        return np.pad(np.repeat(cells, self.cell), (0, self.length % self.cell))

    def _backgrounds(self, own: Array, around: Array) -> Array:
        """Return the power of each peak's trail, or of its rivals if that is the greater."""
        trail = np.median(own[:, _REACH + _OWN - 2 : _REACH + _TRAIL], axis=1)
        around[:, _REACH - _OWN : _REACH + _OWN + 1] = 0
        others = around * (around == scipy.ndimage.maximum_filter1d(around, 2 * _OWN + 1))
        rival = np.partition(others, -2, axis=1)[:, -2]  # A pulse has at least two.
        return np.maximum(trail, rival / self.settings.rivalry)

    def _rises(self, music: Array, filters: Array) -> Array:
        """Return the factor, from 1, by which some band's amplitude rises across each peak."""
        treble = self._filtered(music, _BASS, "high")
        earlier = filters[np.maximum(np.arange(len(filters)) - 2, 0)]  # A new note escapes them.
        bands = music, self._filtered(treble, _BANDS[1], "low"), self._errors(music, earlier)
        around = _windows(np.array([self._power(band) for band in bands]))[:, self.cells]
        before = np.median(around[..., _REACH - _NOTE : _REACH - _OWN], axis=2)
        after = np.median(around[..., _REACH + _OWN : _REACH + _NOTE], axis=2)
        return np.sqrt(np.maximum((after / before).max(axis=0) / 1.5, 1))

    def _errors(self, signal: Array, filters: Array) -> Array:
        hop, padded = _BLOCK * self.cell, np.pad(signal, (_ORDER, 0), "reflect", reflect_type="odd")
        blocks = (padded[start : start + hop + _ORDER] for start in range(0, len(signal), hop))
        return np.concatenate([*map(partial(np.convolve, mode="valid"), blocks, filters)])

    def _error_powers(self, signal: Array, filters: Array) -> Array:
        """Return the power of the prediction errors, indexed [band, cell]."""
        errors = self._errors(signal, filters)
        bands = errors, *(self._filtered(errors, edge, "low") for edge in _BANDS)
        return np.array([self._power(band) for band in bands])

    def _filtered(self, signal: Array, edge: float, kind: str) -> Array:
        sections = scipy.signal.butter(2, edge, kind, fs=self.cell, output="sos")
        return scipy.signal.sosfilt(sections, signal)

    def _power(self, signal: Array) -> Array:
        cells = signal[: len(signal) // self.cell * self.cell].reshape(-1, self.cell)
        sums = np.einsum("ij,ij->i", cells, cells)
        return np.convolve(sums, np.array([1, 2, 1]) / (4 * self.cell), "same") + _SILENCE


def _predictors(samples: Array, hop: int) -> Array:
    """Return the prediction-error filter for every `hop` samples."""
    padding = hop // 2, -len(samples) % hop + hop - hop // 2
    frames = sliding_window_view(np.pad(samples, padding, "reflect", reflect_type="odd"), 2 * hop)
    size = scipy.fft.next_fast_len(2 * hop + _ORDER, real=True)
    spectra = abs(scipy.fft.rfft(frames[::hop] * np.hanning(2 * hop), size)) ** 2
    lags = scipy.fft.irfft(spectra, size)[:, : _ORDER + 1]
    lags[:, 0] = lags[:, 0] * (1 + _FLOOR) + hop * _SILENCE
    # One batched solve is many times quicker than a call of `solve_toeplitz` for each block.
    toeplitz = lags[:, scipy.linalg.toeplitz(np.arange(_ORDER))]
    return np.insert(-np.linalg.solve(toeplitz, lags[:, 1:, None])[..., 0], 0, 1, axis=1)


def _windows(rows: Array) -> Array:
    """Return the surroundings of every cell, indexed [row, cell, offset]."""
    padded = np.pad(rows, ((0, 0), (_REACH, _REACH)), "median", stat_length=_TRAIL)
    return sliding_window_view(padded, 2 * _REACH + 1, axis=1)
