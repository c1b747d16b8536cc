"""TIFF at any depth and with any number of pages, through tifffile."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import TiffImagePlugin
from PIL.ExifTags import Base
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from lqopt.arrays import Array
from lqopt.io.atomic import create
from lqopt.io.formats import Refusal, convert_image, decoding
from lqopt.io.images import tiff_tags
from lqopt.io.images.picture import Colours, Picture, Stack, turn, upright
from lqopt.io.limits import require_within_limit

_COLOURS: dict[int, Colours] = {
    PHOTOMETRIC.MINISWHITE: "grey",
    PHOTOMETRIC.MINISBLACK: "grey",
    PHOTOMETRIC.PALETTE: "grey",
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
_CLASSIC_BYTES = 2**32 - 2**27  # Beyond this, less room for metadata, a file must be BigTIFF.
_LARGEST_TILE = 16  # In megapixels. Tiles up to this size pass whatever the limit is.


def read_tiff(path: Path, max_megapixels: float) -> Stack:
    """Check the directory of every page, and return the stack without decoding any."""
    with decoding("TIFF"), tifffile.TiffFile(path) as file:
        count = 0
        for page in _pages(file):
            _check(path, file, page, max_megapixels)
            count += 1
        file.filehandle.seek(file.pages.next_page_offset or 0)
        if any(file.filehandle.read(file.tiff.offsetsize)):
            raise EOFError("it ends before its last page")
        planes = _planes_in_directory(file) if len(file.pages) == 1 else 1
        previews = count < len(file.pages)
    return Stack(path, count * planes, partial(_pictures, path, planes, previews))


def _pages(file: Any) -> Iterator[Any]:
    """Yield the pages that are not previews of others, and keep none of them."""
    if not file.pages:
        raise EOFError("it holds no image")
    pages = (page.aspage() for page in file.pages)
    full = (page for page in pages if not page.is_reduced)
    yield next(full, file.pages.first)
    yield from full


def _check(path: Path, file: Any, page: Any, max_megapixels: float) -> None:
    if page.is_reduced and page.subifds:
        raise Refusal("this is a camera's raw file; develop it into TIFF or PNG first")
    if page.imagedepth > 1:
        raise Refusal("it stores a volume in one page; save it with a page for each slice")
    require_within_limit((page.imagelength, page.imagewidth, page.samplesperpixel), max_megapixels)
    require_within_limit(
        (page.tilelength, page.tilewidth), max(max_megapixels, _LARGEST_TILE), "each tile"
    )
    if not _is_converted(page) and (page.photometric not in _COLOURS or _is_raw_ycbcr(page)):
        name = getattr(page.photometric, "name", page.photometric)
        raise Refusal(f"its colours are {name}, not RGB or grey; {convert_image(path)}")
    if page.dtype is None:
        raise Refusal(f"its type of samples is not supported; {convert_image(path)}")
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if not page.size or max(ends) > file.filehandle.size:  # tifffile would fill in zeros.
        raise EOFError("it ends before its data does")


def _planes_in_directory(file: Any) -> int:
    """Count the planes behind a lone directory. ImageJ and MetaMorph store large stacks so."""
    page = file.pages.first
    if page.is_imagej:
        planes = file.imagej_metadata.get("images", 1)
    else:
        planes = file.series[0].size // page.size if page.is_shaped or page.is_stk else 1
    end = page.dataoffsets[0] + planes * page.nbytes
    if planes > 1 and not (page.is_final and end <= file.filehandle.size):
        raise EOFError(f"it ends before its {planes} pages do")
    return max(planes, 1)


def _pictures(path: Path, planes: int, previews: bool) -> Iterator[Picture]:
    with decoding("TIFF"), tifffile.TiffFile(path) as file:
        for page in _pages(file):
            for plane in range(planes):
                picture = _decode(path, file, page, plane)
                picture = tiff_tags.with_tags(picture, path, file, page, first=plane == 0)
                if previews or page.subifds:
                    picture = picture.changed("drops the embedded previews")
                yield upright(picture, int(page.tags.valueof(Base.Orientation, 1)))


def _is_raw_ycbcr(page: Any) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.compression != COMPRESSION.JPEG


def _is_converted(page: Any) -> bool:
    foreign = _is_raw_ycbcr(page) or page.photometric == PHOTOMETRIC.CIELAB
    return foreign and (page.bitspersample, page.samplesperpixel) == (8, 3)


def _decode(path: Path, file: Any, page: Any, plane: int) -> Picture:
    if _is_converted(page):
        return _convert_to_rgb(path, page)
    if plane:
        file.filehandle.seek(page.dataoffsets[0] + plane * page.nbytes)
        samples = file.filehandle.read_array(file.byteorder + page.dtype.char, page.size)
        samples = samples.reshape(page.shape)
    else:
        samples = page.asarray()
    planar = page.axes.startswith("S")
    samples = np.moveaxis(samples, 0, -1) if planar else samples
    # In ImageJ the indices are the measurements, and the palette only a way to show them.
    if page.photometric == PHOTOMETRIC.PALETTE and not file.is_imagej:
        return _expand_palette(samples, page.colormap)
    picture = _split_channels(samples, page)
    # tifffile reports MinIsWhite for a file that does not say.
    white = page.tags.valueof(Base.PhotometricInterpretation) == PHOTOMETRIC.MINISWHITE
    storage = replace(picture.storage, min_is_white=white, planar=planar)
    return _widen(replace(picture, storage=storage), page.bitspersample)


def _widen(picture: Picture, bits: int | tuple[int, ...]) -> Picture:
    """Stretch samples of a few bits, which are a drawing. Deeper ones are a detector's counts."""
    room = 8 * picture.pixels.itemsize
    if not isinstance(bits, int) or bits == room:
        return picture
    if bits > 8:
        return picture.changed(f"stores the {bits}-bit samples in {room} bits, with their values")
    greys = np.rint(np.linspace([0] * 3, [255] * 3, 2**bits)).astype(np.uint8)
    return picture.changed(
        f"widens the {bits}-bit image to 8 bits",
        pixels=greys[:, 0].take(picture.pixels),
        alpha=None if picture.alpha is None else greys[:, 0].take(picture.alpha),
        storage=replace(picture.storage, palette=greys),
    )


