"""Reading and writing recordings block by block, so that their length costs no memory."""

import math
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import soundfile

from lqopt.arrays import Array
from lqopt.audio.memory import release
from lqopt.io.atomic import create
from lqopt.io.formats import SOUNDS, convert_sound, format_to_write, require_format
from lqopt.io.sounds import chunks, mpeg, speakers, xiph
from lqopt.io.sounds.containers import Extra, Survey, assemble
from lqopt.io.sounds.speakers import Speakers

_SURVEYS = {"FLAC": xiph.survey_flac, "OGG": xiph.survey_ogg, "MP3": mpeg.survey_mpeg}
_BLOCK_FRAMES = 1 << 16  # The Vorbis encoder overflows its stack on much longer blocks.
_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}
_FLOATS = ("FLOAT", "DOUBLE")
_LOSSY = ("VORBIS", "OPUS", "MPEG_LAYER_II", "MPEG_LAYER_III")
_AS_PCM = {"ALAC_16": "PCM_16", "ALAC_20": "PCM_24", "ALAC_24": "PCM_24", "ALAC_32": "PCM_32"}
_OTHER_8_BIT = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8"}
_OPUS_RATES = (8000, 12000, 16000, 24000, 48000)
_FLAC_CHANNELS = 8
_LOSSY_COMPRESSION = 0.1  # On a scale from 0, the best sound, to 1, the smallest file.
_LOSSY_HEADROOM_DB = 1.0  # Decoded peaks overshoot the encoded ones.
_WAV_BYTES = 2**32 - 2**20  # Beyond this, less room for the header, a WAV file must be RF64.
_UNKNOWN_FRAMES = 2**63 - 1


@dataclass(frozen=True, eq=False)
class Recording:
    """Sound as (frames, channels) floats, which hold every sample of the file exactly.

    `format` and `subtype` are libsndfile's names; `extras` and `speakers` are what it does not
    read, and `doubts` tell where the file was not read as its header says.
    """

    samples: Array
    rate: int
    format: str
    subtype: str
    tags: dict[str, str] = field(default_factory=dict)
    extras: tuple[Extra, ...] = ()
    speakers: Speakers | None = None
    doubts: tuple[str, ...] = ()


class _Stream(soundfile.SoundFile):
    """A file read straight through. Seeking, as soundfile does between reads, fails on the last
    block of a FLAC file that does not state its length."""

    def seekable(self) -> bool:
        return False


