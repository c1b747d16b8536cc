"""Estimating marked samples: the problem that declipping, declicking and gap filling share."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from pylops import Identity

from lqopt import (
    STFT,
    BregmanBCD,
    Component,
    Confined,
    Continuation,
    Model,
    NeighbourhoodShrinkage,
    Penalty,
    Problem,
)
from lqopt.arrays import Array
from lqopt.audio.chunks import Run
from lqopt.audio.settings import Stage

# Neighbourhoods over time and frequency. Partials last and are narrow; attacks are broad.
_TONAL, _PERCUSSIVE = ([1, 2, 1], [0.2, 1, 0.2]), ([1, 2, 1], [1, 2, 3, 2, 1])
_ATTACKS = NeighbourhoodShrinkage([1, 1, 1], [1, 2, 1])
_BRIEF = 1500  # Samples at the reference rate. A frame shorter than this is there for attacks.
_SHORTEST = 256  # Samples in the shortest window that has a fused step.
_REFERENCE_RATE = 44100  # Thresholds hold here.
_QUIET = 0.01  # The mean power, at that rate, below which a frequency gets no favour.
_FAVOUR = 0.2  # The exponent by which more power than that lowers its weight.
_ALLOWANCE = 0.97  # Damage spoils long windows most, so each doubling is forgiven this much.


#: From the marks, the entries that are free anyway, and the stage, to the penalty of the damage.
Damage = Callable[[Array, Array, Stage], Penalty]


class Plan(NamedTuple):
    """The windows to choose from, in seconds, and the stages, each starting from the last.

    Two frames take turns: one with half the chosen window, and one with twice. If `attacks` is
    given, a frame with that window is a component of its own.
    """

    windows: Sequence[float]
    stages: Sequence[Stage]
    attacks: float | None = None


def unknown(marks: Array, free: Array, stage: Stage) -> Penalty:
    """Return the penalty of damage that may be anything on the marks."""
    return Confined(support=free | (marks != 0))


def power_scale(rate: float) -> float:
    """Return the factor on squared thresholds: a tone's coefficient grows as the rate's root."""
    return rate / _REFERENCE_RATE


def fill(
    samples: Array,
    marks: Array,
    rate: float,
    plan: Plan,
    damage: Damage = unknown,
    start: Array | None = None,
) -> tuple[Array, Run]:
    """Return what to add to `samples` where `marks` is nonzero, and the longest run.

    `start` is a guess at it. Sound far from every mark is never transformed.
    """
    choices = [_window(seconds, rate) for seconds in plan.windows]
    correction, longest = np.zeros(len(samples)) if start is None else start.copy(), Run()
    for first, last in groups(np.flatnonzero(marks), 5 * max(choices)):
        window = _sparsest(samples[max(first - max(choices), 0) : last + max(choices)], choices)
        part, edge = slice(max(first - 2 * window, 0), last + 2 * window), window // 2
        # A cut would spread over all frequencies, so the sound is free to die away beyond it.
        free = np.pad(np.zeros(len(marks[part]), bool), edge, constant_values=True)
        penalty = partial(damage, np.pad(marks[part], edge), free)
        guess = np.pad(-correction[part].astype(np.float32), edge)
        found, run = _demix(_extended(samples[part], edge), penalty, guess, rate, window, plan)
        correction[part] = -found[edge:-edge]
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


def _window(seconds: float, rate: float) -> int:
    return 2 ** round(math.log2(max(seconds * rate, _SHORTEST)))


def _demix(
    sound: Array,
    penalty: Callable[[Stage], Penalty],
    estimate: Array,
    rate: float,
    window: int,
    plan: Plan,
) -> tuple[Array, Run]:
    """Split `sound` into parts with sparse spectra and the damage, from an `estimate` of that."""
    windows, scale, changes = (max(window // 2, _SHORTEST), 2 * window), power_scale(rate), []
    frames = [STFT(len(sound), window, dtype=np.float32) for window in windows]
    for stage in plan.stages:
        known = sound - estimate if stage.informed else None
        partials, *turns = (_music(frame, known, scale) for frame in frames)
        parts = [partials]
        if plan.attacks:
            frame = STFT(len(sound), _window(plan.attacks, rate), dtype=np.float32)
            parts.append(Component(frame, _ATTACKS, name="attacks", balanced=True))
        parts.append(
            Component(Identity(len(sound), dtype=np.float32), penalty(stage), name="damage")
        )
        first, last = scale * stage.first**2, scale * stage.last**2  # β is the threshold squared.
        ramp = Continuation(first, (last / first) ** (1 / (stage.iterations - 1)))
        solver = BregmanBCD(stage.feedback, turns=turns, momentum=stage.momentum, continuation=ramp)
        problem, start = Problem(Model(parts), sound, beta=last), [None] * (len(parts) - 1)
        result = solver.solve(
            problem, [*start, estimate], niter=stage.iterations, tol=0, warn=False
        )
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
    return Component(frame, shrinkage, name="partials", balanced=True)
