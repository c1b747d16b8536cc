"""An image as read from a file: its samples, and everything that should survive with them."""

import math
import re
from collections.abc import Callable, Iterator, MutableMapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base

from lqopt.arrays import Array

Colours = Literal["grey", "RGB", "CMYK", "bands"]

# For each EXIF orientation: whether to swap the axes, then the step along rows and along columns.
_UPRIGHT = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_BAND_SAMPLES = 1 << 22
_PNG_GEOMETRY = (b"oFFs", b"sCAL")
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))[2-8]""")


@dataclass(frozen=True)
class Metadata:
    """What a file says about its image. Each field's label names it when a format drops it."""

    icc: bytes | None = field(default=None, metadata={"label": "the ICC profile"})
    exif: bytes | None = field(default=None, metadata={"label": "the EXIF data"})
    xmp: bytes | None = field(default=None, metadata={"label": "the XMP data"})
    dpi: tuple[float, float] | None = field(default=None, metadata={"label": "the resolution"})
    comment: bytes | None = field(default=None, metadata={"label": "the comment"})
    png_text: dict[str, str] = field(default_factory=dict, metadata={"label": "the PNG text"})
    png_chunks: tuple[tuple[bytes, bytes], ...] = field(
        default=(), metadata={"label": "the PNG chunks"}
    )
    jpeg_iptc: bytes | None = field(default=None, metadata={"label": "the IPTC data"})
    # Pixels per unit, across and down, where the unit is not a length that the file states.
    scale: tuple[float, float] | None = field(
        default=None, metadata={"label": "the scale or pixel aspect"}
    )
    tiff_tags: tuple[tuple[Any, ...], ...] = field(
        default=(), metadata={"label": "the further TIFF tags"}
    )
    tiff_description: bytes | None = field(
        default=None, metadata={"label": "the OME, ImageJ or JSON description"}
    )
    tiff_colormap: bytes | None = field(default=None, metadata={"label": "the lookup table"})
    fits_headers: bool = field(
        default=False, metadata={"label": "the FITS headers and other extensions"}
    )


class Scaling(NamedTuple):
    """How FITS stores a value: as the number ``(value - zero) / scale``, with `blank` for NaN."""

    dtype: np.dtype
    scale: float = 1
    zero: float = 0
    blank: int | None = None


@dataclass(frozen=True, eq=False)
class Storage:
    """How a file stored its samples, so that an output of its format stores them in the same way.

    `size` is the height and width that the metadata speaks of. `palette` holds, as (N, 3), the
    colours that a palette or 1-bit image could choose from.
    """

    size: tuple[int, int] | None = None
    palette: Array | None = None
    min_is_white: bool = False
    byteorder: Literal["<", ">"] = "<"
    planar: bool = False
    scaling: Scaling | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """An image, upright.

    Attributes
    ----------
    pixels : numpy.ndarray
        (H, W) or (H, W, C), without the alpha channel.
    colours : str
        What the channels mean; "bands" are channels that mean no colour.
    alpha : numpy.ndarray or None
        (H, W), with the dtype of `pixels`.
    alpha_kind : str
        TIFF allows `pixels` to be "premultiplied" by `alpha`, and `alpha` to be an "unspecified"
        further channel, such as a scanner's infrared.
    orientation : int
        The EXIF orientation that was undone on reading.
    changes : tuple of str
        What reading has converted or left behind.
    """

    pixels: Array
    colours: Colours
    alpha: Array | None = None
    alpha_kind: Literal["straight", "premultiplied", "unspecified"] = "straight"
    metadata: Metadata = field(default_factory=Metadata)
    storage: Storage = field(default_factory=Storage)
    orientation: int = 1
    changes: tuple[str, ...] = ()

    @classmethod
    def of(cls, pixels: Array) -> "Picture":
        """Return a picture whose colours follow from the number of channels."""
        channels = pixels.shape[2] if pixels.ndim == 3 else 1
        return cls(pixels, "grey" if channels == 1 else "RGB" if channels == 3 else "bands")

    @classmethod
    def split(cls, samples: Array, colours: Colours, has_alpha: bool, **fields: Any) -> "Picture":
        """Return a picture from samples whose last channel may be alpha."""
        if not has_alpha:
            return cls(samples, colours, **fields)
        pixels = samples[..., 0] if samples.shape[2] == 2 else samples[..., :-1]
        return cls(pixels, colours, samples[..., -1], **fields)

    def samples(self) -> Array:
        """Return all channels, with alpha last and a lone channel as (H, W)."""
        if self.alpha is not None:
            return np.dstack([self.pixels, self.alpha])
        return self.pixels[..., 0] if self.pixels.shape[2:] == (1,) else self.pixels

    def changed(self, change: str, **fields: Any) -> "Picture":
        """Return a copy with other `fields`, and with `change` on record."""
        return replace(self, changes=(*self.changes, change), **fields)


@dataclass(frozen=True, eq=False)
class Stack:
    """The images of one file: a single one, the pages of a TIFF file or the planes of a FITS file.

    `pages` reads them one at a time. `extensions` are the numbers of the FITS extensions that they
    come from, and `notes` says so to the user.
    """

    path: Path
    count: int
    pages: Callable[[], Iterator[Picture]]
    extensions: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()


