"""A walk through a sound file's container, for what libsndfile passes over in silence.

libsndfile reads a truncated file as a shorter recording, and only the first stream of a chain. It
knows ten tags, and nothing of cover art, markers or the broadcast extension.
"""

import io
import os
import shutil
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

_FORM_HEADER_BYTES = 12
_SAMPLE_CHUNKS = (b"data", b"SSND")
# A program that writes to a pipe cannot go back to state the size, and puts one of these.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000, 0x7F000008)
_FRAME_SLACK = 64  # SoX rounds its placeholder down to whole frames.
_CHUNKS = {
    b"bext": "the broadcast extension",
    b"iXML": "the iXML data",
    b"cue ": "the cue points",
    b"adtl": "the cue points",  # Their labels, in a list.
    b"MARK": "the markers",
    b"smpl": "the loop points",
    b"INST": "the loop points",
    b"id3 ": "the ID3 tag",
    b"ID3 ": "the ID3 tag",
    b"CHAN": "the speaker layout",
}
_EXTENSIBLE = b"\xfe\xff"  # How a WAV file's format chunk begins if it has a speaker layout,
_LAYOUT = slice(20, 24)  # and where it has it.
_FLAC, _FLAC_LAST = b"fLaC", 128
_FLAC_TAGS, _FLAC_BLOCKS = 4, {5: "the cue sheet", 6: "the cover art"}
_OGG_PAGE = struct.Struct("<4sxBq12xB")
_OGG_FIRST, _OGG_LAST = 2, 4
_OGG_TAGS = (b"\x03vorbis", b"OpusTags")
_KNOWN_TAGS = {"title", "copyright", "software", "encoder", "artist", "comment", "date", "album"}
_KNOWN_TAGS |= {"license", "tracknumber", "genre"}


class Extra(NamedTuple):
    """Something beside the sound: its name, and its bytes as a `container` of one kind has them."""

    label: str
    container: bytes = b""
    data: bytes = b""


def inspect_container(path: Path, format: str) -> tuple[Extra, ...]:
    """Raise if the file is cut short, and return what libsndfile would leave behind."""
    walk = {"OGG": _walk_pages, "FLAC": _walk_blocks}.get(format, _walk_chunks)
    with path.open("rb") as file:
        return tuple(walk(file, path.stat().st_size))


def carry_over(path: Path, extras: Sequence[Extra]) -> list[str]:
    """Add to a finished file those `extras` that are of its kind, and name the others."""
    with path.open("rb") as file:
        container = file.read(4)
    own = [extra.data for extra in extras if extra.container == container]
    if own:
        (_insert_blocks if container == _FLAC else _add_chunks)(path, own)
    lost = (extra.label for extra in extras if extra.container != container and extra.label)
    return [f"drops {label}" for label in dict.fromkeys(lost)]


def _walk_chunks(file: BinaryIO, file_size: int) -> Iterator[Extra]:
    container = file.read(4)
    header = struct.Struct(">4sI" if container in (b"FORM", b"RIFX") else "<4sI")
    position, long_size = _FORM_HEADER_BYTES, 0
    while position + header.size <= file_size:
        file.seek(position)
        name, size = header.unpack(head := file.read(header.size))
        position += header.size
        start = file.read(min(size, _LAYOUT.stop))
        if name == b"ds64":  # RF64 states the size of its samples here.
            long_size = int.from_bytes(start[8:16], "little")
        elif name == b"fmt " and start.startswith(_EXTENSIBLE) and container == b"RIFF":
            yield Extra("", container, name + start[_LAYOUT])
        elif name in _SAMPLE_CHUNKS:
            size = long_size or size
            unknown = any(0 <= placeholder - size < _FRAME_SLACK for placeholder in _UNKNOWN_SIZES)
            if position + size > file_size and not unknown:
                raise ValueError(
                    f"the file is truncated: it holds {file_size - position} of the {size} bytes "
                    "of sound that its header promises"
                )
        elif label := _CHUNKS.get(start[:4] if name == b"LIST" else name):
            chunk = head + start + file.read(size - len(start)) + bytes(size % 2)
            portable = position + size <= file_size and container in (b"RIFF", b"FORM")
            yield Extra(label, container, chunk) if portable else Extra(label)
        position += size + size % 2


