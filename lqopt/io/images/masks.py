"""Masks for images, as people paint them and as lqopt saves them."""

import itertools
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import Base
from tifffile import COMPRESSION, PREDICTOR

from lqopt.arrays import Array
from lqopt.io.formats import IMAGES, format_to_write, identify, split_name
from lqopt.io.images import png
from lqopt.io.images.conversion import as_shown, cmyk_to_rgb
from lqopt.io.images.files import array_as_picture, read_stack, writing
from lqopt.io.images.picture import Metadata, Picture, turn
from lqopt.io.npy import map_npy

# Low enough to take in the soft edge of a brush, high enough to leave out JPEG's ringing.
_MARKED_FROM = 0.25
# A red stroke marks whole pixels, but red in a saved mask marks one channel. This tells them apart.
_SIGNATURE = "lqopt mask: each channel marks its own samples"
_HOLD_SIGNATURE = ("PNG", "TIFF", "JPEG", "WebP")
_FASTEST_DEFLATE, _PAETH = 0, 4


class Masks:
    """A file with one mask for all of an image's `pages`, or one for each."""

    def __init__(self, reference: Path, pages: int, max_megapixels: float, invert: bool) -> None:
        self._path, extension = split_name(str(reference))
        self._format, self._invert = identify(self._path), invert
        self._pictures: Iterator[Picture]
        array: Array = map_npy(self._path) if self._format == "NPY" and pages > 1 else np.empty(0)
        if array.ndim > 2 and len(array) == pages:
            self._pictures = (array_as_picture(page, max_megapixels) for page in array)
            return
        stack = read_stack(self._path, max_megapixels, extension)
        if stack.count not in (1, pages):
            raise ValueError(f"it holds {stack.count} pages, but the image holds {pages}")
        self._pictures = itertools.repeat(*stack.pages()) if stack.count == 1 else stack.pages()

    def next_for(self, image: Picture) -> Array:
        """Return where the next page is missing: where the mask is bright, or else opaque.

        The result is (H, W), or has the image's shape if the mask marks single channels.
        """
        mask = next(self._pictures)
        if self._format in ("NPY", "FITS"):
            marked = (mask.pixels != 0) != self._invert
        elif self._marks_channels(mask):
            marked = _high(mask.pixels, 0.5) != self._invert
        else:
            shown = cmyk_to_rgb(mask) if mask.colours == "CMYK" else as_shown(mask)
            marked = _painted(shown, self._invert)
        height, width = image.pixels.shape[:2]
        if marked.shape[:2] != (height, width) and mask.orientation == 1:
            turned = turn(marked, image.orientation)  # It may be drawn on the samples as stored.
            marked = turned if turned.shape[:2] == (height, width) else marked
        if marked.shape[:2] != (height, width):
            size = f"{marked.shape[1]}x{marked.shape[0]}"
            raise ValueError(f"its size is {size}, but the image's is {width}x{height}")
        if marked.ndim == 3 and marked.shape != image.pixels.shape:
            marked = marked.any(axis=2)
        if marked.all():
            raise ValueError("it covers everything, which leaves nothing to fill from")
        return marked

    def _marks_channels(self, mask: Picture) -> bool:
        """Return whether lqopt saved the mask. BMP, GIF and the first release leave it unsigned."""
        if _SIGNATURE.encode() in (mask.metadata.exif or b""):
            return True
        if mask.colours != "RGB" or mask.alpha is not None or mask.pixels.dtype != np.uint8:
            return False
        marked = mask.pixels > 127
        if self._format != "JPEG" and (mask.pixels != np.uint8(255) * marked).any():
            return False
        if self._format == "PNG" and _png_of_lqopt(self._path, len(marked)):
            return True
        if self._format == "TIFF" and mask.metadata == Metadata() and _tiff_of_lqopt(self._path):
            return True
        return not self._invert and _is_confetti(marked)


def _png_of_lqopt(path: Path, rows: int) -> bool:
    """Recognise a bare PNG file with the fastest compression and Paeth's filter on every row."""
    chunks = list(png.chunks(path.read_bytes()))
    data = b"".join(data for name, data in chunks if name == b"IDAT")
    bare = {name for name, _ in chunks} == {b"IHDR", b"IDAT", b"IEND"}
    if not bare or data[1] >> 6 != _FASTEST_DEFLATE:
        return False
    filtered = zlib.decompress(data)
    return set(filtered[:: len(filtered) // rows]) == {_PAETH}


def _tiff_of_lqopt(path: Path) -> bool:
    """Recognise Deflate with a predictor. Editors that use those also name themselves in a tag."""
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        return (page.compression, page.predictor) == (
            COMPRESSION.ADOBE_DEFLATE,
            PREDICTOR.HORIZONTAL,
        )


def _is_confetti(marked: Array) -> bool:
    """Return whether the coloured marks are dots of several colours, as no brush leaves them."""
    colours = marked @ np.array([1, 2, 4], np.uint8)
    coloured = (colours > 0) & (colours < 7)
    across = coloured[:, 1:] & (colours[:, 1:] == colours[:, :-1])
    down = coloured[1:] & (colours[1:] == colours[:-1])
    joined = np.count_nonzero(across) + np.count_nonzero(down)
    return len(np.unique(colours[coloured])) > 1 and bool(joined < np.count_nonzero(coloured) / 2)


def read_mask(path: Path, image: Picture, max_megapixels: float, *, invert: bool = False) -> Array:
    """Return where a single `image` is missing."""
    return Masks(path, 1, max_megapixels, invert).next_for(image)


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


@contextmanager
def writing_masks(path: Path, count: int, changes: list[str]) -> Iterator[Callable[[Array], None]]:
    """Yield a function that writes each page's mask: white where a sample was replaced.

    If the file will not read back as the same mask, `changes` is told.
    """
    format = format_to_write(path, IMAGES)

    def write(mask: Array) -> None:
        picture = Picture.of(mask) if format == "NPY" else _drawn(mask, format, count > 1)
        write_page(picture)
        # Only these formats are lossy, hold too few channels or cannot be signed.
        if format not in ("NPY", "TIFF") and not _reads_back(path, format, picture, mask):
            changes.append(f"{format} does not hold the mask exactly; TIFF and .npy do")

    with writing(path, count, []) as write_page:
        yield write


def _drawn(mask: Array, format: str, in_stack: bool) -> Picture:
    if mask.ndim == 3:
        holds_channels = format == "TIFF" or (mask.shape[2] == 3 and format != "FITS")
        if not holds_channels or (not in_stack and (mask == mask[..., :1]).all()):
            mask = np.asarray(mask.any(axis=2))
    picture = Picture.of(mask * np.uint8(255))
    if mask.ndim == 2 or format not in _HOLD_SIGNATURE:
        return picture
    exif = Image.Exif()
    exif[Base.ImageDescription] = _SIGNATURE
    return replace(picture, metadata=Metadata(exif=exif.tobytes()))


def _reads_back(path: Path, format: str, picture: Picture, mask: Array) -> bool:
    marked = picture.pixels > 0
    if format not in ("PNG", "WebP", "FITS") and not marked.all():
        marked = read_mask(path, picture, np.inf)
    return bool((np.atleast_3d(marked) == np.atleast_3d(mask)).all())


def write_mask(path: Path, mask: Array) -> tuple[str, ...]:
    """Write the mask of a single image, and return what did not survive."""
    changes: list[str] = []
    with writing_masks(path, 1, changes) as write:
        write(mask)
    return tuple(changes)