class _Sink:
    """A file for libsndfile to write. An error cannot pass through C, so it is kept for later."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: OSError | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.check()

    def check(self) -> None:
        """Raise the first error, if there was one."""
        if self._error:
            raise self._error

    def write(self, data: bytes) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._attempt(self._file.seek, offset, whence)

    def tell(self) -> int:
        return self._attempt(self._file.tell)

    def _attempt(self, operation: Callable[..., int], *arguments: Any) -> int:
        try:
            return operation(*arguments)
        except OSError as error:
            self._error = self._error or error
            return 0


def blocks(array: Array) -> Iterator[Array]:
    """Yield consecutive stretches of `array`, keeping none of a mapped file in memory."""
    for start in range(0, len(array), _BLOCK_FRAMES):
        yield array[start : start + _BLOCK_FRAMES]
        release(array)


def read_sound(path: Path, scratch: Path) -> Recording:
    """Decode a file into the new file `scratch`, and return the recording mapped from there."""
    format = require_format(path, SOUNDS, "audio")
    with path.open("rb") as stream:
        survey = _SURVEYS.get(format, chunks.survey_chunks)(stream)
    mended = scratch.with_name(f"{scratch.name}.mended")
    if survey.mended:
        assemble(path, survey.mended, mended)
    try:
        with _Stream(_native(mended if survey.mended else path)) as file:
            if file.subtype.startswith("MPEG") and format != "MP3":  # Its length is only guessed.
                raise ValueError(f"this is MP3 inside {format}; {convert_sound(path)}")
            return Recording(
                _decode(file, survey, scratch),
                file.samplerate,
                file.format,
                file.subtype,
                file.copy_metadata() | survey.tags,
                tuple(survey.extras),
                speakers.for_channels(survey.speakers, file.channels),
                tuple(survey.doubts),
            )
    except soundfile.LibsndfileError as error:
        cause = error.error_string.removeprefix("Error : ").rstrip(".")
        raise ValueError(
            f"this {format} file is truncated, damaged or in an unusual encoding ({cause}); "
            f"if it plays, {convert_sound(path)}"
        ) from error
    finally:
        mended.unlink(missing_ok=True)


def _native(path: Path) -> str | bytes:
    """Spell a path for soundfile, which cannot encode a name that is not valid UTF-8."""
    return str(path) if os.name == "nt" else os.fsencode(path)


def _decode(file: soundfile.SoundFile, survey: Survey, scratch: Path) -> Array:
    dtype = "float64" if file.subtype in ("PCM_32", "ALAC_32", "DOUBLE") else "float32"
    promised = 0 if file.frames == _UNKNOWN_FRAMES else file.frames
    promised = promised if survey.least_frames is None else survey.least_frames
    needed = promised * file.channels * np.dtype(dtype).itemsize
    if needed > (free := shutil.disk_usage(scratch.parent).free):
        raise OSError(
            f"No space left beside the output: decoding takes {needed / 1e6:,.1f} MB, "
            f"and {free / 1e6:,.1f} MB is free"
        )
    frames = 0
    with create(scratch) as raw:
        while len(block := file.read(_BLOCK_FRAMES, dtype, always_2d=True)):
            raw.write(block.data)
            frames += len(block)
    if frames < promised:
        raise ValueError(
            f"the file is truncated or damaged: it gives {frames} of the {promised} samples that "
            "its header promises"
        )
    if frames == 0:
        raise ValueError("the recording is empty: it holds no samples")
    return np.memmap(scratch, dtype, "r", shape=(frames, file.channels))


def choose_subtype(path: Path, recording: Recording, as_float: bool) -> str:
    """Return the sample format for `path` that is nearest the recording's, or refuse."""
    format = format_to_write(path, SOUNDS)
    subtype = _AS_PCM.get(recording.subtype, recording.subtype)
    if as_float:
        if format == "MP3" or not soundfile.check_format(format, "FLOAT"):
            raise ValueError(f"{format} cannot hold the samples of --float; write WAV or AIFF")
        return "DOUBLE" if recording.samples.dtype == np.float64 else "FLOAT"
    if format == "OGG":
        return _choose_codec(path, recording)
    if format == "MP3":
        if recording.rate not in mpeg.RATES or recording.samples.shape[1] > 2:
            raise ValueError("MP3 holds two channels at the usual rates up to 48 kHz; write FLAC")
        return "MPEG_LAYER_III"
    if format == "FLAC" and recording.samples.shape[1] > _FLAC_CHANNELS:
        raise ValueError(f"FLAC holds at most {_FLAC_CHANNELS} channels; write WAV or AIFF")
    if subtype not in (*_BITS, *_FLOATS):
        return "PCM_24" if subtype in _LOSSY else "PCM_16"
    if format == "AIFF" and subtype == "PCM_U8" and recording.format != "AIFF":
        return "PCM_S8"  # libsndfile would write unsigned AIFF, which few programs read.
    nearest = "PCM_16" if _BITS.get(subtype) == 16 else "PCM_24"
    candidates = (subtype, _OTHER_8_BIT.get(subtype, nearest))
    return next(name for name in candidates if soundfile.check_format(format, name))


def _choose_codec(path: Path, recording: Recording) -> str:
    if path.suffix.lower() != ".opus" and recording.subtype != "OPUS":
        return "VORBIS"
    if recording.rate not in _OPUS_RATES:
        raise ValueError(f"Opus cannot hold a rate of {recording.rate} Hz; write .ogg or .flac")
    return "OPUS"


def write_sound(path: Path, recording: Recording, *, as_float: bool = False) -> tuple[str, ...]:
    """Write without clipping a single sample, and return what did not survive."""
    format, subtype = format_to_write(path, SOUNDS), choose_subtype(path, recording, as_float)
    own = [extra for extra in recording.extras if extra.container == format]
    stated = {extra.role for extra in own}
    tags = {} if "tags" in stated else recording.tags
    layout = None if "speakers" in stated else recording.speakers
    order, changes = _arrange(layout, recording.samples.shape[1], format)
    decibels = _attenuation(recording.samples, subtype)
    try:
        _write_samples(path, recording, subtype, {} if format == "MP3" else tags, order, decibels)
        layout = layout and tuple(layout[channel] for channel in order)
        if format == "MP3":
            mpeg.add_tags(path, own, tags)
        elif format == "FLAC":
            xiph.add_blocks(path, own, layout)
        elif format != "OGG":
            chunks.add_chunks(path, own, layout)
        with soundfile.SoundFile(_native(path)) as written:
            kept = written.copy_metadata()
    except soundfile.LibsndfileError as error:
        raise OSError(f"cannot write {path.name} ({error.error_string.rstrip('.')})") from error
    lost = [f"the {name} tag" for name, text in tags.items() if text and name not in kept]
    lost += [extra.label for extra in recording.extras if extra.container != format]
    changes += [f"drops {label}" for label in dict.fromkeys(lost) if label]
    changes += _describe(recording, format, subtype, decibels, as_float)
    return (*recording.doubts, *changes)


