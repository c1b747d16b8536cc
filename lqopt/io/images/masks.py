"""Masks for images, as people paint them."""

from pathlib import Path

import numpy as np

from lqopt.arrays import Array
from lqopt.io.formats import identify
from lqopt.io.images.conversion import cmyk_to_rgb
from lqopt.io.images.files import read_image, write_image
from lqopt.io.images.picture import Picture, turn
from lqopt.io.npy import save_npy

# Low enough to take in the soft edge of a brush, high enough to leave out JPEG's ringing.
_MARKED_FROM = 0.25


def read_mask(path: Path, image: Picture, max_megapixels: float, *, invert: bool = False) -> Array:
    """Return where `image` is missing: where the mask is bright, or else opaque.

    The result is (H, W), except that a .npy file with the image's shape marks single samples.
    """
    mask = read_image(path, max_megapixels)
    if identify(path) == "NPY":
        marked = (mask.pixels != 0) != invert
        if marked.ndim == 3 and marked.shape != image.pixels.shape:
            marked = marked.any(axis=2)
    else:
        marked = _painted(cmyk_to_rgb(mask) if mask.colours == "CMYK" else mask, invert)
    height, width = image.pixels.shape[:2]
    if marked.shape[:2] != (height, width) and mask.orientation == 1:
        turned = turn(marked, image.orientation)  # It may be drawn on the samples as stored.
        marked = turned if turned.shape[:2] == (height, width) else marked
    if marked.shape[:2] != (height, width):
        raise ValueError(
            f"its size is {marked.shape[1]}x{marked.shape[0]}, but the image's is {width}x{height}"
        )
    if marked.all():
        raise ValueError("it covers everything, which leaves nothing to fill from")
    return marked


def _painted(mask: Picture, invert: bool) -> Array:
    pixels = np.atleast_3d(mask.pixels)
    if mask.alpha is None or mask.alpha.min() == mask.alpha.max():
        return ~_high(pixels.min(axis=2), 1 - _MARKED_FROM) if invert else _high(pixels.max(axis=2))
    opaque = _high(mask.alpha)
    bright = _high(pixels.max(axis=2)) & opaque
    on_dark_ground = 0 < np.count_nonzero(bright) < np.count_nonzero(opaque) / 2
    return (bright if on_dark_ground else opaque) != invert


def _high(values: Array, fraction: float = _MARKED_FROM) -> Array:
    """Return where `values` pass `fraction` of their range, or are not zero if they have none."""
    low, high = float(values.min()), float(values.max())
    return values > (low + fraction * (high - low) if high > low else 0)


def write_mask(path: Path, mask: Array) -> None:
    """Write white where a sample was replaced, in colour if the three channels differ."""
    if path.suffix.lower() == ".npy":
        save_npy(path, mask)
        return
    if mask.ndim == 3 and (mask.shape[2] != 3 or (mask == mask[..., :1]).all()):
        mask = np.asarray(mask.any(axis=2))
    write_image(path, Picture.of(mask * np.uint8(255)))
