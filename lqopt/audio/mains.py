"""Following the phase and the loudness of a hum.

All harmonics of a hum move together, so wherever the music leaves one of them clear, that one tells
how the others move. Amplitudes are indexed [knot, harmonic], as `Harmonics` measures them.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from lqopt.arrays import Array
from lqopt.audio.harmonics import EDGE

_TINY = 1e-14  # Power, relative to the peak's, that rounding leaves.
_PURITY = 1e-7  # No harmonic is trusted to be steadier than this share of its power.
_NEARBY = 7  # Knots over which the power of the music near a harmonic is averaged.
_KNOTS_PER_TERM = 12  # A track bends at most once in this many knots.
_SWITCH_COST = 80.0  # Nepers of power, over knots and harmonics, that justify switching on or off.
#: The squared error, in units of the music's power, that justifies one more term in a fit.
#: Neighbouring knots overlap and notes last, so it is far above the usual 2.
TERM_COST = 30.0


class Track(NamedTuple):
    """The phase that the fundamental has gained at each knot, and the loudness of the hum."""

    wander: Array
    gain: Array


def refined_track(amplitudes: Array, orders: Array, track: Track, rounds: int) -> Track:
    """Fit steady harmonics, then the track to them, by Gauss–Newton steps.

    The amplitudes were measured along `track`.
    """
    wander, gain = track
    for _ in range(rounds):
        turned = amplitudes * np.exp(-1j * np.outer(wander - track.wander, orders))
        means, weights = steady_fit(turned, gain)
        on = _switched_on(turned, means)
        weights *= on[:, None]
        strength, pull = weights * abs(means) ** 2, weights * turned * means.conj()
        phase_weights = gain**2 * (strength @ orders**2) + _TINY
        gain_weights = strength.sum(axis=1) + _TINY
        wander = _smooth_fit(wander + gain * (pull.imag @ orders) / phase_weights, phase_weights, 2)
        gain = on * _smooth_fit(pull.real.sum(axis=1) / gain_weights, gain_weights, 1).clip(min=0)
    return Track(wander, gain)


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


def scores(amplitudes: Array, gain: Array) -> Array:
    """Return the power of each harmonic's line, over the mean power up to 6 Hz to either side.

    Each knot counts by the inverse of its power. A passing note is then outweighed by its pauses,
    and the lines of a drum loop by those beside them.
    """
    weighted = amplitudes * gain[:, None] * _inside(_trust(amplitudes, _TINY))
    powers = abs(scipy.fft.fft(weighted, axis=0)) ** 2
    reach = max(len(powers) // 4, 3)
    beside = np.concatenate([powers[2:reach], powers[1 - reach : -1]])
    return powers[0] / (np.minimum(beside.mean(axis=0), 3 * np.median(beside, axis=0)) + _TINY)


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
