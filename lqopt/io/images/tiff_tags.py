"""The metadata of a TIFF page: its tags, its EXIF directories, and OME or ImageJ descriptions."""

import json
import math
import re
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base
from tifffile import DATATYPE, PHOTOMETRIC, RESUNIT

from lqopt.arrays import Array
from lqopt.io.images.picture import Metadata, Picture, keep_accents, parse_exif

_UNITS_PER_INCH = {RESUNIT.INCH: 1.0, RESUNIT.CENTIMETER: 2.54}
_TEXT_TAGS = (
    Base.DocumentName,
    Base.ImageDescription,
    Base.Make,
    Base.Model,
    Base.Software,
    Base.DateTime,
    Base.Artist,
    Base.HostComputer,
    Base.Copyright,
)
_DIRECTORIES = (IFD.Exif, IFD.GPSInfo)
# The tags that say how this file stores its samples, which the next one says for itself.
_STRUCTURE = {*range(254, 260), 262, 266, 273, 274, *range(277, 285), 288, 289, 292, 293, 296, 317}
_STRUCTURE |= {320, *range(322, 331), *range(338, 342), 347, *range(512, 533), 32997, 32998}
_HANDLED = {*_STRUCTURE, *_TEXT_TAGS, *_DIRECTORIES, Base.InterColorProfile, Base.XMLPacket}
_NOT_PORTABLE = {
    37724: "the Photoshop layers",  # Photoshop would show them in place of the restored image.
    # These hold positions in the old file.
    34412: "the Zeiss LSM metadata",
    **dict.fromkeys(range(33628, 33632), "the MetaMorph metadata"),
}
_OME_TYPES = {"float32": "float", "float64": "double"}


def with_tags(picture: Picture, path: Path, file: Any, page: Any, *, first: bool) -> Picture:
    """Add a page's metadata to its picture. Only the `first` plane of a directory takes it all."""
    across, down = page.resolution
    stated = across > 0 and down > 0 and (across, down) != (1, 1)
    per_inch = _UNITS_PER_INCH.get(page.resolutionunit)
    shown_through = page.colormap is not None and picture.colours == "grey"
    metadata = Metadata(
        icc=None if page.photometric == PHOTOMETRIC.CIELAB else page.iccprofile,
        dpi=(across * per_inch, down * per_inch) if stated and per_inch else None,
        scale=(across, down) if stated and not per_inch else None,
        tiff_colormap=page.colormap.tobytes() if shown_through else None,
    )
    storage = replace(picture.storage, size=picture.pixels.shape[:2], byteorder=file.byteorder)
    picture = replace(picture, metadata=metadata, storage=storage)
    if not first:
        return picture
    further = []
    for tag in page.tags:
        points = tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8) and tag.code not in _HANDLED
        if points or tag.code in _NOT_PORTABLE:
            label = _NOT_PORTABLE.get(tag.code, f"the TIFF directory {tag.name}")
            picture = picture.changed(f"drops {label}")
        elif tag.code not in _HANDLED:
            further.append(_as_written(tag, file.byteorder))
    exif = _read_exif(path, file, page)
    description = None
    if page.is_ome or page.is_imagej or page.is_shaped:  # These state how the samples are stored.
        description, *others = map(_text, page.tags.getall(Base.ImageDescription))
        further += [(Base.ImageDescription, "s", 0, other, True) for other in others]
        del exif[Base.ImageDescription]
        if description == json.dumps({"shape": page.shape}).encode():
            description = None
        elif picture.samples().size != page.size:
            picture, description = picture.changed("drops the description of the stack"), None
    metadata = replace(
        metadata,
        exif=exif.tobytes() if len(exif) else None,
        xmp=_text(page.tags[Base.XMLPacket]) if Base.XMLPacket in page.tags else None,
        tiff_tags=tuple(further),
        tiff_description=description,
    )
    return replace(picture, metadata=metadata)


def _read_exif(path: Path, file: Any, page: Any) -> Image.Exif:
    exif = Image.Exif()
    exif.update({code: _text(page.tags[code]) for code in _TEXT_TAGS if code in page.tags})
    if directories := [tag for tag in _DIRECTORIES if tag in page.tags]:
        stored = Image.Exif()
        stored.bigtiff, stored.endian = file.is_bigtiff, file.byteorder
        with path.open("rb") as stream:
            stored.load_from_fp(stream, page.offset)
            exif.update({tag: _directory(stored, tag) for tag in directories})
    if exif.get(Base.Software) == b"tifffile.py":
        del exif[Base.Software]
    return exif


def _text(tag: Any) -> bytes:
    return tag.astuple()[3].rstrip(b"\0")


def _directory(exif: Image.Exif, tag: int) -> dict[int, Any]:
    """Return a directory of tags, less the one that points into the old file."""
    entries = {key: value for key, value in exif.get_ifd(tag).items() if key != IFD.Interop}
    keep_accents(entries)
    return entries


