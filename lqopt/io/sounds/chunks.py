"""The containers that are a row of chunks: WAV, RF64, W64, AIFF and CAF."""

import os
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

from lqopt.io.sounds import speakers
from lqopt.io.sounds.containers import Extra, Piece, Survey, decode_tag, uncommon_tags
from lqopt.io.sounds.speakers import Speakers


class _Dialect(NamedTuple):
    """How a container spells a chunk: a name, a size, the contents, and padding."""

    name: str
    first_chunk: int
    order: Literal["little", "big"]
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    counted_head: int = 0  # How much of the name and size the size includes.

    @property
    def head(self) -> int:
        return self.name_bytes + self.size_bytes

    def spell(self, size: int) -> bytes:
        return (size + self.counted_head).to_bytes(self.size_bytes, self.order)

    def chunk(self, name: bytes, data: bytes) -> bytes:
        return name + self.spell(len(data)) + data + bytes(-len(data) % self.alignment)


class _Chunk(NamedTuple):
    name: bytes
    start: int  # Of its contents.
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


_RIFF = _Dialect("WAV", 12, "little")
_DIALECTS = {
    b"RIFF": _RIFF,
    b"RF64": _RIFF,
    b"RIFX": _Dialect("RIFX", 12, "big"),
    b"riff": _Dialect("W64", 40, "little", 16, 8, 8, 24),
    b"FORM": _Dialect("AIFF", 12, "big"),
    b"caff": _Dialect("CAF", 8, "big", 4, 8, 1),
}
_SAMPLES = (b"data", b"SSND")
# Padding, and what describes the samples as this very file encodes them.
_ENCODING = {b"fmt ", b"fact", b"ds64", b"COMM", b"FVER", b"desc", b"kuki", b"pakt", b"PEAK"}
_ENCODING |= {b"peak", b"JUNK", b"junk", b"PAD ", b"FLLR", b"free"}
_OUTDATED = {b"levl": "the peak envelope", b"MD5 ": "the MD5 checksum"}
_LABELS = {
    b"bext": "the broadcast extension",
    b"iXML": "the iXML data",
    b"cue ": "the cue points",
    b"adtl": "the cue points",  # Their labels, in a list.
    b"MARK": "the markers",
    b"mark": "the markers",
    b"smpl": "the loop points",
    b"INST": "the loop points",
    b"id3 ": "the ID3 tag",
    b"ID3 ": "the ID3 tag",
}
_TAGS = {b"NAME": "title", b"AUTH": "artist", b"(c) ": "copyright", b"ANNO": "comment"}
_INFO_TAGS = {b"INAM": "title", b"IART": "artist", b"ICOP": "copyright", b"ICMT": "comment"}
_INFO_TAGS |= {b"ISFT": "software", b"ICRD": "date", b"IPRD": "album", b"IGNR": "genre"}
_INFO_TAGS |= {b"ITRK": "tracknumber"}
_NAME = re.compile(rb"[ -~]{4}")
_TRAILING_TAG = re.compile(rb"TAG|ID3[\x02-\x04]|APETAGEX")  # As taggers append them to any file.
# A program that writes to a pipe cannot go back to state the size, and puts one of these.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000, 0x7F000008, 2**63 - 1, 2**64 - 1)
_FRAME_SLACK = 64  # SoX rounds its placeholder down to whole frames.
_STRAY_BYTES = 16  # So few after the last chunk are a writer's slip, and not sound.
_SCAN_BYTES = 1 << 20
_EXTENSIBLE = b"\xfe\xff"  # How a format chunk begins if it has a channel mask and a subformat,
_MASK, _SUBFORMAT, _FAMILY = slice(20, 24), slice(24, 26), slice(28, 30)  # and where it has them.
_AMBISONIC = b"\x21\x07"
_DS64 = struct.Struct("<QQQI")  # RF64's sizes of the file and the samples, its frames, a count.


