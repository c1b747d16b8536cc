"""A synthetic piece of music, and the ways in which recordings get damaged.

Sound has shape (N,) or (N, C). The corruptions suit a peak of about 1, and return new arrays.
"""

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.datasets.synthetic import Seed

_BEAT = 0.3  # Seconds.
_SCALE = 196.0 * 2 ** (np.array([0, 2, 4, 7, 9, 12, 14, 16]) / 12)  # Pentatonic on G, in hertz.
_PARTIALS = 10
_ROOM_NOISE = 1e-4


def music(duration: float = 3.0, rate: int = 44100, *, seed: Seed = 0) -> Array:
    """Return a tune of plucked notes over a bass and a drum, with peak 1.

    Parameters
    ----------
    duration : float
        The length in seconds.
    rate : int
        Samples per second.
    seed : int or numpy.random.Generator
        Chooses the notes.
    """
    if not (rate > 0 and duration * rate >= 2):
        raise ValueError(f"{duration} s at {rate} Hz is less than two samples")
    rng = np.random.default_rng(seed)
    sound = _ROOM_NOISE * rng.standard_normal(round(duration * rate))
    time = np.arange(round(6 * _BEAT * rate)) / rate
    for beat, start in enumerate(range(0, len(sound), round(_BEAT * rate))):
        note = _pluck(rng.choice(_SCALE), time, rate, rng)
        if beat % 4 == 0:
            note += 0.8 * _pluck(rng.choice(_SCALE[:4]) / 2, time, rate, rng)
        if beat % 4 == 2:
            note += 0.25 * rng.standard_normal(len(time)) * np.exp(-time / 0.02)
        sound[start : start + len(note)] += note[: len(sound) - start]
    return sound / np.abs(sound).max()


def _pluck(pitch: float, time: Array, rate: int, rng: np.random.Generator) -> Array:
    """Return a slightly stiff string, whose higher partials die away sooner."""
    note = np.zeros_like(time)
    for k, phase in enumerate(rng.uniform(0, 2 * np.pi, _PARTIALS), start=1):
        frequency = k * pitch * np.sqrt(1 + 2e-4 * k**2)
        if frequency < 0.45 * rate:
            note += np.sin(2 * np.pi * frequency * time + phase) * np.exp(-k * time) / k**1.5
    return note * -np.expm1(-time / 0.002) * (1 - time / time[-1]) ** 2


def clip_to_sdr(x: ArrayLike, sdr: float) -> Array:
    """Clip `x` symmetrically, at the level that leaves a signal-to-distortion ratio of `sdr` dB."""
    sound = _as_sound(x)
    if not 0 < sdr < np.inf:
        raise ValueError(f"sdr must be a positive number of decibels, not {sdr!r}")
    sizes = np.abs(sound).ravel()
    allowed = sizes @ sizes * 10 ** (-sdr / 10)
    low, high = 0.0, sizes.max()
    while high - low > 1e-12 * high:
        level = (low + high) / 2
        excess = sizes[sizes > level] - level
        low, high = (level, high) if excess @ excess > allowed else (low, level)
    return np.clip(sound, -high, high)


def add_clicks(x: ArrayLike, rate: float, *, per_second: float = 20.0, seed: Seed = 0) -> Array:
    """Add bursts of 1 to 20 Gaussian samples, of deviation 0.1 to 0.5, to each channel."""
    sound, rng = _as_sound(x), np.random.default_rng(seed)
    for channel in sound.reshape(len(sound), -1).T:
        for start in rng.integers(len(sound), size=round(per_second * len(sound) / rate)):
            burst = channel[start : start + rng.integers(1, 21)]
            burst += rng.normal(0, rng.uniform(0.1, 0.5), len(burst))
    return sound


def add_hum(
    x: ArrayLike,
    rate: float,
    frequency: float = 50.0,
    *,
    level: float = 0.0,
    drift: float = 0.0,
    seed: Seed = 0,
) -> Array:
    """Add the first 8 harmonics of `frequency`, with amplitudes 1/k and random phases.

    Parameters
    ----------
    x : array_like
        The sound.
    rate : float
        Samples per second.
    frequency : float
        The fundamental, in hertz.
    level : float
        The power of the hum over that of `x`, in decibels.
    drift : float
        How many hertz the fundamental wanders to either side, once in 20 seconds.
    seed : int or numpy.random.Generator
        Chooses the phases, which differ between channels.
    """
    sound, rng = _as_sound(x), np.random.default_rng(seed)
    time = np.arange(len(sound)) / rate
    turns = frequency * time + drift * 10 / np.pi * np.sin(np.pi * time / 10)
    orders = [k for k in range(1, 9) if k * frequency < rate / 2]
    if frequency <= 0 or not orders:
        raise ValueError(f"frequency must lie between 0 and {rate / 2:g} Hz, not {frequency}")
    power = np.mean(sound**2) * 10 ** (level / 10)
    for channel in sound.reshape(len(sound), -1).T:
        hum = sum(np.cos(2 * np.pi * (k * turns + rng.random())) / k for k in orders)
        channel += hum * np.sqrt(power / np.mean(np.square(hum)))
    return sound


def gap_mask(length: int, rate: float, *, duration: float = 0.02, seed: Seed = 0) -> Array:
    """Return a mask that is true in one gap of `duration` seconds within each whole second."""
    if not 0 < duration < 1:
        raise ValueError(f"duration must lie between 0 and 1 second, not {duration!r}")
    mask, rng = np.zeros(length, bool), np.random.default_rng(seed)
    for second in range(int(length / rate)):
        start = int((second + rng.uniform(0, 1 - duration)) * rate)
        mask[start : start + round(duration * rate)] = True
    return mask


def _as_sound(x: ArrayLike) -> Array:
    sound = np.array(x, float, order="C")
    if sound.ndim not in (1, 2) or not sound.size:
        raise ValueError(f"sound must have shape (N,) or (N, C), not {sound.shape}")
    return sound
