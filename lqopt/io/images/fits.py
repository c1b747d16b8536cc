"""FITS, through astropy. All but the repaired arrays is copied byte for byte."""

import gzip
import io
import math
import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lqopt.arrays import Array
from lqopt.io.atomic import create
from lqopt.io.extras import import_extra
from lqopt.io.formats import GZIP_SIGNATURE, Refusal, decoding
from lqopt.io.images.picture import Metadata, Picture, Scaling, Stack, Storage, cast, compute
from lqopt.io.limits import require_within_limit

_RECORD_BYTES = 2880
_COPY_BYTES = 1 << 20
_ALL_ONES = 2**32 - 1
_SCIENCE = "SCI"
_SCALING_KEYS = ("BSCALE", "BZERO", "BLANK")
_CHECKSUM_KEYS = ("CHECKSUM", "DATASUM")


def _astropy() -> Any:
    return import_extra("astropy.io.fits", "FITS")


def _quietly() -> Any:
    """Astropy warns of each card that departs from the standard. Such cards are only copied."""
    return warnings.catch_warnings(action="ignore")


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        with _quietly():
            hdus = _astropy().open(
                file, memmap=False, lazy_load_hdus=False, do_not_scale_image_data=True
            )
        with hdus:
            yield hdus


def _open_bytes(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        packed = file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
    return gzip.GzipFile(path) if packed else path.open("rb")


def read_fits(path: Path, max_megapixels: float, name: str | None) -> Stack:
    """Return the planes of the extension with this name or number, or else of the science data."""
    with decoding("FITS"), _open(path) as hdus, _open_bytes(path) as file:
        images = {
            number: hdu.name
            for number, hdu in enumerate(hdus)
            if hdu.is_image and len(hdu.shape) >= 2 and all(hdu.shape)
        }
        chosen = _choose(images, name)
        for number in chosen:
            require_within_limit(hdus[number].shape[-2:], max_megapixels)
        last = hdus[-1].fileinfo()
        if file.seek(0, io.SEEK_END) <= last["datLoc"] + last["datSpan"] - _RECORD_BYTES:
            raise EOFError("it ends before its data does")
        count = sum(math.prod(hdus[number].shape[:-2]) for number in chosen)
    others = {number: images[number] for number in images if number not in chosen}
    note = f"takes {_list({number: images[number] for number in chosen})}, not {_list(others)}"
    return Stack(path, count, partial(_planes, path, chosen), chosen, (note,) if others else ())


def _choose(images: dict[int, str], name: str | None) -> tuple[int, ...]:
    """Pick the SCI extensions, or else the first image and those named like it: CCD1, CCD2."""
    if not images:
        raise Refusal("this FITS file holds no image, only tables or spectra")
    if name is not None:
        chosen = [number for number in images if name.upper() in (images[number], str(number))]
        if not chosen:
            raise Refusal(f"its images are {_list(images)}; none is called {name!r}")
        return tuple(chosen)
    kinds = {number: re.sub(r"\d+|^PRIMARY$", "", images[number]) for number in images}
    wanted = _SCIENCE if _SCIENCE in kinds.values() else next(iter(kinds.values()))
    return tuple(number for number in images if kinds[number] == wanted)


def _list(images: dict[int, str]) -> str:
    return ", ".join(dict.fromkeys(name or f"extension {n}" for n, name in images.items()))


def _planes(path: Path, extensions: tuple[int, ...]) -> Iterator[Picture]:
    with decoding("FITS"), _open(path) as hdus:
        for number in extensions:
            hdu = hdus[number]
            storage = Storage(size=hdu.shape[-2:], scaling=(scaling := _scaling_in(hdu.header)))
            for index in np.ndindex(hdu.shape[:-2]):
                with _quietly():
                    pixels = _values(hdu.section[(*index, slice(None), slice(None))], scaling)
                yield Picture(pixels, "grey", metadata=Metadata(fits_headers=True), storage=storage)


def _scaling_in(header: Any) -> Scaling:
    bits = header["BITPIX"]
    dtype = np.dtype("u1" if bits == 8 else f"{'f' if bits < 0 else 'i'}{abs(bits) // 8}")
    blank = header.get("BLANK") if bits > 0 else None
    return Scaling(dtype, header.get("BSCALE", 1), header.get("BZERO", 0), blank)


def _scaling_for(dtype: np.dtype) -> Scaling:
    """FITS has unsigned bytes and signed words. An offset gives it the other integers."""
    if dtype.kind == "f":
        return Scaling(np.dtype("f4" if dtype.itemsize <= 4 else "f8"))
    stored = np.dtype("u1" if dtype.itemsize == 1 else f"i{dtype.itemsize}")
    return Scaling(stored, zero=np.iinfo(dtype).min - np.iinfo(stored).min)


def _exact_dtype(scaling: Scaling) -> np.dtype | None:
    """Return the type that holds the values with no arithmetic but a change of sign, if any."""
    kinds = "f" if scaling.dtype.kind == "f" else "iu"
    dtypes = (np.dtype(f"{kind}{scaling.dtype.itemsize}") for kind in kinds)
    return next((dtype for dtype in dtypes if _scaling_for(dtype) == scaling), None)


def _recast(array: Array, dtype: np.dtype) -> Array:
    """Convert between signed and unsigned integers by half their range, and others plainly."""
    if array.dtype.kind == dtype.kind:
        return array.astype(dtype, copy=False)
    bits = array.astype(f"u{dtype.itemsize}")
    return (bits ^ bits.dtype.type(1 << 8 * dtype.itemsize - 1)).view(dtype)


def _values(stored: Array, scaling: Scaling) -> Array:
    if (dtype := _exact_dtype(scaling)) is not None:
        return _recast(stored, dtype)
    values = stored.astype(np.float64) * scaling.scale + scaling.zero
    return values if scaling.blank is None else np.where(stored == scaling.blank, np.nan, values)


def _stored(values: Array, scaling: Scaling) -> Array:
    def unscaled(x: Array) -> Array:
        numbers = (x - scaling.zero) / scaling.scale
        if scaling.blank is None:
            return numbers
        low, high = np.iinfo(scaling.dtype).min, np.iinfo(scaling.dtype).max
        numbers = numbers.clip(low + (scaling.blank == low), high - (scaling.blank == high))
        return np.where(np.isnan(x), scaling.blank, numbers)

    if (dtype := _exact_dtype(scaling)) is not None:
        stored = _recast(cast(values, dtype), scaling.dtype)
    else:
        stored = compute(scaling.dtype, unscaled, values)
    return np.ascontiguousarray(stored, scaling.dtype.newbyteorder(">"))


@contextmanager
def writing_fits(
    path: Path, count: int, source: Stack | None, changes: list[str]
) -> Iterator[Callable[[Picture], None]]:
    """Yield a function that writes each plane: in its place if the `source` is FITS, or in a cube.

    What does not survive is added to `changes`.
    """
    fits = _astropy()
    with create(path) as file:
        if source and source.extensions:
            writer = _write_copy(file, source, changes)
        else:
            writer = _write_array(file, fits.PrimaryHDU().header, (count,) * (count > 1), changes)
        with closing(writer):
            next(writer)
            yield writer.send
            next(writer, None)


# A writer is sent the planes in turn, and then None, on which it finishes the file.
_Writer = Generator[None, Any, Any]


def _write_copy(file: BinaryIO, source: Stack, changes: list[str]) -> _Writer:
    with _open(source.path) as hdus, _open_bytes(source.path) as original:
        picture = yield
        for number in source.extensions:
            hdu, place = hdus[number], hdus[number].fileinfo()
            _copy(original, file, place["hdrLoc"] - original.tell())
            header = hdu.header.copy()
            if isinstance(hdu, _astropy().CompImageHDU):  # Compressing floats again would round.
                changes.append("stores the repaired image without tile compression")
                _as_extension(header)
            picture = yield from _write_array(file, header, hdu.shape[:-2], changes, picture)
            original.seek(place["datLoc"] + place["datSpan"])
        _copy(original, file, math.inf)


def _copy(source: io.BufferedIOBase, target: BinaryIO, size: float) -> None:
    while block := source.read(int(min(size, _COPY_BYTES))):
        size -= target.write(block)


def _as_extension(header: Any) -> None:
    for key in ("SIMPLE", "EXTEND"):
        header.remove(key, ignore_missing=True)
    header.set("XTENSION", "IMAGE", before=0)
    header.set("PCOUNT", 0, after=f"NAXIS{header['NAXIS']}")
    header.set("GCOUNT", 1, after="PCOUNT")


def _write_array(
    file: BinaryIO,
    header: Any,
    planes: tuple[int, ...],
    changes: list[str],
    picture: Picture | None = None,
) -> _Writer:
    """Write one header and its planes, from `picture` on. Return the picture that follows them."""
    page: Picture = picture or (yield)
    shape = page.samples().shape
    scaling = page.storage.scaling or _scaling_for(page.pixels.dtype)
    if header["NAXIS"] and (factor := shape[1] // header["NAXIS1"]) > 1:
        _enlarge_coordinates(header, factor)
        changes.append("rescales the linear WCS; other cards and extensions keep the old size")
    _state_layout(header, (*planes, *shape[2:], *shape[:2]), scaling)
    start = file.tell()
    file.write(_spelled(header))
    for _ in range(math.prod(planes)):
        file.write(_stored(np.moveaxis(np.atleast_3d(page.pixels), 2, 0), scaling).data)
        page = yield
    file.write(bytes(-file.tell() % _RECORD_BYTES))
    if "CHECKSUM" in header:
        _renew_checksums(file, header, start)
    return page


def _spelled(header: Any) -> bytes:
    with _quietly():
        return header.tostring().encode("ascii", "replace")


def _state_layout(header: Any, shape: tuple[int, ...], scaling: Scaling) -> None:
    """Change only the cards that have ceased to be true."""
    if _scaling_in(header) != scaling:
        header["BITPIX"] = scaling.dtype.itemsize * (-8 if scaling.dtype.kind == "f" else 8)
        for key in _SCALING_KEYS:
            header.remove(key, ignore_missing=True)
        if scaling.zero:
            header.update(BSCALE=1, BZERO=scaling.zero)
    previous = "BITPIX"
    for axis, length in enumerate((len(shape), *reversed(shape))):
        key = f"NAXIS{axis or ''}"
        if header.get(key) != length:
            header.set(key, length, after=previous)
        previous = key
    if any(key in header for key in _CHECKSUM_KEYS):
        header.update(dict.fromkeys(_CHECKSUM_KEYS, ("0" * 16, "")))  # Known only at the end.


def _enlarge_coordinates(header: Any, factor: int) -> None:
    """Keep the linear part of each world coordinate system true of the same sky."""
    for key in list(header):
        lone_matrix = key.startswith("PC") and f"CDELT{key[2:3]}{key[5:]}" not in header
        steps = r"PC[12]_[12][A-Z]?" if lone_matrix else r"(CDELT[12]|CD\d_[12])[A-Z]?"
        if re.fullmatch(steps, key):
            header[key] /= factor
        elif re.fullmatch("CRPIX[12][A-Z]?", key):
            header[key] = (header[key] - 0.5) * factor + 0.5


def _renew_checksums(file: BinaryIO, header: Any, start: int) -> None:
    """Sum the array that ends the file, block by block. Astropy would load the whole of it."""
    file.seek(start + len(_spelled(header)))
    data_sum = _ones_complement_sum(iter(partial(file.read, _COPY_BYTES), b""))
    header["DATASUM"] = str(data_sum)
    total = _ones_complement_sum([data_sum.to_bytes(4), _spelled(header)])
    header["CHECKSUM"] = _as_letters(_ALL_ONES - total)
    file.seek(start)
    file.write(_spelled(header))
    file.seek(0, io.SEEK_END)


def _ones_complement_sum(blocks: Iterable[bytes]) -> int:
    total = sum(int(np.frombuffer(block, ">u4").sum(dtype=np.uint64)) for block in blocks)
    return total and (total - 1) % _ALL_ONES + 1


def _as_letters(value: int) -> str:
    """Spread each byte over four letters or digits, as the FITS checksum convention does."""
    columns = []
    for byte in value.to_bytes(4):
        codes = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for pair in (0, 2):
            while not bytes(codes[pair : pair + 2]).isalnum():
                codes[pair], codes[pair + 1] = codes[pair] + 1, codes[pair + 1] - 1
        columns.append(codes)
    text = np.array(columns, np.uint8).T.tobytes().decode()
    return text[-1] + text[:-1]  # The card's value begins one byte before a word does.
