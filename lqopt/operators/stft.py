"""The Parseval frame of short-time Fourier spectra."""

import math
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike
from pylops import LinearOperator

from lqopt.arrays import Array, as_inexact, real_dtype
from lqopt.kernels.spectra import add_frames, cut_frames, shrink_spectra
from lqopt.kernels.threads import in_slices
from lqopt.operators.bounds import SpectralBounds
from lqopt.penalties.neighbourhood import NeighbourhoodShrinkage

_GRAIN = 1 << 16  # Samples of frames that repay waking a thread.


class STFT(LinearOperator):
    """Sine-windowed, overlapping Fourier spectra, as a synthesis operator with AAᴴ = I.

    Parameters
    ----------
    length : int
        The number of samples in the signal, which is real. It may be less than `window`.
    window : int
        The number of samples in a frame.
    hop : int, optional
        The distance between frames, a proper divisor of `window`. The default is half of it.
    dtype : dtype
        The declared precision. Results have the precision of the input.
    name : str
        The name in PyLops' descriptions.

    Notes
    -----
    Coefficients are complex and indexed ``[frame, frequency]``, with the frequencies of
    ``numpy.fft.rfftfreq(window)``. Frame t ends before sample (t + 1)·hop, and sees zeros beyond
    either end of the signal. Like PyLops' real FFT, the operator is linear over the reals only.

    In a balanced component under `NeighbourhoodShrinkage`, `ProximalBCD` stores no coefficients.

    Examples
    --------
    >>> frame = STFT(1000, 256)
    >>> signal = np.cos(0.3 * np.arange(1000))
    >>> np.allclose(frame @ (frame.H @ signal), signal)
    True
    """

    spectral_bounds = SpectralBounds(1, 0, 1)

    def __init__(
        self,
        length: int,
        window: int = 2048,
        hop: int | None = None,
        *,
        dtype: DTypeLike = "float64",
        name: str = "S",
    ) -> None:
        length, self.window = _positive(length, "length"), _positive(window, "window")
        self.hop = _positive(max(window // 2, 1) if hop is None else hop, "hop")
        if self.window % self.hop or self.hop == self.window:
            raise ValueError(f"hop must be a proper divisor of window={window}, not {self.hop}")
        self._first = self.hop - self.window
        sine = np.sin(np.pi * (np.arange(self.window) + 0.5) / self.window)
        self._taper = sine * math.sqrt(2 * self.hop) / self.window
        # Each frequency but zero and Nyquist's stands for its negative too.
        self._gains = np.where(2 * np.arange(self.window // 2 + 1) % self.window, 2.0, 1.0)
        dims = (-((self._first - length) // self.hop), len(self._gains))
        dtype = np.result_type(dtype, np.complex64)
        super().__init__(dtype=dtype, dims=dims, dimsd=(length,), clinear=False, name=name)

    def fused(
        self, penalty: Any, channels: int | None, dtype: DTypeLike
    ) -> Callable[[Array, float], tuple[Array, float, float]] | None:
        """Return analysis, prox and synthesis as one threaded step, or None if there is none.

        There is one for `NeighbourhoodShrinkage` over time, or over time and frequency.
        """
        if type(penalty) is not NeighbourhoodShrinkage or len(penalty.weights) > 2:
            return None
        step = _FusedStep(self, penalty, real_dtype(np.dtype(dtype)))
        return step if channels is None else partial(_each_channel, step)

    def _matvec(self, x: Array) -> Array:
        spectra = as_inexact(x, "coefficients").reshape(self.dims)
        real = real_dtype(spectra.dtype)
        frames = scipy.fft.irfft(
            spectra * (self._gains**-0.5).astype(real), self.window, norm="forward"
        )
        signal = np.zeros(self.dimsd, real)
        add_frames(frames, self._taper.astype(real), self._first, self.hop, signal)
        return signal

    def _rmatvec(self, x: Array) -> Array:
        signal = np.array(as_inexact(x, "the signal").real).ravel()
        frames = np.empty((self.dims[0], self.window), signal.dtype)
        cut_frames(signal, self._taper.astype(signal.dtype), self._first, self.hop, frames)
        spectra = scipy.fft.rfft(frames)
        spectra *= np.sqrt(self._gains).astype(signal.dtype)
        return spectra.ravel()

    def _matmat(self, x: Array, pool: Any = None) -> Array:
        return np.stack([self._matvec(column) for column in x.T], axis=1)

    def _rmatmat(self, x: Array, pool: Any = None) -> Array:
        return np.stack([self._rmatvec(column) for column in x.T], axis=1)


class _FusedStep:
    """A·prox(Aᴴ·signal) for one channel, each thread taking a run of frames."""

    def __init__(self, frame: STFT, penalty: NeighbourhoodShrinkage, dtype: np.dtype) -> None:
        self.frame, self.penalty = frame, penalty
        self.taper, self.gains = frame._taper.astype(dtype), frame._gains.astype(dtype)
        self.times, self.bins = (w.astype(dtype) for w in (*penalty.weights, np.ones(1))[:2])

    def __call__(self, signal: Array, tau: float) -> tuple[Array, float, float]:
        frame, limit = self.frame, self.penalty.threshold(tau) ** 2
        grain = max(_GRAIN // frame.window, len(self.times))
        out, nonzeros, energy = np.zeros_like(signal), 0, 0.0
        for first, frames, count, norm in in_slices(
            self._shrunk_frames, frame.dims[0], signal, limit, grain=grain
        ):
            add_frames(frames, self.taper, first, frame.hop, out)
            nonzeros, energy = nonzeros + count, energy + norm
        return out, self.penalty.sigma * nonzeros, energy

    def _shrunk_frames(
        self, start: int, stop: int, signal: Array, limit: float
    ) -> tuple[int, Array, int, float]:
        frame, reach = self.frame, len(self.times) // 2
        low, high = max(start - reach, 0), min(stop + reach, frame.dims[0])
        frames = np.empty((high - low, frame.window), signal.dtype)
        cut_frames(signal, self.taper, frame._first + low * frame.hop, frame.hop, frames)
        spectra = scipy.fft.rfft(frames)
        own = start - low, stop - low
        nonzeros, energy = shrink_spectra(
            spectra.view(signal.dtype), *own, self.gains, self.times, self.bins, limit
        )
        frames = scipy.fft.irfft(spectra[slice(*own)], frame.window, norm="forward")
        return frame._first + start * frame.hop, frames, nonzeros, energy


def _each_channel(step: _FusedStep, signal: Array, tau: float) -> tuple[Array, float, float]:
    signals, values, energies = zip(*(step(row, tau) for row in signal.T.copy()), strict=True)
    return np.stack(signals, axis=1), sum(values), sum(energies)


def _positive(value: Any, what: str) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{what} must be a positive integer, not {value!r}")
    return int(value)
