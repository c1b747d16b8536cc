"""What Pillow would lose of a PNG file: the bits of some samples, and the lesser chunks."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from lqopt.arrays import Array
from lqopt.io.images.picture import Metadata, Picture

EXIF_KEY = "Raw profile type exif"
_XMP_KEY = "XML:com.adobe.xmp"
_SIGNATURE_BYTES = 8
_HEADER_BYTES = 33  # The signature and the IHDR chunk.
_DEPTH, _COLOUR_TYPE = 24, 25  # Where the file states them.
_GREY, _PALETTE = 0, 3
# Chunks that are read elsewhere, or that only tell how this very file is encoded.
_HANDLED = b"IHDR PLTE IDAT IEND tRNS iCCP eXIf pHYs tEXt zTXt iTXt acTL fcTL fdAT iDOT"
# Chunks whose names forbid a blind copy, but which stay true when samples are repaired.
_STILL_TRUE = b"gAMA cHRM sRGB cICP mDCV cLLI bKGD sBIT tIME sCAL pCAL sPLT sTER"
# Other settings take two to seven times as long on photographs, to save at most 5 % of the size.
_SETTINGS = {"level": 1, "filter": imagecodecs.PNG.FILTER.PAETH}


def beyond_pillow(png: bytes) -> bool:
    """Return whether Pillow would cut the samples to 8 bits, or miss a transparent grey."""
    return png[_DEPTH] == 16 or (png[_DEPTH] < 8 and png[_COLOUR_TYPE] == _GREY)


def decode(png: bytes) -> Array:
    """Return the samples as libpng reads them: of 8 or 16 bits, with any transparency as alpha."""
    return imagecodecs.png_decode(png)


def chunks(png: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yield the name and contents of each chunk."""
    position, name = _SIGNATURE_BYTES, b""
    while name != b"IEND" and position + 8 <= len(png):
        size, name = struct.unpack_from(">I4s", png, position)
        yield name, png[position + 8 : position + 8 + size]
        position += size + 12  # Its length, name and checksum take four bytes each.


def with_chunks(picture: Picture, image: Any, png: bytes) -> Picture:
    """Add the text and the further chunks to a picture that was decoded from `png`."""
    text = {key: value for key, value in image.text.items() if key not in (_XMP_KEY, EXIF_KEY)}
    xmp = image.text.get(_XMP_KEY, "").encode() or picture.metadata.xmp
    kept, lost = [], []
    for name, data in chunks(png):
        if name in _HANDLED.split():
            continue
        if name in _STILL_TRUE.split() or name[3:].islower():
            kept.append((name, _as_decoded(name, data, picture, png)))
        else:
            lost.append(name.decode())
    if lost:
        picture = picture.changed(f"drops the PNG chunks {', '.join(dict.fromkeys(lost))}")
    if png[_COLOUR_TYPE] == _GREY and png[_DEPTH] in (2, 4):
        greys = np.linspace([0] * 3, [255] * 3, 2 ** png[_DEPTH]).astype(np.uint8)
        storage = replace(picture.storage, palette=greys)
        picture = picture.changed(f"widens the {png[_DEPTH]}-bit image to 8 bits", storage=storage)
    metadata = replace(picture.metadata, xmp=xmp, png_text=text, png_chunks=tuple(kept))
    return replace(picture, metadata=metadata)


def _as_decoded(name: bytes, data: bytes, picture: Picture, png: bytes) -> bytes:
    """Restate the background and the significant bits for samples that decoding has widened."""
    colours = 1 if picture.colours == "grey" else 3
    if name == b"sBIT":
        stated_alpha = data[colours:] if png[_COLOUR_TYPE] > _PALETTE else b""
        alpha = stated_alpha or bytes([8 * picture.pixels.itemsize])
        return data[:colours] + (b"" if picture.alpha is None else alpha)
    if name == b"bKGD" and png[_COLOUR_TYPE] == _PALETTE and picture.storage.palette is not None:
        colour = picture.storage.palette.take(int.from_bytes(data[:1]), axis=0, mode="clip")
        return colour[:colours].astype(">u2").tobytes()
    if name == b"bKGD" and png[_DEPTH] < 8:
        return min(int.from_bytes(data) * 255 // (2 ** png[_DEPTH] - 1), 255).to_bytes(2)
    return data


def write(file: BinaryIO, samples: Array, metadata: Metadata, options: dict[str, Any]) -> None:
    """Write libpng's image, of 8 or 16 bits, with the metadata that Pillow gives to a stand-in."""
    stand_in = io.BytesIO()
    Image.new("L", (1, 1)).save(stand_in, "PNG", pnginfo=_text(metadata), **options)
    further = [*metadata.png_chunks, *chunks(stand_in.getvalue())]
    if metadata.scale and not metadata.dpi:
        further.append((b"pHYs", struct.pack(">IIB", *map(round, metadata.scale), 0)))
    encoded = memoryview(imagecodecs.png_encode(samples, **_SETTINGS))
    file.write(encoded[:_HEADER_BYTES])
    for name, data in further:
        if name not in (b"IHDR", b"IDAT", b"IEND"):
            PngImagePlugin.putchunk(file, name, data)
    file.write(encoded[_HEADER_BYTES:])


def _text(metadata: Metadata) -> PngImagePlugin.PngInfo:
    info = PngImagePlugin.PngInfo()
    for key, value in metadata.png_text.items():
        info.add_text(key, value)
    if metadata.comment:
        info.add_text("Comment", metadata.comment.decode(errors="replace"))
    if metadata.xmp:
        info.add_itxt(_XMP_KEY, metadata.xmp.decode(errors="replace"))
    return info
