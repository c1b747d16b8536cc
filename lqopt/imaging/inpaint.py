"""Filling the samples that a mask or NaN marks as missing."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lqopt.accelerators.pyramid import halved
from lqopt.arrays import Array
from lqopt.imaging.fill import Run, Stage, fill, stage_for
from lqopt.imaging.pyramid import interpolated
from lqopt.imaging.samples import (
    Levels,
    bands,
    checked_image,
    checked_output,
    choose,
    dense,
    survey,
    with_channels,
)
from lqopt.parallel.executors import watching
from lqopt.parallel.tiles import ALIGNMENT, Window, map_tiles
from lqopt.restoration import Effort, Restoration, check_effort

_WIDE = 8  # A hole that holds a square of this side is first filled at a coarser scale.
_OVERVIEW_SAMPLES = 1 << 24


def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Fill the missing samples of an image from what surrounds them.

    Parameters
    ----------
    image : array_like
        Shaped (H, W) or (H, W, C): integers, or floats of any range. It may be memory-mapped.
    mask : array_like, optional
        True or nonzero where data is missing, shaped (H, W) or like `image`. Values under it have
        no effect. NaN counts as missing too, as does the mask of a NumPy masked array.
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
        Filled values stay within the range of the known ones.

    Examples
    --------
    >>> ramp = np.add.outer(np.arange(32.0), np.arange(32.0))
    >>> ramp[10, 20] = np.nan
    >>> round(inpaint(ramp).restored[10, 20])
    30
    """
    check_effort(effort)
    hidden = np.ma.getmask(image)
    image = checked_image(image.data if isinstance(image, np.ma.MaskedArray) else image)
    out = checked_output(out, image)
    mask = _missing(image, mask, hidden)
    pixels, missing = with_channels(image), with_channels(mask)
    places = survey(image.shape)
    levels = Levels.of(np.where(missing[places], np.nan, pixels[places]))
    sources: list[Array | _Overview] = [pixels, missing]
    if _has_wide_hole(missing):
        sources.append(_Overview.of(pixels, missing, levels, effort, executor))
    mend = partial(_mend, levels, _known_range(pixels, missing), stage_for(missing, effort))
    extras = map_tiles(mend, sources, [with_channels(out)], executor=executor)
    history, conditions = Run.across([run for (run,) in extras])
    return Restoration(out, mask, history, conditions=conditions)


@dataclass(frozen=True, eq=False)
class _Overview:
    """The image, reduced and filled. Tiles that meet inside a hole agree by starting from it."""

    values: Array
    zoom: int

    @classmethod
    def of(
        cls, pixels: Array, missing: Array, levels: Levels, effort: Effort, pool: Executor | None
    ) -> "_Overview":
        halvings = math.ceil(math.log(pixels.size / _OVERVIEW_SAMPLES, 4))
        zoom = min(2 ** max(halvings, 1), ALIGNMENT)
        parts = []
        for band in bands(pixels.shape, zoom):
            part = choose(dense(missing[band]), np.nan, levels.to_working(pixels[band]))
            for _ in range(zoom.bit_length() - 1):
                part = halved(part)
            parts.append(part)
        with watching(None):
            return cls(inpaint(np.concatenate(parts), effort=effort, executor=pool).restored, zoom)

    def __getitem__(self, window: Window) -> "_Overview":
        rows, columns = (slice(at.start // self.zoom, -(-at.stop // self.zoom)) for at in window)
        return _Overview(self.values[rows, columns], self.zoom)


def _mend(
    levels: Levels,
    limits: Array,
    stage: Stage,
    pixels: Array,
    missing: Array,
    overview: _Overview | None = None,
) -> tuple[Array, Run]:
    missing = dense(missing)
    if not missing.any():
        return pixels, Run()
    tile, start = levels.to_working(pixels), None
    if overview:
        start = interpolated(choose(missing, np.nan, tile), overview.values, overview.zoom)
    estimate, run = fill(tile, missing, stage, start)
    filled = levels.from_working(estimate, pixels.dtype).clip(*limits)
    return choose(missing, filled, pixels), run


def _known_range(pixels: Array, missing: Array) -> Array:
    ends = []
    for band in bands(pixels.shape):
        marks = dense(missing[band])
        if not marks.all():
            known = choose(marks, pixels[band].flat[marks.argmin()], pixels[band])
            ends += [known.min(), known.max()]
    return np.array([min(ends), max(ends)], pixels.dtype)


def _has_wide_hole(missing: Array) -> bool:
    height, width, channels = missing.shape
    down, across = min(_WIDE, height), min(_WIDE, width)
    whole = missing[: height // down * down, : width // across * across]
    for band in bands(whole.shape, down) if max(height, width) > _WIDE else ():
        columns = dense(whole[band]).reshape(-1, down, whole[0].size).all(axis=1)
        if columns.any() and columns.reshape(-1, across, channels).all(axis=1).any():
            return True
    return False


def _missing(image: Array, mask: ArrayLike | None, hidden: Array | np.bool) -> Array:
    """Return where `image` is masked, hidden or NaN, in its shape."""
    if mask is None and hidden is np.ma.nomask and image.dtype.kind != "f":
        raise ValueError(f"a {image.dtype} image holds no NaN, so a mask must say what is missing")
    marks = np.zeros(image.shape[:2], bool) if mask is None else np.asarray(mask)
    if marks.dtype.kind not in "buif":
        raise TypeError(f"mask must hold booleans or numbers, not {marks.dtype}")
    if marks.shape not in (image.shape, image.shape[:2], (*image.shape[:2], 1)):
        raise ValueError(f"mask has shape {marks.shape}, but the image has shape {image.shape}")
    pixels = with_channels(image)
    missing = np.broadcast_to(with_channels(marks.astype(bool, copy=False)), pixels.shape)
    if hidden is not np.ma.nomask:
        missing = missing | hidden.reshape(pixels.shape)
    for band in bands(image.shape) if image.dtype.kind == "f" else ():
        unmarked = ~(np.isfinite(pixels[band]) | dense(missing[band]))
        if unmarked.any():
            if np.isinf(pixels[band][unmarked]).any():
                raise ValueError("image holds an infinite value that the mask does not cover")
            missing = missing if missing.flags.writeable else missing.copy()
            missing[band] |= unmarked
    if missing[0].all() and missing.all():
        raise ValueError("the mask covers everything, which leaves nothing to fill from")
    return missing if image.ndim == 3 else missing[:, :, 0]
