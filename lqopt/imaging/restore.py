"""Blind restoration: tell which kinds of damage an image has, and separate them from it."""

import math
from concurrent.futures import Executor
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.imaging.damage.base import Damage, Options, Repair
from lqopt.imaging.damage.diagnosis import NOISE_KINDS, diagnose
from lqopt.imaging.damage.grain import Grain
from lqopt.imaging.damage.impulses import Impulses
from lqopt.imaging.damage.sampling import Encoding, patches
from lqopt.imaging.fill import Run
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

_MOSTLY_GUESSED = 0.92  # The share of impulses above which the result comes with a warning.


def restore(
    image: ArrayLike,
    *,
    noise: str | None = None,
    strength: float = 1.0,
    denoise: bool = False,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Separate impulses, defective pixels, cosmic rays, dust or scratches from an image.

    Parameters
    ----------
    image : array_like
        Shaped (H, W) or (H, W, C): integers, or floats of any range. It may be memory-mapped.
        NaN and infinite samples count as damage.
    noise : str, optional
        The one kind of damage to repair, even if it is not evident: ``"salt"``, ``"pepper"``,
        ``"salt-and-pepper"``, ``"random"``, ``"smeared"``, ``"hot-pixels"``, ``"cosmic-rays"``,
        ``"dust"`` or ``"scratches"``. By default every kind that is evident is repaired. Dust and
        cosmic rays resemble content, and must be named.
    strength : float
        Above 1, more is taken for damage, and more detail is lost. Below 1, less.
    denoise : bool
        Also remove Gaussian grain or photon noise, which changes every sample.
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
    if not isinstance(strength, Real) or not 0 < strength < math.inf:
        raise ValueError(f"strength must be a positive finite number, not {strength!r}")
    image = checked_image(image)
    out, mask = checked_output(out, image), np.zeros(image.shape, bool)
    pixels = with_channels(image)
    if not any(np.isfinite(pixels[band]).any() for band in bands(image.shape)):
        raise ValueError("image has no finite sample, which leaves nothing to restore from")
    sample = patches(pixels)
    encoding = Encoding.of(pixels, sample)
    sample = encoding.encode(sample)
    kinds = diagnose(sample, encoding, noise)
    some = sample[survey(sample.shape)]
    contrast = Levels.of(np.where(np.isin(some, encoding.ends), np.nan, some)).step.max()
    options, grain = Options(effort, float(strength), float(contrast)), None
    if denoise:
        grain = Grain.measure(*_repair(kinds, options._replace(effort="fast"), sample)[:2])
    mend = partial(_mend, encoding, kinds, grain, options)
    outputs = [with_channels(out), with_channels(mask)]
    run = Run.across([run for (run,) in map_tiles(mend, [pixels], outputs, executor=executor)])
    notes = _notes(kinds, grain, np.count_nonzero(mask) / mask.size, noise)
    return Restoration(out, mask, run.history, notes, run.conditions)


def _repair(kinds: list[Damage], options: Options, tile: Array) -> Repair:
    """Remove each kind in turn, beginning with NaN."""
    if not (kinds and isinstance(kinds[0], Impulses)) and np.isnan(tile).any():
        kinds = [Impulses(), *kinds]
    mask, run = np.zeros(tile.shape, bool), Run()
    for kind in kinds:
        tile, changed, again = kind.remove(tile, options)
        mask, run = mask | changed, run.then(again)
    return Repair(tile, mask, run)


def _mend(
    encoding: Encoding, kinds: list[Damage], grain: Grain | None, options: Options, pixels: Array
) -> tuple[Array, Array, Run]:
    damaged = encoding.encode(pixels)
    tile, mask, run = _repair(kinds, options, damaged)
    if grain and grain.variance:
        tile, mask, again = grain.remove(tile, mask, options)
        run = run.then(again)
    if not mask.any():
        return pixels, np.zeros(pixels.shape, bool), run
    low, high = encoding.ends
    limits = np.fmin.reduce(damaged, None, initial=low), np.fmax.reduce(damaged, None, initial=high)
    return *encoding.decode(tile.clip(*limits), mask, pixels), run


def _notes(
    kinds: list[Damage], grain: Grain | None, share: float, noise: str | None
) -> tuple[str, ...]:
    if not share:
        named = "a strength above 1, or another kind of noise"
        unnamed = "naming the noise (dust, scratches, cosmic-rays, hot-pixels, smeared)"
        return "no damage found", f"try {named if noise else unnamed}, or denoise for grain"
    names = list(dict.fromkeys(kind.name for kind in kinds))
    names += ["grain"] * bool(grain and grain.variance)
    notes = [f"found {' and '.join(names) or Impulses.name}"]
    notes.append(f"replaced {100 * share:.3g}% of the samples")
    if any(isinstance(kind, Impulses) and kind.density > _MOSTLY_GUESSED for kind in kinds):
        notes.append("warning: so few samples are intact that only the outlines can be trusted")
    return tuple(notes)
