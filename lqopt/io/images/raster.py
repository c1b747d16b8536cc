"""PNG, JPEG, BMP, WebP and GIF, through Pillow."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from PIL import (
    BmpImagePlugin,
    GifImagePlugin,
    Image,
    JpegImagePlugin,
    PngImagePlugin,
    WebPImagePlugin,
)
from PIL.ExifTags import Base

from lqopt.arrays import Array
from lqopt.io.formats import Refusal, convert_image
from lqopt.io.images import gif, png
from lqopt.io.images.picture import (
    Colours,
    Metadata,
    Picture,
    Storage,
    parse_exif,
    upright,
)
from lqopt.io.limits import require_within_limit

# `Image.open` would apply Pillow's own pixel limit, which only a global setting changes.
_OPENERS: dict[str, Callable[..., Any]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.jpeg_factory,
    "BMP": BmpImagePlugin.BmpImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
    "GIF": GifImagePlugin.GifImageFile,
}
_JPEG_QUALITY = 95
_JPEG_IPTC_MARKER = b"\xff\xed"
_JPEG_SEGMENTS = (b"JFIF", b"Exif", b"http://ns.adobe.com/xap", b"ICC_", b"MPF", b"Photo", b"Adobe")
_BMP_PROFILE = re.compile(rb"BM.{12}\x7c\0\0\0.{52}DEBM", re.S)  # Version 5, with one embedded.
_BMP_HEADER, _BMP_INFO_BYTES = struct.Struct("<2sI4xII2i2H2I2i8x4I4s48x"), 108  # Version 4.
_BMP_LAYOUT = (1, 32, 3)  # One plane of 32 bits, divided by masks.
_BMP_COLOURS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")  # The masks of RGBA, and sRGB.
_INCHES_PER_METRE = 1 / 0.0254
_EXIF_PREFIX = b"Exif\0\0"


def read_raster(path: Path, format: str, max_megapixels: float) -> Picture:
    """Read a file in one of Pillow's formats."""
    with path.open("rb") as file:
        image = _open(path, file, format)
        require_within_limit((image.height, image.width), max_megapixels)
        changes = _check_frames(image) + _left_behind(image, file)
        if format == "PNG":
            image.verify()  # Decoding alone ignores checksums.
            image = _open(path, file, format)
        spare_byte = format == "BMP" and image.tile[0].args[0] == "BGRX"
        image = _with_spare_alpha(image, file) if spare_byte else image
        image.load()
    encoded = path.read_bytes() if format == "PNG" else b""
    samples = png.decode(encoded) if encoded and png.beyond_pillow(encoded) else _decode(image)
    if image.mode in ("1", "P") and format != "GIF":
        changes += (f"widens the {'palette' if image.mode == 'P' else '1-bit'} image to 8 bits",)
    channels = samples.shape[2] if samples.ndim == 3 else 1
    colours: Colours = "CMYK" if image.mode == "CMYK" else "grey" if channels < 3 else "RGB"
    has_alpha = colours != "CMYK" and channels in (2, 4)
    picture = Picture.split(samples, colours, has_alpha, metadata=_read_metadata(image))
    picture = replace(picture, storage=Storage(palette=_palette(image)), changes=changes)
    picture = png.with_chunks(picture, image, encoded) if encoded else picture
    try:
        parse_exif(picture.metadata.exif)
    except (SyntaxError, struct.error):  # Viewers show such a file as it is stored.
        metadata = replace(picture.metadata, exif=None)
        return picture.changed("drops the damaged EXIF data", metadata=metadata)
    return upright(picture, image.getexif().get(Base.Orientation, 1))


def _open(path: Path, file: BinaryIO, format: str) -> Any:
    file.seek(0)
    try:
        return _OPENERS[format](file)
    except (OSError, SyntaxError) as error:
        if not str(error).startswith(("Unsupported", "cannot handle")):
            raise
        raise Refusal(
            f"this kind of {format} is not supported ({error}); {convert_image(path)}"
        ) from None


def _check_frames(image: Any) -> tuple[str, ...]:
    """Refuse animations and stereo pairs, but not the small previews that cameras append."""
    frames, changes = getattr(image, "n_frames", 1), tuple[str, ...]()
    if image.format == "MPO":
        sizes = []
        for frame in reversed(range(frames)):
            image.seek(frame)
            sizes.append(image.size)
        frames = sizes.count(image.size)
        changes = ("drops the camera's embedded preview or gain map",)
    if frames > 1:
        raise Refusal(
            f"it holds {frames} pages or frames; save them as one TIFF stack, or each as a file"
        )
    return changes


