"""Reading and writing images in any of the formats."""

import logging
from pathlib import Path

import numpy as np

from lqopt.io.atomic import create
from lqopt.io.formats import IMAGES, format_to_write, require_format
from lqopt.io.images.conversion import fit
from lqopt.io.images.picture import Picture, Refusal, require_within_limit
from lqopt.io.images.raster import read_raster, write_raster
from lqopt.io.images.tiff import read_tiff, write_tiff
from lqopt.io.npy import map_npy, save_npy

_MOST_COLOUR_CHANNELS = 4

# The decoders log what they dislike. What matters is raised too, and a failure is to be one line.
for _decoder in ("tifffile", "imagecodecs"):
    logging.getLogger(_decoder).addHandler(logging.NullHandler())


def read_image(path: Path, max_megapixels: float) -> Picture:
    """Read an image at its own depth, upright. A .npy file is mapped, not loaded."""
    format = require_format(path, IMAGES, "an image")
    if format == "NPY":
        picture = _read_array(path, max_megapixels)
    else:
        picture = _decode(path, format, max_megapixels)
    if picture.pixels.dtype.kind not in "biuf":
        raise ValueError(f"an image must hold real numbers, not {picture.pixels.dtype}")
    return picture


def _decode(path: Path, format: str, max_megapixels: float) -> Picture:
    try:
        if format == "TIFF":
            return read_tiff(path, max_megapixels)
        return read_raster(path, format, max_megapixels)
    except (Refusal, MemoryError):
        raise
    except Exception as error:  # Each decoder has errors of its own for bad data.
        raise ValueError(f"this {format} file is truncated or damaged ({error})") from error


def _read_array(path: Path, max_megapixels: float) -> Picture:
    array = map_npy(path)
    channels_first = array.ndim == 3 and array.shape[0] <= _MOST_COLOUR_CHANNELS < array.shape[2]
    if array.ndim not in (2, 3) or channels_first or array.size == 0:
        raise ValueError(
            f"an image has shape (height, width) or (height, width, channels), not {array.shape}"
        )
    require_within_limit(array.shape[0], array.shape[1], max_megapixels)
    return Picture.of(array.view(np.uint8) * np.uint8(255) if array.dtype == bool else array)


def write_image(path: Path, picture: Picture) -> tuple[str, ...]:
    """Write in the format that the suffix names, and return what did not survive."""
    format = format_to_write(path, IMAGES)
    picture = fit(picture, format)
    if format == "NPY":
        save_npy(path, picture.pixels if picture.alpha is None else picture.samples())
    elif format == "TIFF":
        write_tiff(path, picture)
    else:
        with create(path) as file:
            write_raster(file, format, picture)
    return picture.changes
