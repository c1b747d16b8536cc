"""Declicking."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from lqopt import Penalty
from lqopt.arrays import Array
from lqopt.audio.bursts import BurstShrinkage
from lqopt.audio.chunks import Chunk, Patch, Recipe, Run, Tally, apply
from lqopt.audio.clicks import Peaks, cell_size
from lqopt.audio.fill import Plan, fill, groups, power_scale
from lqopt.audio.recording import check_strength, checked_sound
from lqopt.audio.settings import DECLICK, DeclickSettings, Stage
from lqopt.restoration import Effort, Restoration, check_effort

_FEWEST_CELLS = 32
_NEIGHBOURHOOD = 24  # The cells within which a peak sets the level for trimming.


def declick(
    x: ArrayLike,
    rate: float,
    *,
    strength: float = 1.0,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find the clicks and crackle in a recording, and separate them from the music.

    A click is a burst of up to a few milliseconds, which may ring or have a tail, or the step at an
    edit point. Drum hits, plucks and the pulses of a voice stay.

    Parameters
    ----------
    x, rate, strength, effort, executor, out
        As for `declip`.

    Returns
    -------
    Restoration
        As for `declip`.
    """
    check_effort(effort)
    check_strength(strength)
    sound, settings = checked_sound(x, rate), DECLICK.at(strength)
    sizes = int(settings.chunk * rate), int(settings.context * rate)
    recipe = Recipe(partial(_mend, rate, settings, effort), _notes, *sizes)
    return apply(recipe, sound, executor, out)


def _mend(rate: float, settings: DeclickSettings, effort: str, chunk: Chunk) -> Patch | None:
    samples, cell = chunk.samples, cell_size(rate, settings)
    if len(samples) < _FEWEST_CELLS * cell:
        return None
    peaks = Peaks(samples, samples, rate, settings)
    proven = peaks.evidence() > settings.evidence * max(len(samples) / rate / 4, 1) ** 0.5
    if not proven:  # With few clicks, a doubtful peak is unlikely to be another.
        peaks.settings = settings = settings._replace(possible=1.5 * settings.probable)
    mask = peaks.clicks()
    if not mask.any():
        return None
    # The clicks may be far louder than the music, to which the thresholds are relative.
    scale = abs(samples[~mask]).max(initial=1e-6)
    samples, dullest = samples / scale, settings.dullest ** (1 / cell)
    clicks, colour, histories = samples - samples.clip(-2, 2), 0.7 * dullest, list[Array]()
    for number, stage in enumerate(stages := settings.stages[effort], start=1):
        if number > 1:
            peaks, last = Peaks(samples, samples - clicks, rate, settings), number == len(stages)
            if not (proven := proven or peaks.saliences.max(initial=0) > settings.sure):
                return None
            colour = np.clip(clicks[1:] @ clicks[:-1] / (clicks @ clicks + 1e-30), 0, dullest)
            mask = peaks.clicks(mask if last else None)
            if last:  # White clicks end abruptly, and dull ones fade.
                mask = _trimmed(mask, clicks, settings.trim * (1 - colour), cell)
        plan = Plan(settings.windows, [stage], settings.attacks)
        damage = partial(_bursts, rate, settings, colour)
        correction, run = fill(samples, mask, rate, plan, damage, -clicks * mask)
        clicks, histories = -correction, [*histories, run.history]
    return Patch(scale * correction, mask, Run(np.concatenate(histories), run.conditions))


def _trimmed(mask: Array, clicks: Array, share: float, cell: int) -> Array:
    """Cut `mask` down to where the known `clicks` have that `share` of their peaks.

    Runs in which none is known are kept whole.
    """
    sizes = abs(clicks) * mask
    peaks = scipy.ndimage.maximum_filter1d(sizes, _NEIGHBOURHOOD * cell + 1)
    kept = np.zeros_like(mask)
    for start, stop in groups(np.flatnonzero(mask), 1):
        kept[start:stop] = not sizes[start:stop].any()
        peaks[start:stop] = peaks[start:stop].clip(min=sizes[start:stop].max() / 3)
    for first, last in groups(np.flatnonzero(sizes > share * peaks), cell):
        kept[max(first - 1, 0) : last + 1] = True
    return kept


def _bursts(
    rate: float, settings: DeclickSettings, colour: float, marks: Array, free: Array, stage: Stage
) -> Penalty:
    width, sigma = 0.4 * cell_size(rate, settings), settings.weight / power_scale(rate)
    sigma *= max(colour, settings.white_weight)
    return BurstShrinkage(marks, free, colour, width, sigma)


def _notes(tally: Tally) -> list[str]:
    if not tally.samples:
        return [
            "no clicks found",
            "try a higher strength, or give the damaged stretches to inpaint",
        ]
    return [f"{tally.samples:,} samples replaced in {tally.runs:,} click{'s' * (tally.runs != 1)}"]
