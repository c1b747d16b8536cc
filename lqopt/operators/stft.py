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

from lqopt.accelerators.fourier import is_quick, tables
from lqopt.accelerators.lanes import LANES
from lqopt.accelerators.spectra import Rule, Workspace, shrink_frames, workspace
from lqopt.accelerators.threads import in_slices
from lqopt.arrays import Array, as_inexact, real_dtype
from lqopt.operators.bounds import SpectralBounds
from lqopt.operators.rules import fused_rule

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
        self._taper = sine * math.sqrt(2 * self.hop / self.window)
        # Each frequency but zero and Nyquist's stands for its negative too.
        self._gains = np.where(2 * np.arange(self.window // 2 + 1) % self.window, 2.0, 1.0)
        dims = (-((self._first - length) // self.hop), len(self._gains))
        dtype = np.result_type(dtype, np.complex64)
        super().__init__(dtype=dtype, dims=dims, dimsd=(length,), clinear=False, name=name)

    def fused(
        self, penalty: Any, channels: int | None, dtype: DTypeLike
    ) -> Callable[[Array, float], tuple[Array, float, float]] | None:
        """Return analysis, prox and synthesis as one threaded step, or None if there is none.

        There is one for `NeighbourhoodShrinkage` over time, or over time and frequency, in single
        precision, if the window is a power of two from 256 on.
        """
        if fused_rule(penalty) != "neighbourhood" or len(penalty.weights) > 2:
            return None
        if not is_quick(self.window) or real_dtype(np.dtype(dtype)) != np.float32:
            return None
        step = _FusedStep(self, penalty)
        return step if channels is None else partial(_each_channel, step)

    def _matvec(self, x: Array) -> Array:
        spectra = as_inexact(x, "coefficients").reshape(self.dims)
        real = real_dtype(spectra.dtype)
        weighted = spectra * (self._gains**-0.5).astype(real)
        frames = scipy.fft.irfft(weighted, self.window, norm="ortho") * self._taper.astype(real)
        hops = np.zeros((len(frames) + self.window // self.hop - 1, self.hop), real)
        for shift, part in enumerate(np.hsplit(frames, self.window // self.hop)):
            hops[shift : shift + len(frames)] += part
        return hops.ravel()[-self._first :][: self.dimsd[0]]

    def _rmatvec(self, x: Array) -> Array:
        signal = as_inexact(x, "the signal").real.ravel()
        padded = np.pad(signal, (-self._first, self.dims[0] * self.hop - len(signal)))
        frames = np.lib.stride_tricks.sliding_window_view(padded, self.window)[:: self.hop]
        spectra = scipy.fft.rfft(frames * self._taper.astype(signal.dtype), norm="ortho")
        spectra *= np.sqrt(self._gains).astype(signal.dtype)
        return spectra.ravel()

    def _matmat(self, x: Array, pool: Any = None) -> Array:
        return np.stack([self._matvec(column) for column in x.T], axis=1)

    def _rmatmat(self, x: Array, pool: Any = None) -> Array:
        return np.stack([self._rmatvec(column) for column in x.T], axis=1)


class _FusedStep:
    """A·prox(Aᴴ·signal) for one channel, each thread taking a run of pairs of frames."""

    def __init__(self, frame: STFT, penalty: Any) -> None:
        def single(values: Any, padding: int = 0) -> Array:
            return np.pad(np.asarray(values, np.float32), (0, padding))

        # The kernel's transforms are unscaled, and its spectra doubled.
        taper = frame._taper / math.sqrt(2 * frame.window)
        sigma = np.broadcast_to(penalty.sigma, frame.dims[1])
        times, bins = map(single, (*penalty.weights, [1])[:2])
        gains = single(frame._gains / 2, LANES)
        self.rule = Rule(single(taper), frame.hop, gains, single(sigma, LANES), times, bins)
        self.frame, self.workspaces = frame, dict[int, Workspace]()

    def __call__(self, signal: Array, tau: float) -> tuple[Array, float, float]:
        frame, pairs = self.frame, (self.frame.dims[0] + 1) // 2
        grain = max(_GRAIN // frame.window, len(self.rule.times))
        out = np.zeros(2 * pairs * frame.hop + frame.window, np.float32)
        tails, penalties, energies = zip(
            *in_slices(self._run, pairs, signal, tau, out, grain=grain), strict=True
        )
        for start, tail in tails:
            out[start : start + len(tail)] += tail
        return out[-frame._first :][: len(signal)], sum(penalties), sum(energies)

    def _run(
        self, start: int, stop: int, signal: Array, tau: float, out: Array
    ) -> tuple[tuple[int, Array], float, float]:
        """Add the first run to `out`. Later ones overlap it, so they are handed back."""
        frame, step = self.frame, 2 * self.frame.hop
        if start not in self.workspaces:
            self.workspaces[start] = workspace(self.rule)
        own = np.zeros((stop - start) * step + frame.window, np.float32) if start else out
        where = signal, frame._first + start * step, stop - start
        penalty, energy = shrink_frames(
            *where, self.rule, 2 * tau, tables(frame.window), self.workspaces[start], own
        )
        return (start * step, own if start else own[:0]), penalty, energy


def _each_channel(step: _FusedStep, signal: Array, tau: float) -> tuple[Array, float, float]:
    signals, values, energies = zip(*(step(row, tau) for row in signal.T.copy()), strict=True)
    return np.stack(signals, axis=1), sum(values), sum(energies)


def _positive(value: Any, what: str) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{what} must be a positive integer, not {value!r}")
    return int(value)
