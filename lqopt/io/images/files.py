"""Reading and writing images and stacks in any of the formats."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lqopt.arrays import Array
from lqopt.io.atomic import create
from lqopt.io.formats import IMAGES, decoding, format_to_write, require_format
from lqopt.io.images.conversion import fit
from lqopt.io.images.fits import read_fits, writing_fits
from lqopt.io.images.picture import Picture, Stack
from lqopt.io.images.raster import read_raster, write_raster
from lqopt.io.images.tiff import read_tiff, writing_tiff
from lqopt.io.limits import require_within_limit
from lqopt.io.npy import map_npy, save_npy, write_header

PageWriter = Callable[[Picture], None]

_MOST_COLOUR_CHANNELS = 4
_STACK_FORMATS = ("TIFF", "FITS", "NPY")

# The decoders log what they dislike. What matters is raised too, and a failure is to be one line.
for _decoder in ("tifffile", "imagecodecs"):
    logging.getLogger(_decoder).addHandler(logging.NullHandler())


def read_stack(path: Path, max_megapixels: float, extension: str | None = None) -> Stack:
    """Return a file's images, each at its own depth and upright. A .npy file is mapped."""
    format = require_format(path, IMAGES, "an image")
    if format == "FITS":
        return read_fits(path, max_megapixels, extension)
    if extension is not None:
        raise ValueError(
            f"FILE:{extension} picks an extension of a FITS file, and this is {format}"
        )
    if format == "TIFF":
        stack = read_tiff(path, max_megapixels)
    else:
        stack = Stack(path, 1, partial(_read_single, path, format, max_megapixels))
    return replace(stack, pages=lambda: map(_require_real, stack.pages()))


def read_image(path: Path, max_megapixels: float) -> Picture:
    """Read a file of one image."""
    stack = read_stack(path, max_megapixels)
    if stack.count > 1:
        raise ValueError(f"it holds {stack.count} pages, not one")
    (picture,) = stack.pages()
    return picture


def _read_single(path: Path, format: str, max_megapixels: float) -> Iterator[Picture]:
    if format == "NPY":
        yield array_as_picture(map_npy(path), max_megapixels)
        return
    with decoding(format):
        yield read_raster(path, format, max_megapixels)


def _require_real(picture: Picture) -> Picture:
    if picture.pixels.dtype.kind not in "biuf":
        raise ValueError(f"an image must hold real numbers, not {picture.pixels.dtype}")
    return picture


def array_as_picture(array: Array, max_megapixels: float) -> Picture:
    """Check the shape of an array from a .npy file."""
    channels_first = array.ndim == 3 and array.shape[0] <= _MOST_COLOUR_CHANNELS < array.shape[2]
    if array.ndim not in (2, 3) or channels_first or array.size == 0:
        raise ValueError(
            f"an image has shape (height, width) or (height, width, channels), not {array.shape}"
        )
    require_within_limit(array.shape[:2], max_megapixels)
    return Picture.of(array.view(np.uint8) * np.uint8(255) if array.dtype == bool else array)


@contextmanager
def writing(
    path: Path, count: int, changes: list[str], source: Stack | None = None
) -> Iterator[PageWriter]:
    """Yield a function that writes each of `count` pictures in the format that the suffix names.

    What does not survive is added to `changes`. FITS keeps what else its `source` holds.
    """
    format = format_to_write(path, IMAGES)
    if count > 1 and format not in _STACK_FORMATS:
        raise ValueError(f"{format} holds one image, not {count} pages; write TIFF, FITS or .npy")
    one_array = format == "NPY" or (format == "FITS" and not (source and source.extensions))
    layouts = set()

    def write(picture: Picture) -> None:
        picture = fit(picture, format)
        layouts.add((picture.pixels.shape, picture.pixels.dtype, picture.alpha is None))
        if one_array and len(layouts) > 1:
            raise ValueError(f"its pages differ in size or type, which {format} cannot; write TIFF")
        changes.extend(change for change in picture.changes if change not in changes)
        write_page(picture)

    writer: AbstractContextManager[PageWriter]
    if format == "TIFF":
        writer = writing_tiff(path, count)
    elif format == "FITS":
        writer = writing_fits(path, count, source, changes)
    elif count > 1:
        writer = _writing_pages_as_array(path, count)
    else:
        writer = nullcontext(partial(_write_single, path, format))
    with writer as write_page:
        yield write


def write_image(path: Path, picture: Picture) -> tuple[str, ...]:
    """Write a file of one image, and return what did not survive."""
    changes: list[str] = []
    with writing(path, 1, changes) as write:
        write(picture)
    return tuple(changes)


def _write_single(path: Path, format: str, picture: Picture) -> None:
    if format == "NPY":
        save_npy(path, _as_array(picture))
        return
    with create(path) as file:
        write_raster(file, format, picture)


@contextmanager
def _writing_pages_as_array(path: Path, count: int) -> Iterator[PageWriter]:
    def write(picture: Picture) -> None:
        page = np.ascontiguousarray(_as_array(picture))
        if not file.tell():
            write_header(file, (count, *page.shape), page.dtype)
        file.write(page.data)

    with create(path) as file:
        yield write


def _as_array(picture: Picture) -> Array:
    return picture.pixels if picture.alpha is None else picture.samples()
