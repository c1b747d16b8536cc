"""PNG, JPEG, BMP and WebP, through Pillow, and imagecodecs where Pillow would lose bits."""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, PngImagePlugin, WebPImagePlugin
from PIL.ExifTags import Base

from lqopt.arrays import Array
from lqopt.io.images.picture import (
    Colours,
    Metadata,
    Picture,
    parse_exif,
    require_one_page,
    require_within_limit,
    upright,
)

# `Image.open` would apply Pillow's own pixel limit, which only a global setting changes.
_OPENERS: dict[str, Callable[..., Any]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.jpeg_factory,
    "BMP": BmpImagePlugin.BmpImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
}
_PNG_SIGNATURE_BYTES = 8
_PNG_HEADER_BYTES = 33  # The signature and the IHDR chunk.
_PNG_DEPTH_OFFSET = 24
_PNG_COLOUR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")
_PNG_XMP_KEY = "XML:com.adobe.xmp"
_PNG_EXIF_KEY = "Raw profile type exif"
# Other settings take two to seven times as long on photographs, to save at most 5 % of the size.
_PNG_SETTINGS = {"level": 1, "filter": imagecodecs.PNG.FILTER.PAETH}
_JPEG_QUALITY = 95
_JPEG_IPTC_MARKER = b"\xff\xed"
_BMP_HEADER, _BMP_INFO_BYTES = struct.Struct("<2sI4xII2i2H2I2i8x4I4s48x"), 108  # Version 4.
_BMP_LAYOUT = (1, 32, 3)  # One plane of 32 bits, divided by masks.
_BMP_COLOURS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")  # The masks of RGBA, and sRGB.
_INCHES_PER_METRE = 1 / 0.0254
_EXIF_PREFIX = b"Exif\0\0"


def read_raster(path: Path, format: str, max_megapixels: float) -> Picture:
    """Read a file in one of Pillow's formats."""
    with path.open("rb") as file:
        image = _OPENERS[format](file)
        require_within_limit(image.height, image.width, max_megapixels)
        changes = _check_frames(image)
        if format == "PNG":
            image.verify()  # Decoding alone ignores checksums.
            file.seek(0)
            image = _OPENERS[format](file)
        spare_byte = format == "BMP" and image.tile[0].args[0] == "BGRX"
        image = _with_spare_alpha(image, file) if spare_byte else image
        image.load()
    encoded = path.read_bytes() if format == "PNG" else b""
    if encoded and encoded[_PNG_DEPTH_OFFSET] == 16:
        samples = imagecodecs.png_decode(encoded)
    else:
        samples = _decode(image)
    if image.mode in ("1", "P"):
        changes += (f"widens the {'palette' if image.mode == 'P' else '1-bit'} image to 8 bits",)
    channels = samples.shape[2] if samples.ndim == 3 else 1
    colours: Colours = "CMYK" if image.mode == "CMYK" else "grey" if channels < 3 else "RGB"
    has_alpha = colours != "CMYK" and channels in (2, 4)
    metadata = _read_metadata(image, encoded)
    picture = Picture.split(samples, colours, has_alpha, metadata=metadata, changes=changes)
    try:
        parse_exif(metadata.exif)
    except (SyntaxError, struct.error):  # Viewers show such a file as it is stored.
        return picture.changed("drops the damaged EXIF data", metadata=replace(metadata, exif=None))
    return upright(picture, image.getexif().get(Base.Orientation, 1))


def _check_frames(image: Any) -> tuple[str, ...]:
    """Refuse animations and stereo pairs, but not the small previews that cameras append."""
    frames = getattr(image, "n_frames", 1)
    if image.format != "MPO":
        require_one_page(frames)
        return ()
    sizes = []
    for frame in reversed(range(frames)):
        image.seek(frame)
        sizes.append(image.size)
    require_one_page(sizes.count(image.size))
    return ("drops the camera's embedded preview or gain map",)


def _with_spare_alpha(image: Any, file: BinaryIO) -> Image.Image:
    """Take the fourth byte of a plain 32-bit BMP as alpha if it varies, as browsers do."""
    file.seek(image.tile[0].offset)
    rgba = Image.frombytes("RGBA", image.size, file.read(), "raw", "BGRA", *image.tile[0].args[1:])
    rgba.info = image.info
    low, high = rgba.getchannel("A").getextrema()
    return image if low == high else rgba


def _decode(image: Image.Image) -> Array:
    mode = "L" if image.mode == "1" else "RGB" if image.mode == "P" else image.mode
    if image.mode == "P":
        palette = np.reshape(image.getpalette() or [], (-1, 3))
        mode = "L" if (palette == palette[:, :1]).all() else "RGB"
    if image.has_transparency_data and not mode.endswith("A"):
        mode += "A"
    return np.asarray(image if mode == image.mode else image.convert(mode))


