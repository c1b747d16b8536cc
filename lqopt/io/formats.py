"""File formats by their suffix and by their first bytes."""

import re
from pathlib import Path

IMAGES = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WebP",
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
}
ARCHIVES = {".npz": "NPZ", ".mat": "MAT"}
TABLES = {".csv": "CSV", ".tsv": "CSV", ".txt": "CSV", ".npy": "NPY", **ARCHIVES}
GAPS = {".txt": "labels", ".npy": "NPY"}
FIGURES = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".pdf": "pdf", ".svg": "svg"}

# Some formats are here only so that a refusal can name them.
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "WebP": rb"RIFF....WEBP",
    "NPY": rb"\x93NUMPY",
    "WAV": rb"(RIFF|RIFX|RF64)....WAVE",
    "AIFF": rb"FORM....AIF[FC]",
    "FLAC": rb"fLaC",
    "FLAC in Ogg": rb"OggS.{24}\x7fFLAC",
    "OGG": rb"OggS",
    "GIF": rb"GIF8[79]a",
    "PDF": rb"%PDF",
    "HEIF or AVIF": rb"....ftyp(hei|mif|avi)",
    "MP4": rb"....ftyp",
    "MP3": rb"\xff[\xf2\xf3\xfa\xfb]",
    "ZIP": rb"PK\x03\x04",
}
_SIGNATURE_BYTES = 33
_ID3_HEADER_BYTES = 10


def identify(path: Path) -> str | None:
    """Return the format that the file begins as, whatever its name says."""
    with path.open("rb") as file:
        head = file.read(_SIGNATURE_BYTES)
        if not head:
            raise ValueError("the file is empty")
        if head.startswith(b"ID3"):  # Taggers put this before MP3 and FLAC alike.
            size = sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
            file.seek(_ID3_HEADER_BYTES + size)
            return "FLAC" if file.read(4) == b"fLaC" else "MP3"
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)


def require_format(path: Path, formats: dict[str, str], kind: str) -> str:
    """Return the file's format, which must be among `formats`. `kind` is such as "an image"."""
    found = identify(path)
    names = list(dict.fromkeys(formats.values()))
    if found is None or found not in names:
        cause = f"this is {found}, not" if found else "not"
        raise ValueError(f"{cause} {kind} in a format that lqopt reads ({', '.join(names)})")
    return found


def format_to_write(path: Path, formats: dict[str, str]) -> str:
    """Return the format among `formats` that the suffix asks for."""
    if path.suffix.lower() not in formats:
        raise ValueError(f"the name {path.name} must end in one of {' '.join(formats)}")
    return formats[path.suffix.lower()]


def split_name(reference: str) -> tuple[Path, str | None]:
    """Split ``file.mat:A`` into the file and the name of an array or column in it."""
    file, _, name = reference.rpartition(":")
    if Path(file).suffix.lower() in TABLES and not Path(reference).exists():
        return Path(file), name
    return Path(reference), None