class _Walk:
    """The chunks of an open file. The size of the samples is the true one, whatever is stated."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, os.SEEK_END)
        self.signature = self.read(0, 4)
        self.dialect = _DIALECTS[self.signature]
        self.form_end = 8 + int.from_bytes(self.read(4, 4), self.dialect.order)
        self.stated_size: int | None = None  # Of the samples.
        self.end = self.dialect.first_chunk

    def read(self, start: int, size: int) -> bytes:
        self.file.seek(min(start, self.size))
        return self.file.read(max(min(size, self.size - start), 0))

    def __iter__(self) -> Iterator[_Chunk]:
        long_size = None
        while chunk := self._chunk_after(self.end):
            if chunk.name[:4] == b"ds64":
                long_size = int.from_bytes(self.read(chunk.start + 8, 8), "little")
            if chunk.name[:4] in _SAMPLES and self.stated_size is None:
                self.stated_size = chunk.size if long_size is None else long_size
                chunk = self._measured(chunk._replace(size=self.stated_size))
            elif chunk.end > self.size:
                return
            self.end = chunk.end
            yield chunk

    def _chunk_after(self, end: int) -> _Chunk | None:
        """Return the next chunk. Some programs omit the padding before it, and some add it."""
        dialect, candidates = self.dialect, []
        for position in dict.fromkeys((end + -end % dialect.alignment, end, end + end % 2)):
            head = self.read(position, dialect.head)
            name, size = head[: dialect.name_bytes], head[dialect.name_bytes :]
            contents = int.from_bytes(size, dialect.order) - dialect.counted_head
            named = _NAME.match(name) or (dialect.name == "W64" and contents < self.size)
            if len(head) == dialect.head and named and (contents >= 0 or name[:4] in _SAMPLES):
                candidates.append(_Chunk(name, position + dialect.head, max(contents, 0)))
        plausible = (c for c in candidates if c.end <= self.size or c.name[:4] in _SAMPLES)
        return next(plausible, candidates[0] if candidates else None)

    def _measured(self, samples: _Chunk) -> _Chunk:
        available = self.size - samples.start
        if samples.size > available and not _is_placeholder(samples.size):
            raise ValueError(
                f"the file is truncated: it holds {available} of the {samples.size} bytes "
                "of sound that its header promises"
            )
        if samples.size > available or self._sound_follows(samples.end):
            return samples._replace(size=available)
        return samples

    def _sound_follows(self, end: int) -> bool:
        """Return whether the recorder went on writing after it last updated the header."""
        following = self._chunk_after(end)
        stated_end = self.form_end if self.dialect.size_bytes == 4 else 0
        if following and following.end <= max(self.size, stated_end):
            return False
        tagged = any(_TRAILING_TAG.match(self.read(start, 8)) for start in (end, end + end % 2))
        return not tagged and self.holds_more(end)

    def holds_more(self, start: int) -> bool:
        """Return whether anything but padding lies between `start` and the end of the file."""
        blocks = (self.read(place, _SCAN_BYTES) for place in range(start, self.size, _SCAN_BYTES))
        return self.size - start > _STRAY_BYTES and any(block.strip(b"\0") for block in blocks)


def _is_placeholder(size: int) -> bool:
    return any(0 <= placeholder - size < _FRAME_SLACK for placeholder in _UNKNOWN_SIZES)


def survey_chunks(file: BinaryIO) -> Survey:
    """Raise if the file is cut short, and return what libsndfile would miss."""
    walk, survey = _Walk(file), Survey()
    encoding: dict[bytes, _Chunk] = {}
    patches: dict[int, bytes] = {}
    samples = None
    for chunk in walk:
        name = chunk.name[:4]
        if name in _SAMPLES and samples is None:
            samples = chunk
        elif name in (*_SAMPLES, walk.signature):
            raise ValueError("it holds a second recording; save each as a file of its own")
        elif name in _ENCODING:
            encoding[name] = chunk
        else:
            survey.extras.append(_extra(walk, chunk, survey))
    if walk.holds_more(walk.end):
        survey.extras.append(Extra(f"the {walk.size - walk.end} bytes after the last chunk"))
    format = walk.read(*encoding[b"fmt "][1:]) if b"fmt " in encoding else b""
    if format.startswith(_EXTENSIBLE):
        survey.speakers = speakers.from_mask(int.from_bytes(format[_MASK], "little"))
        if format[_FAMILY] == _AMBISONIC:
            survey.extras.append(Extra("the mark of Ambisonic B-format"))
        if walk.dialect.name == "W64":  # There libsndfile would take floats for integers.
            patches[encoding[b"fmt "].start] = format[_SUBFORMAT]
    if samples and walk.stated_size is not None and samples.size != walk.stated_size:
        if not _is_placeholder(walk.stated_size):
            survey.doubts.append(
                f"reads all {samples.size} bytes of sound, though the header states "
                f"{walk.stated_size}, as after a recorder's crash"
            )
        if samples.size < 256**walk.dialect.size_bytes and walk.signature != b"RF64":
            patches[samples.start - walk.dialect.size_bytes] = walk.dialect.spell(samples.size)
        elif walk.dialect is _RIFF:
            survey.mended = _as_rf64(format, samples)
        else:
            raise ValueError("it holds more sound than its format can count")
    survey.mended = survey.mended or _patched(patches, walk.size)
    return survey


def _patched(patches: dict[int, bytes], size: int) -> list[Piece]:
    pieces: list[Piece] = []
    position = 0
    for start, data in sorted(patches.items()):
        pieces += [range(position, start), data]
        position = start + len(data)
    return [*pieces, range(position, size)] if patches else []


def _as_rf64(format: bytes, samples: _Chunk) -> list[Piece]:
    unknown = b"\xff" * 4
    rest = _RIFF.chunk(b"fmt ", format) + b"data" + unknown
    sizes = _DS64.pack(12 + _DS64.size + len(rest) + samples.size, samples.size, 0, 0)
    head = b"RF64" + unknown + b"WAVE" + _RIFF.chunk(b"ds64", sizes) + rest
    return [head, range(samples.start, samples.end)]


def _extra(walk: _Walk, chunk: _Chunk, survey: Survey) -> Extra:
    """Return a chunk to carry over, and enter the tags or speakers that it states."""
    name, data = chunk.name[:4], walk.read(chunk.start, chunk.size)
    kind = data[:4] if name in (b"LIST", b"APPL") else name
    if name in _OUTDATED:
        return Extra(f"{_OUTDATED[name]}, which the repair outdates")
    tags: dict[str, str] = {}
    if name in (b"chan", b"CHAN"):
        survey.speakers = speakers.from_core_audio(data)
        label, role = "the speaker layout" * (survey.speakers is None), "speakers"
    elif (tags := dict(_tags(kind, data, walk.dialect))) or kind == b"m3ga":  # libsndfile's own.
        survey.tags |= {tag: text for tag, text in tags.items() if not uncommon_tags([tag])}
        label, role = uncommon_tags(tags), "tags"
    else:
        spelled = name.decode().strip() if _NAME.match(name) else name.hex()
        label, role = _LABELS.get(kind, f"the chunk {spelled}"), ""
    return Extra(label, walk.dialect.name, walk.dialect.chunk(chunk.name, data), role)


def _tags(kind: bytes, data: bytes, dialect: _Dialect) -> Iterator[tuple[str, str]]:
    if kind in _TAGS and dialect.name == "AIFF":
        yield _TAGS[kind], decode_tag(data)
    elif kind == b"info" and dialect.name == "CAF":
        texts = [decode_tag(text) for text in data[4:].split(b"\0")]
        pairs = zip(texts[::2], texts[1::2], strict=False)
        yield from (("software" if key == "encoder" else key, text) for key, text in pairs if key)
    elif kind == b"INFO":
        position = 4
        while _NAME.match(name := data[position : position + 4]):
            start = position + 8
            end = start + int.from_bytes(data[position + 4 : start], dialect.order)
            yield _INFO_TAGS.get(name, name.decode()), decode_tag(data[start:end])
            position = end + (data[end : end + 1] == b"\0")


def add_chunks(path: Path, extras: Sequence[Extra], layout: Speakers | None) -> None:
    """Append `extras` of its own kind to a finished file, and state the speakers where it can."""
    with path.open("r+b") as file:
        walk = _Walk(file)
        dialect, chunks = walk.dialect, {chunk.name[:4]: chunk for chunk in walk}
        additions = [extra.data for extra in extras]
        if b"fmt " in chunks and walk.read(chunks[b"fmt "].start, 2) == _EXTENSIBLE:
            channels = int.from_bytes(walk.read(chunks[b"fmt "].start + 2, 2), "little")
            if layout is not None or channels > 2:  # libsndfile has made up a layout.
                file.seek(chunks[b"fmt "].start + _MASK.start)
                file.write(sum(layout or ()).to_bytes(4, "little"))
        elif layout and all(layout) and dialect.name in ("AIFF", "CAF"):
            name = b"CHAN" if dialect.name == "AIFF" else b"chan"
            additions.append(dialect.chunk(name, speakers.to_core_audio(layout)))
        if not additions:
            return
        file.seek(walk.end)
        file.writelines([bytes(-walk.end % dialect.alignment), *additions])
        size = file.truncate()
        if b"ds64" in chunks:
            file.seek(chunks[b"ds64"].start)
            file.write((size - 8).to_bytes(8, "little"))
        elif dialect.name != "CAF":  # The whole file is a chunk too.
            file.seek(dialect.name_bytes)
            file.write(dialect.spell(size - dialect.head))
