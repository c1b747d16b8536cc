"""Images on their way in and out: checks, and the units that the recipes work in."""

import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array

# Thresholds are given for images whose contrast is that of a well-exposed 8-bit photograph.
SPAN = 255.0
_OUTLIERS = 0.005  # The share of samples at each end that does not count toward the contrast.
_WEAKEST_CHANNEL = 0.25  # A channel with less of the common contrast is in units of its own.
_FEW_CHANNELS, _MANY = 4, 32  # Four rows or fewer with this many channels are a mistake.
_SURVEY_PIXELS = 1 << 14
_BAND_SAMPLES = 1 << 22
_LARGEST = 1e12  # Working values stay below this, so that their squares are finite in float32.


def checked_image(image: ArrayLike) -> Array:
    """Return `image` as an array of real numbers, (H, W) or (H, W, C), without copying it."""
    if np.ma.is_masked(image):
        raise TypeError("image is a masked array: pass its data, and give its mask to inpaint")
    if isinstance(image, str | os.PathLike):
        raise TypeError("image must be an array, not a file name: read the file first")
    array = np.asarray(image)
    if array.dtype.kind not in "uif":
        raise TypeError(f"image must hold integers or floats, not {array.dtype}")
    if array.ndim not in (2, 3):
        raise ValueError(
            f"image must be (height, width) or (height, width, channels), not {array.shape}"
        )
    if array.size == 0:
        raise ValueError(f"image is empty: its shape is {array.shape}")
    if array.ndim == 3 and array.shape[0] <= _FEW_CHANNELS and min(array.shape[1:]) >= _MANY:
        raise ValueError(
            f"image of shape {array.shape} seems to have its channels first: "
            "pass np.moveaxis(image, 0, -1)"
        )
    return array


def with_channels(image: Array) -> Array:
    """Return a view of `image` shaped (H, W, C)."""
    return image if image.ndim == 3 else image[:, :, None]


def checked_output(
    out: Array | None,
    image: Array,
    shape: tuple[int, ...] | None = None,
    dtype: np.dtype | None = None,
) -> Array:
    """Return `out`, or a new array, with the shape and dtype of `image` unless they are given."""
    shape, dtype = shape or image.shape, image.dtype if dtype is None else dtype
    if out is None:
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if out.shape != shape or out.dtype != dtype:
        raise ValueError(f"out must be {dtype} of shape {shape}, not {out.dtype} of {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if np.may_share_memory(out, image):
        raise ValueError("out overlaps the image, whose tiles are read while others are written")
    return out


def bands(shape: tuple[int, ...], multiple: int = 1) -> list[slice]:
    """Return runs of rows that cover an image and are small enough to copy."""
    rows = max(_BAND_SAMPLES // math.prod(shape[1:]) // multiple, 1) * multiple
    return [slice(top, top + rows) for top in range(0, shape[0], rows)]


def dense(mask: Array) -> Array:
    """Return an (H, W, C) mask contiguous, and quickly if it is broadcast over the channels."""
    if mask.strides[2] == 0:
        return np.stack([mask[:, :, 0]] * mask.shape[2], axis=2)
    return np.ascontiguousarray(mask)


def choose(mask: Array, marked: ArrayLike, others: Array) -> Array:
    """Return ``np.where(mask, marked, others)``, without the branches that noise makes slow."""
    if others.itemsize > 8:
        return np.where(mask, marked, others)
    bits = others.view(f"u{others.itemsize}")
    flips = bits ^ np.asarray(marked, others.dtype).view(bits.dtype)
    flips *= mask
    flips ^= bits
    return flips.view(others.dtype)


def require_finite_image(image: Array) -> None:
    """Raise a ValueError that locates the first NaN or infinity, in bounded memory."""
    for band in bands(image.shape) if image.dtype.kind == "f" else ():
        finite = np.isfinite(image[band])
        if not finite.all():
            row, *rest = (int(i) for i in np.unravel_index(np.argmin(finite), finite.shape))
            index = (band.start + row, *rest)
            raise ValueError(f"image holds {image[index]} at index {index}; inpaint fills NaN")


def survey(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the rows and columns of a fixed, even sample of the pixels; all of them if few."""
    pixels = shape[0] * shape[1]
    if pixels <= _SURVEY_PIXELS:
        return np.divmod(np.arange(pixels), shape[1])
    # One from each equal run, at places that do not repeat with any pattern in the image.
    runs = np.arange(_SURVEY_PIXELS)
    places = (runs + np.random.default_rng(0).random(runs.size)) * (pixels / runs.size)
    return np.divmod(places.astype(np.intp), shape[1])


@dataclass(frozen=True, eq=False)
class Levels:
    """Converts samples to and from working units: float32, about 0 to `SPAN`."""

    black: Array  # For each channel, the sample that becomes 0.
    step: Array  # For each channel, the difference of samples that becomes 1.

    @classmethod
    def of(cls, samples: Array) -> "Levels":
        """Measure the contrast of samples shaped (N, C), of which NaN are ignored."""
        ends = np.zeros((4, samples.shape[1]))
        for channel, values in enumerate(samples.T):
            values = values[np.isfinite(values)].astype(float)
            if values.size:
                ends[:, channel] = np.quantile(values, [0, _OUTLIERS, 1 - _OUTLIERS, 1])
        least, low, high, most = ends
        spans = np.where(high > low, high - low, most - least)
        common = spans.max() or np.abs(low).max() or 1.0
        spans = np.where(spans > 0, np.minimum(spans / _WEAKEST_CHANNEL, common), common)
        return cls(low, spans / SPAN)

    def to_working(self, samples: Array) -> Array:
        """Return (H, W, C) samples in working units, as a new array. NaN stays NaN."""
        black, step = self._rows(samples.shape[1], samples.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            values = samples.reshape(len(samples), -1) - black
            values /= step
        np.clip(values, -_LARGEST, _LARGEST, out=values)
        return values.astype(np.float32, order="C", copy=False).reshape(samples.shape)

    def from_working(self, values: Array, dtype: np.dtype) -> Array:
        """Return (H, W, C) working values as samples of `dtype`, rounded and within its range."""
        black, step = self._rows(values.shape[1], dtype)
        with np.errstate(over="ignore"):
            samples = values.reshape(len(values), -1) * step
            samples += black
        if dtype.kind == "f":
            low, high = np.finfo(dtype).min, np.finfo(dtype).max
        else:
            np.rint(samples, out=samples)
            # The largest 64-bit integers round up, out of range, as floats.
            low, high = np.iinfo(dtype).min, np.nextafter(float(np.iinfo(dtype).max + 1), 0) // 1
        return np.clip(samples, low, high, out=samples).astype(dtype).reshape(values.shape)

    def _rows(self, width: int, dtype: np.dtype) -> tuple[Array, Array]:
        """Repeat the levels along a row, where NumPy is much faster than along three channels."""
        precision = np.float32 if dtype.itemsize <= 2 else np.float64
        black, step = (np.tile(part.astype(precision), width) for part in (self.black, self.step))
        return black, step
