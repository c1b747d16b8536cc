"""TIFF at any depth, through tifffile, with EXIF through Pillow."""

import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import IFD, Base
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from lqopt.arrays import Array
from lqopt.io.picture import (
    Colours,
    Metadata,
    Picture,
    Refusal,
    cast,
    full_scale,
    parse_exif,
    require_one_page,
    require_within_limit,
    upright,
)

_COLOURS: dict[int, Colours] = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.PALETTE: "RGB",
    PHOTOMETRIC.RGB: "RGB",
    PHOTOMETRIC.YCBCR: "RGB",
    PHOTOMETRIC.SEPARATED: "CMYK",
}
_CHANNELS = {"grey": 1, "RGB": 3, "CMYK": 4}
_PHOTOMETRIC = {"grey": "minisblack", "bands": "minisblack", "RGB": "rgb", "CMYK": "separated"}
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
_FIRST_PRIVATE_TAG = 32768  # Those below describe how the samples are stored.
_LAYER_TAG = 37724  # Photoshop would show these layers in place of the restored image.
_CLASSIC_BYTES = 2**32 - 2**25  # Beyond this, less room for metadata, a file must be BigTIFF.


def read_tiff(path: Path, max_megapixels: float) -> Picture:
    """Read a TIFF file of one page."""
    with tifffile.TiffFile(path) as file:
        pages: list[Any] = list(file.pages)
        if not pages:
            raise EOFError("it holds no image")
        page, *others = [page for page in pages if not page.is_reduced] or pages
        require_within_limit(page.imagelength, page.imagewidth, max_megapixels)
        _require_complete(file, page)
        in_one_directory = file.series[0].size // page.size  # ImageJ stores stacks so.
        require_one_page(max(1 + len(others), page.imagedepth, in_one_directory))
        picture = replace(_decode(page), metadata=_read_metadata(path, file, page))
        if len(pages) > 1 or page.subifds:
            picture = picture.changed("drops the embedded previews")
        if _LAYER_TAG in page.tags:
            picture = picture.changed("drops the Photoshop layers")
        return upright(picture, int(page.tags.valueof(Base.Orientation, 1)))


def _require_complete(file: Any, page: Any) -> None:
    """Raise where tifffile would fill in zeros, or overlook pages that were cut off."""
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    file.filehandle.seek(file.pages.next_page_offset)
    next_page = file.filehandle.read(file.tiff.offsetsize)
    if max(ends) > file.filehandle.size or any(next_page):
        raise EOFError("it ends before its data does")


def _decode(page: Any) -> Picture:
    raw_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and page.compression != COMPRESSION.JPEG
    if page.photometric not in _COLOURS or raw_ycbcr:
        name = getattr(page.photometric, "name", page.photometric)
        raise Refusal(f"its colours are {name}; convert it to RGB or grey")
    samples = page.asarray()
    if page.axes.startswith("S"):
        samples = np.moveaxis(samples, 0, -1)
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _expand_palette(samples, page.colormap)
    changes: tuple[str, ...] = ()
    if samples.dtype.kind in "bu" and page.bitspersample < 8 * samples.itemsize:
        dtype = np.dtype(f"u{samples.itemsize}")
        samples = cast(samples * (full_scale(dtype) / (2**page.bitspersample - 1)), dtype)
        changes = (f"widens the {page.bitspersample}-bit image to {8 * dtype.itemsize} bits",)
    has_alpha = bool(page.extrasamples) and page.extrasamples[-1] != EXTRASAMPLE.UNSPECIFIED
    colours = _COLOURS[page.photometric]
    if page.samplesperpixel - has_alpha != _CHANNELS[colours]:
        colours = "bands"
    premultiplied = has_alpha and page.extrasamples[-1] == EXTRASAMPLE.ASSOCALPHA
    picture = Picture.split(
        samples, colours, has_alpha, premultiplied=premultiplied, changes=changes
    )
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return replace(picture, pixels=full_scale(samples.dtype) - picture.pixels)
    return picture


def _expand_palette(samples: Array, colormap: Array) -> Picture:
    table = (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8).T
    indices, alpha = (samples, None) if samples.ndim == 2 else (samples[..., 0], samples[..., 1])
    changes = ("widens the palette image to 8 bits",)
    return Picture(table.take(indices, axis=0), "RGB", alpha, changes=changes)


