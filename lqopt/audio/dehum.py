"""Hum removal."""

import math
from concurrent.futures import Executor
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from pylops import Identity

from lqopt.arrays import Array
from lqopt.audio import mains
from lqopt.audio.chunks import Chunk, Patch, Recipe, Run, Tally, apply
from lqopt.audio.harmonics import EDGE, Harmonics
from lqopt.audio.recording import checked_sound
from lqopt.penalties.lq import Lq
from lqopt.problem import Problem
from lqopt.problem.model import Component
from lqopt.restoration import Effort, Restoration, check_effort
from lqopt.solvers.bcd import ProximalBCD

# Hertz. The nearest notes of the scale are at 49.0, 51.9, 58.3 and 61.7.
_MAINS = [(49.2, 50.8), (59.1, 60.9)]
_NOMINAL = 0.15  # Hertz within which a grid normally keeps.
_TOLERANCE = 0.02  # How far, relatively, the interferer may be from a given frequency.
_LOWEST = 10.0  # Hertz.
_BRIEFEST = 0.5  # Seconds. In less, hum cannot be told from a note.
_GUIDES = 8  # The harmonics by which the hum is found and first followed.
_HARMONICS = {"fast": 16, "normal": 40, "best": 100}
_ROUNDS = {"fast": 2, "normal": 4, "best": 8}
_STEADY = 3.0  # A harmonic is plainly there if it has this much more power than the music near it
_MOSTLY = 0.5  # for this share of the time.
_AUDIBLE = 1e-5  # Hum with less of the power than this is left alone.
_KNOTS_PER_TERM = 100  # A harmonic changes on its own at most once in about four seconds.
_CHUNK, _MARGIN = 20.0, 3.0  # Seconds.


def dehum(
    x: ArrayLike,
    rate: float,
    *,
    frequency: float | None = None,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find mains hum and subtract it, leaving the music at the same frequencies.

    Parameters
    ----------
    x, rate, effort, executor, out
        As for `declip`.
    frequency : float, optional
        The fundamental of the interferer in hertz, to within 2 %. By default it is sought near 50
        and 60 Hz. Either way it may drift.

    Returns
    -------
    Restoration
        As for `declip`. Its mask is true throughout the stretches that had hum.
    """
    check_effort(effort)
    sound = checked_sound(x, rate)
    if frequency is not None and not (
        isinstance(frequency, Real) and _LOWEST <= frequency < rate / 2
    ):
        raise ValueError(
            f"frequency must be from {_LOWEST:g} Hz to below {rate / 2:g} Hz, not {frequency!r}"
        )
    mend = partial(_mend, rate, frequency, effort)
    return apply(
        Recipe(mend, _notes, int(_CHUNK * rate), int(_MARGIN * rate)), sound, executor, out
    )


def _mend(rate: float, given: float | None, effort: str, chunk: Chunk) -> Patch | None:
    samples = chunk.samples
    ranges = _MAINS if given is None else [(given * (1 - _TOLERANCE), given * (1 + _TOLERANCE))]
    if len(samples) < _BRIEFEST * rate:
        return None
    frequency = mains.fundamental(samples, rate, ranges, _GUIDES)
    if frequency is None:
        return None
    harmonics = Harmonics(len(samples), rate, frequency)
    if harmonics.knots < 3 * EDGE:
        return None
    orders = np.arange(1, max(min(_HARMONICS[effort] + 1, rate / 2 / frequency), 2), dtype=int)

    guides, still = orders[:_GUIDES], np.zeros(harmonics.knots)
    amplitudes = harmonics.measure(samples, still, guides)
    first = mains.best_track(amplitudes, guides, _ROUNDS[effort])
    turned = amplitudes * np.exp(-1j * np.outer(first.wander, guides))
    plain = _plain_harmonics(turned, first.gain)
    if not (plain.any() if given else _is_mains(plain / np.mean(samples**2), frequency)):
        return None

    amplitudes = harmonics.measure(samples, first.wander, orders)
    track = mains.refined_track(amplitudes, orders, first._replace(wander=still), _ROUNDS[effort])
    turns = np.exp(1j * np.outer(track.wander, orders))
    hum, history = _demix(amplitudes / turns, track.gain)
    present, wander = hum.any(axis=0), first.wander + track.wander
    if not present.any():
        return None
    drift = (wander[-1] - wander[0]) / (2 * np.pi * harmonics.spacing * (len(wander) - 1))
    correction = -harmonics.sound(hum[:, present], wander, orders[present])
    return Patch(correction, np.ones(len(samples), bool), Run(history), (frequency + drift,))


def _plain_harmonics(amplitudes: Array, gain: Array) -> Array:
    """Return the power of each harmonic that mostly stands clear of the music, and 0 for others."""
    means, weights = mains.steady_fit(amplitudes, gain)
    powers = abs(gain[:, None] * means) ** 2
    plain = (powers * weights > _STEADY)[weights.any(axis=1)].mean(axis=0) > _MOSTLY
    return plain * powers.mean(axis=0) / 2


def _is_mains(shares: Array, frequency: float) -> bool:
    """Tell hum from a held note, which may lie on every second or third of its harmonics."""
    orders = np.flatnonzero(shares) + 1
    if shares.sum() < _AUDIBLE or orders[0] > 3:
        return False
    nominal = min(abs(frequency - 50), abs(frequency - 60)) < _NOMINAL
    return math.gcd(*orders) <= (2 if nominal else 1)  # A rectifier leaves only the even ones.


def _demix(amplitudes: Array, gain: Array) -> tuple[Array, Array]:
    """Split each harmonic's amplitude into hum, made of few smooth terms, and passing notes."""
    means, weights = mains.steady_fit(amplitudes, gain)
    basis = gain[:, None] * mains.smooth_basis(len(gain), 1 + len(gain) // _KNOTS_PER_TERM)
    hum, history = np.zeros_like(amplitudes), np.empty(0)
    notes = Component(Identity(len(gain)), Lq(1, 3.0), name="notes")
    for k in np.flatnonzero(abs(means) ** 2 * (gain**2 @ weights) > 2 * mains.TERM_COST):
        root = np.sqrt(weights[:, k])  # This makes the music's power 1 throughout.
        q, r = np.linalg.qr(root[:, None] * basis)
        terms = Component(q, Lq(0, 2 * mains.TERM_COST), name="hum")
        problem = Problem(terms + notes, root * amplitudes[:, k], beta=1.0)
        result = ProximalBCD(continuation=None).solve(problem, niter=30, tol=1e-6, warn=False)
        hum[:, k] = basis @ np.linalg.lstsq(r, result.coefficients["hum"])[0]
        history = max(history, result.history["change"], key=len)
    return hum, history


def _notes(tally: Tally) -> list[str]:
    if not tally.findings:
        return ["no hum found"]
    ends = dict.fromkeys(f"{pick(tally.findings):.2f}" for pick in (min, max))
    return [f"hum at {' to '.join(ends)} Hz"]
