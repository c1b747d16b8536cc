"""File formats by their suffix and by their first bytes."""

import os
import re
import shlex
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

FITS = {".fits": "FITS", ".fit": "FITS", ".fts": "FITS"}
IMAGES = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WebP",
    ".gif": "GIF",
    **FITS,
    ".npy": "NPY",
}
SOUNDS = {
    ".wav": "WAV",
    ".flac": "FLAC",
    ".aiff": "AIFF",
    ".aif": "AIFF",
    ".aifc": "AIFF",
    ".ogg": "OGG",
    ".oga": "OGG",
    ".opus": "OGG",
    ".mp3": "MP3",
    ".w64": "W64",
    ".caf": "CAF",
}
ARCHIVES = {".npz": "NPZ", ".mat": "MAT"}
PARTS = {**ARCHIVES, ".csv": "CSV", ".tsv": "CSV"}  # What demix writes.
TABLES = {".csv": "CSV", ".tsv": "CSV", ".txt": "CSV", ".xlsx": "XLSX", ".npy": "NPY", **ARCHIVES}
GAPS = {".txt": "labels", ".npy": "NPY"}
FIGURES = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".pdf": "pdf", ".svg": "svg"}

GZIP_SIGNATURE = b"\x1f\x8b"
_FITS_SIGNATURE = b"SIMPLE  ="
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "WebP": rb"RIFF....WEBP",
    "GIF": rb"GIF8[79]a",
    "FITS": _FITS_SIGNATURE,
    "NPY": rb"\x93NUMPY",
    "MAT": rb"MATLAB \d\.\d MAT-file",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "W64": rb"riff\x2e\x91\xcf\x11",
    "AIFF": rb"FORM....AIF[FC]",
    "CAF": rb"caff\0\x01",
    "FLAC": rb"fLaC",
    "FLAC in Ogg": rb"OggS.{24}\x7fFLAC",
    "OGG": rb"OggS",
    # The second byte leaves out the byte-order mark of UTF-16.
    "MP3": rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd]",
    "ZIP": rb"PK\x03\x04",
    # The rest are here so that a refusal can name them.
    "PDF": rb"%PDF",
    "HEIF or AVIF": rb"....ftyp(hei|mif|avi)",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "JPEG XL": rb"\0\0\0\x0cJXL |\xff\x0a",
    "PSD": rb"8BPS\0",
    "OpenEXR": rb"\x76\x2f\x31\x01",
    "M4A or MP4": rb"....ftyp",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9]",
    "WMA": rb"\x30\x26\xb2\x75",
    "Matroska or WebM": rb"\x1a\x45\xdf\xa3",
    "AU": rb"\.snd\0",
    "WavPack": rb"wvpk",
    "Monkey's Audio": rb"MAC .\x0f",
    "AMR": rb"#!AMR",
    "AC-3": rb"\x0b\x77",
    "HDF5": rb"\x89HDF",
    "gzip": GZIP_SIGNATURE,
    "an old Office file": rb"\xd0\xcf\x11\xe0",
}
_CLOSED_IMAGES = ("PDF", "HEIF or AVIF", "JPEG 2000", "JPEG XL", "PSD", "OpenEXR")
CLOSED_SOUNDS = {"FLAC in Ogg", "M4A or MP4", "AAC", "WMA", "Matroska or WebM", "AU", "WavPack"}
CLOSED_SOUNDS |= {"Monkey's Audio", "AMR", "AC-3"}
_HEAD_BYTES = 4096
_ID3_HEADER_BYTES, _ID3_HAS_FOOTER = 10, 0x10


class Refusal(ValueError):
    """An intact file that lqopt will not read, as opposed to a damaged one."""


@contextmanager
def decoding(format: str) -> Iterator[None]:
    """Blame the file for what a decoder raises. Each has errors of its own for bad data."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"this {format} file is truncated or damaged ({error})") from error


def identify(path: Path) -> str | None:
    """Return the format that the file begins as, whatever its name says."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        if not head:
            raise ValueError("the file is empty")
        if size := id3_size(head):  # Taggers put this before MP3, AAC and FLAC alike.
            file.seek(size)
            return _match(file.read(_HEAD_BYTES)) or "MP3"
    with suppress(zlib.error):
        if zlib.decompressobj(wbits=31).decompress(head, len(_FITS_SIGNATURE)) == _FITS_SIGNATURE:
            return "FITS"
    return _match(head)


def _match(head: bytes) -> str | None:
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)


def id3_size(head: bytes) -> int:
    """Return the length of the ID3v2 tag that `head` begins, or 0."""
    if not re.match(rb"ID3[\x02-\x04]..[\0-\x7f]{4}", head, re.S):
        return 0
    size = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    return size + _ID3_HEADER_BYTES * (2 if head[5] & _ID3_HAS_FOOTER else 1)


def require_format(path: Path, formats: dict[str, str], kind: str) -> str:
    """Return the file's format, which must be among `formats`. `kind` is such as "an image"."""
    found = identify(path)
    names = list(dict.fromkeys(formats.values()))
    if found is not None and found in names:
        return found
    if found in (CLOSED_SOUNDS if formats is SOUNDS else _CLOSED_IMAGES):
        advice = convert_sound(path) if formats is SOUNDS else convert_image(path)
        raise Refusal(f"this is {found}, which lqopt does not read; {advice}")
    cause = f"this is {found}, not" if found else "not"
    raise Refusal(f"{cause} {kind} in a format that lqopt reads ({', '.join(names)})")


def convert_sound(path: Path, options: str = "") -> str:
    """Give the command that makes a WAV file of any recording, with no rounding or clipping."""
    source, target = (shlex.quote(str(name)) for name in (path, _converted(path, ".wav")))
    return f"convert it with: ffmpeg {options}-i {source} -c:a pcm_f32le {target}"


def convert_image(path: Path) -> str:
    """Give the ImageMagick command that makes a TIFF file of any image."""
    return f"convert it with: {shlex.join(['magick', str(path), str(_converted(path, '.tif'))])}"


def _converted(path: Path, suffix: str) -> Path:
    target = path.with_suffix(suffix)
    return path.with_name(f"{path.stem}-converted{suffix}") if target.exists() else target


def format_to_write(path: Path, formats: dict[str, str]) -> str:
    """Return the format among `formats` that the suffix asks for."""
    if path.suffix.lower() not in formats:
        raise ValueError(f"the name {path.name} must end in one of {' '.join(formats)}")
    return formats[path.suffix.lower()]


def unpacked(path: Path) -> Path:
    """Return ``a.fits`` for ``a.fits.gz`` or ``a.fits.fz``, and any other name as it is."""
    packed = path.suffix.lower() in (".gz", ".fz") and Path(path.stem).suffix.lower() in FITS
    return path.with_suffix("") if packed else path


def split_name(reference: str) -> tuple[Path, str | None]:
    """Split ``file.mat:A`` into the file and the name of an array, column or extension in it.

    Both may hold colons of their own.
    """
    colons = [match.start() for match in re.finditer(":", reference)]
    splits = [(Path(reference[:place]), reference[place + 1 :]) for place in colons]
    existing = (split for split in reversed(splits) if os.path.isfile(split[0]))
    likely = (split for split in splits if split[0].suffix.lower() in TABLES | FITS)
    whole = (Path(reference), None)
    return whole if os.path.exists(reference) else next(existing, None) or next(likely, whole)
