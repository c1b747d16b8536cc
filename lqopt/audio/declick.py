"""Declicking."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.audio.bursts import find_clicks
from lqopt.audio.chunks import Chunk, Patch, Recipe, Tally, apply
from lqopt.audio.fill import Plan, fill
from lqopt.audio.recording import checked_sound
from lqopt.audio.settings import Stage
from lqopt.restoration import Effort, Restoration, check_effort

# The predictors' estimate is a good start, so thresholds begin low.
_PLANS = {
    "fast": Plan([0.046], [Stage(12, 0.05, 0.002, 0.6, 1)]),
    "normal": Plan([0.046], [Stage(36, 0.1, 0.001, 0.7, 1)]),
    "best": Plan([0.023, 0.046, 0.093], [Stage(120, 0.1, 0.001, 0.7, 1)]),
}
_CHUNK, _MARGIN = 10.0, 0.3  # Seconds.


def declick(
    x: ArrayLike,
    rate: float,
    *,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find the clicks in a recording, and replace them from the sound around them.

    A click is an added burst of up to about 3 ms. Drum hits, plucks and the pulses of a voice stay.

    Parameters
    ----------
    x, rate, effort, executor, out
        As for `declip`.

    Returns
    -------
    Restoration
        As for `declip`.
    """
    check_effort(effort)
    sound = checked_sound(x, rate)
    mend = partial(_mend, rate, _PLANS[effort])
    return apply(
        Recipe(mend, _notes, int(_CHUNK * rate), int(_MARGIN * rate)), sound, executor, out
    )


def _mend(rate: float, plan: Plan, chunk: Chunk) -> Patch | None:
    samples = chunk.samples
    clicks, mask = np.zeros(len(samples)), np.zeros(len(samples), bool)
    for burst in find_clicks(samples, rate):
        where = slice(burst.start, burst.start + len(burst.values))
        clicks[where], mask[where] = burst.values, True
    if not mask.any():
        return None
    guess = samples - clicks
    peak = abs(guess).max() or 1.0  # The clicks may have been far louder than the sound.
    refinement, run = fill(guess / peak, mask, rate, plan)
    return Patch(peak * refinement - clicks, mask, run)


def _notes(tally: Tally) -> list[str]:
    if not tally.samples:
        return ["no clicks found"]
    return [f"{tally.samples:,} samples replaced in {tally.runs:,} click{'s' * (tally.runs != 1)}"]
