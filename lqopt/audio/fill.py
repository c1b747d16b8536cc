"""Estimating marked samples: the problem that declipping, declicking and gap filling share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pylops import Identity

from lqopt import (
    STFT,
    BregmanBCD,
    Component,
    Confined,
    Continuation,
    NeighbourhoodShrinkage,
    Penalty,
    Problem,
)
from lqopt.arrays import Array
from lqopt.audio.barrier import LogBarrier
from lqopt.audio.chunks import Run
from lqopt.audio.settings import Stage

# Neighbourhoods over time and frequency. Partials last and are narrow; attacks are broad.
_TONAL, _PERCUSSIVE = ([1, 2, 1], [0.2, 1, 0.2]), ([1, 2, 1], [1, 2, 3, 2, 1])
_BRIEF = 1500  # Samples at the reference rate. A frame shorter than this is there for attacks.
_SHORTEST = 256  # Samples in the shortest window that has a fused step.
_REFERENCE_RATE = 44100  # Thresholds hold here. A tone's coefficient grows as the root of the rate.
_QUIET = 0.01  # The mean power, at that rate, below which a frequency gets no favour.
_FAVOUR = 0.2  # The exponent by which more power than that lowers its weight.
_ALLOWANCE = 0.97  # Damage spoils long windows most, so each doubling is forgiven this much.


class Plan(NamedTuple):
    """The windows to choose from, in seconds, and the stages, each starting from the last.

    Two frames take turns: one with half the chosen window, and one with twice.
    """

    windows: Sequence[float]
    stages: Sequence[Stage]


def fill(
    samples: Array, marks: Array, rate: float, plan: Plan, *, signed: bool = False
) -> tuple[Array, Run]:
    """Return what to add to `samples` where `marks` is nonzero, and the longest run.

    If `signed`, it has the sign of the marks. Sound far from every mark is never transformed.
    """
    choices = [2 ** round(math.log2(max(seconds * rate, _SHORTEST))) for seconds in plan.windows]
    correction, longest = np.zeros(len(samples)), Run()
    for first, last in groups(np.flatnonzero(marks), 5 * max(choices)):
        window = _sparsest(samples[max(first - max(choices), 0) : last + max(choices)], choices)
        windows, edge = [max(window // 2, _SHORTEST), 2 * window], window // 2
        part = slice(max(first - 2 * window, 0), last + 2 * window)
        # A cut would spread over all frequencies, so the sound is free to die away beyond it.
        support = np.pad(marks[part] != 0, edge, constant_values=True)
        signs = np.pad(-marks[part], edge) if signed else None
        damage, run = _demix(
            _extended(samples[part], edge), support, signs, rate, windows, plan.stages
        )
        correction[part] = -damage[edge:-edge]
        longest = longest.longer(run)
    return correction, longest


def groups(indices: Array, gap: int) -> Array:
    """Return (start, stop) of each group of sorted `indices` that are at most `gap` apart."""
    if not indices.size:
        return np.empty((0, 2), int)
    breaks = np.flatnonzero(np.diff(indices) > gap)
    return np.column_stack([indices[np.append(0, breaks + 1)], indices[np.append(breaks, -1)] + 1])


def _sparsest(samples: Array, windows: list[int]) -> int:
    """Return the window that gives the spectra with the least ℓ1 norm."""
    if len(windows) == 1:
        return windows[0]
    sound = _extended(samples, min(windows))

    def cost(window: int) -> float:
        spectra = STFT(len(sound), window).rmatvec(sound)
        return np.abs(spectra).sum() * _ALLOWANCE ** math.log2(window)

    return min(windows, key=cost)


def _extended(samples: Array, edge: int) -> Array:
    """Return `samples` in single precision, between reflections that fade out."""
    sound = np.pad(samples.astype(np.float32), edge, "reflect")
    rise = np.sin(np.linspace(0, np.pi / 2, edge)) ** 2
    sound[:edge] *= rise
    sound[-edge:] *= rise[::-1]
    return sound


def _demix(
    sound: Array,
    support: Array,
    signs: Array | None,
    rate: float,
    windows: list[int],
    stages: Sequence[Stage],
) -> tuple[Array, Run]:
    """Split `sound` into a part with sparse spectra and damage with that support and signs."""
    frames = [STFT(len(sound), window, dtype=np.float32) for window in windows]
    estimate, changes, scale = np.zeros_like(sound), [], rate / _REFERENCE_RATE
    for stage in stages:
        if stage.barrier and signs is not None:
            allowed: Penalty = LogBarrier(signs, support, stage.barrier / scale)
        else:
            allowed = Confined(support=support, sign=signs)
        damage = Component(Identity(len(sound), dtype=np.float32), allowed, name="damage")
        known = sound - estimate if stage.informed else None
        music, *turns = (_music(frame, known, scale) for frame in frames)
        first, last = scale * stage.first**2, scale * stage.last**2  # β is the threshold squared.
        ramp = Continuation(first, (last / first) ** (1 / (stage.iterations - 1)))
        solver = BregmanBCD(stage.feedback, turns=turns, momentum=stage.momentum, continuation=ramp)
        problem = Problem(music + damage, sound, beta=last)
        result = solver.solve(problem, [None, estimate], niter=stage.iterations, warn=False)
        estimate = result.signals["damage"]
        changes.append(result.history["change"])
    return estimate, Run(np.concatenate(changes), result.conditions)


def _music(frame: STFT, known: Array | None, scale: float) -> Component:
    """Return sound that is sparse in `frame`, and likeliest at the frequencies of the `known`."""
    sigma = np.ones(1)
    if known is not None:
        power = np.mean(abs(frame.H @ known) ** 2, axis=0)
        sigma = (1 + power / (scale * _QUIET)) ** -_FAVOUR
    neighbours = _PERCUSSIVE if frame.window < _BRIEF * scale else _TONAL
    shrinkage = NeighbourhoodShrinkage(*neighbours, sigma=sigma)
    return Component(frame, shrinkage, name="music", balanced=True)
