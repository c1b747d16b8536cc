"""A walk through a sound file's container, for what libsndfile passes over in silence.

libsndfile reads a truncated file as a shorter recording, and only the first stream of a chain.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_FORM_HEADER_BYTES = 12
_SAMPLE_CHUNKS = (b"data", b"SSND")
# A program that writes to a pipe cannot go back to state the size, and puts one of these.
_UNKNOWN_SIZES = (0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000, 0x7F000008)
_FRAME_SLACK = 64  # SoX rounds its placeholder down to whole frames.
_LOST_CHUNKS = {
    b"bext": "the broadcast extension",
    b"iXML": "the iXML data",
    b"cue ": "the cue points",
    b"MARK": "the markers",
    b"smpl": "the loop points",
    b"INST": "the loop points",
    b"id3 ": "the ID3 tag",
    b"ID3 ": "the ID3 tag",
}
_LOST_BLOCKS = {5: "the cue sheet", 6: "the cover art"}
_FLAC_LAST = 128
_OGG_PAGE = struct.Struct("<4sxB20xB")
_OGG_FIRST, _OGG_LAST = 2, 4


def inspect_container(path: Path, format: str) -> tuple[str, ...]:
    """Raise if the file is cut short, and return what in it will not be carried over."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if format == "OGG":
            _walk_pages(file, size)
            return ()
        return tuple(_walk_blocks(file)) if format == "FLAC" else _walk_chunks(file, size)


def _walk_blocks(file: BinaryIO) -> Iterator[str]:
    last = file.read(4) != b"fLaC"
    if last:
        yield "drops the ID3 tag"
    while not last and (head := file.read(4)):
        last, kind = head[0] >= _FLAC_LAST, head[0] % _FLAC_LAST
        if kind in _LOST_BLOCKS:
            yield f"drops {_LOST_BLOCKS[kind]}"
        file.seek(int.from_bytes(head[1:]), os.SEEK_CUR)


def _walk_chunks(file: BinaryIO, file_size: int) -> tuple[str, ...]:
    header = struct.Struct(">4sI" if file.read(4) in (b"FORM", b"RIFX") else "<4sI")
    position, long_size, lost = _FORM_HEADER_BYTES, 0, []
    while position + header.size <= file_size:
        file.seek(position)
        name, size = header.unpack(file.read(header.size))
        position += header.size
        if name == b"ds64":  # RF64 states the size of its samples here.
            long_size = int.from_bytes(file.read(16)[8:], "little")
        elif name in _SAMPLE_CHUNKS:
            size = long_size or size
            unknown = any(0 <= placeholder - size < _FRAME_SLACK for placeholder in _UNKNOWN_SIZES)
            if position + size > file_size and not unknown:
                raise ValueError(
                    f"the file is truncated: it holds {file_size - position} of the {size} bytes "
                    "of sound that its header promises"
                )
        elif name in _LOST_CHUNKS:
            lost.append(f"drops {_LOST_CHUNKS[name]}")
        position += size + size % 2
    return tuple(lost)


def _walk_pages(file: BinaryIO, file_size: int) -> None:
    position = streams = flags = 0
    while len(head := file.read(_OGG_PAGE.size)) == _OGG_PAGE.size and head.startswith(b"OggS"):
        _, flags, segments = _OGG_PAGE.unpack(head)
        streams += bool(flags & _OGG_FIRST)
        position = file.seek(position + _OGG_PAGE.size + segments + sum(file.read(segments)))
    if position > file_size or not flags & _OGG_LAST:
        raise ValueError("the file is truncated or damaged: its Ogg stream has no end")
    if streams > 1:
        raise ValueError(f"this Ogg file holds {streams} streams; save each as a file of its own")
