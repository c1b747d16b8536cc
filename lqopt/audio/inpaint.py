"""Filling dropouts."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.audio.chunks import Chunk, Patch, Recipe, Tally, apply
from lqopt.audio.fill import Plan, fill, groups
from lqopt.audio.memory import blocks, release
from lqopt.audio.recording import as_sound, checked_sound, columns
from lqopt.audio.settings import INPAINT
from lqopt.restoration import Effort, Restoration, check_effort


def inpaint(
    x: ArrayLike,
    rate: float,
    mask: ArrayLike,
    *,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Fill the missing samples of a recording from the sound around them.

    Parameters
    ----------
    x : array_like
        The samples, shaped (N,) or (N, C). Those under the mask have no effect, and may be NaN.
    rate : float
        Samples per second.
    mask : array_like of bool
        True where samples are missing, shaped like `x`, or (N,) for all channels alike.
    effort, executor, out
        As for `declip`.

    Returns
    -------
    Restoration
        As for `declip`. Gaps of more than about half a second fade to silence in their middle.
    """
    check_effort(effort)
    missing = _checked_mask(mask, as_sound(x))
    sound = checked_sound(x, rate, ignored=missing)
    mend, mark = partial(_mend, rate, effort), partial(_missing, missing)
    recipe = Recipe(mend, _notes, int(INPAINT.chunk * rate), int(INPAINT.context * rate), mark)
    return apply(recipe, sound, executor, out)


def _checked_mask(mask: ArrayLike, sound: Array) -> Array:
    """Return `mask` with a channel axis, without copying it."""
    missing = np.asarray(mask)
    if missing.dtype.kind not in "biuf":
        raise TypeError(f"the mask must be boolean, not {missing.dtype}")
    if missing.shape not in (sound.shape, (len(sound),), (len(sound), 1)):
        raise ValueError(
            f"the mask has shape {missing.shape}, but the recording has shape {sound.shape}"
        )
    missing, anything_left = columns(missing), False
    for block in blocks(missing):
        if missing.dtype != bool and not np.isin(missing[block], (0, 1)).all():
            raise ValueError("the mask may hold only true and false, or 1 and 0")
        anything_left = anything_left or not missing[block].all()
    if not anything_left:
        raise ValueError("the mask covers the whole recording, so there is nothing to fill it from")
    return missing


def _missing(mask: Array, seen: slice, channel: int) -> Array:
    missing = mask[seen, channel % mask.shape[1]] != 0
    release(mask)
    return missing


def _mend(rate: float, effort: str, chunk: Chunk) -> Patch:
    longest = np.diff(groups(np.flatnonzero(chunk.marks), 1)).max() / rate
    least = min(INPAINT.gaps_per_window * longest, INPAINT.windows[-1])
    windows = [w for w in INPAINT.windows if least <= w <= max(2 * least, INPAINT.usual_window)]
    values, run = fill(chunk.samples, chunk.marks, rate, Plan(windows, INPAINT.stages[effort]))
    return Patch(values, chunk.marks, run)


def _notes(tally: Tally) -> list[str]:
    return [f"{tally.samples:,} samples filled in {tally.runs:,} gap{'s' * (tally.runs != 1)}"]