def full_scale(dtype: np.dtype) -> int:
    """Return the value of white."""
    return 1 if dtype.kind in "bf" else int(np.iinfo(dtype).max)


def turn(array: Array, orientation: int) -> Array:
    """Return a view of stored samples as a viewer shows them."""
    swap, rows, columns = _UPRIGHT.get(orientation, (False, 1, 1))
    return (array.swapaxes(0, 1) if swap else array)[::rows, ::columns]


def parse_exif(data: bytes | None) -> Image.Exif:
    """Return the tags of an EXIF block, or no tags."""
    exif = Image.Exif()
    if data:
        exif.load(data)
    keep_accents(exif)
    for directory in {IFD.Exif, IFD.GPSInfo} & set(exif):
        keep_accents(exif.get_ifd(directory))
    return exif


def keep_accents(tags: MutableMapping[int, Any]) -> None:
    """Turn text back into its bytes. Pillow reads it as Latin-1, but would write it as ASCII."""
    for tag, value in list(tags.items()):
        if isinstance(value, str) and not value.isascii():
            tags[tag] = value.encode("latin-1")


def upright(picture: Picture, orientation: int) -> Picture:
    """Turn the samples as the file asks, and leave no tag that would turn them again."""
    if orientation not in _UPRIGHT:
        return picture
    metadata = picture.metadata
    exif = parse_exif(metadata.exif)
    exif.pop(Base.Orientation, None)
    pixels = turn(picture.pixels, orientation)
    _record_size(exif, pixels)
    swapped = _UPRIGHT[orientation][0]
    metadata = replace(
        metadata,
        exif=exif.tobytes() if len(exif) else None,
        xmp=metadata.xmp and _XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp),
        dpi=metadata.dpi[::-1] if metadata.dpi and swapped else metadata.dpi,
        scale=metadata.scale[::-1] if metadata.scale and swapped else metadata.scale,
    )
    alpha = None if picture.alpha is None else turn(picture.alpha, orientation)
    return replace(picture, pixels=pixels, alpha=alpha, metadata=metadata, orientation=orientation)


def resampled(picture: Picture, pixels: Array) -> Picture:
    """Return the same scene at the size of `pixels`: alpha and resolution follow them."""
    height, width = pixels.shape[:2]
    factor = height / picture.pixels.shape[0]
    metadata = picture.metadata
    exif = parse_exif(metadata.exif)
    _record_size(exif, pixels)
    for tag in {Base.XResolution, Base.YResolution} & set(exif):
        exif[tag] = float(exif[tag]) * factor
    if metadata.tiff_tags:
        picture = picture.changed("drops the further TIFF tags, which describe the old size")
    if any(name in _PNG_GEOMETRY for name, _ in metadata.png_chunks):
        picture = picture.changed("drops the PNG offset and scale, which describe the old size")
    metadata = replace(
        metadata,
        exif=exif.tobytes() if len(exif) else None,
        dpi=_scaled(metadata.dpi, factor),
        scale=_scaled(metadata.scale, factor),
        png_chunks=tuple(chunk for chunk in metadata.png_chunks if chunk[0] not in _PNG_GEOMETRY),
        tiff_tags=(),
    )
    alpha = picture.alpha
    if alpha is not None:
        plane = Image.fromarray(alpha.astype(np.float32))
        smooth = np.asarray(plane.resize((width, height), Image.Resampling.BICUBIC))
        alpha = cast(smooth.clip(alpha.min(), alpha.max()), alpha.dtype)
    return replace(picture, pixels=pixels, alpha=alpha, metadata=metadata)


def cast(values: Array, dtype: np.dtype) -> Array:
    """Convert to `dtype`, rounding and clipping where a plain conversion would wrap."""
    return values if values.dtype == dtype else compute(dtype, np.asarray, values)


def compute(dtype: np.dtype, formula: Callable[..., Array], *images: Array) -> Array:
    """Return ``formula(*images)``, rounded and clipped to `dtype`.

    The formula gets a few rows at a time as float64, which so costs no memory to speak of.
    """
    result = np.empty(images[0].shape, dtype)
    for rows in _bands(result.shape):
        values = formula(*(image[rows].astype(np.float64) for image in images))
        if dtype.kind in "iu":
            # The largest 64-bit integers round up, out of range, as floats.
            largest = np.nextafter(np.iinfo(dtype).max + 1.0, 0) // 1
            values = np.rint(values).clip(np.iinfo(dtype).min, largest)
        result[rows] = values
    return result


def _bands(shape: tuple[int, ...]) -> Iterator[slice]:
    rows = max(_BAND_SAMPLES // math.prod(shape[1:]), 1)
    return (slice(top, top + rows) for top in range(0, shape[0], rows))


def _scaled(pair: tuple[float, float] | None, factor: float) -> tuple[float, float] | None:
    return pair and (pair[0] * factor, pair[1] * factor)


def _record_size(exif: Image.Exif, pixels: Array) -> None:
    if IFD.Exif in exif and Base.ExifImageWidth in (details := exif.get_ifd(IFD.Exif)):
        details[Base.ExifImageHeight], details[Base.ExifImageWidth] = pixels.shape[:2]