def _as_written(tag: Any, byteorder: str) -> tuple[Any, ...]:
    """Return a tag as tifffile writes it. Given bytes, it would count each fraction twice."""
    code, kind, count, data, once = tag.astuple()
    layout = tifffile.TIFF.DATA_FORMATS[kind]  # Such as "1H", or "2I" for a fraction.
    values = data if layout[0] == "1" else np.frombuffer(data, byteorder + layout[1]).tolist()
    return code, kind, count, values, once


def to_write(picture: Picture, path: Path, big: bool) -> tuple[dict[str, Any], dict[int, Any]]:
    """Return tifffile's arguments for a page's metadata, and the directories to append later."""
    metadata = picture.metadata
    exif = parse_exif(metadata.exif)
    directories = {int(tag): _directory(exif, tag) for tag in _DIRECTORIES if tag in exif}
    text = {tag: exif[tag] for tag in _TEXT_TAGS if isinstance(exif.get(tag), str | bytes)}
    description, software = text.pop(Base.ImageDescription, None), text.pop(Base.Software, False)
    tags = [*metadata.tiff_tags, *((tag, "s", 0, value, True) for tag, value in text.items())]
    tags += [(tag - 1, "Q" if big else "I", 1, 0, True) for tag in directories]
    if metadata.xmp:
        tags.append((Base.XMLPacket, "B", len(metadata.xmp), metadata.xmp, True))
    arguments = {
        "iccprofile": metadata.icc,
        "resolution": metadata.dpi or metadata.scale,
        "resolutionunit": RESUNIT.INCH if metadata.dpi else RESUNIT.NONE,
        "description": _restated(picture, path) or description,
        "software": software,
        "extratags": tags,
    }
    if metadata.tiff_colormap:
        colormap = np.frombuffer(metadata.tiff_colormap, np.uint16)
        if picture.pixels.dtype == np.uint8:
            arguments["colormap"] = colormap.reshape(3, -1)
        else:
            tags.append((Base.ColorMap, "H", len(colormap), colormap, True))
    return arguments, directories


def _restated(picture: Picture, path: Path) -> bytes | None:
    """Return the description, made true of the picture's present size, type and file."""
    description, size = picture.metadata.tiff_description, picture.storage.size
    if description is None or size is None or description.startswith((b"ImageJ", b"SCIFIO")):
        return description
    if description.startswith(b"{"):
        with suppress(ValueError, KeyError, TypeError):  # A damaged one is copied as it is.
            description = _restate_json(description, size, picture.pixels)
        return description
    return _restate_ome(description, size, picture.pixels, path)


def _restate_json(description: bytes, size: tuple[int, int], pixels: Array) -> bytes:
    entries = json.loads(description)
    entries.pop("truncated", None)
    shape = entries["shape"]
    for axis in reversed(range(len(shape) - 1)):
        if shape[axis : axis + 2] == list(size):
            shape[axis : axis + 2] = pixels.shape[:2]
            break
    return json.dumps(entries).encode()


def _restate_ome(xml: bytes, size: tuple[int, int], pixels: Array, path: Path) -> bytes:
    factor = math.isqrt(math.prod(pixels.shape[:2]) // math.prod(size))
    ome_type = _OME_TYPES.get(pixels.dtype.name)

    def attribute(match: re.Match[bytes]) -> bytes:
        name, value = match[1].decode(), match[2].decode()
        if name == "Type":
            value = ome_type or value
        elif factor > 1:
            value = str(int(value) * factor if name.startswith("Size") else float(value) / factor)
        return f'{name}="{value}"'.encode()

    def element(match: re.Match[bytes]) -> bytes:
        return re.sub(rb'\b((?:Physical)?Size[XY]|Type)="([^"]*)"', attribute, match[0])

    xml = re.sub(rb"<(?:\w+:)?Pixels\s[^>]*>", element, xml)
    # Planes may name their own file, and a reader would then show the unrepaired one.
    if own := re.search(rb'<(?:\w+:)?OME\s[^>]*\bUUID="([^"]+)"', xml):
        name = f"FileName={quoteattr(path.name)}".encode(errors="replace")
        xml = re.sub(rb'FileName="[^"]*"(?=\s*>\s*%s)' % re.escape(own[1]), lambda _: name, xml)
    return xml


def append_directories(path: Path, pages: list[dict[int, Any]]) -> None:
    """Append each page's EXIF and GPS directories, which tifffile does not write.

    The unassigned tag before each was written in its place, and now becomes the pointer to it.
    """
    with tifffile.TiffFile(path) as file, path.open("r+b") as stream:
        header = stream.read(16 if file.is_bigtiff else 8)
        entry = struct.Struct(file.byteorder + ("HHQQ" if file.is_bigtiff else "HHII"))
        for page, directories in zip(file.pages, pages, strict=True):
            for tag, entries in directories.items():
                pointer = page.aspage().tags[tag - 1]
                directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=tag)
                directory.update(entries)
                end = stream.seek(0, 2)
                start = stream.seek(end + end % 2)  # Directories begin at even offsets.
                stream.write(directory.tobytes(start))
                stream.seek(pointer.offset)
                stream.write(entry.pack(tag, pointer.dtype, 1, start))
