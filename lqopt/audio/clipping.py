"""Declipping."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.audio.chunks import Patch, Recipe, Tally, apply
from lqopt.audio.fill import Plan, Stage, fill
from lqopt.audio.levels import clipping_levels
from lqopt.audio.recording import checked_sound, columns
from lqopt.restoration import Effort, Restoration, check_effort

_WINDOWS = (0.046, 0.093, 0.186)  # From speech and drums to held notes.
# Thresholds are relative to the clipping level. Momentum raises the peaks; feedback sharpens them.
_STAGES = {
    "fast": [Stage(24, 5, 0.2, 0.88), Stage(24, 1, 0.03, 0.7, 1, informed=True)],
    "normal": [Stage(60, 9, 0.07, 0.94), Stage(64, 1.2, 0.015, 0.75, 1, informed=True)],
    "best": [
        Stage(300, 15, 0.1, 0.97),
        Stage(300, 3, 0.1, 0.8, 1, informed=True),
        Stage(200, 1.5, 0.03, 0.8, 1, informed=True),
        Stage(200, 0.4, 0.004, 0.8, 1, informed=True),
    ],
}
_CHUNK, _MARGIN = 10.0, 0.4  # Seconds.


def declip(
    x: ArrayLike,
    rate: float,
    *,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find the levels at which a recording was clipped, and rebuild the peaks beyond them.

    Each side of each channel has its own level, or none. The recording may have been turned down,
    quantised or dithered since it was clipped.

    Parameters
    ----------
    x : array_like
        The samples, shaped (N,) or (N, C): floats of any scale, or integers. May be memory-mapped.
    rate : float
        Samples per second.
    effort : {"fast", "normal", "best"}
        Trades time for quality.
    executor : concurrent.futures.Executor, optional
        Where the chunks are repaired. The result is the same.
    out : numpy.ndarray, optional
        Takes the result. If it is memory-mapped, so is the mask, and memory stays bounded.

    Returns
    -------
    Restoration
        Samples outside its mask are those of `x`. Floats may pass ±1. Integers that would pass
        their range are all turned down instead, with a warning and a note of the gain.
    """
    check_effort(effort)
    sound = checked_sound(x, rate)
    levels = [clipping_levels(channel) for channel in columns(sound).T]
    mend, mark = partial(_mend, rate, Plan(_WINDOWS, _STAGES[effort])), partial(_sides, levels)
    recipe = Recipe(mend, partial(_notes, levels), int(_CHUNK * rate), int(_MARGIN * rate), mark)
    return apply(recipe, sound, executor, out)


def _sides(levels: list[tuple[float, float]], samples: Array, _: slice, channel: int) -> Array:
    """Return 1 where a sample is clipped from above, −1 where from below, and 0 elsewhere."""
    low, high = levels[channel]
    return (samples >= high).astype(np.int8) - (samples <= low)


def _mend(rate: float, plan: Plan, samples: Array, sides: Array) -> Patch:
    excess, history = fill(samples, sides, rate, plan, signed=True)
    return Patch(excess, sides != 0, history)


def _notes(levels: list[tuple[float, float]], tally: Tally) -> list[str]:
    if not tally.samples:
        return ["no clipping found"]
    notes = []
    for channel, pair in enumerate(levels, start=1):
        if found := " and ".join(f"{level:.6g}" for level in pair if np.isfinite(level)):
            notes.append(f"channel {channel} " * (len(levels) > 1) + f"clipped at {found}")
    return [*notes, f"{tally.samples:,} samples rebuilt"]