def _read_metadata(path: Path, file: Any, page: Any) -> Metadata:
    stored, exif = Image.Exif(), Image.Exif()
    stored.bigtiff, stored.endian = file.is_bigtiff, file.byteorder
    with path.open("rb") as stream:
        stored.load_from_fp(stream, page.offset)
        exif.update({tag: stored[tag] for tag in _TEXT_TAGS if tag in stored})
        exif.update({tag: _directory(stored, tag) for tag in _DIRECTORIES if tag in stored})
    if page.is_shaped or page.is_ome:  # These descriptions state how the samples are stored.
        exif.pop(Base.ImageDescription, None)
    if exif.get(Base.Software) == "tifffile.py":
        del exif[Base.Software]
    known = {*_TEXT_TAGS, *_DIRECTORIES, Base.InterColorProfile, _LAYER_TAG}
    further = [tag for tag in page.tags if tag.code >= _FIRST_PRIVATE_TAG and tag.code not in known]
    across, down = page.resolution
    scale = _UNITS_PER_INCH.get(page.resolutionunit) if Base.XResolution in page.tags else None
    return Metadata(
        icc=page.iccprofile,
        exif=exif.tobytes() if len(exif) else None,
        xmp=page.tags.valueof(Base.XMLPacket),
        dpi=(across * scale, down * scale) if scale and across > 0 and down > 0 else None,
        tiff_tags=tuple(_little_endian(tag, file.byteorder) for tag in further),
    )


def _directory(exif: Image.Exif, tag: int) -> dict[int, Any]:
    """Return a directory of tags, less the one that points into the old file."""
    return {key: value for key, value in exif.get_ifd(tag).items() if key != IFD.Interop}


def _little_endian(tag: Any, byteorder: str) -> tuple[Any, ...]:
    code, kind, count, data, once = tag.astuple()
    item = np.dtype(byteorder + tifffile.TIFF.DATA_FORMATS[kind][-1].replace("s", "B"))
    return (
        code,
        kind,
        count,
        np.frombuffer(data, item).astype(item.newbyteorder("<")).tobytes(),
        once,
    )


def write_tiff(path: Path, picture: Picture) -> None:
    """Write a picture with lossless compression."""
    samples, metadata = picture.samples(), picture.metadata
    exif = parse_exif(metadata.exif)
    directories = {tag: _directory(exif, tag) for tag in _DIRECTORIES if tag in exif}
    text = {tag: str(exif[tag]).encode("latin-1", "replace") for tag in _TEXT_TAGS if tag in exif}
    big = samples.nbytes > _CLASSIC_BYTES
    description, software = text.pop(Base.ImageDescription, None), text.pop(Base.Software, False)
    tags = [*metadata.tiff_tags, *((tag, "s", 0, value, True) for tag, value in text.items())]
    tags += [(tag - 1, "Q" if big else "I", 1, 0, True) for tag in directories]
    if metadata.xmp:
        tags.append((Base.XMLPacket, "B", len(metadata.xmp), metadata.xmp, True))
    tifffile.imwrite(
        path,
        samples,
        bigtiff=big,
        byteorder="<",
        photometric=_PHOTOMETRIC[picture.colours],
        planarconfig="contig" if samples.ndim == 3 else None,
        extrasamples=_extra_samples(picture),
        compression="zlib",
        predictor=samples.dtype in (np.uint8, np.uint16),
        iccprofile=metadata.icc,
        resolution=metadata.dpi,
        description=description,
        software=software,
        metadata=None,
        extratags=tags,
    )
    for tag, entries in directories.items():
        _append_directory(path, tag, entries)


def _extra_samples(picture: Picture) -> list[EXTRASAMPLE] | None:
    bands = picture.pixels.shape[2] - 1 if picture.colours == "bands" else 0
    alpha = EXTRASAMPLE.ASSOCALPHA if picture.premultiplied else EXTRASAMPLE.UNASSALPHA
    return [EXTRASAMPLE.UNSPECIFIED] * bands + [alpha] * (picture.alpha is not None) or None


def _append_directory(path: Path, tag: int, entries: dict[int, Any]) -> None:
    """Append an EXIF or GPS directory, which tifffile does not write.

    The unassigned tag before it was written in its place, and now becomes the pointer to it.
    """
    with tifffile.TiffFile(path) as file:
        pointer, big = file.pages.first.tags[tag - 1], file.is_bigtiff
    with path.open("r+b") as stream:
        directory = TiffImagePlugin.ImageFileDirectory_v2(stream.read(16 if big else 8), group=tag)
        directory.update(entries)
        end = stream.seek(0, 2)
        start = end + end % 2  # Directories begin at even offsets.
        stream.seek(start)
        stream.write(directory.tobytes(start))
        stream.seek(pointer.offset)
        stream.write(struct.pack("<HHQQ" if big else "<HHII", tag, pointer.dtype, 1, start))