def _add_chunks(path: Path, chunks: list[bytes]) -> None:
    """Append the chunks, except that a speaker layout goes into the format chunk, which leads."""
    with path.open("r+b") as file:
        size = struct.Struct(">I" if file.read(4) == b"FORM" else "<I")
        for chunk in chunks:
            if chunk.startswith(b"fmt "):
                file.seek(_FORM_HEADER_BYTES + 8 + _LAYOUT.start)
                file.write(chunk[4:])
            else:
                file.write(bytes(file.seek(0, os.SEEK_END) % 2) + chunk)
        end = file.seek(0, os.SEEK_END)
        file.seek(4)
        file.write(size.pack(end - 8))


def _walk_blocks(file: BinaryIO, file_size: int) -> Iterator[Extra]:
    if file.read(4) != _FLAC:
        yield Extra("the ID3 tag")
        return
    for block in _blocks(file):
        if block[0] == _FLAC_TAGS:
            yield Extra(_further_tags(block[4:]), _FLAC, block)
        elif block[0] in _FLAC_BLOCKS:
            yield Extra(_FLAC_BLOCKS[block[0]], _FLAC, block)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yield FLAC's blocks of metadata, each headed by its kind and size, up to the sound."""
    last = False
    while not last and (head := file.read(4)):
        last, kind = head[0] >= _FLAC_LAST, head[0] % _FLAC_LAST
        yield bytes([kind]) + head[1:] + file.read(int.from_bytes(head[1:]))


def _insert_blocks(path: Path, blocks: list[bytes]) -> None:
    """Put `blocks` in place of all but the first, which describes the stream."""
    plain = path.replace(path.with_name(f"{path.name}.plain"))
    with plain.open("rb") as source, path.open("wb") as target:
        signature = source.read(4)
        description, *_ = _blocks(source)
        *others, last = description, *blocks
        target.writelines([signature, *others, bytes([last[0] + _FLAC_LAST]), last[1:]])
        shutil.copyfileobj(source, target)
    plain.unlink()


def _walk_pages(file: BinaryIO, file_size: int) -> Iterator[Extra]:
    position = streams = flags = 0
    headers = []
    while len(head := file.read(_OGG_PAGE.size)) == _OGG_PAGE.size and head.startswith(b"OggS"):
        _, flags, frames_so_far, segments = _OGG_PAGE.unpack(head)
        streams += bool(flags & _OGG_FIRST)
        size = sum(file.read(segments))
        if frames_so_far <= 0 and not flags & _OGG_FIRST:
            headers.append(file.read(size))
        position = file.seek(position + _OGG_PAGE.size + segments + size)
    if position > file_size or not flags & _OGG_LAST:
        raise ValueError("the file is truncated or damaged: its Ogg stream has no end")
    if streams > 1:
        raise ValueError(f"this Ogg file holds {streams} streams; save each as a file of its own")
    packets = b"".join(headers)
    for signature in filter(packets.startswith, _OGG_TAGS):
        yield Extra(_further_tags(packets.removeprefix(signature)))


def _further_tags(comments: bytes) -> str:
    """Name those of the Vorbis comments, as FLAC and Ogg hold them, that libsndfile leaves out."""
    stream = io.BytesIO(comments)

    def number() -> int:
        return min(int.from_bytes(stream.read(4), "little"), len(comments))

    stream.read(number())  # The name of the encoder.
    names = (stream.read(number()).partition(b"=")[0] for _ in range(number()))
    further = {name.decode(errors="replace").lower() for name in names} - _KNOWN_TAGS
    return f"the tags {', '.join(sorted(further))}" if further else ""
