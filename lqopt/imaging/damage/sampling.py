"""A bounded sample of an image, and the form in which its damage is sought."""

import math
from dataclasses import dataclass

import numpy as np

from lqopt.arrays import Array
from lqopt.imaging.damage.base import WHITE
from lqopt.imaging.damage.filters import packed, unpacked
from lqopt.imaging.samples import Levels, bands, choose

_PIXELS, _SIDE = 2**20, 128  # A larger image is judged from patches of this side.
_HEADROOM = 8  # Values this many times the 99th percentile do not set the scale.
_FARTHEST = 1e6  # In levels. Beyond it, single precision would lose the picture under a hit.


def patches(image: Array) -> Array:
    """Return evenly spread patches of an (H, W, C) image, side by side; a small one is whole."""
    height, width = image.shape[:2]
    if height * width <= _PIXELS:
        return np.asarray(image)
    tall, wide = min(height, _SIDE), min(width, _SIDE)
    count = _PIXELS // (tall * wide)
    down = min(max(round(math.sqrt(count * height / width)), 1), height // tall, count)
    across = min(count // down, width // wide)
    rows, columns = (
        # Patches start at even places, as the cells of a Bayer mosaic do.
        np.add.outer(np.linspace(0, (length - side) // 2, n, dtype=int) * 2, range(side)).ravel()
        for length, side, n in ((height, tall, down), (width, wide, across))
    )
    return np.asarray(image[np.ix_(rows, columns)])


@dataclass(frozen=True, eq=False)
class Encoding:
    """Converts pixels to tiles of levels, and back.

    A tile has only the `channels` that differ: no constant alpha, and one of three equal greys.
    `sources` gives the one that each channel follows, or −1. A Bayer mosaic becomes four channels.
    """

    levels: Levels
    ends: tuple[float, float]  # The levels that pepper and salt would have.
    channels: list[int]
    sources: Array
    mosaic: bool
    least_noise: float  # That of rounding, in levels.

    @classmethod
    def of(cls, image: Array, sample: Array) -> "Encoding":
        def equal(k: int, other: int | None) -> bool:
            parts = (image[band] for band in [slice(1), *bands(image.shape)])
            first = image[0, 0, k]
            return all(
                (p[..., k] == (first if other is None else p[..., other])).all() for p in parts
            )

        channels: list[int] = []
        sources = np.full(image.shape[2], -1)
        for k in [k for k in range(len(sources)) if not equal(k, None)] or [0]:
            channels += [] if channels and equal(k, channels[0]) else [k]
            sources[k] = len(channels) - 1 if channels[-1] == k else 0
        sample = sample[:, :, channels]
        offset, span, ends = _scale(sample)
        levels = Levels(np.full(len(channels), offset), np.full(len(channels), span / WHITE))
        black, white = levels.to_working(np.tile(ends[:, None, None], len(channels)))[:, 0, 0]
        mosaic = len(channels) == 1 and _is_mosaic(levels.to_working(sample))
        rounding = 1e-3 if sample.dtype.kind == "f" else WHITE / span / 2
        return cls(levels, (float(black), float(white)), channels, sources, mosaic, rounding)

    def encode(self, pixels: Array) -> Array:
        """Return (H, W, C) pixels as a tile, with NaN for whatever is not finite."""
        pixels = pixels.take(self.channels, axis=2)
        tile = self.levels.to_working(pixels)
        if pixels.dtype.kind == "f":
            tile = np.where(np.isfinite(pixels), tile.clip(-_FARTHEST, _FARTHEST), np.nan)
        return packed(tile) if self.mosaic else tile

    def decode(self, tile: Array, mask: Array, pixels: Array) -> tuple[Array, Array]:
        """Return `pixels` with the samples of `tile` under `mask`, and where those are."""
        if self.mosaic:
            tile, mask = (unpacked(part)[: len(pixels), : pixels.shape[1]] for part in (tile, mask))
        values = self.levels.from_working(tile, pixels.dtype).take(self.sources, axis=2)
        mask = mask.take(self.sources, axis=2) & (self.sources >= 0)
        return choose(mask, values, pixels), mask


def _scale(sample: Array) -> tuple[float, float, Array]:
    """Return the offset and span of the content, and the values that pepper and salt would have."""
    values = sample[np.isfinite(sample)] if sample.dtype.kind == "f" else sample.ravel()
    low, high = (values.min(), values.max()) if values.size else np.zeros(2, sample.dtype)
    if sample.dtype.kind == "f":  # Noise may carry floats past the usual black and white.
        lows = [low] + [0.0] * bool(-high < low < 0)
        highs = [high] + [white for white in (1.0, WHITE) if high / 2 < white < high]
        low, high = (max(each, key=lambda end: np.sum(values == end)) for each in (lows, highs))
    offset = 0.0 if sample.dtype.kind == "u" else float(low)
    span, some = float(high) - offset, values[:: 1 + values.size // 50_000].astype(float) - offset
    inner = some[(some > 0) & (some < span)]
    if inner.size and _HEADROOM * (usual := float(np.quantile(inner, 0.99))) < span:
        span = usual
    if sample.dtype.kind != "f":
        span = 2.0 ** max(math.ceil(math.log2(span + 1)), 8) - 1  # The depth that is really in use.
    return offset, span or 1.0, np.array([low, high], sample.dtype)


def _is_mosaic(tile: Array) -> bool:
    """Whether samples differ more from the next than from the next but one."""
    if min(tile.shape[:2]) < 16 or np.unique(tile[::3, ::3]).size < 16:  # As in dithering.
        return False
    height = len(tile) // 16 * 16  # Rows of one parity are averaged, so that noise hides less.
    rows = np.nan_to_num(tile[:height, :, 0]).reshape(-1, 8, 2, tile.shape[1]).mean(axis=1)
    fine, coarse = (np.median(np.abs(np.diff(rows[..., ::step], 2))) for step in (1, 2))
    return bool(fine > 1.5 * coarse)
