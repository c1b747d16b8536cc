"""From a file's samples to what the image recipes take, and back."""

from dataclasses import replace

import numpy as np

from lqopt.arrays import Array
from lqopt.io.images.picture import Picture, cast, compute, full_scale, resampled

_RECIPE_DTYPES = (np.uint8, np.uint16, np.float32, np.float64)
_EXACT_IN_FLOAT64 = 2**53
_DITHERED_COLOURS = 16  # With more, the steps between them are too small to pass for impulses.


def for_recipes(pixels: Array) -> Array:
    """Return the same values in a dtype that the recipes take."""
    native = pixels.dtype.newbyteorder("=")
    if native in _RECIPE_DTYPES:
        return pixels.astype(native, copy=False)
    if native.kind in "iu" and pixels.min() >= 0 and pixels.max() <= np.iinfo(np.uint16).max:
        return pixels.astype(np.min_scalar_type(pixels.max()))
    return pixels.astype(np.promote_types(native, np.float32))


def with_rounding_told(picture: Picture) -> Picture:
    """Put on record that the recipes' floats cannot hold the picture's integers, if so."""
    pixels = picture.pixels
    wide = pixels.dtype.kind in "iu" and pixels.itemsize == 8
    if wide and max(int(pixels.max()), -int(pixels.min())) > _EXACT_IN_FLOAT64:
        return picture.changed("rounds 64-bit integers to 53 bits wherever it computes a sample")
    return picture


def unscaled(picture: Picture) -> Picture:
    """Let FITS store the samples in their own type, and not in the integers that they came from."""
    return replace(picture, storage=replace(picture.storage, scaling=None))


def as_floats(picture: Picture) -> Picture:
    """Return floating-point samples, with the full scale of integers at 1."""
    if picture.pixels.dtype.kind == "f":
        return unscaled(picture)
    pixels = for_recipes(picture.pixels)
    # FITS headers give the unit of the values, which must so stay what they are.
    white = np.float32(1 if picture.metadata.fits_headers else full_scale(pixels.dtype))
    alpha = None if picture.alpha is None else picture.alpha / white
    return replace(unscaled(picture), pixels=pixels / white, alpha=alpha)


def hidden(picture: Picture) -> Array | None:
    """Return where pixels are wholly transparent, if some are and others are not."""
    if picture.alpha is None or picture.alpha_kind == "unspecified":
        return None
    transparent = picture.alpha == 0
    return transparent if transparent.any() and not transparent.all() else None


def erased(picture: Picture) -> Array | None:
    """Return the hidden pixels if they hold no picture, but the one colour that an editor left."""
    where = hidden(picture)
    if where is None or picture.alpha_kind != "straight":
        return None
    values = picture.pixels[where]
    return where if (values == values[0]).all() else None


def dithered_colours(picture: Picture) -> int:
    """Count the colours of a palette image that has few enough to be dithered, or return 0."""
    if picture.storage.palette is None:
        return 0
    channels = np.atleast_3d(picture.pixels)
    count = len(np.unique(channels @ 256 ** np.arange(channels.shape[2])))
    return count if 1 < count <= _DITHERED_COLOURS else 0


def shaped_like(marks: Array, pixels: Array) -> Array:
    """Spread an (H, W) mask over the channels of `pixels`."""
    return np.broadcast_to(marks if marks.ndim == pixels.ndim else marks[..., None], pixels.shape)


def with_result(picture: Picture, restored: Array, mask: Array) -> Picture:
    """Return the picture with a recipe's samples. Outside `mask` it keeps the stored ones."""
    pixels = cast(restored, picture.pixels.dtype)
    if pixels.shape != picture.pixels.shape:
        return resampled(picture, pixels)
    if pixels is not restored or picture.alpha is not None:
        np.copyto(pixels, picture.pixels, where=~shaped_like(mask, pixels))
    return replace(picture, pixels=pixels)


def integer_parts(image: Array, texture: Array, grey: int) -> tuple[Array, Array]:
    """Return a cartoon and a texture in the image's dtype, which sum to it plus `grey` exactly."""
    wanted = compute(image.dtype, lambda detail: detail + grey, texture)

    def remainder(part: Array) -> Array:
        return compute(image.dtype, lambda whole, taken: whole + grey - taken, image, part)

    cartoon = remainder(wanted)
    return cartoon, remainder(cartoon)
