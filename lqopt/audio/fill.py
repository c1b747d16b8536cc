"""Estimating marked samples: the problem that declipping, declicking and gap filling share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pylops import Identity

from lqopt.arrays import Array
from lqopt.model import Component
from lqopt.operators.stft import STFT
from lqopt.penalties.confined import Confined
from lqopt.penalties.neighbourhood import NeighbourhoodShrinkage
from lqopt.problem import Problem
from lqopt.solvers.bcd import ProximalBCD
from lqopt.solvers.continuation import Continuation

#: Partials last for several frames, and spill a little into the next frequencies.
SHRINKAGE = NeighbourhoodShrinkage([1, 3, 4, 3, 1], [0.3, 1, 0.3])
#: The sound on each side of the damage that bears on it, in windows. The outer part fades out.
CONTEXT, _FADE = 1.5, 0.5
_REFERENCE_RATE = 44100  # Thresholds hold here. A tone's coefficient grows as the root of the rate.
_FAVOUR = 0.97  # Damage spoils long windows most, so each doubling is forgiven this much.


class Stage(NamedTuple):
    """One run of the solver, whose threshold falls geometrically from `first` to `last`.

    Its window is `stretch` times the one that suits the sound.
    """

    iterations: int
    first: float
    last: float
    momentum: float
    stretch: float = 1.0


class Plan(NamedTuple):
    """The windows to choose from, in seconds, and the stages that warm-start each other.

    The result is the mean of the last `averaged` stages.
    """

    windows: Sequence[float]
    stages: Sequence[Stage]
    averaged: int = 1


def fill(
    samples: Array, marks: Array, rate: float, plan: Plan, *, signed: bool = False
) -> tuple[Array, Array]:
    """Return what to add to `samples` where `marks` is nonzero, and the change in each iteration.

    If `signed`, it has the sign of the marks. Sound far from every mark is never transformed.
    """
    windows = [window_length(seconds * rate) for seconds in plan.windows]
    context = int(CONTEXT * max(windows))
    # Nothing is known beyond the ends, so the sound is free to go on there.
    padded = np.pad(samples.astype(np.float32), context, "reflect")
    support = np.pad(marks != 0, context, constant_values=True)
    sign = np.pad(-marks, context) if signed else None
    correction, history = np.zeros(len(padded)), np.empty(0)
    for first, last in groups(np.flatnonzero(marks) + context, 2 * context):
        window = windows[0]
        if len(windows) > 1:
            window = _sparsest(_faded(padded[first - context : last + context], context), windows)
        reach = int(CONTEXT * window)
        part = slice(first - reach, last + reach)
        allowed = Confined(support=support[part], sign=None if sign is None else sign[part])
        sound = _faded(padded[part], int(_FADE * window))
        damage, changes = _demix(sound, allowed, window, plan, math.sqrt(rate / _REFERENCE_RATE))
        correction[part] -= damage
        history = max(history, changes, key=len)
    return correction[context:-context], history


def window_length(samples: float) -> int:
    """Round to a length that has a quick FFT."""
    octave = 2 ** max(math.floor(math.log2(samples)) - 2, 1)
    return min((octave * k for k in (4, 5, 6, 8)), key=lambda n: abs(math.log(n / samples)))


def groups(indices: Array, gap: int) -> Array:
    """Return (start, stop) of each group of sorted `indices` that are at most `gap` apart."""
    if not indices.size:
        return np.empty((0, 2), int)
    breaks = np.flatnonzero(np.diff(indices) > gap)
    return np.column_stack([indices[np.append(0, breaks + 1)], indices[np.append(breaks, -1)] + 1])


def _demix(
    sound: Array, allowed: Confined, window: int, plan: Plan, scale: float
) -> tuple[Array, Array]:
    """Split `sound` into a part with sparse spectra and the `allowed` damage."""
    damage = Component(Identity(len(sound), dtype=np.float32), allowed, name="damage")
    estimates, changes = [np.zeros_like(sound)], []
    for stage in plan.stages:
        frame = STFT(len(sound), window_length(stage.stretch * window), dtype=np.float32)
        music = Component(frame, SHRINKAGE, name="music", balanced=True)
        first, last = (scale * stage.first) ** 2, (scale * stage.last) ** 2  # β is threshold².
        continuation = Continuation(first, (last / first) ** (1 / (stage.iterations - 1)))
        result = ProximalBCD(momentum=stage.momentum, continuation=continuation).solve(
            Problem(music + damage, sound, beta=last),
            [None, estimates[-1]],
            niter=stage.iterations,
            warn=False,
        )
        estimates.append(result.signals["damage"])
        changes.append(result.history["change"])
    return np.mean(estimates[-plan.averaged :], axis=0), np.concatenate(changes)


def _sparsest(sound: Array, windows: list[int]) -> int:
    """Return the window that gives the spectra with the least ℓ1 norm."""

    def cost(window: int) -> float:
        spectra = STFT(len(sound), window).rmatvec(sound)
        return np.abs(spectra).sum() * _FAVOUR ** math.log2(window)

    return min(windows, key=cost)


def _faded(sound: Array, length: int) -> Array:
    """Return a copy that fades in and out, since a cut would spread over all frequencies."""
    rise, faded = np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2, sound.copy()
    faded[:length] *= rise
    faded[-length:] *= rise[::-1]
    return faded
