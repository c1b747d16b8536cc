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
from lqopt.io.atomic import create
from lqopt.io.images.picture import (
    Colours,
    Metadata,
    Picture,
    Refusal,
    compute,
    full_scale,
    keep_accents,
    parse_exif,
    require_one_page,
    require_within_limit,
    turn,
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
_ALPHA_KINDS: dict[Any, str] = {
    EXTRASAMPLE.UNASSALPHA: "straight",
    EXTRASAMPLE.ASSOCALPHA: "premultiplied",
    EXTRASAMPLE.UNSPECIFIED: "unspecified",
}
_UNDOING = {6: 8, 8: 6}  # Every other orientation undoes itself.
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
_FURTHER_TAGS = (Base.PageName, Base.TransferFunction, Base.WhitePoint, Base.PrimaryChromaticities)
_DIRECTORIES = (IFD.Exif, IFD.GPSInfo)
_FIRST_PRIVATE_TAG = 32768  # Most of those below describe how the samples are stored.
_LAYER_TAG = 37724  # Photoshop would show these layers in place of the restored image.
_CLASSIC_BYTES = 2**32 - 2**25  # Beyond this, less room for metadata, a file must be BigTIFF.


def read_tiff(path: Path, max_megapixels: float) -> Picture:
    """Read a TIFF file of one page."""
    with tifffile.TiffFile(path) as file:
        pages: list[Any] = list(file.pages)
        if not pages:
            raise EOFError("it holds no image")
        page, *others = [page for page in pages if not page.is_reduced] or pages
        if page.is_reduced and page.subifds:
            raise Refusal("this is a camera's raw file; develop it into TIFF or PNG first")
        require_within_limit(page.imagelength, page.imagewidth, max_megapixels)
        _require_complete(file, page)
        in_one_directory = file.series[0].size // page.size  # ImageJ stores stacks so.
        require_one_page(max(1 + len(others), page.imagedepth, in_one_directory))
        picture = replace(_decode(path, page), metadata=_read_metadata(path, file, page))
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


def _decode(path: Path, page: Any) -> Picture:
    raw_ycbcr = page.photometric == PHOTOMETRIC.YCBCR and page.compression != COMPRESSION.JPEG
    lab = page.photometric == PHOTOMETRIC.CIELAB
    if (raw_ycbcr or lab) and (page.bitspersample, page.samplesperpixel) == (8, 3):
        return _convert_to_rgb(path, page)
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
        gain = full_scale(dtype) / (2**page.bitspersample - 1)
        samples = compute(dtype, lambda x: x * gain, samples)
        changes = (f"widens the {page.bitspersample}-bit image to {8 * dtype.itemsize} bits",)
    picture = _split_channels(samples, page, changes)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return replace(picture, pixels=full_scale(samples.dtype) - picture.pixels)
    return picture


def _convert_to_rgb(path: Path, page: Any) -> Picture:
    """Let Pillow convert the colours. It also turns the image upright."""
    with TiffImagePlugin.TiffImageFile(path) as image:
        image.seek(page.index)
        pixels = np.asarray(image.convert("RGB"))
    orientation = page.tags.valueof(Base.Orientation, 1)
    stored = turn(pixels, _UNDOING.get(orientation, orientation))
    return Picture(stored, "RGB", changes=(f"converts {page.photometric.name} to RGB",))


def _split_channels(samples: Array, page: Any, changes: tuple[str, ...]) -> Picture:
    colours = _COLOURS[page.photometric]
    extras = page.samplesperpixel - _CHANNELS[colours]
    kind = _ALPHA_KINDS.get((None, *page.extrasamples)[-1], "unspecified")
    has_alpha = extras > 0 and (kind != "unspecified" or (extras == 1 and colours != "grey"))
    if extras != has_alpha:
        changes += (f"stores {colours} and the extra channels as plain bands",) * (
            colours != "grey"
        )
        colours = "bands"
    kind = kind if has_alpha else "straight"
    return Picture.split(samples, colours, has_alpha, alpha_kind=kind, changes=changes)


def _expand_palette(samples: Array, colormap: Array) -> Picture:
    table = (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8).T
    indices, alpha = (samples, None) if samples.ndim == 2 else (samples[..., 0], samples[..., 1])
    changes = ("widens the palette image to 8 bits",)
    return Picture(table.take(indices, axis=0), "RGB", alpha, changes=changes)


def _read_metadata(path: Path, file: Any, page: Any) -> Metadata:
    exif = Image.Exif()
    exif.update({tag.code: _text(tag) for tag in page.tags if tag.code in _TEXT_TAGS})
    if directories := [tag for tag in _DIRECTORIES if tag in page.tags]:
        stored = Image.Exif()
        stored.bigtiff, stored.endian = file.is_bigtiff, file.byteorder
        with path.open("rb") as stream:
            stored.load_from_fp(stream, page.offset)
            exif.update({tag: _directory(stored, tag) for tag in directories})
    if page.is_shaped or page.is_ome:  # These descriptions state how the samples are stored.
        exif.pop(Base.ImageDescription, None)
    if exif.get(Base.Software) == b"tifffile.py":
        del exif[Base.Software]
    private = {tag.code for tag in page.tags if tag.code >= _FIRST_PRIVATE_TAG}
    private -= {*_TEXT_TAGS, *_DIRECTORIES, Base.InterColorProfile, _LAYER_TAG}
    further = [tag for tag in page.tags if tag.code in private or tag.code in _FURTHER_TAGS]
    across, down = page.resolution
    stated = across > 0 and down > 0 and (across, down) != (1, 1)
    per_inch = _UNITS_PER_INCH.get(page.resolutionunit)
    return Metadata(
        icc=None if page.photometric == PHOTOMETRIC.CIELAB else page.iccprofile,
        exif=exif.tobytes() if len(exif) else None,
        xmp=page.tags.valueof(Base.XMLPacket),
        dpi=(across * per_inch, down * per_inch) if stated and per_inch else None,
        tiff_scale=(across, down) if stated and not per_inch else None,
        tiff_tags=tuple(_little_endian(tag, file.byteorder) for tag in further),
    )


def _text(tag: Any) -> bytes:
    return tag.astuple()[3].rstrip(b"\0")


def _directory(exif: Image.Exif, tag: int) -> dict[int, Any]:
    """Return a directory of tags, less the one that points into the old file."""
    entries = {key: value for key, value in exif.get_ifd(tag).items() if key != IFD.Interop}
    keep_accents(entries)
    return entries


def _little_endian(tag: Any, byteorder: str) -> tuple[Any, ...]:
    """Return a tag as tifffile writes it. Given bytes, it would count each fraction twice."""
    code, kind, count, data, once = tag.astuple()
    layout = tifffile.TIFF.DATA_FORMATS[kind]  # Such as "1H", or "2I" for a fraction.
    values = np.frombuffer(data, byteorder + layout[1].replace("s", "B"))
    little = values.astype(values.dtype.newbyteorder("<"))
    return code, kind, count, little.tobytes() if layout[0] == "1" else little.tolist(), once


def write_tiff(path: Path, picture: Picture) -> None:
    """Write a picture with lossless compression."""
    samples, metadata = picture.samples(), picture.metadata
    exif = parse_exif(metadata.exif)
    directories = {tag: _directory(exif, tag) for tag in _DIRECTORIES if tag in exif}
    text = {tag: exif[tag] for tag in _TEXT_TAGS if isinstance(exif.get(tag), str | bytes)}
    big = samples.nbytes > _CLASSIC_BYTES
    description, software = text.pop(Base.ImageDescription, None), text.pop(Base.Software, False)
    tags = [*metadata.tiff_tags, *((tag, "s", 0, value, True) for tag, value in text.items())]
    tags += [(tag - 1, "Q" if big else "I", 1, 0, True) for tag in directories]
    if metadata.xmp:
        tags.append((Base.XMLPacket, "B", len(metadata.xmp), metadata.xmp, True))
    with create(path) as file:
        tifffile.imwrite(
            file,
            samples,
            bigtiff=big,
            byteorder="<",
            photometric=_PHOTOMETRIC[picture.colours],
            planarconfig="contig" if samples.ndim == 3 else None,
            extrasamples=_extra_samples(picture),
            compression="zlib",
            predictor=samples.dtype in (np.uint8, np.uint16),
            iccprofile=metadata.icc,
            resolution=metadata.dpi or metadata.tiff_scale,
            resolutionunit=RESUNIT.INCH if metadata.dpi else RESUNIT.NONE,
            description=description,
            software=software,
            metadata=None,
            extratags=tags,
        )
    for tag, entries in directories.items():
        _append_directory(path, tag, entries)


def _extra_samples(picture: Picture) -> list[EXTRASAMPLE] | None:
    bands = picture.pixels.shape[2] - 1 if picture.colours == "bands" else 0
    alpha = next(code for code, kind in _ALPHA_KINDS.items() if kind == picture.alpha_kind)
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
