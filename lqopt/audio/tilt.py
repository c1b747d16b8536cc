"""Levelling the plateaus that a high-pass filter has tilted.

Such a filter subtracts leaky integrals of the sound. Adding them back restores the pile.
"""

from typing import NamedTuple

import numpy as np
import scipy.signal

from lqopt.arrays import Array
from lqopt.audio.levels import SIDES
from lqopt.audio.piles import find_pile
from lqopt.audio.settings import DeclipSettings

_LEAKS = (0.0, 0.3, 1.0, 4.0, 16.0)  # Hertz. Sums of these integrals undo most DC filters.
_SEARCH_LEAK = 2  # The one with which corners are tried.
_MOST_SAMPLES = 30_000  # Of the loud ones, for the fit.
_ROUNDS = 12


class Tilt(NamedTuple):
    """What a high-pass filter took from each sample, and its corner if it was of first order."""

    baseline: Array
    corner: float


def find_tilt(samples: Array, rate: float, settings: DeclipSettings) -> Tilt | None:
    """Return the tilt whose removal makes the piles clearly higher, if there is one."""
    loud = np.flatnonzero(abs(samples) > 0.3)
    loud = loud[:: len(loud) // _MOST_SAMPLES + 1]
    values, integral = samples[loud], _integral(samples, rate, _LEAKS[_SEARCH_LEAK])[loud]

    def height(levelled: Array) -> float:
        return sum(find_pile(side * levelled, settings).ratio for side in SIDES)

    start = max((0, *settings.corners), key=lambda corner: height(values + corner * integral))
    piles = [find_pile(side * (values + start * integral), settings) for side in SIDES]
    if not start or max(pile.ratio for pile in piles) < 1:
        return None

    # The ramp and the decays stand for an offset in the samples, and for what came before them.
    time = np.arange(len(samples)) / rate
    terms = [_integral(samples, rate, leak) for leak in _LEAKS]
    terms += [time, *(np.exp(-np.minimum(2 * np.pi * leak * time, 50)) for leak in _LEAKS[1:3])]
    design = np.column_stack([values < 0, values > 0, *(term[loud] for term in terms)])
    levels = np.where(values < 0, -min(piles[0].level, 9), min(piles[1].level, 9))
    errors, reach = values + start * integral - levels, 2 * max(pile.width for pile in piles)
    for _ in range(_ROUNDS):  # Tukey's biweight, narrowing as the plateaus come level.
        near = abs(errors) < reach
        if near.sum() < 10 * design.shape[1]:
            return None
        root = 1 - (errors[near] / reach) ** 2
        weights = np.linalg.lstsq(root[:, None] * design[near], -root * values[near])[0]
        errors = values + design @ weights
        reach = min(1.5 * reach, 5 * np.median(abs(errors[near])) + 1e-6)
    baseline = weights[2:] @ np.array(terms)
    corner = float(weights[2 : 2 + len(_LEAKS)].sum())
    if not start / 2 < corner < 2 * start or height(values + baseline[loud]) < 1.3 * height(values):
        return None
    return Tilt(baseline, corner)


def high_passed(signal: Array, rate: float, corner: float) -> Array:
    """Return `signal` after a first-order high-pass filter."""
    return scipy.signal.lfilter(*scipy.signal.butter(1, corner, "high", fs=rate), signal)


def _integral(samples: Array, rate: float, leak: float) -> Array:
    """Return 2π times the leaky integral over time, by the trapezoidal rule."""
    step = np.pi / rate
    return scipy.signal.lfilter([step, step], [1 + step * leak, step * leak - 1], samples)