def _arrange(layout: Speakers | None, count: int, format: str) -> tuple[list[int], list[str]]:
    """Return the channels in the order that `format` gives their speakers, and what it loses."""
    order = speakers.mask_order(layout) if layout else list(range(count))
    if format == "OGG" and (
        vorbis := speakers.vorbis_order(layout or speakers.FLAC.get(count, ()))
    ):
        assumed = layout is None and vorbis != order
        return vorbis, [f"takes the {count} channels for surround sound, in WAV's order"] * assumed
    if layout is None or format in ("WAV", "FLAC") or (format in ("AIFF", "CAF") and all(layout)):
        return order, []
    implies_one = format == "OGG" and count > 2
    return order, ["drops the speaker layout"] * (any(layout) or implies_one)


def _write_samples(
    path: Path,
    recording: Recording,
    subtype: str,
    tags: dict[str, str],
    order: list[int],
    decibels: float,
) -> None:
    settings = {
        "format": _container(path, recording, subtype),
        "compression_level": _LOSSY_COMPRESSION if subtype in _LOSSY else None,
    }
    with (
        create(path) as target,
        _Sink(target) as sink,
        soundfile.SoundFile(sink, "w", recording.rate, len(order), subtype, **settings) as file,
    ):
        for name, text in tags.items():
            with suppress(soundfile.LibsndfileError):  # Reading the file back tells of the loss.
                setattr(file, name, text)
        for block in blocks(recording.samples):
            file.write(_encode(block.take(order, axis=1), subtype, decibels))
            sink.check()


def _container(path: Path, recording: Recording, subtype: str) -> str:
    format = format_to_write(path, SOUNDS)
    bits = _BITS.get(subtype, 64 if subtype == "DOUBLE" else 32)
    too_large = recording.samples.size * bits // 8 > _WAV_BYTES
    if format == "WAV" and (too_large or recording.format == "RF64"):
        return "RF64"
    if format == "AIFF" and too_large:
        raise ValueError("AIFF holds at most 4 GB; write WAV, W64 or CAF")
    extensible = recording.format == "WAVEX" or recording.speakers is not None
    return "WAVEX" if format == "WAV" and extensible else format


def _attenuation(samples: Array, subtype: str) -> float:
    """Return the decibels, in hundredths, to take off so that every peak fits."""
    if subtype in _FLOATS:
        return 0.0
    extremes = np.array([(block.min(), block.max()) for block in blocks(samples)], np.float64)
    if not np.isfinite(extremes).all():
        raise ValueError("the result holds NaN or infinite samples")
    largest = 1.0 if subtype in _LOSSY else 1 - 2.0 ** (1 - _BITS[subtype])
    excess = max(-extremes.min(), extremes.max() / largest)
    if excess <= 1:
        return 0.0
    return math.ceil(2000 * math.log10(excess)) / 100 + _LOSSY_HEADROOM_DB * (subtype in _LOSSY)


def _encode(block: Array, subtype: str, decibels: float) -> Array:
    """Round to the file's integers here, since libsndfile does it differently for each format."""
    if subtype in _FLOATS:
        return block
    scaled = block.astype(np.float64) * 10 ** (-decibels / 20)
    if subtype in _LOSSY:
        return scaled
    bits = _BITS[subtype]
    steps = np.rint(scaled * 2.0 ** (bits - 1)).astype(np.int32)
    return steps.astype(np.int16) if bits == 16 else steps << (32 - bits)


def _describe(
    recording: Recording, format: str, subtype: str, decibels: float, as_float: bool
) -> Iterator[str]:
    exact = (subtype, _OTHER_8_BIT.get(subtype))
    if subtype in _LOSSY:
        yield f"{format} is lossy, so clean samples change too"
    elif not as_float and recording.subtype not in exact:
        names = soundfile.available_subtypes()
        yield f"changes the sample format from {names[recording.subtype]} to {names[subtype]}"
    if decibels:
        yield (
            f"lowers the gain by {decibels:.2f} dB so that the restored peaks fit; "
            "--float keeps the level"
        )
