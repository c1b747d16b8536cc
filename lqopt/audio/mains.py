"""Finding the fundamental of a hum, and following its phase and loudness.

All harmonics of a hum move together, so wherever the music leaves one of them clear, that one tells
how the others move. Amplitudes are indexed [knot, harmonic], as `Harmonics` measures them.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from lqopt.arrays import Array
from lqopt.audio.harmonics import EDGE

_SEARCH_WINDOW = 1.5  # Seconds: sharp enough to part hum from notes, short enough for drift.
_BACKGROUND = 20.0  # Hertz over which the spectrum around a line is judged.
_PROMINENT = 1.4  # Nepers of power (6 dB) by which some harmonic must stand out on average.
_TINY = 1e-14  # Power, relative to the peak's, that rounding leaves.
_PURITY = 1e-7  # No harmonic is trusted to be steadier than this share of its power.
_NEARBY = 7  # Knots over which the power of the music near a harmonic is averaged.
_SECOND = 25  # Knots in about a second.
_KNOTS_PER_TERM = 12  # A track bends at most once in this many knots.
_SWITCH_COST = 80.0  # Nepers of power, over knots and harmonics, that justify switching on or off.
#: The squared error, in units of the music's power, that justifies one more term in a fit.
#: Neighbouring knots overlap and notes last, so it is far above the usual 2.
TERM_COST = 30.0


class Track(NamedTuple):
    """The phase that the fundamental has gained at each knot, and the loudness of the hum."""

    wander: Array
    gain: Array


def fundamental(
    samples: Array, rate: float, ranges: list[tuple[float, float]], count: int
) -> float | None:
    """Return the frequency within `ranges` whose first `count` harmonics stand out most, if any."""
    length = min(int(_SEARCH_WINDOW * rate), len(samples))
    size = scipy.fft.next_fast_len(2 * length, real=True)
    frames = np.lib.stride_tricks.sliding_window_view(samples, length)[:: length // 2]
    spectra = scipy.fft.rfft((frames * (np.hanning(length) / length)).astype(np.float32), size)
    step, top = rate / size, count * max(high for _, high in ranges) + _BACKGROUND
    # The mean of the logarithm is the level of what is always there.
    level = np.log(np.abs(spectra[:, : int(top / step) + 1]) ** 2 + _TINY).mean(axis=0)
    level -= scipy.ndimage.median_filter(level, int(_BACKGROUND / step) | 1, mode="mirror")
    trials = np.concatenate([np.arange(low, high, step / count) for low, high in ranges])
    lines = np.outer(trials, np.arange(1, count + 1)) / step
    prominence = np.interp(lines, np.arange(len(level)), level, right=0).clip(min=0)
    best = np.argmax((prominence**2 / np.sqrt(np.arange(1, count + 1))).sum(axis=1))
    return float(trials[best]) if prominence[best].max() > _PROMINENT else None


def best_track(amplitudes: Array, orders: Array, rounds: int) -> Track:
    """Refine a steady start and a wandering one, and return the track that leaves less behind."""

    def remainder(track: Track) -> float:
        turned = amplitudes * np.exp(-1j * np.outer(track.wander, orders))
        means, _ = steady_fit(turned, track.gain)
        rest = abs(turned - track.gain[:, None] * means) ** 2
        return _inside(np.log(_smoothed(rest) + _TINY)).sum()

    starts = _steady_track(amplitudes, orders), _rough_track(amplitudes, orders)
    return min((refined_track(amplitudes, orders, t, rounds) for t in starts), key=remainder)


def _steady_track(amplitudes: Array, orders: Array) -> Track:
    """Return the constant pitch, within half a hertz, at which the phases agree best."""
    knots = np.arange(len(amplitudes))
    size = scipy.fft.next_fast_len(4 * orders.max() * len(knots))
    phases = _inside(amplitudes / (abs(amplitudes) + _TINY))
    agreement = abs(scipy.fft.fft(phases, size, axis=0)) ** 2
    trials = np.arange(-size // (2 * _SECOND), size // (2 * _SECOND) + 1)
    scores = np.take_along_axis(agreement, np.outer(trials, orders) % size, axis=0).sum(axis=1)
    return Track(2 * np.pi * trials[scores.argmax()] / size * knots, np.ones(len(knots)))


def _rough_track(amplitudes: Array, orders: Array) -> Track:
    """Follow the phase from each knot to the next, trusting the harmonics that turn evenly."""
    wander = np.zeros(len(amplitudes))
    for _ in range(4):
        turned = amplitudes * np.exp(-1j * np.outer(wander, orders))
        turns = np.angle(turned[1:] * turned[:-1].conj())
        weights = _inside(_trust(turns, _PURITY) * (_smoothed(abs(turned) ** 2)[1:] > _TINY))
        weights *= np.quantile(weights, 0.3, axis=0) ** 0.5  # A held note is not always there.
        total = _smoothed(weights @ orders**2, _SECOND // 2) + _TINY
        wander[1:] += np.cumsum(_smoothed((weights * turns) @ orders, _SECOND // 2) / total)
    return Track(wander, np.ones(len(wander)))


def refined_track(amplitudes: Array, orders: Array, track: Track, rounds: int) -> Track:
    """Fit steady harmonics along `track`, then the track to them, by Gauss–Newton steps."""
    for _ in range(rounds):
        turned = amplitudes * np.exp(-1j * np.outer(track.wander, orders))
        means, weights = steady_fit(turned, track.gain)
        on = _switched_on(turned, means)
        weights *= on[:, None]
        strength, pull = weights * abs(means) ** 2, weights * turned * means.conj()
        phase_weights = track.gain**2 * (strength @ orders**2) + _TINY
        gain_weights = strength.sum(axis=1) + _TINY
        wander = track.wander + track.gain * (pull.imag @ orders) / phase_weights
        gain = _smooth_fit(pull.real.sum(axis=1) / gain_weights, gain_weights, 1)
        track = Track(_smooth_fit(wander, phase_weights, 2), on * gain.clip(min=0))
    return track


def _switched_on(amplitudes: Array, means: Array) -> Array:
    """Return at which knots the hum sounds, by Viterbi: there, taking it out lowers the power."""
    rest = abs(amplitudes - means) ** 2
    floor = np.quantile(rest, 0.3, axis=0) + _PURITY * abs(means) ** 2 + _TINY
    gains = _inside(np.log((abs(amplitudes) ** 2 + floor) / (rest + floor))).sum(axis=1)
    # How far the best course that is on leads the best that is off. A faint hum counts as on.
    lead, leads = _SWITCH_COST / 2, []
    for gain in gains:
        lead = min(max(lead, -_SWITCH_COST), _SWITCH_COST) + gain
        leads.append(lead)
    on, state = np.empty(len(gains), bool), lead > -_SWITCH_COST / 2
    for knot in reversed(range(len(gains))):
        on[knot] = state = leads[knot] > 0 if abs(leads[knot]) > _SWITCH_COST else state
    return on


def steady_fit(amplitudes: Array, gain: Array) -> tuple[Array, Array]:
    """Return the constant that each harmonic is `gain` times, and the inverse power of the rest."""
    course = gain[:, None]
    weights = _inside(np.ones(amplitudes.shape))
    for power in (0.5, 0.5, 0.5, 1, 1, 1, 1):  # First a median, which is safe from any start.
        means = (weights * course * amplitudes).sum(0) / ((weights * course**2).sum(0) + _TINY)
        weights = (
            _inside(_trust(amplitudes - course * means, _PURITY * abs(means) ** 2 + _TINY)) ** power
        )
    return means, weights


def smooth_basis(length: int, terms: int) -> Array:
    """Return ever less smooth functions as columns: 1, t, t² and then cosines."""
    time = np.linspace(0, 1, length)[:, None]
    return np.hstack([(2 * time - 1) ** np.arange(3), np.cos(np.pi * time * np.arange(1, terms))])[
        :, :terms
    ]


def _smooth_fit(values: Array, weights: Array, fewest: int) -> Array:
    """Return the weighted least-squares fit by as many smooth terms as pay their cost."""
    basis, root = (
        smooth_basis(len(values), max(len(values) // _KNOTS_PER_TERM, fewest)),
        np.sqrt(weights),
    )
    q, r = np.linalg.qr(root[:, None] * basis)
    shares = q.T @ (root * values)
    terms = fewest + np.argmax(np.cumsum(shares**2 - TERM_COST / 2)[fewest - 1 :])
    return basis[:, :terms] @ np.linalg.lstsq(r[:terms, :terms], shares[:terms])[0]


def _trust(errors: Array, floor: Array | float) -> Array:
    return 1 / (_smoothed(abs(errors) ** 2) + floor)


def _smoothed(values: Array, knots: int = _NEARBY) -> Array:
    taps = np.hanning(knots + 2)[1:-1]
    return scipy.ndimage.correlate1d(values, taps / taps.sum(), axis=0)


def _inside(weights: Array) -> Array:
    weights[: EDGE - 1] = weights[-EDGE:] = 0
    return weights