def _left_behind(image: Any, file: BinaryIO) -> tuple[str, ...]:
    """Name the metadata that Pillow does not read."""
    if image.format == "BMP":
        file.seek(0)
        return ("drops the ICC profile",) if _BMP_PROFILE.match(file.read(80)) else ()
    segments = getattr(image, "applist", ())
    others = dict.fromkeys(
        name for name, data in segments if name != "COM" and not data.startswith(_JPEG_SEGMENTS)
    )
    return (f"drops the further JPEG segments {', '.join(others)}",) if others else ()


def _with_spare_alpha(image: Any, file: BinaryIO) -> Image.Image:
    """Take the fourth byte of a plain 32-bit BMP as alpha if it varies, as browsers do."""
    file.seek(image.tile[0].offset)
    rgba = Image.frombytes("RGBA", image.size, file.read(), "raw", "BGRA", *image.tile[0].args[1:])
    rgba.info = image.info
    low, high = rgba.getchannel("A").getextrema()
    return image if low == high else rgba


def _palette(image: Image.Image) -> Array | None:
    if image.mode == "1":
        return np.array([[0] * 3, [255] * 3], np.uint8)
    if image.mode == "P":
        return np.array(image.getpalette() or [], np.uint8).reshape(-1, 3)
    return None


def _decode(image: Image.Image) -> Array:
    mode, palette = image.mode, _palette(image)
    if palette is not None:
        mode = "L" if (palette == palette[:, :1]).all() else "RGB"
    if image.has_transparency_data and not mode.endswith("A"):
        mode += "A"
    return np.asarray(image if mode == image.mode else image.convert(mode))


def _read_metadata(image: Image.Image) -> Metadata:
    info = image.info
    exif = image.getexif().tobytes() if png.EXIF_KEY in info else info.get("exif")
    dpi = tuple(map(float, info.get("dpi", (0, 0))))
    aspect = info["jfif_density"] if info.get("jfif_unit") == 0 else info.get("aspect", (1, 1))
    segments = getattr(image, "applist", ())
    return Metadata(
        icc=info.get("icc_profile"),
        exif=exif and _EXIF_PREFIX + exif.removeprefix(_EXIF_PREFIX),
        xmp=info.get("xmp"),
        dpi=(dpi[0], dpi[1]) if min(dpi) > 0 else None,
        scale=aspect if 0 < min(aspect) < max(aspect) else None,
        comment=None if image.format == "PNG" else info.get("comment"),
        jpeg_iptc=next((data for name, data in segments if name == "APP13"), None),
    )


def write_raster(file: BinaryIO, format: str, picture: Picture) -> None:
    """Write a picture that the format can hold."""
    options = _options(format, picture.metadata)
    samples = np.ascontiguousarray(picture.samples())
    if format == "PNG":
        png.write(file, samples, picture.metadata, options)
    elif format == "GIF":
        gif.write(file, picture, options)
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
    if format == "JPEG":
        options |= {"quality": _JPEG_QUALITY, "subsampling": "4:4:4"}
        if iptc := metadata.jpeg_iptc:
            options["extra"] = _JPEG_IPTC_MARKER + struct.pack(">H", len(iptc) + 2) + iptc
    elif format == "WebP":
        options |= {"lossless": True, "exact": True}
    return {name: value for name, value in options.items() if value is not None}


def _write_transparent_bmp(file: BinaryIO, samples: Array, metadata: Metadata) -> None:
    """Write the newer header that declares an alpha channel, as Pillow's does not."""
    image = Image.fromarray(samples).convert("RGBA")
    rows = image.tobytes("raw", "BGRA", 0, -1)
    per_metre = (round(dots * _INCHES_PER_METRE) for dots in metadata.dpi or (0, 0))
    sizes = (_BMP_HEADER.size + len(rows), _BMP_HEADER.size, _BMP_INFO_BYTES, *image.size)
    header = _BMP_HEADER.pack(b"BM", *sizes, *_BMP_LAYOUT, len(rows), *per_metre, *_BMP_COLOURS)
    file.writelines([header, rows])
