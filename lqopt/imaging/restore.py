"""Blind restoration: find the damage in an image, and fill it."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.imaging.damage.diagnosis import NOISE_KINDS, diagnose
from lqopt.imaging.damage.findings import Damage
from lqopt.imaging.damage.verdicts import Verdict
from lqopt.imaging.fill import Run, fill, stage_for
from lqopt.imaging.samples import (
    Levels,
    bands,
    checked_image,
    checked_output,
    survey,
    with_channels,
)
from lqopt.parallel.tiles import map_tiles
from lqopt.restoration import Effort, Restoration, check_effort

_REVIEWS = {"fast": 1, "normal": 2, "best": 5}


def restore(
    image: ArrayLike,
    *,
    noise: str | None = None,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find impulse noise, defective pixels and scratches in an image, and repair them.

    Parameters
    ----------
    image : array_like
        Shaped (H, W) or (H, W, C): integers, or floats of any range. It may be memory-mapped.
        NaN and infinite samples count as damage.
    noise : {"salt", "pepper", "salt-and-pepper", "random", "hot-pixels", "scratches"}, optional
        The one kind of damage to repair, even if it is not evident. Its density is still measured.
        By default every kind that is evident is repaired.
    effort : {"fast", "normal", "best"}
        How much time to spend.
    executor : concurrent.futures.Executor, optional
        Where the tiles of a large image run. The result is the same on all of them.
    out : numpy.ndarray, optional
        Receives the result, and may be memory-mapped. It has the shape and dtype of `image`.

    Returns
    -------
    Restoration
        `restored` equals `image` bit for bit outside `mask`, which has the shape of `image`.
        `notes` says what was found.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(40, 104), np.arange(64)).astype(np.uint8)
    >>> salted = np.where(np.random.default_rng(0).random(ramp.shape) < 0.2, 255, ramp)
    >>> result = restore(salted)
    >>> np.array_equal(result.mask, salted != ramp)
    True
    """
    check_effort(effort)
    if noise is not None and noise not in NOISE_KINDS:
        raise ValueError(f"noise must be None or one of {', '.join(NOISE_KINDS)}, not {noise!r}")
    image = checked_image(image)
    out, mask = checked_output(out, image), np.zeros(image.shape, bool)
    pixels = with_channels(image)
    if not any(np.isfinite(pixels[band]).any() for band in bands(image.shape)):
        raise ValueError("image has no finite sample, which leaves nothing to restore from")
    damage = diagnose(pixels, noise)
    surveyed = pixels[survey(image.shape)]
    levels = Levels.of(np.where(damage.suspects(surveyed), np.nan, surveyed))
    outputs = [with_channels(out), with_channels(mask)]
    extras = map_tiles(partial(_mend, damage, levels, effort), [pixels], outputs, executor=executor)
    share = np.count_nonzero(mask) / mask.size
    kinds = " and ".join(damage.describe()) or "samples that are not finite"
    notes = f"found {kinds}", f"replaced {100 * share:.3g}% of the samples"
    history, conditions = Run.across([run for (run,) in extras])
    return Restoration(out, mask, history, notes if share else ("no damage found",), conditions)


def _mend(damage: Damage, levels: Levels, effort: str, pixels: Array) -> tuple[Array, Array, Run]:
    """Fill one tile, and review what counts as damaged whenever the picture has sharpened."""
    planes = _planes(damage.scale.levels(pixels))
    verdict = Verdict(planes, damage)
    missing = _interleaved(verdict.mask)
    if not missing.any():
        return pixels, missing, Run()
    tile = levels.to_working(pixels)
    # Detection has levels of its own, which do not follow the contrast as working units do.
    step, black = (
        (part * damage.scale.gain).astype(np.float32)[:, None, None]
        for part in (levels.step, levels.black - damage.scale.offset)
    )
    ends = (
        min(damage.scale.black, np.fmin.reduce(planes, None)),
        max(damage.scale.white, np.fmax.reduce(planes, None)),
    )
    first, *later = stage_for(missing, effort).split(_REVIEWS[effort] + 1)
    estimate, run = fill(tile, missing, first)
    for stage in later:
        verdict.review((_planes(estimate) * step + black).clip(*ends))
        missing = _interleaved(verdict.mask)
        estimate, again = fill(tile, missing, stage, estimate)
        run = run.then(again)
    picture = verdict.hedged(_planes(estimate) * step + black).clip(*ends)
    restored = levels.from_working(_interleaved((picture - black) / step), pixels.dtype)
    return np.where(missing, restored, pixels), missing, run


def _planes(pixels: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(pixels, 2, 0))


def _interleaved(planes: Array) -> Array:
    return np.stack(list(planes), axis=2)