def _convert_to_rgb(path: Path, page: Any) -> Picture:
    """Let Pillow convert the colours. It also turns the image upright."""
    with TiffImagePlugin.TiffImageFile(path) as image:
        image.seek(page.index)
        pixels = np.asarray(image.convert("RGB"))
    orientation = page.tags.valueof(Base.Orientation, 1)
    stored = turn(pixels, _UNDOING.get(orientation, orientation))
    return Picture(stored, "RGB", changes=(f"converts {page.photometric.name} to RGB",))


def _split_channels(samples: Array, page: Any) -> Picture:
    colours, changes = _COLOURS[page.photometric], tuple[str, ...]()
    extras = page.samplesperpixel - _CHANNELS[colours]
    kind = _ALPHA_KINDS.get((None, *page.extrasamples)[-1], "unspecified")
    has_alpha = extras > 0 and (kind != "unspecified" or (extras == 1 and colours != "grey"))
    if extras != has_alpha:
        if colours != "grey":
            changes = (f"stores {colours} and the extra channels as plain bands",)
        colours = "bands"
    kind = kind if has_alpha else "straight"
    return Picture.split(samples, colours, has_alpha, alpha_kind=kind, changes=changes)


def _expand_palette(samples: Array, colormap: Array) -> Picture:
    table = (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8).T
    indices, alpha = (samples, None) if samples.ndim == 2 else (samples[..., 0], samples[..., 1])
    picture = Picture(table.take(indices, axis=0), "RGB", alpha)
    storage = replace(picture.storage, palette=table)
    return picture.changed("widens the palette image to 8 bits", storage=storage)


@contextmanager
def writing_tiff(path: Path, count: int) -> Iterator[Callable[[Picture], None]]:
    """Yield a function that writes each of `count` pages, with lossless compression."""
    writer: Any = None
    directories: list[dict[int, Any]] = []

    def write(picture: Picture) -> None:
        nonlocal writer
        samples, storage = picture.samples(), picture.storage
        if writer is None:
            big = count * samples.nbytes > _CLASSIC_BYTES
            # Private tags, such as ImageJ's, hold numbers in the byte order of their file.
            writer = tifffile.TiffWriter(file, bigtiff=big, byteorder=storage.byteorder)
        tags, pointed_to = tiff_tags.to_write(picture, path, writer.tiff.is_bigtiff)
        directories.append(pointed_to)
        planar = storage.planar and samples.ndim == 3
        writer.write(
            np.moveaxis(samples, -1, 0) if planar else samples,
            photometric=_photometric(picture, "colormap" in tags),
            planarconfig="separate" if planar else "contig" if samples.ndim == 3 else None,
            extrasamples=_extra_samples(picture),
            compression="zlib",  # With no predictor, which many versions of ImageJ would ignore.
            metadata=None,
            **tags,
        )

    with create(path) as file:
        yield write
        writer.close()
    if any(directories):
        tiff_tags.append_directories(path, directories)


def _photometric(picture: Picture, has_colormap: bool) -> str:
    if picture.storage.min_is_white:
        return "miniswhite"
    indexed = has_colormap and picture.pixels.dtype == np.uint8
    return "palette" if indexed else _PHOTOMETRIC[picture.colours]


def _extra_samples(picture: Picture) -> list[EXTRASAMPLE] | None:
    bands = picture.pixels.shape[2] - 1 if picture.colours == "bands" else 0
    alpha = next(code for code, kind in _ALPHA_KINDS.items() if kind == picture.alpha_kind)
    return [EXTRASAMPLE.UNSPECIFIED] * bands + [alpha] * (picture.alpha is not None) or None
