"""Declipping."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lqopt import Confined, Penalty
from lqopt.arrays import Array
from lqopt.audio.barrier import LogBarrier
from lqopt.audio.chunks import Chunk, Patch, Recipe, Run, Tally, apply
from lqopt.audio.fill import Plan, fill, power_scale
from lqopt.audio.levels import (
    SIDES,
    Clipping,
    find_clipping,
    has_varied_peaks,
    is_sharp,
    overall_piles,
)
from lqopt.audio.piles import Pile
from lqopt.audio.recording import check_strength, checked_sound, columns
from lqopt.audio.saturation import fit_curve
from lqopt.audio.settings import DECLIP, DeclipSettings, Stage
from lqopt.audio.tilt import find_tilt, high_passed
from lqopt.restoration import Effort, Restoration, check_effort

_NEGLIGIBLE = 1e-5  # A change by less than this share of the peak is not made.


class _Finding(NamedTuple):
    """The levels in one chunk, in the recording's units, and what else happened to it."""

    channel: int
    levels: list[float]
    smeared: bool
    corner: float | None
    expansion: float | None


class _Saturation(NamedTuple):
    """What is still clipped once a curve is undone, and by what factor that raised the peaks."""

    clipping: Clipping
    expansion: float


def declip(
    x: ArrayLike,
    rate: float,
    *,
    strength: float = 1.0,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find how a recording was clipped or saturated, and rebuild its peaks.

    Each side of each channel has its own level, or none, and it may change from one part to the
    next. The recording may since have been turned down, dithered, resampled, high-pass filtered
    or lossily coded. A soft saturation curve is estimated and undone.

    Parameters
    ----------
    x : array_like
        The samples, shaped (N,) or (N, C): floats of any scale, or integers. May be memory-mapped.
    rate : float
        Samples per second.
    strength : float
        Above 1, more is taken for damage, and below 1 less.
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
    check_strength(strength)
    sound, settings = checked_sound(x, rate), DECLIP.at(strength)
    known = [overall_piles(channel, settings) for channel in columns(sound).T]
    mend = partial(_mend, rate, settings, Plan(settings.windows, settings.stages[effort]), known)
    sizes = int(settings.chunk * rate), int(settings.context * rate)
    return apply(Recipe(mend, partial(_notes, len(known)), *sizes), sound, executor, out)


def _mend(
    rate: float, settings: DeclipSettings, plan: Plan, known: list[list[Pile]], chunk: Chunk
) -> Patch | None:
    """Undo, from last to first, a high-pass filter, a soft curve and a hard limit."""
    samples, peak = chunk.samples, chunk.peak
    overall = [Pile(p.level / peak, p.width / peak, p.ratio) for p in known[chunk.channel]]
    clipping, corner = find_clipping(samples, rate, settings, overall), None
    if not any(map(is_sharp, clipping.piles)) and (tilt := find_tilt(samples, rate, settings)):
        levelled = find_clipping(samples + tilt.baseline, rate, settings)
        if levelled.piles:
            samples, clipping, corner = samples + tilt.baseline, levelled, tilt.corner
    saturation = _saturation(samples, rate, clipping, settings)
    if saturation:
        clipping = saturation.clipping
    elif not clipping.piles:
        return None

    restored, run = clipping.bounds, Run()
    if clipping.sides.any():
        excess, run = fill(
            restored / clipping.scale, clipping.sides, rate, plan, partial(_lost, rate)
        )
        restored = restored + clipping.scale * excess
    correction = high_passed(restored - samples, rate, corner) if corner else restored - samples
    finding = _Finding(
        chunk.channel,
        [peak * pile.level for pile in clipping.piles],
        not all(map(is_sharp, clipping.piles)),
        corner,
        saturation.expansion if saturation else None,
    )
    return Patch(
        correction, (clipping.sides != 0) | (abs(correction) > _NEGLIGIBLE), run, (finding,)
    )


def _lost(rate: float, sides: Array, free: Array, stage: Stage) -> Penalty:
    """Return the penalty of clipping, which only ever moves samples towards zero."""
    if stage.barrier:
        return LogBarrier(-sides, free, stage.barrier / power_scale(rate))
    return Confined(support=free | (sides != 0), sign=-sides)


def _saturation(
    samples: Array, rate: float, clipping: Clipping, settings: DeclipSettings
) -> _Saturation | None:
    """Undo the soft curve below the clipped samples, if there plainly is one."""
    if not any(has_varied_peaks(side * samples, 0.5, 0.5, settings) for side in SIDES):
        return None
    curve = fit_curve(samples, clipping.sides == 0, rate)
    if curve is None or curve.evidence < settings.curve_evidence:
        return None
    limits = [pile for pile in clipping.piles if is_sharp(pile)]
    ends = np.array(curve.span(settings.steepest_knee if limits else settings.steepest_curve))
    expansion = np.ptp(curve(ends)) / np.ptp(ends)
    if expansion < settings.curve_expansion:
        return None
    if clipping.piles and not limits:  # They were the shoulder of the curve, and can be trusted.
        curve = fit_curve(samples, np.ones(len(samples), bool), rate) or curve
        ends = np.array(curve.span(settings.steepest_curve))
    sides = (samples > ends[1]).astype(np.int8) - (samples < ends[0])
    scale = np.full(len(samples), abs(curve(ends)).max())
    return _Saturation(Clipping(sides, curve(samples.clip(*ends)), scale, limits), expansion)


def _notes(channels: int, tally: Tally) -> list[str]:
    if not tally.samples:
        return [
            "no clipping found",
            "try a higher strength, or give the damaged stretches to inpaint",
        ]
    notes = []
    for channel in range(channels):
        found = [finding for finding in tally.findings if finding.channel == channel]
        levels = [level for finding in found for level in finding.levels]
        digits = 3 if any(finding.smeared or finding.corner for finding in found) else 6
        ranges = [_range([v for v in levels if side * v > 0], digits) for side in SIDES]
        parts = [f"clipped at {' and '.join(filter(None, ranges))}"] if levels else []
        if any(finding.smeared for finding in found):
            parts.append("smeared since")
        if corners := [finding.corner for finding in found if finding.corner]:
            parts.append(f"high-pass filtered at about {np.median(corners):.0f} Hz")
        if expansions := [finding.expansion for finding in found if finding.expansion]:
            parts.append(f"softly saturated by {20 * np.log10(max(expansions)):.1f} dB")
        if parts:
            notes.append(f"channel {channel + 1} " * (channels > 1) + ", ".join(parts))
    return [*notes, f"{tally.samples:,} samples rebuilt"]


def _range(levels: list[float], digits: int) -> str:
    ends = [min(levels, key=abs), max(levels, key=abs)] if levels else []
    return " to ".join(
        dict.fromkeys(f"{level:.{max(digits, 6 * (abs(level) > 99))}g}" for level in ends)
    )