def _read_metadata(image: Image.Image, png: bytes) -> Metadata:
    info = image.info
    text = dict(getattr(image, "text", {}))
    xmp = text.pop(_PNG_XMP_KEY, "").encode() or info.get("xmp")
    exif = image.getexif().tobytes() if text.pop(_PNG_EXIF_KEY, None) else info.get("exif")
    dpi = tuple(map(float, info.get("dpi", (0, 0))))
    segments = getattr(image, "applist", ())
    return Metadata(
        icc=info.get("icc_profile"),
        exif=exif and _EXIF_PREFIX + exif.removeprefix(_EXIF_PREFIX),
        xmp=xmp,
        dpi=(dpi[0], dpi[1]) if min(dpi) > 0 else None,
        comment=None if png else info.get("comment"),
        png_text=text,
        png_colour=tuple(chunk for chunk in _png_chunks(png) if chunk[0] in _PNG_COLOUR_CHUNKS),
        jpeg_iptc=next((data for name, data in segments if name == "APP13"), None),
    )


def _png_chunks(png: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the name and contents of each chunk before the image data."""
    position = _PNG_SIGNATURE_BYTES
    while position < len(png):
        size, name = struct.unpack_from(">I4s", png, position)
        if name == b"IDAT":
            return
        yield name, png[position + 8 : position + 8 + size]
        position += size + 12  # Its length, name and checksum take four bytes each.


def write_raster(file: BinaryIO, format: str, picture: Picture) -> None:
    """Write a picture that the format can hold."""
    options = _options(format, picture.metadata)
    samples = np.ascontiguousarray(picture.samples())
    if format == "PNG":
        _write_png(file, samples, options)
    elif format == "BMP" and picture.alpha is not None:
        _write_transparent_bmp(file, samples, picture.metadata)
    elif picture.colours == "CMYK":
        Image.frombytes("CMYK", samples.shape[1::-1], samples.data).save(file, format, **options)
    else:
        Image.fromarray(samples).save(file, format, **options)


def _options(format: str, metadata: Metadata) -> dict[str, Any]:
    options: dict[str, Any] = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "comment": metadata.comment,
    }
    if format == "PNG":
        options["pnginfo"] = _png_info(metadata)
    elif format == "JPEG":
        options |= {"quality": _JPEG_QUALITY, "subsampling": "4:4:4"}
        if iptc := metadata.jpeg_iptc:
            options["extra"] = _JPEG_IPTC_MARKER + struct.pack(">H", len(iptc) + 2) + iptc
    elif format == "WebP":
        options |= {"lossless": True, "exact": True}
    return {name: value for name, value in options.items() if value is not None}


def _png_info(metadata: Metadata) -> PngImagePlugin.PngInfo:
    info = PngImagePlugin.PngInfo()
    for name, data in metadata.png_colour:
        info.add(name, data)
    for key, value in metadata.png_text.items():
        info.add_text(key, value)
    if metadata.comment:
        info.add_text("Comment", metadata.comment.decode(errors="replace"))
    if metadata.xmp:
        info.add_itxt(_PNG_XMP_KEY, metadata.xmp.decode(errors="replace"))
    return info


def _write_png(file: BinaryIO, samples: Array, options: dict[str, Any]) -> None:
    """Write libpng's image, of 8 or 16 bits, with the metadata that Pillow gives to a stand-in."""
    stand_in = io.BytesIO()
    Image.new("L", (1, 1)).save(stand_in, "PNG", **options)
    encoded = memoryview(imagecodecs.png_encode(samples, **_PNG_SETTINGS))
    file.write(encoded[:_PNG_HEADER_BYTES])
    for name, data in _png_chunks(stand_in.getvalue()):
        if name != b"IHDR":
            PngImagePlugin.putchunk(file, name, data)
    file.write(encoded[_PNG_HEADER_BYTES:])


def _write_transparent_bmp(file: BinaryIO, samples: Array, metadata: Metadata) -> None:
    """Write the newer header that declares an alpha channel, as Pillow's does not."""
    image = Image.fromarray(samples).convert("RGBA")
    rows = image.tobytes("raw", "BGRA", 0, -1)
    per_metre = (round(dots * _INCHES_PER_METRE) for dots in metadata.dpi or (0, 0))
    sizes = (_BMP_HEADER.size + len(rows), _BMP_HEADER.size, _BMP_INFO_BYTES, *image.size)
    header = _BMP_HEADER.pack(b"BM", *sizes, *_BMP_LAYOUT, len(rows), *per_metre, *_BMP_COLOURS)
    file.writelines([header, rows])
